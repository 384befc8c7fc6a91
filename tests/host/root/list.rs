use serde_json::{Value, json};
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, app, ui};

fn installed_root() -> Folder {
    let folder = sample::root_and_loader();
    folder.run("install root", 0);
    folder
}

fn figure(report: &Value, name: &str) -> u64 {
    report["process"][name].as_u64().unwrap()
}

#[test]
fn the_tree_shows_each_object_once_with_its_flash() {
    let folder = installed_root();
    let printed = folder.run("list root app", 0);
    let tree: Vec<&str> = printed.out.lines().skip(1).take(5).map(|line| line[..26].trim_end()).collect();
    let expected = [
        "/bin/app",
        "  /usr/lib/libui.so",
        "    /lib/libc.so.0",
        "      /lib/ld-uClibc.so.0",
        "  /lib/libc.so.0",
    ];
    assert_eq!((tree, &*printed.errors), (expected.into(), ""));
    assert_eq!(printed.out.matches("(above)").count(), 1);

    let objects = &folder.json("list root app", 0)["objects"];
    assert_eq!((&objects[0]["needs"], &objects[1]["needs"]), (&json!([1, 2]), &json!([2])));
    assert_eq!(objects[1]["flash"], ui().build().len());
}

#[test]
fn each_byte_of_data_is_accounted_for() {
    let folder = installed_root();
    let parts = || {
        let report = folder.json("list root app", 0);
        let part = |name: &str| report["process"]["data_parts"][name].as_u64().unwrap();
        let parts = ["files", "loader", "thread", "records", "unused"].map(part);
        assert_eq!(parts.iter().sum::<u64>(), figure(&report, "data"));
        assert!(parts.iter().all(|bytes| *bytes != 0), "{parts:?}");
        parts
    };
    let before = parts();
    folder.add("/usr/lib/libui.so", &Image { bss_size: 1000, ..ui() });
    assert_eq!(parts()[..4], [before[0] + 1000, before[1], before[2], before[3]]);
}

#[test]
fn a_librarys_data_counts_in_its_ram_and_its_largest_block() {
    const BSS: u64 = 64 * 4096;
    let folder = installed_root();
    let before = folder.json("list root app", 0);
    folder.add("/usr/lib/libui.so", &Image { bss_size: BSS as u32, ..ui() });
    let after = folder.json("list root app", 0);
    let own_ram = |report: &Value| report["objects"][1]["ram"].as_u64().unwrap();
    assert_eq!(own_ram(&after) - own_ram(&before), BSS);
    assert!((BSS..=BSS + 4096).contains(&(figure(&after, "data") - figure(&before, "data"))));
    assert_eq!((figure(&before, "largest_block"), figure(&after, "largest_block")), (128 << 10, BSS + 4096));
    assert_eq!(
        figure(&after, "ram"),
        ["data", "stack", "kernel"].map(|part| figure(&after, part)).iter().sum::<u64>()
    );
}

#[test]
fn the_stack_is_the_programs_or_else_the_loaders_or_else_the_kernels() {
    let folder = installed_root();
    let sizes = || ["stack", "data"].map(|name| figure(&folder.json("list root app", 0), name));
    let [stack, data] = sizes();
    assert_eq!(stack, 128 << 10);
    folder.run("install root --stack-size 32K", 0);
    assert_eq!(sizes(), [32 << 10, data]);
    folder.add("/bin/app", &Image { stack_size: 20_000, ..app() });
    assert_eq!(sizes(), [20 << 10, data]);
}

#[test]
fn text_takes_ram_only_where_it_cannot_run_in_place() {
    let folder = installed_root();
    folder.add("/usr/lib/libui.so", &Image { code_size: 200 << 10, ..ui() });
    let [in_place, copied] =
        ["", " --text-in-ram"].map(|flag| folder.json(&format!("list root app{flag}"), 0));
    assert_eq!((figure(&in_place, "shared_ram"), figure(&in_place, "largest_block")), (0, 128 << 10));
    assert!(figure(&copied, "shared_ram") > 204 << 10);
    assert_eq!(figure(&copied, "largest_block"), 204 << 10);
}

#[test]
fn it_says_when_the_root_has_another_loader() {
    assert_has(&sample::root().run("list root app", 0).errors, "is not installed in this root");
}

#[test]
fn a_program_that_does_not_start_has_faults_in_place_of_totals() {
    let folder = installed_root();
    folder.add("/bin/app", &app().needs("libgone.so"));
    let report = folder.json("list root app", 1);
    assert_eq!((&report["process"], &report["problems"][0]["file"]), (&Value::Null, &json!("libgone.so")));
    assert_has(&folder.run("list root app", 1).out, "\n  /usr/lib/libui.so ");
}

#[test]
fn only_dynamic_programs_are_listed() {
    let folder = installed_root();
    folder.add("/bin/static", &Image { is_executable: true, code_size: 4, ..Image::default() });
    for (name, cause) in [
        ("static", "is statically linked"),
        ("/lib/libc.so.0", "is a library"),
        ("/etc/profile", "is not an ELF"),
    ] {
        assert_has(&folder.run(&format!("list root {name}"), 1).errors, cause);
    }
}
