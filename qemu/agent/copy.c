/* Copies files from the read-only root to a file system that can be written. */
#define _GNU_SOURCE
#include "agent.h"

#include <fcntl.h>
#include <ftw.h>
#include <limits.h>
#include <mtd/mtd-user.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#define NEW_ROOT "/tmp"

/* How much of each path names the folder that is being copied. */
static size_t source_length;

static void create_file(const char *to, const struct stat *status)
{
    int target = open(to, O_WRONLY | O_CREAT, 0600);
    /* Sized while empty, a ramfs file gets contiguous pages and can be mapped in place. */
    if (target < 0 || ftruncate(target, status->st_size) != 0 || fchmod(target, status->st_mode) != 0)
        die(to);
    close(target);
}

static void fill_file(const char *from, const char *to)
{
    int source = open(from, O_RDONLY);
    int target = open(to, O_WRONLY);
    char block[4096];
    ssize_t size;
    while ((size = read(source, block, sizeof block)) != 0) {
        if (size < 0 || write(target, block, size) != size)
            die(to);
    }
    close(source);
    close(target);
}

static void copy_link(const char *from, const char *to)
{
    char text[PATH_MAX] = "";
    if (readlink(from, text, sizeof text - 1) < 0 || symlink(text, to) != 0)
        die(to);
}

static int create_entry(const char *from, const struct stat *status, int kind, struct FTW *position)
{
    (void)kind;
    char to[PATH_MAX];
    snprintf(to, sizeof to, NEW_ROOT "%s", from + source_length);
    if (S_ISREG(status->st_mode))
        create_file(to, status);
    else if (S_ISDIR(status->st_mode) && position->level > 0 && mkdir(to, 0755) != 0)
        die(to);
    return 0;
}

static int fill_entry(const char *from, const struct stat *status, int kind, struct FTW *position)
{
    (void)kind;
    (void)position;
    char to[PATH_MAX];
    snprintf(to, sizeof to, NEW_ROOT "%s", from + source_length);
    if (S_ISREG(status->st_mode))
        fill_file(from, to);
    else if (S_ISLNK(status->st_mode))
        copy_link(from, to);
    return 0;
}

static void copy_folder(const char *folder)
{
    source_length = strcmp(folder, "/") == 0 ? 0 : strlen(folder);
    /* Two walks, because reading fills the page cache and breaks up the free blocks that large files need. */
    if (nftw(folder, create_entry, 8, FTW_PHYS | FTW_MOUNT) != 0 || nftw(folder, fill_entry, 8, FTW_PHYS | FTW_MOUNT) != 0)
        die(folder);
}

void move_etc_to_jffs2(void)
{
    struct mtd_info_user size;
    int device = open("/dev/mtd1", O_RDWR);
    if (ioctl(device, MEMGETINFO, &size) != 0 || ioctl(device, MEMERASE, &(struct erase_info_user){ 0, size.size }) != 0)
        die("/dev/mtd1");
    close(device);
    if (mount("mtd1", NEW_ROOT, "jffs2", 0, NULL) != 0)
        die("mtd1");
    copy_folder("/etc");
    if (mount(NEW_ROOT, "/etc", NULL, MS_MOVE, NULL) != 0)
        die("/etc");
}

void move_root_to_ramfs(void)
{
    if (mount("ramfs", NEW_ROOT, "ramfs", 0, NULL) != 0)
        die(NEW_ROOT);
    copy_folder("/");
    if (chroot(NEW_ROOT) != 0 || chdir("/") != 0)
        die(NEW_ROOT);
    /* FTW_MOUNT left the mount points out. */
    mkdir("/dev", 0755);
    mkdir("/tmp", 0755);
    if (mount("devtmpfs", "/dev", "devtmpfs", 0, NULL) != 0)
        die("/dev");
}
