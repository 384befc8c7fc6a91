//! A flash of several file systems, its tables, and what must not be lost or misstated.

use std::process::Command;

use xtensa_fdpic_image::flash::{Flash, Partition};
use xtensa_fdpic_image::{Content, Storage, Volume, cramfs, folder};
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::folder::Folder;
use crate::image_samples::Log;
use crate::sample::{self, LOADER_FILE, app, library, root_and_loader};

const TABLE: &str = "system,0x40,1,0x10000,128K\nhome,0x40,1,,64K\napps,0x40,1,,64K\nlogs,0x40,1,,64K\n";
const FSTAB: &str = "mtd:home /home jffs2 noauto 0 0\n/dev/mtdblock2 /opt cramfs ro 0 0\nmtd:logs /var ext2\ntmpfs /run tmpfs\n";

impl Folder {
    fn jffs2_of(&self, name: &str) -> Vec<u8> {
        let mut volume = Volume::empty_jffs2();
        volume.root = folder::gather(&self.path(name), None).unwrap();
        let copied = cramfs::read(&self.plain_cramfs(name)).unwrap();
        volume.root.content = copied.root.content;
        volume.write().unwrap()
    }

    /// By util-linux, which compresses all and stores equal files once.
    fn plain_cramfs(&self, name: &str) -> Vec<u8> {
        let made =
            Command::new("/sbin/mkfs.cramfs").args([self.path(name), self.path("plain")]).output().unwrap();
        assert!(made.status.success());
        self.read("plain")
    }
}

/// `/home/app` needs `/opt/lib/libopt.so`. Makes `flash.bin`, `flash.hex` and the folder `parts`.
fn with_partitions() -> Folder {
    let folder = root_and_loader();
    folder.write("root/etc/fstab", FSTAB.as_bytes(), 0o644);
    ["home", "opt"].iter().for_each(|name| std::fs::create_dir(folder.path("root").join(name)).unwrap());
    folder.write("home/app", &app().needs("libopt.so").build(), 0o755);
    folder.write("opt/lib/libopt.so", &library("libopt.so", &[]).build(), 0o755);
    let mut flash = Flash::from_table_or_dump(TABLE.as_bytes()).unwrap();
    for (name, bytes) in [
        ("system.cramfs", cramfs::write(&folder.tree()).unwrap()),
        ("home.jffs2", folder.jffs2_of("home")),
        ("apps.cramfs", cramfs::write(&folder::gather(&folder.path("opt"), None).unwrap()).unwrap()),
    ] {
        flash.write(name.split('.').next().unwrap(), &bytes).unwrap();
        folder.write(&format!("parts/{name}"), &bytes, 0o644);
    }
    folder.write("parts/partitions.csv", TABLE.as_bytes(), 0o644);
    folder.write("flash.hex", &flash.to_hex().unwrap(), 0o644);
    folder.write("flash.bin", flash.bytes(), 0o644);
    folder
}

#[test]
fn every_partition_that_fstab_mounts_is_checked_and_the_others_are_named() {
    let folder = with_partitions();
    for image in ["flash.bin", "flash.hex", "parts"] {
        let printed = folder.run(&format!("check {image}"), 1).out;
        assert_has(&printed, "libopt.so: not found (needed by /home/app");
        assert_has(&printed, "logs, which is mounted on /var, was not read: it is not included in");
        assert_has(
            &folder.run(&format!("check {image} --library-path /opt/lib"), 0).out,
            "/home/app: its text cannot run in place",
        );
        let sizes = folder.json(&format!("size {image} --library-path /opt/lib"), 0);
        let root = &sizes["partitions"][0];
        assert_eq!(root["free"], (128 << 10) - sizes["flash"].as_u64().unwrap());
        assert_eq!(
            (&sizes["partitions"][1]["mount_point"], &sizes["programs"][0]["path"]),
            (&"/home".into(), &"/home/app".into())
        );
    }
    assert_has(
        &folder.run("check parts/system.cramfs", 0).out,
        "home, which is mounted on /home, was not read",
    );
}

