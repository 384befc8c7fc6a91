//! What the tool says and sets for the ESP32-S3 and for uClibc-ng's peculiarities.

use serde_json::{Value, json};
use xtensa_fdpic_core::elf::constants::{DT_AUXILIARY, DT_FILTER};
use xtensa_fdpic_core::elf::rodata::{DT_CONSTANTS_SECTION, DT_CONSTANTS_SIZE, DT_CONSTANTS_START};
use xtensa_fdpic_sim::image::{Image, Tls};

use crate::assert_has;
use crate::check::assert_finds;
use crate::sample::{self, LOADER_FILE, app, library, our_loader, root_and_loader, ui};

fn paths(objects: &Value) -> Vec<&str> {
    objects.as_array().unwrap().iter().map(|object| object["path"].as_str().unwrap()).collect()
}

#[test]
fn writable_code_is_unfit() {
    const DATA_FLAGS: usize = 52 + 32 + 24;
    let (folder, mut library) = (sample::root(), ui().build());
    library[DATA_FLAGS] = 7;
    folder.write("root/usr/lib/libui.so", &library, 0o755);
    assert_finds(&folder, "root", &["warning unfit /usr/lib/libui.so"]);
    assert_has(&folder.run("check root", 0).out, "both writable and executable");
}

#[test]
fn thread_local_variables_are_unfit_only_under_linuxthreads() {
    let (folder, tls) = (sample::root(), Some(Tls { size: 4, alignment: 4, ..Tls::default() }));
    folder.add("/usr/lib/libui.so", &Image { tls: tls.clone(), ..ui() });
    let libc = library("libc.so.0", &["puts", "pthread_create"]);
    folder.add("/lib/libc.so.0", &Image { tls, ..libc.clone() });
    assert_finds(&folder, "root", &[]);
    folder.add("/lib/libc.so.0", &libc);
    assert_finds(&folder, "root", &["warning unfit /usr/lib/libui.so"]);
}

#[test]
fn fast_constants_last_until_they_are_turned_off() {
    let folder = root_and_loader();
    let install =
        |flag: &str| folder.json(&format!("install root{flag}"), 0)["installed"][0]["fast_constants"].clone();
    assert_eq!([install(""), install(" --fast-constants"), install("")], [false, true, true]);
    let entry = [0x6fd9_1c03u32, 1].map(u32::to_le_bytes);
    assert!(folder.read(LOADER_FILE).windows(8).any(|window| window == entry.as_flattened()));
    assert_eq!(install(" --no-fast-constants"), false);
    assert!(folder.read(LOADER_FILE) == our_loader());
}

#[test]
fn files_without_a_record_of_their_constants_are_named_once_those_are_fast() {
    let folder = root_and_loader();
    let recorded = |mut image: Image, version: u32| {
        [(DT_CONSTANTS_SECTION, version), (DT_CONSTANTS_START, 0), (DT_CONSTANTS_SIZE, 0)]
            .into_iter()
            .for_each(|(tag, value)| image.tag(tag, value));
        image
    };
    folder.add("/bin/app", &recorded(app(), 1));
    folder.add("/usr/lib/libui.so", &recorded(ui(), 2));
    assert_finds(&folder, "root", &[]);
    let slow = ["warning slow-constants /lib/libc.so.0", "warning slow-constants /usr/lib/libui.so"];
    assert_finds(&folder, "root --fast-constants", &slow);
    assert_has(&folder.run("install root --fast-constants", 0).out, "no section headers or record from pack");
    assert_finds(&folder, "root", &slow);
}

#[test]
fn a_filter_leads_to_its_filtee() {
    for tag in [DT_FILTER, DT_AUXILIARY] {
        let (folder, mut filter) = (sample::root(), ui());
        filter.names.push((tag, "libreal.so".into()));
        folder.add("/usr/lib/libui.so", &filter);
        assert_finds(
            &folder,
            "root",
            if tag == DT_FILTER { &["fault missing-library libreal.so"] } else { &[] },
        );
        folder.add("/lib/libreal.so", &library("libreal.so", &["draw"]));
        assert_finds(&folder, "root", &[]);
        assert!(paths(&folder.json("list root app", 0)["objects"]).contains(&"/lib/libreal.so"));
        let winner = &folder.json("why root app draw", 0)["definitions"][0];
        assert_eq!((&winner["file"], &winner["used_by"]), (&json!("/lib/libreal.so"), &json!(["/bin/app"])));
    }
}

#[test]
fn a_name_that_libc_has_absorbed_leads_to_libc() {
    let folder = sample::root();
    folder.add(
        "/bin/app",
        &sample::calling(Image::program().needs("libm.so.0").needs("libui.so"), &["puts", "draw"]),
    );
    assert_finds(&folder, "root", &[]);
    assert_eq!(paths(&folder.json("list root app", 0)["objects"])[1], "/lib/libc.so.0");
    assert_eq!(folder.json("why root app puts", 0)["definitions"][0]["file"], "/lib/libc.so.0");
}

#[test]
fn a_file_can_be_left_out_of_fast_constants_for_good() {
    let (folder, mut image) = (root_and_loader(), app());
    [(DT_CONSTANTS_SECTION, 1), (DT_CONSTANTS_START, 0x100), (DT_CONSTANTS_SIZE, 16)]
        .into_iter()
        .for_each(|(tag, value)| image.tag(tag, value));
    folder.add("/bin/app", &image);
    for (path, cause) in [("/bin/none", "is not in root"), ("/etc/profile", "is neither")] {
        assert_has(&folder.run(&format!("install root --slow-constants {path}"), 1).errors, cause);
        assert_eq!(folder.read(LOADER_FILE), sample::stock_loader());
    }
    let size = || xtensa_fdpic::constants::find(&folder.read("root/bin/app")).unwrap().size;
    assert_eq!(size(), 16);
    assert_has(&folder.run("install root --slow-constants /bin/app", 0).out, "of /bin/app stay on");
    folder.run("install root --fast-constants --pack", 0);
    assert_eq!(size(), 0);
}
