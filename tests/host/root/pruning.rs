//! `--prune`.

use serde_json::json;
use xtensa_fdpic_core::elf::constants::DT_HASH;
use xtensa_fdpic_sim::image::{Image, Place};

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, LOADER_FILE, calling, library, root_and_loader};

fn with_libraries(names: &[&str]) -> Folder {
    let folder = root_and_loader();
    names.iter().for_each(|name| folder.add(&format!("/usr/lib/{name}"), &library(name, &[])));
    folder
}

fn removed(folder: &Folder, arguments: &str) -> Vec<String> {
    let report = folder.json(&format!("pack root --prune {arguments}"), 0);
    let libraries = report["pruned"]["libraries"].as_array().unwrap();
    libraries.iter().map(|it| it["path"].as_str().unwrap().replace("/usr/lib/", "")).collect()
}

#[test]
fn only_what_nothing_needs_or_names_goes() {
    let kept = ["libgcc_s.so.1", "libopened.so.2", "libscript.so", "libnss_dns.so.2", "libplug.so"];
    let folder = with_libraries(&[&kept[..], &["libbase.so", "libz.so.1.3"]].concat());
    folder.add("/usr/lib/libtop.so", &library("libtop.so", &[]).needs("libbase.so"));
    folder.add("/usr/lib/app/one.so", &library("one.so", &[]).needs("libplug.so"));
    folder.link("root/usr/lib/libopened.so", "libopened.so.2");
    folder.link("root/usr/lib/libz.so.1", "libz.so.1.3");
    folder.add(
        "/bin/app",
        &Image { data: b"libopened.so\0libnss_%s.so.2\0".into(), ..Image::program().needs("libui.so") },
    );
    folder.write("root/etc/profile", b"export LD_PRELOAD=/usr/lib/libscript.so\n", 0o644);
    assert_eq!(
        folder.json("size root", 0)["files"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|it| it["is_unused"] == true)
            .count(),
        3
    );

    for keep in ["libz", "libz.so.1", "/usr/lib/libz.so.1", "*z.so*"] {
        assert_eq!(removed(&folder, &format!("-n --keep {keep}")), ["libbase.so", "libtop.so"]);
    }
    assert_eq!(removed(&folder, "-n --keep libtop.so"), ["libz.so.1.3"]);
    assert_has(&folder.run("pack root --prune --keep libzz", 1).errors, "--keep: root has no libzz");
    assert_eq!(removed(&folder, "-v"), ["libbase.so", "libtop.so", "libz.so.1.3"]);
    assert!(kept.iter().all(|name| folder.path("root/usr/lib").join(name).exists()));
    assert!(folder.path("root/usr/lib/libz.so.1").symlink_metadata().is_err());
    folder.run("check root", 0);
}

#[test]
fn a_name_that_is_put_together_at_run_time_counts() {
    let folder = with_libraries(&["libcodec.so", "libother.so"]);
    folder.add("/bin/app", &Image { data: b"lib%s.so\0".into(), ..Image::program().needs("libui.so") });
    folder.write("root/etc/app.conf", b"plugin = codec\n", 0o644);
    assert_eq!(removed(&folder, "-n"), ["libother.so"]);
    assert_has(&folder.run("pack root/usr --prune", 1).errors, "has no programs");
}

#[test]
fn the_unwinder_stays_and_runs_in_place_once_a_program_could_open_it() {
    let folder = with_libraries(&["libgcc_s.so.1"]);
    folder.add("/lib/libc.so.0", &library("libc.so.0", &["puts", "pthread_cancel"]).needs("ld-uClibc.so.1"));
    folder.write(
        "threads",
        &calling(Image::program().needs("libc.so.0"), &["pthread_cancel"]).build(),
        0o755,
    );
    folder.make_image();
    assert_eq!(
        folder.json("pack root.cramfs --prune -o new", 0)["pruned"]["compressed"],
        json!(["/usr/lib/libgcc_s.so.1"])
    );
    folder.run("add new threads -o more", 0);
    assert_eq!(folder.json("size more", 0)["text_in_ram"], 0);
    assert_eq!(folder.json("pack more --prune -o last", 0)["pruned"]["compressed"], json!([]));
}

#[test]
fn a_hash_table_goes_only_with_our_loader_installed() {
    let folder = root_and_loader();
    // An empty SysV table, after the code.
    let mut ui = Image { has_gnu_hash: true, code_size: 32, ..sample::ui() };
    ui.code = [[0; 16], [1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]].concat();
    ui.tags.push((DT_HASH, Place::Code(16)));
    folder.add("/usr/lib/libui.so", &ui);
    folder.make_image();
    assert_has(&folder.run("pack root.cramfs --prune -o stock", 0).out, "SysV hash tables stay");
    let tables = |more: &str| {
        folder.json(&format!("install root.cramfs --prune{more} -o new"), 0)["pack"]["pruned"]["hash_tables"]
            .clone()
    };
    assert_eq!([tables(" --keep libui"), tables("")], [json!([]), json!(["/usr/lib/libui.so"])]);
    folder.run("check new", 0);
    assert_has(
        &folder.run("install new --undo -o old", 1).errors,
        "the hash table that the stock loader reads",
    );
    let printed = folder.run(&format!("add new {LOADER_FILE}:/lib/ -o old"), 1).out;
    assert_has(&printed, "/usr/lib/libui.so: has been pruned, so only ld-xtensa-fdpic can load it");
}
