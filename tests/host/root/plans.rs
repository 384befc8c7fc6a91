//! Start plans in a root: `install` writes them, other commands keep them true, and `check` finds stale ones.

use serde_json::json;
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::plans::{stored_in, with_plans};

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, LOADER_FILE, app, calling, library};

/// The stand-in, as a build that follows plans.
fn loader() -> Vec<u8> {
    with_plans(&sample::our_loader(), &[]).unwrap()
}

fn root() -> Folder {
    let folder = sample::root();
    folder.write("share/xtensa-fdpic/ld-xtensa-fdpic.so", &loader(), 0o644);
    folder
}

fn planned_programs(folder: &Folder, loader: &str) -> u32 {
    stored_in(&folder.read(loader)).unwrap().programs
}

#[track_caller]
fn assert_no_stale_plan(folder: &Folder, root: &str) {
    let printed = folder.run(&format!("check {root}"), 0).out;
    assert!(!printed.contains("stale"), "{printed}");
}

fn other_ui() -> Image {
    calling(library("libui.so", &["wipe", "draw"]).needs("libc.so.0"), &["puts"])
}

#[test]
fn install_changes_only_the_loader_and_undo_takes_the_plans_away() {
    let folder = root();
    let before = folder.tree();
    let report = folder.json("install root", 0);
    let bytes = stored_in(&folder.read(LOADER_FILE)).unwrap().bytes;
    assert_eq!(report["plans"], json!({"programs": 1, "bytes": bytes}));
    assert_eq!(folder.read("root/bin/app"), app().build());
    assert_no_stale_plan(&folder, "root");

    let first = folder.read(LOADER_FILE);
    let printed = folder.run("install root", 0).out;
    assert_has(&printed, "Already installed");
    assert_has(&printed, "Planned the start of 1 program");
    assert_eq!(folder.read(LOADER_FILE), first);

    folder.run("install root --no-plans", 0);
    assert_eq!(folder.read(LOADER_FILE), loader());
    folder.run("install root", 0);
    folder.run("install root --undo", 0);
    assert_eq!(folder.tree(), before);
}

#[test]
fn check_names_the_file_that_has_made_a_plan_stale() {
    let folder = root();
    folder.run("install root", 0);
    folder.add("/usr/lib/libui.so", &other_ui());
    assert_has(
        &folder.run("check root", 0).out,
        "its start plans are stale: /usr/lib/libui.so is not as planned",
    );
    folder.run("install root", 0);
    assert_no_stale_plan(&folder, "root");

    folder.add("/bin/new", &calling(app(), &["puts"]));
    let problems = &folder.json("check root", 0)["problems"];
    assert_eq!((&problems[0]["kind"], &problems[0]["severity"]), (&json!("stale-plan"), &json!("warning")));
    assert_has(problems[0]["message"].as_str().unwrap(), "/bin/new has no plan");
}

#[test]
fn add_remove_and_pack_keep_the_plans_true() {
    let folder = root();
    folder.write("new", &calling(app(), &["puts"]).build(), 0o755);
    folder.write("libui.so", &other_ui().build(), 0o755);
    folder.run("install root", 0);
    for (command, programs) in [
        ("add root new:/bin/", 2),
        ("add root libui.so:/usr/lib/", 2),
        ("pack root", 2),
        ("remove root /bin/new", 1),
    ] {
        folder.run(command, 0);
        assert_eq!(planned_programs(&folder, LOADER_FILE), programs, "{command}");
        assert_no_stale_plan(&folder, "root");
    }
}

#[test]
fn a_plan_is_no_reason_to_keep_a_library() {
    let folder = root();
    folder.add("/bin/other", &Image::program().needs("libc.so.0"));
    folder.run("install root", 0);
    assert_eq!(folder.run("remove root /bin/app /usr/lib/libui.so", 0).errors, "");
}

#[test]
fn an_image_keeps_them_too() {
    let folder = root();
    folder.write("new", &calling(app(), &["puts"]).build(), 0o755);
    folder.make_image();
    folder.run("install root.cramfs --pack -o one.cramfs", 0);
    folder.run("add one.cramfs new:/bin/ -o two.cramfs", 0);
    assert_no_stale_plan(&folder, "two.cramfs");
    folder.run("extract two.cramfs out", 0);
    assert_eq!(planned_programs(&folder, &LOADER_FILE.replace("root", "out")), 2);
}

#[test]
fn a_root_without_plans_gets_none_from_other_commands() {
    let folder = root();
    folder.write("new", &app().build(), 0o755);
    folder.run("install root --no-plans", 0);
    folder.run("add root new:/bin/", 0);
    assert_eq!(folder.read(LOADER_FILE), loader());
    assert_no_stale_plan(&folder, "root");
}

#[test]
fn an_earlier_build_of_the_loader_is_given_none() {
    let folder = sample::root_and_loader();
    assert_eq!(folder.json("install root", 0)["plans"]["programs"], 0);
    assert_eq!(folder.read(LOADER_FILE), sample::our_loader());
}
