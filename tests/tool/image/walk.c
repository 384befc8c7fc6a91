/* Prints a line for each name in the root's own file system, as the kernel reads it:
 * the path, then the mode, user and group, then a link's target, a device's number, or a file's size and hash.
 * An ELF file's line ends with where its first segment is mapped. */
#include <dirent.h>
#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* The top byte of an address of code in flash, on the ESP32-S3 and on dc233c. */
#define IS_IN_FLASH(address) ((unsigned)(address) >> 24 == 0x42 || (unsigned)(address) >> 24 == 0xf8)

static char path[PATH_MAX];
static unsigned char buffer[4096] __attribute__((aligned(4)));
static dev_t device;

static void print_mapping(int file)
{
    const Elf32_Ehdr *header = (void *)buffer;
    if (pread(file, buffer, sizeof buffer, 0) < (ssize_t)sizeof *header || memcmp(buffer, ELFMAG, SELFMAG) != 0)
        return;
    const Elf32_Phdr *segment = (void *)(buffer + header->e_phoff);
    while (segment->p_type != PT_LOAD)
        segment++;
    /* It stays mapped: one kernel cannot unmap code in RAM by the address that it gave. */
    void *text = mmap(NULL, segment->p_filesz, PROT_READ | PROT_EXEC, MAP_PRIVATE, file, 0);
    /* uClibc-ng takes any address in the upper half for an error's number. */
    if (text == MAP_FAILED && errno > 4095)
        text = (void *)-errno;
    printf(text == MAP_FAILED ? " %m" : IS_IN_FLASH(text) ? " flash" : " ram");
}

static void print_file(void)
{
    int file = open(path, O_RDONLY);
    unsigned size = 0, hash = 0;
    for (ssize_t count; (count = read(file, buffer, sizeof buffer)) > 0; size += count) {
        for (ssize_t index = 0; index < count; index++)
            hash = hash * 33 + buffer[index];
    }
    printf(" %u %x", size, hash);
    print_mapping(file);
    /* The page cache would scatter over RAM. */
    posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
    close(file);
}

static void visit(void)
{
    struct stat status;
    size_t length = strlen(path);
    if (lstat(length ? path : "/", &status) != 0) {
        perror(path);
        return;
    }
    if (length == 0)
        device = status.st_dev;
    if (status.st_dev != device) {
        printf("%s\tmounted\n", path);
        return;
    }
    printf("%s\t%o %u %u", length ? path : "/", status.st_mode, status.st_uid, status.st_gid);
    if (S_ISLNK(status.st_mode))
        printf(" %.*s", (int)readlink(path, (char *)buffer, sizeof buffer), buffer);
    else if (S_ISREG(status.st_mode))
        print_file();
    else if (!S_ISDIR(status.st_mode))
        printf(" %x", (unsigned)status.st_rdev);
    puts("");

    DIR *folder = S_ISDIR(status.st_mode) ? opendir(length ? path : "/") : NULL;
    for (struct dirent *entry; folder && (entry = readdir(folder));) {
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
            snprintf(path + length, sizeof path - length, "/%s", entry->d_name);
            visit();
        }
    }
    if (folder)
        closedir(folder);
}

int main(void)
{
    visit();
    return 0;
}
