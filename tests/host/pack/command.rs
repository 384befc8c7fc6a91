use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};

use serde_json::json;
use xtensa_fdpic::pack::{Form, pack};

use crate::folder::Folder;
use crate::sample::{Sample, Section, words};

impl Folder {
    /// Not a script written here: another test's child could still hold that open, and it would not start.
    fn add_tool(&self, name: &str, program: &str) {
        self.link(&format!("tools/{name}"), program);
    }

    /// Returns what it prints, or after a failure its errors.
    fn pack(&self, arguments: &str, status: i32) -> String {
        let printed = self.run(&format!("pack {arguments}"), status);
        if status == 0 { printed.out } else { printed.errors }
    }
}

fn original() -> Vec<u8> {
    Sample::usual().bytes()
}

fn packed() -> Vec<u8> {
    pack(&original(), Form::Compact).unwrap().unwrap()
}

#[test]
fn a_root_keeps_its_modes_links_and_other_files() {
    let folder = Folder::new();
    folder.write("root/bin/app", &original(), 0o4755);
    folder.write("root/etc/script", b"#!/bin/sh\n", 0o755);
    folder.write("root/usr/lib/debug/bin/app.debug", &original(), 0o644);
    folder.write("outside", &original(), 0o755);
    fs::hard_link(folder.path("root/bin/app"), folder.path("root/etc/twin")).unwrap();
    symlink(folder.path("outside"), folder.path("root/bin/link")).unwrap();

    let report = folder.json("pack root", 0);
    assert_eq!((&report["saved"], &report["left_alone"]), (&json!(original().len() - 0x700), &json!(2)));
    assert_eq!(report["files"][0]["path"], "/bin/app");
    assert_eq!(folder.read("root/etc/twin"), packed());
    let first = folder.status("root/bin/app");
    assert_eq!((first.mode() & 0o7777, first.nlink()), (0o4755, 2));
    assert_eq!(
        (folder.read("outside"), folder.read("root/usr/lib/debug/bin/app.debug")),
        (original(), original())
    );

    assert_eq!(folder.pack("root", 0), "Packed 0 files; 1 already packed; 2 of other kinds left alone\n");
    assert_eq!(folder.status("root/bin/app").ino(), first.ino());
}

#[test]
fn side_files_mirror_the_root_and_outlast_a_second_run() {
    let folder = Folder::new();
    folder.write("root/bin/app", &original(), 0o4755);
    fs::hard_link(folder.path("root/bin/app"), folder.path("root/twin")).unwrap();
    for _ in 0..2 {
        folder.pack("root --debug-dir symbols", 0);
        assert_eq!(
            (folder.read("symbols/bin/app.debug"), folder.read("symbols/twin.debug")),
            (original(), original())
        );
    }
    assert_eq!(fs::read_link(folder.path("symbols/twin.debug")).unwrap().as_os_str(), "bin/app.debug");
    assert_eq!(folder.status("symbols/bin/app.debug").mode() & 0o7777, 0o644);
    assert_eq!(fs::read_dir(folder.path("root/bin")).unwrap().count(), 1);
    assert!(folder.pack("root --debug", 1).contains("use --debug-dir"));
}

#[test]
fn a_side_file_is_replaced_by_a_new_build_but_not_by_a_stripped_one() {
    let (folder, mut sample) = (Folder::new(), Sample::usual());
    folder.write("libx.so.1.0", &original(), 0o755);
    folder.write("libx.so.1.0.debug", b"an older build", 0o644);
    symlink("libx.so.1.0", folder.path("libx.so")).unwrap();
    folder.pack("libx.so --debug", 0);
    assert_eq!((folder.read("libx.so.1.0.debug"), folder.read("libx.so.1.0")), (original(), packed()));

    sample.sections.pop();
    folder.write("libx.so.1.0", &sample.bytes(), 0o755);
    folder.pack("libx.so --debug", 0);
    assert_eq!((folder.read("libx.so.1.0.debug"), folder.read("libx.so.1.0")), (original(), packed()));
}

#[test]
fn nothing_is_packed_if_its_side_file_cannot_be_written() {
    let folder = Folder::new();
    folder.write("app", &original(), 0o755);
    folder.write("not-a-folder", b"", 0o644);
    assert!(folder.pack("app --debug-dir not-a-folder", 1).contains("cannot make not-a-folder"));
    assert_eq!(folder.read("app"), original());
}

#[test]
fn dry_run_and_output_leave_the_file_alone() {
    let folder = Folder::new();
    folder.write("app", &original(), 0o750);
    assert!(folder.pack("app --dry-run --debug", 0).starts_with("Would pack 1 file\n"));
    assert!(!folder.path("app.debug").exists());
    folder.pack("app --debug -o small", 0);
    assert_eq!(
        [folder.read("app"), folder.read("small.debug"), folder.read("small")],
        [original(), original(), packed()]
    );
    assert_eq!(folder.status("small").mode() & 0o777, 0o750);
}

#[test]
fn a_bad_file_is_named_and_the_rest_of_a_root_is_packed() {
    let folder = Folder::new();
    folder.write("root/broken", &original()[..2000], 0o755);
    folder.write("root/good", &original(), 0o755);
    folder.write("script", b"#!/bin/sh\n", 0o755);
    assert!(folder.pack("root", 1).contains("/broken was not packed: it is cut short"));
    assert_eq!((folder.read("root/broken").len(), folder.read("root/good")), (2000, packed()));
    assert_eq!(
        folder.pack("script", 1),
        "xtensa-fdpic: error: script: not an Xtensa FDPIC program or library\n"
    );
    assert!(folder.pack("absent", 1).contains("absent: No such file"));
}

#[test]
fn unprocessed_custom_relocations_are_never_dropped() {
    let (folder, mut sample) = (Folder::new(), Sample::usual());
    sample.sections.push(Section::unloaded(".customreloc", &words(&[0xe1a5_6108, 0, 0x200])));
    sample.sections.push(Section::unloaded(".cusrelocinfo", b"\0"));
    folder.write("root/app", &sample.bytes(), 0o755);
    for path in ["root", "root/app"] {
        assert!(folder.pack(path, 1).contains("would drop 1 unprocessed custom relocation: run"));
    }
    assert_eq!(folder.read("root/app"), sample.bytes());
    folder.pack("root --relocate", 0);
    assert_eq!(folder.read("root/app"), packed());
}

#[test]
fn the_figure_for_strip_says_where_it_comes_from() {
    let folder = Folder::new();
    folder.write("app", &original(), 0o755);
    let figure = |arguments: &str| {
        let file = &folder.json(&format!("pack {arguments}"), 0)["files"][0];
        (file["stripped"].as_u64().unwrap(), file["strip_method"].as_str().unwrap().to_owned())
    };
    // The segments, .xt.prop, 37 bytes of names rounded up, and six section headers.
    let computed = (0x1900 + 1000 + 40 + 6 * 40, "computed".to_owned());
    assert_eq!(figure("app -n"), computed);

    folder.add_tool("xtensa-esp32-elf-strip", "/bin/false");
    assert_eq!(figure("app -n"), computed);
    assert!(folder.pack("app --strip xtensa-esp32-elf-strip", 1).contains("strip failed (exit status: 1)"));

    folder.add_tool("xtensa-linux-fdpic-strip", "/bin/true");
    assert_eq!(figure("app -n"), (original().len() as u64, "measured".into()));
    assert_eq!(folder.read("app"), original());
}
