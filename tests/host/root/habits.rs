//! What all commands have in common.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::{fs, io};

use crate::{assert_has, sample};

#[test]
fn every_help_has_examples_and_wrong_usage_is_status_2() {
    let folder = sample::root();
    for command in ["check", "install", "list", "size", "why", "pack", "relocate"] {
        assert_has(&folder.run(&format!("{command} --help"), 0).out, &format!("\n  xtensa-fdpic {command} "));
        assert_has(&folder.run(command, 2).errors, "Usage:");
    }
}

#[test]
fn colour_goes_to_a_pipe_only_on_request() {
    let folder = sample::root();
    assert!(!folder.run("check root", 0).out.contains('\x1b'));
    assert!(folder.run("check root --color always", 0).out.contains('\x1b'));
    assert_eq!(folder.json("check root --color always", 0)["programs"], 1);
}

#[test]
fn a_failure_is_json_too() {
    let report = sample::root().json("list absent app", 1);
    assert_has(report["error"].as_str().unwrap(), "cannot open absent");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (folder, (_, writer)) = (sample::root(), io::pipe().unwrap());
    let output = folder.tool("check root").stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), &output.stderr[..]), (Some(0), &b""[..]));
}

#[test]
fn names_need_not_be_plain() {
    let folder = sample::root();
    folder.add("/bin/two words: é", &sample::calling(sample::app(), &["blit"]));
    let latin1 = folder.path("root/bin").join(OsStr::from_bytes(b"caf\xe9"));
    fs::copy(folder.path("root/bin/two words: é"), latin1).unwrap();
    let report = folder.json("check root", 1);
    assert_eq!(report["programs"], 3);
    for index in 0..2 {
        assert_eq!(report["problems"][index]["message"], "undefined symbol: blit", "{report:#}");
    }
}
