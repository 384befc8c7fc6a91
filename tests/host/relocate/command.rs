use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::Path;
use std::process::{Command, Output};

use crate::builder::{BASE, File, Order};

fn relocate(folder: &Path, arguments: &[&str]) -> Output {
    let mut tool = Command::new(env!("CARGO_BIN_EXE_xtensa-fdpic"));
    tool.current_dir(folder).arg("relocate").args(arguments).output().unwrap()
}

fn dividing_by(divisors: [u64; 2]) -> Vec<u8> {
    let entries = divisors.map(|divisor| Order::Big.relocation(32, &[0, BASE, divisor])).concat();
    File::new(&[0], &entries, b"*a=100/b;\0").bytes()
}

#[test]
fn it_keeps_the_mode_and_links_and_a_second_run_writes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, path) = (folder.path(), folder.path().join("app"));
    fs::write(&path, dividing_by([1, 4])).unwrap();
    fs::set_permissions(&path, Permissions::from_mode(0o751)).unwrap();
    symlink("app", folder.join("link")).unwrap();

    let trial = relocate(folder, &["link", "--dry-run"]);
    assert_eq!(trial.stdout, b"link: would apply 2 relocations; 0 already done, 0 ignored\n");
    assert_eq!(fs::read(&path).unwrap(), dividing_by([1, 4]));

    assert!(relocate(folder, &["link"]).status.success());
    let first = fs::metadata(&path).unwrap();
    assert_eq!((fs::read(&path).unwrap()[52], first.mode() & 0o7777), (25, 0o751));
    assert!(folder.join("link").is_symlink());

    let again: serde_json::Value =
        serde_json::from_slice(&relocate(folder, &["app", "--json"]).stdout).unwrap();
    assert_eq!((&again["applied"], &again["already_done"]), (&0.into(), &2.into()));
    assert_eq!(fs::metadata(&path).unwrap().ino(), first.ino());
}

#[test]
fn an_error_names_the_file_and_the_entry_and_undoes_the_entries_before_it() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("app"), dividing_by([1, 0])).unwrap();
    let output = relocate(folder.path(), &["app"]);
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "xtensa-fdpic: error: app: .customreloc [2]: entry 2 at offset 0x10: statement 1: division by zero\n"
    );
    assert_eq!(fs::read(folder.path().join("app")).unwrap(), dividing_by([1, 0]));
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
}
