//! A folder of parts as a root, and what the emulator's commands say before they boot anything.

use std::fs;

use xtensa_fdpic_image::flash::{Flash, Partition, TABLE_OFFSET};
use xtensa_fdpic_image::{cramfs, parts};

use crate::assert_has;
use crate::folder::Folder;
use crate::sample;

const KERNEL: &[u8] = b"\0\0Linux version 6.11";

fn board_flash() -> Flash {
    Flash::erased(vec![
        Partition::new("linux", 0x1_0000, 0x1_0000),
        Partition::new("rootfs", 0x2_0000, 0x4_0000),
    ])
}

fn with_parts() -> Folder {
    let folder = sample::root();
    folder.write("build/rootfs.cramfs", &cramfs::write(&folder.tree()).unwrap(), 0o644);
    folder.write("build/partition-table.bin", &board_flash().bytes()[TABLE_OFFSET..][..3072], 0o644);
    folder.write("build/xipImage", KERNEL, 0o644);
    folder.write("build/bootloader.bin", b"\xe9", 0o600);
    folder
}

#[test]
fn every_command_takes_a_folder_of_parts() {
    let folder = with_parts();
    folder.write("log", b"crash: #0 0x42000100 /usr/lib/libui.so+0x100/0x200\n", 0o644);
    for command in ["check {}", "why {} app puts", "list {} app", "symbolize {} log"] {
        let [of_root, of_image, of_parts] = ["root", "build/rootfs.cramfs", "build"]
            .map(|root| folder.run(&command.replace("{}", root), 0).out);
        assert!(
            !of_root.is_empty() && of_image == of_root && of_parts.ends_with(&of_root),
            "{command}: {of_parts}"
        );
    }
    assert_has(&folder.run("size build", 0).out, "/bin/app");
    assert_eq!(folder.json("pack build -o packed", 0)["files"].as_array().unwrap().len(), 4);
}

#[test]
fn install_makes_a_new_folder_of_parts_or_the_root_alone() {
    let folder = with_parts();
    let old = folder.read("build/rootfs.cramfs");
    for _ in 0..2 {
        let printed = folder.run("install build --output new", 0).out;
        assert_has(&printed, "xtensa-fdpic run new\n");
        assert_has(&printed, "0x20000 new/rootfs.cramfs\n");
    }
    assert!(folder.read("new/xipImage") == KERNEL && folder.read("new/bootloader.bin") == b"\xe9");
    assert!(folder.read("new/rootfs.cramfs") != old && folder.read("build/rootfs.cramfs") == old);
    parts::read_flash(&folder.path("new")).unwrap();

    assert_has(
        &folder.run("install build -o new.cramfs", 0).out,
        "xtensa-fdpic run new.cramfs --parts build\n",
    );
    assert_eq!(folder.read("new.cramfs"), folder.read("new/rootfs.cramfs"));
    for (output, cause) in
        [("build", "is an input"), ("build/rootfs.cramfs", "is an input"), ("root", "nor empty")]
    {
        assert_has(&folder.run(&format!("install build -o {output}"), 1).errors, cause);
    }
}

#[test]
fn the_table_may_have_been_merged_into_the_firmware() {
    let folder = with_parts();
    folder.remove("build/partition-table.bin");
    folder.write("build/merged.bin", board_flash().bytes(), 0o644);
    assert_has(&folder.run("install build -o new", 0).out, "at 0x20000 in build/merged.bin");
}

#[test]
fn mistakes_are_named_before_any_build() {
    let folder = with_parts();
    folder.make_image();
    folder.write("tools/qemu", b"#!/bin/sh\necho 'unsupported machine type' >&2; exit 1", 0o755);
    for (arguments, cause) in [
        ("run root.cramfs", "root.cramfs is only a root, and beside it no file is a partition table"),
        ("run absent", "cannot open absent"),
        ("run build --add absent", "cannot read absent"),
        ("run build --qemu absent", "there is no program absent. Leave out --qemu"),
        ("run root.cramfs --parts build --qemu qemu", "tools/qemu does not run as this project's emulator"),
        ("bench root --parts build --qemu qemu", "unsupported machine type"),
        ("debug build /bin/absent", "/bin/absent is no Xtensa program, here or in the image"),
        ("debug build /bin/app --gdb absent", "there is no program absent. Leave out --gdb"),
    ] {
        assert_has(&folder.run(arguments, 1).errors, cause);
    }
    assert!(!fs::exists(folder.path("root/sbin")).unwrap(), "the user's own folder was changed");
}

#[test]
fn the_first_use_says_what_it_will_do_and_what_the_host_lacks() {
    let folder = with_parts();
    let output = folder.tool("run build -- true").env("XTENSA_FDPIC_CACHE", "/proc/none").output().unwrap();
    assert_has(&String::from_utf8_lossy(&output.stderr), "cannot create /proc/none/");

    let cache = tempfile::tempdir().unwrap();
    let output = folder.tool("run build -- true").env("XTENSA_FDPIC_CACHE", cache.path()).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    for part in
        ["is built once and kept in", "downloads 24 MB", "minutes", "this host lacks cc, make,", " meson "]
    {
        assert_has(&errors, part);
    }
    assert_eq!(output.status.code(), Some(1));
}

#[test]
fn only_a_kernel_that_would_oops_gets_a_loader_with_a_stack_size() {
    let stated = |kernel: &[u8]| {
        let folder = with_parts();
        folder.write("share/xtensa-fdpic/ld-xtensa-fdpic.so", &sample::our_loader(), 0o644);
        folder.write("build/xipImage", kernel, 0o644);
        folder.run("install build -o new", 0);
        // With a newer kernel, the next install takes it back.
        folder.write("new/xipImage", b"\0Linux version 6.11.0 (a@b)", 0o644);
        folder.run("install new -o newer", 0);
        ["new", "newer"].map(|image| {
            folder.run(&format!("extract {image} {image}.files"), 0);
            let loader = folder.read(&format!("{image}.files/lib/ld-uClibc-1.0.54.so"));
            let headers = loader[52..].chunks(32).take(loader[44].into());
            let stack =
                headers.into_iter().find(|header| header[..4] == 0x6474_e551u32.to_le_bytes()).unwrap();
            u32::from_le_bytes(stack[20..24].try_into().unwrap()).next_multiple_of(4096)
        })
    };
    assert_eq!(stated(b"\0Linux version 6.5.0 (a@b)"), [128 << 10, 0]);
    assert_eq!(stated(b"\0Linux version 6.8.0 (a@b)\0default_stack_size\0"), [0, 0]);
    assert_eq!(stated(b"\0Linux version 6.11.0 (a@b)"), [0, 0]);
}
