use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use serde_json::json;
use walkdir::WalkDir;
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::plans::without_plans;

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, LOADER_FILE, app, loader_of_version, our_loader, root_and_loader, stock_loader};
use xtensa_fdpic::loader::Loader;

const UNDO_FOLDER: &str = "root.xtensa-fdpic-undo";
const RECORD: &str = "root.xtensa-fdpic-undo/record.json";

/// Every name in the root, with its mode, and its contents or target.
fn snapshot(folder: &Folder) -> BTreeMap<PathBuf, (u32, Vec<u8>)> {
    let describe = |entry: walkdir::DirEntry| {
        let contents = match fs::read_link(entry.path()) {
            Ok(target) => target.into_os_string().into_encoded_bytes(),
            Err(_) => fs::read(entry.path()).unwrap_or_default(),
        };
        (entry.path().into(), (entry.metadata().unwrap().mode(), contents))
    };
    WalkDir::new(folder.path("root")).into_iter().map(Result::unwrap).map(describe).collect()
}

#[test]
fn only_the_file_behind_the_links_changes_and_undo_restores_it() {
    let folder = root_and_loader();
    folder.write(LOADER_FILE, &stock_loader(), 0o555);
    let (before, mut expected) = (snapshot(&folder), snapshot(&folder));
    expected.get_mut(&folder.path(LOADER_FILE)).unwrap().1 = our_loader();

    let installed = json!([{
        "path": "/lib/ld-uClibc-1.0.54.so", "changed": true, "stack_size": 128 << 10, "fast_constants": false,
    }]);
    assert_eq!(folder.json("install root/", 0)["installed"], installed);
    assert!(snapshot(&folder) == expected);

    assert_eq!(folder.run("install root --undo", 0).out, "Restored /lib/ld-uClibc-1.0.54.so.\n");
    assert!(snapshot(&folder) == before && !folder.path(UNDO_FOLDER).exists());
    assert_eq!(folder.run("install root --undo", 0).out, "Nothing to undo.\n");
}

#[test]
fn a_second_run_writes_nothing_and_an_upgrade_keeps_the_original() {
    let folder = root_and_loader();
    folder.run("install root", 0);
    let identities = || [LOADER_FILE, RECORD].map(|name| folder.status(name).ino());
    let first = identities();
    assert_has(&folder.run("install root", 0).out, "Already installed: ");
    assert_eq!(identities(), first);

    folder.write("newer.so", &loader_of_version("9.9.9"), 0o644);
    assert_has(&folder.run("install root --loader newer.so", 0).errors, "the loader is version 9.9.9, but");
    assert_eq!(folder.read(LOADER_FILE), loader_of_version("9.9.9"));
    folder.run("install root --undo", 0);
    assert_eq!(folder.read(LOADER_FILE), stock_loader());
}

#[test]
fn the_old_file_is_replaced_under_its_names_in_the_root_and_never_written_to() {
    let folder = root_and_loader();
    for twin in ["root/usr/lib/twin", "in-the-sysroot"] {
        fs::hard_link(folder.path(LOADER_FILE), folder.path(twin)).unwrap();
    }
    folder.run("install root", 0);
    assert_eq!(
        [folder.read("root/usr/lib/twin"), folder.read("in-the-sysroot")],
        [our_loader(), stock_loader()]
    );
    assert_eq!(folder.status("root/usr/lib/twin").ino(), folder.status(LOADER_FILE).ino());
}

#[test]
fn a_write_that_fails_halfway_leaves_the_root_as_it_was() {
    let folder = root_and_loader();
    let before = snapshot(&folder);
    folder.write("share/xtensa-fdpic/ld-xtensa-fdpic.so", &[our_loader(), vec![0; 8192]].concat(), 0o644);
    // Room for the record and the stock loader, but not for ours.
    let script = "trap '' XFSZ; ulimit -f 10; exec bin/xtensa-fdpic install root";
    let mut shell = std::process::Command::new("sh");
    let output = shell
        .current_dir(folder.path(""))
        .env_remove("XTENSA_FDPIC_LOADER")
        .args(["-c", script])
        .output()
        .unwrap();
    assert_has(&String::from_utf8_lossy(&output.stderr), "ld-uClibc-1.0.54.so: File too large");
    assert!(output.status.code() == Some(1) && snapshot(&folder) == before);

    folder.run("install root", 0);
    folder.run("install root --undo", 0);
    assert!(snapshot(&folder) == before);
}

