//! The files that the tool carries: `install --with`, and `files`.

use std::fs;

use xtensa_fdpic::carried::{AGENT, CRASH_LIBRARY, LOADER, LOADER_SYMBOLS, MEASURE, SERVER};
use xtensa_fdpic_image::{Content, RootImage, Storage};

use crate::assert_has;
use crate::sample::{self, app, our_loader};

const SERVER_FILE: &str = "root/usr/bin/xtensa-fdpic-server";
const CRASH_FILE: &str = "root/lib/libxtensa-fdpic-crash.so";

#[test]
fn companions_are_added_kept_in_step_and_undone() {
    let folder = sample::root();
    folder.add("/usr/bin/other", &app());
    let before = folder.tree();
    let report = folder.json("install root --with debug-server,crash-reports", 0);
    assert_eq!(report["companions"][0]["path"], "/usr/bin/xtensa-fdpic-server");
    assert!(folder.read(SERVER_FILE) == SERVER.bytes && folder.read(CRASH_FILE) == CRASH_LIBRARY.bytes);
    assert_eq!(folder.json("check root", 0)["problems"], serde_json::json!([]));

    let newer = [SERVER.bytes, b"newer"].concat();
    folder.write("built/ld.so", &our_loader(), 0o644);
    folder.write("built/xtensa-fdpic-server", &newer, 0o644);
    folder.run("install root --loader built/ld.so", 0);
    assert!(folder.read(SERVER_FILE) == newer);

    folder.run("install root --undo", 0);
    assert!(folder.tree() == before);
}

#[test]
fn in_an_image_they_run_in_place_packed_or_not() {
    let folder = sample::root();
    folder.make_image();
    for more in ["", " --pack"] {
        folder.run(
            &format!("install root.cramfs --with debug-server --with crash-reports -o new.cramfs{more}"),
            0,
        );
        let tree = RootImage::read(folder.read("new.cramfs")).unwrap().volume.root;
        // This root has no /usr/bin.
        for path in ["/bin/xtensa-fdpic-server", "/lib/libxtensa-fdpic-crash.so"] {
            let node = tree.find(path.as_ref()).unwrap();
            assert!(matches!(node.content, Content::File(_, Storage::InPlace)) && node.mode == 0o100755);
        }
        assert_eq!(
            folder.json("install new.cramfs -o newer.cramfs", 0)["companions"].as_array().unwrap().len(),
            2
        );
    }
}

#[test]
fn a_users_own_file_of_that_name_is_not_replaced() {
    let folder = sample::root();
    folder.write(SERVER_FILE, b"#!/bin/sh\nexec /opt/xtensa-fdpic-server\n", 0o755);
    let before = folder.tree();
    assert_has(&folder.run("install root --with debug-server", 1).errors, "is some other file");
    assert!(folder.tree() == before);
}

#[test]
fn files_writes_what_other_build_systems_need_and_keeps_their_dates() {
    let folder = sample::root();
    let listing = folder.run("files sdk", 0).out;
    for file in [&LOADER, &LOADER_SYMBOLS, &SERVER, &CRASH_LIBRARY] {
        assert!(folder.read(&format!("sdk/share/xtensa-fdpic/{}", file.name)) == file.bytes);
    }
    let header = "sdk/include/xtensa-fdpic/hotreload.h";
    assert_eq!(folder.read(header), include_bytes!("../../../include/xtensa-fdpic/hotreload.h"));
    assert_has(&listing, "sdk/share/xtensa-fdpic/buildroot/external.mk\n");
    assert_has(&listing, "sdk/share/xtensa-fdpic/gdb/xtensa_fdpic.py\n");

    let long_ago = std::time::UNIX_EPOCH;
    fs::File::open(folder.path(header)).unwrap().set_modified(long_ago).unwrap();
    folder.run("files sdk", 0);
    assert_eq!(folder.status(header).modified().unwrap(), long_ago);
    assert_has(&folder.run("files root/bin/app", 1).errors, "cannot create root/bin/app/");
}

#[test]
fn no_carried_file_names_the_machine_that_built_it() {
    let checkout = fs::canonicalize(concat!(env!("CARGO_MANIFEST_DIR"), "/../..")).unwrap();
    for file in [&LOADER, &LOADER_SYMBOLS, &SERVER, &CRASH_LIBRARY, &AGENT, &MEASURE] {
        let text = String::from_utf8_lossy(file.bytes);
        assert!(text.starts_with("\x7fELF"), "{}", file.name);
        for mark in [&format!("\0{}/", checkout.display()), "/home/", "/root/", "/.cache/", "/.cargo/"] {
            assert!(!text.contains(mark), "{} has {mark}", file.name);
        }
    }
}
