use serde_json::json;
use xtensa_fdpic_core::elf::constants::STB_WEAK;
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::sample::{self, app, calling, library, ui};

#[test]
fn the_first_definition_wins_even_if_it_is_weak() {
    let (folder, mut program) = (sample::root(), app());
    let own = program.function("puts");
    program.symbols[own].binding = STB_WEAK;
    folder.add("/bin/app", &program);
    let expected = "\
wins    /bin/app: weak function
          used by /usr/lib/libui.so
hidden  /lib/libc.so.0: function
Search order: /bin/app, /usr/lib/libui.so, /lib/ld-uClibc.so.0, /lib/libc.so.0
";
    assert_eq!(folder.run("why root app puts", 0).out, expected);
    let hidden = json!({"file": "/lib/libc.so.0", "kind": "function", "weak": false, "symbol_version": null, "used_by": []});
    assert_eq!(folder.json("why root app puts", 0)["definitions"][1], hidden);
}

#[test]
fn libraries_are_searched_breadth_first() {
    let folder = sample::root();
    folder.add("/lib/libdeep.so", &library("libdeep.so", &["puts"]));
    folder.add("/usr/lib/libui.so", &calling(library("libui.so", &["draw"]).needs("libdeep.so"), &["puts"]));
    let found = &folder.json("why root app puts", 0)["definitions"];
    assert_eq!([&found[0]["file"], &found[1]["file"]], ["/lib/libc.so.0", "/lib/libdeep.so"]);
}

#[test]
fn a_version_picks_its_own_definition() {
    let folder = sample::root();
    let mut versioned = Image { versions: vec!["UI_1".into(), "UI_2".into()], ..ui() };
    for version in ["UI_1", "UI_2"] {
        let id = versioned.function("clear");
        versioned.symbols[id].version = Some(version.into());
        versioned.symbols[id].is_hidden_version = version == "UI_1";
    }
    folder.add("/usr/lib/libui.so", &versioned);
    for (symbol, version) in [("clear", "UI_2"), ("clear@UI_1", "UI_1"), ("clear@@UI_2", "UI_2")] {
        assert_eq!(
            folder.json(&format!("why root app {symbol}"), 0)["definitions"][0]["symbol_version"],
            version
        );
    }
    folder.run("why root app clear@UI_3", 1);
}

#[test]
fn the_loaders_own_symbols_are_found() {
    assert_has(&sample::root().run("why root app dlopen", 0).out, "wins    /lib/ld-uClibc.so.0: function");
}

#[test]
fn a_name_from_a_crlf_file_is_found() {
    assert_eq!(sample::root().json("why root app draw\r", 0)["symbol"], "draw");
}

#[test]
fn an_undefined_symbol_is_status_1_and_a_missing_library_is_mentioned() {
    let folder = sample::root();
    assert_has(&folder.run("why root app blit", 1).out, "Nothing defines blit.");
    folder.remove("root/usr/lib/libui.so");
    assert_has(&folder.run("why root app draw", 1).out, "fault: libui.so: not found");
}