#[test]
fn each_name_that_a_program_asks_for_gets_the_loader() {
    let folder = root_and_loader();
    for (program, name) in [("/bin/b", "/lib/ld-uClibc.so.1"), ("/bin/c", "/usr/lib/ld-uClibc.so.0")] {
        folder.add(program, &Image { interpreter: Some(name.into()), ..app() });
    }
    let before = snapshot(&folder);
    assert_eq!(folder.json("install root", 0)["installed"].as_array().unwrap().len(), 2);
    let new = "root/usr/lib/ld-uClibc.so.0";
    assert_eq!((folder.read(new), folder.status(new).mode() & 0o7777), (our_loader(), 0o755));
    folder.run("check root", 0);
    assert_eq!(folder.json("install root --undo", 0)["removed"], json!(["/usr/lib/ld-uClibc.so.0"]));
    assert!(snapshot(&folder) == before);
}

#[test]
fn a_link_never_leads_the_write_out_of_the_root() {
    let folder = root_and_loader();
    folder.write("outside.so", &stock_loader(), 0o755);
    folder.link("root/lib/ld-uClibc.so.0", folder.path("outside.so"));
    assert_has(&folder.run("install root", 1).out, "/lib/ld-uClibc.so.0, which leads nowhere in the root");
    assert_has(&folder.run("install root --force", 1).errors, "nothing to replace");
    folder.link("root/lib/ld-uClibc.so.0", "../../outside.so");
    folder.run("install root", 0);
    assert_eq!([folder.read("outside.so"), folder.read("root/outside.so")], [stock_loader(), our_loader()]);
}

#[test]
fn a_fault_stops_it_unless_excluded_or_forced() {
    for way_round in ["--force", "--exclude /bin/bad"] {
        let folder = root_and_loader();
        folder.add("/bin/bad", &app().needs("libgone.so"));
        let text = folder.run("install root", 1).out;
        assert_has(&text, "fault: libgone.so: not found");
        assert_has(&text, "Not installed.");
        assert!(folder.read(LOADER_FILE) == stock_loader() && !folder.path(UNDO_FOLDER).exists());
        folder.run(&format!("install root {way_round}"), 0);
        assert_eq!(folder.read(LOADER_FILE), our_loader());
    }
}

#[test]
fn the_stack_size_is_set_in_the_loader_and_stays_until_it_is_set_again() {
    const STACK_HEADERS_SIZE_FIELD: usize = 52 + 5 * 32 + 20;
    let (folder, mut expected) = (root_and_loader(), our_loader());
    expected[STACK_HEADERS_SIZE_FIELD..][..4].copy_from_slice(&32768u32.to_le_bytes());
    folder.add("/bin/deep", &Image { stack_size: 1 << 20, ..app() });
    for arguments in ["install root --stack-size 32K", "install root"] {
        assert_has(&folder.run(arguments, 0).out, "default stack 32 KiB.\n1 program sets its own stack size");
        assert_eq!(folder.read(LOADER_FILE), expected);
    }
    assert_has(&folder.run("install root --stack-size 32", 2).errors, "smallest stack is 8K");
    folder.run("install root --stack-size 0", 0);
    assert_eq!(folder.read(LOADER_FILE), our_loader());
}