#[test]
fn a_file_goes_to_the_partition_that_the_board_reads_it_from() {
    let folder = with_partitions();
    folder.write("note", b"kept", 0o644);
    for (old, new) in [("flash.bin", "new.bin"), ("flash.hex", "new.hex"), ("parts", "new")] {
        let image = &folder.json(&format!("add {old} note:/home/ -o {new}"), 0)["image"];
        assert_eq!(image["other_partitions"][0]["name"], "home");
        folder.run(&format!("extract {new} {new}.all"), 0);
        assert_eq!(folder.read(&format!("{new}.all/home/note")), b"kept");
        assert_eq!(folder.read(&format!("{new}.all/home/app")), folder.read("home/app"));
    }
    folder.run("extract flash.bin --partition home only", 0);
    assert_eq!(std::fs::read_dir(folder.path("only")).unwrap().count(), 1);
    assert!(folder.read("new.hex").starts_with(b":") && folder.read("new/home.jffs2").len() == 64 << 10);
    assert_has(
        &folder.run("add parts note:/home/ -o new", 0).out,
        "0x10000 new/system.cramfs 0x30000 new/home.jffs2\n",
    );
    assert_has(&folder.run("add parts note:/home/ -o new.cramfs", 1).errors, "is for the root alone");
    assert_has(&folder.run("add parts note:/run/ -o new", 1).errors, "the board mounts over /run");
    assert_has(
        &folder.run("add parts/home.jffs2 note -o home.jffs2", 0).out,
        "write-flash 0x30000 home.jffs2",
    );
}

#[test]
fn junk_in_a_mounted_jffs2_is_passed_over() {
    let folder = sample::root();
    let mut flash = Flash::from_table_or_dump(b"etc,0x40,1,64K,256K\nrootfs,0x40,1,,1M").unwrap();
    let log = Log::default().file(1, "ld.so.preload", 2, b"libabsent.so").bytes();
    flash.write("etc", &[b"hsqs".repeat(0xc000), log].concat()).unwrap();
    flash.write("rootfs", &cramfs::write(&folder.tree()).unwrap()).unwrap();
    folder.write("flash.bin", flash.bytes(), 0o644);
    let output = folder.tool("check flash.bin").output().unwrap();
    assert_has(&String::from_utf8_lossy(&output.stdout), "libabsent.so");
}

#[test]
fn a_root_may_be_jffs2() {
    let folder = root_and_loader();
    folder.write("root.jffs2", &folder.jffs2_of("root"), 0o644);
    folder.run("install root.jffs2 -o new.jffs2", 0);
    assert_has(&folder.run("check new.jffs2", 0).out, "nothing does in jffs2");
    folder.run("install new.jffs2 --undo -o old.jffs2", 0);
    assert!(folder.tree_in("old.jffs2") == folder.tree_in("root.jffs2"));
}

#[test]
fn of_two_roots_the_user_chooses() {
    let folder = root_and_loader();
    let slots = [("slot_a", 0x1_0000), ("slot_b", 0x2_0000)];
    let mut flash = Flash::erased(slots.map(|(name, offset)| Partition::new(name, offset, 0x1_0000)).into());
    slots.iter().for_each(|(name, _)| flash.write(name, &cramfs::write(&folder.tree()).unwrap()).unwrap());
    folder.write("flash.bin", flash.bytes(), 0o644);
    assert_has(
        &folder.run("check flash.bin", 1).errors,
        "slot_a and slot_b, and each could be the root: choose one with --partition",
    );
    assert_has(
        &folder.run("install flash.bin --partition slot_b -o new.cramfs", 0).out,
        "write-flash 0x20000 new.cramfs",
    );
}

#[test]
fn the_table_beside_an_image_decides_whether_it_fits() {
    let folder = root_and_loader();
    folder.make_image();
    folder.write("mine.csv", b"linux;0x40;0;64K;1M\r\nRoot;0x40;1;;1M\r\n", 0o644);
    assert_has(&folder.run("pack root.cramfs -o new", 0).out, "write-flash 0x110000 new\n");
    folder.write("mine.csv", b"linux,0x40,0,64K,1M\nroot,0x40,1,,4K\n", 0o644);
    folder.add("/bin/app", &Image { data_alignment: Some(4), ..app() });
    folder.make_image();
    let names = folder.names();
    let errors = folder.run("install root.cramfs --pack --debug-dir symbols -o other", 1).errors;
    assert_has(&errors, "the partition root in mine.csv has 4096");
    folder.write("mine.csv", b"linux,0x40,0,64K,1M\nroot,0x40,1,,1 megabyte\n", 0o644);
    assert_has(&folder.run("pack root.cramfs -o other", 1).errors, "mine.csv has a mistake in line 2");
    assert_eq!(folder.names(), names);
}

#[test]
fn an_output_of_another_kind_is_not_replaced() {
    let folder = with_partitions();
    folder.write("xipImage", b"\0Linux version 6.11", 0o644);
    folder.write("firmware.bin", Flash::from_table_or_dump(TABLE.as_bytes()).unwrap().bytes(), 0o644);
    for (command, output) in [
        ("install parts/system.cramfs", "xipImage"),
        ("pack parts/system.cramfs", "parts/home.jffs2"),
        ("pack parts/system.cramfs", "parts/apps.cramfs"),
        ("pack parts/system.cramfs", "flash.bin"),
        ("pack flash.bin", "firmware.bin"),
        ("pack root/bin/app", "xipImage"),
    ] {
        let old = folder.read(output);
        assert_has(&folder.run(&format!("{command} -o {output}"), 1).errors, "is not replaced");
        assert!(folder.read(output) == old);
    }
}

#[test]
fn a_plain_cramfs_stays_plain_and_keeps_its_copies_apart() {
    let folder = root_and_loader();
    folder.write("root/lib/stock.bak", &folder.read(LOADER_FILE), 0o755);
    folder.plain_cramfs("root");
    folder.run("install plain --pack --add root/bin/app:/bin/twin -o new", 0);
    let backup = folder.tree_in("new").find("/lib/stock.bak".as_ref()).unwrap().content.clone();
    assert!(backup == Content::File(folder.read(LOADER_FILE).into(), Storage::Compressed));
    assert!(Command::new("/sbin/fsck.cramfs").arg(folder.path("new")).status().unwrap().success());
}

#[test]
fn text_that_cannot_run_in_place_is_named_and_counted() {
    let folder = sample::root();
    folder.add("/bin/app", &Image { code_size: 400 << 10, ..app() });
    folder.make_image();
    folder.plain_cramfs("root");
    assert_has(
        &folder.run("check plain", 0).out,
        "warning: /: the text of 4 programs and libraries cannot run in place",
    );
    folder.run("size root.cramfs --max-ram 300K", 0);
    assert_has(&folder.run("size plain --max-ram 300K", 1).out, "over the limit: /bin/app");
}

#[test]
fn a_musl_root_is_named_as_such() {
    let folder = Folder::new();
    let interpreter = Some("/lib/ld-musl-xtensa-fdpic.so.1".into());
    folder.add("/bin/app", &Image { interpreter, ..Image::program().needs("libc.so") });
    folder.add("/lib/libc.so", &library("libc.so", &[]));
    folder.link("root/lib/ld-musl-xtensa-fdpic.so.1", "libc.so");
    for (command, status) in [("check root", 0), ("size root", 0), ("size root --max-ram 1M", 1)] {
        let printed = folder.run(command, status).out;
        assert_has(&printed, "musl's loader");
        assert!(!["unused", "by nothing", " 0 B"].iter().any(|wrong| printed.contains(wrong)), "{printed}");
    }
    assert_has(&folder.run("install root", 1).errors, "they ask for musl's loader");
    folder.run("remove root /lib/libc.so", 1);
}