#[test]
fn with_no_loader_at_hand_the_carried_one_is_installed_and_a_named_one_comes_first() {
    let (folder, carried) = (sample::root(), Loader::carried().unwrap());
    let printed = folder.run("install root", 0);
    assert_has(&printed.out, &format!("ld-xtensa-fdpic {}", carried.name()));
    assert!(without_plans(&folder.read(LOADER_FILE)) == carried.contents && printed.errors.is_empty());
    let build = carried.build.unwrap();
    assert!(build.len() == 8 && build.chars().all(|digit| digit.is_ascii_hexdigit()), "{build}");
    assert_has(&folder.run("--version", 0).out, &build);

    folder.write("built.so", &our_loader(), 0o644);
    assert!(
        folder.tool("install root").env("XTENSA_FDPIC_LOADER", "built.so").output().unwrap().status.success()
    );
    assert_eq!(folder.read(LOADER_FILE), our_loader());
}

#[test]
fn only_a_whole_loader_of_ours_is_installed() {
    let (folder, whole) = (sample::root(), our_loader());
    let cut_short = [&whole[..whole.len() - 100], &whole[whole.len() - 30..]].concat();
    for contents in [stock_loader(), app().build(), cut_short, Vec::new()] {
        folder.write("wrong.so", &contents, 0o755);
        assert_has(
            &folder.run("install root --loader wrong.so", 1).errors,
            "wrong.so is not ld-xtensa-fdpic.so",
        );
    }
    assert_eq!(folder.read(LOADER_FILE), stock_loader());
}

#[test]
fn a_root_with_nothing_to_replace_is_refused() {
    let folder = root_and_loader();
    folder.remove("root/bin/app");
    assert_has(&folder.run("install root", 1).errors, "nothing to replace");
}

#[test]
fn nothing_is_installed_if_the_original_cannot_be_kept() {
    let folder = root_and_loader();
    folder.link("nowhere", "absent/folder");
    assert_has(&folder.run("install root --undo-folder nowhere", 1).errors, "use --undo-folder or --no-undo");
    assert_eq!(folder.read(LOADER_FILE), stock_loader());
    folder.run("install root --no-undo", 0);
    assert_has(&folder.run("install root --undo", 1).errors, "there is no record in ");
    assert_eq!(folder.read(LOADER_FILE), our_loader());
}

#[test]
fn undo_can_be_told_where_a_moved_roots_record_is() {
    let folder = root_and_loader();
    folder.run("install root", 0);
    fs::rename(folder.path("root"), folder.path("moved")).unwrap();
    assert_has(&folder.run("install moved --undo", 1).errors, "--undo-folder");
    folder.run(&format!("install moved --undo --undo-folder {UNDO_FOLDER}"), 0);
    assert_eq!(folder.read("moved/lib/ld-uClibc-1.0.54.so"), stock_loader());
}

#[test]
fn a_rebuilt_root_never_gets_an_older_builds_loader() {
    let (folder, rebuilt) = (root_and_loader(), sample::library("ld-uClibc.so.1", &["newer"]).build());
    folder.run("install root", 0);
    folder.write(LOADER_FILE, &rebuilt, 0o755);
    folder.run("install root", 0);
    folder.run("install root --undo", 0);
    assert_eq!(folder.read(LOADER_FILE), rebuilt);

    folder.run("install root", 0);
    folder.write(LOADER_FILE, &stock_loader(), 0o755);
    assert_has(&folder.run("install root --undo", 0).errors, "has been replaced since, and is left alone");
    assert_eq!(folder.read(LOADER_FILE), stock_loader());
}

#[test]
fn a_damaged_or_newer_record_changes_nothing() {
    let folder = root_and_loader();
    folder.run("install root", 0);
    folder.remove(&format!("{UNDO_FOLDER}/0-ld-uClibc-1.0.54.so"));
    assert_has(&folder.run("install root --undo", 1).errors, "0-ld-uClibc-1.0.54.so: No such file");
    for (text, cause) in [("{\"vers", "record.json: EOF"), ("{\"version\": 2}", "it has version 2")] {
        folder.write(RECORD, text.as_bytes(), 0o644);
        assert_has(&folder.run("install root --undo", 1).errors, cause);
    }
    assert_eq!(folder.read(LOADER_FILE), our_loader());
}
