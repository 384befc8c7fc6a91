use std::fs;

use serde_json::json;
use xtensa_fdpic_core::elf::constants::{DT_RUNPATH, R_XTENSA_FUNCDESC_VALUE, R_XTENSA_GLOB_DAT, STT_TLS};
use xtensa_fdpic_sim::image::{Image, Place, Symbol, Tls};

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, LOADER_FILE, app, calling, library, ui};

/// Each problem as "SEVERITY KIND FILE". The exit status must be 1 exactly if one is a fault, and an image of the
/// root must get the same report.
#[track_caller]
pub fn assert_finds(folder: &Folder, arguments: &str, expected: &[&str]) {
    let status = expected.iter().any(|problem| problem.starts_with("fault")).into();
    let report = folder.json(&format!("check {arguments}"), status);
    let problems = report["problems"].as_array().unwrap().iter();
    let found: Vec<String> = problems
        .map(|problem| ["severity", "kind", "file"].map(|key| problem[key].as_str().unwrap()).join(" "))
        .collect();
    assert_eq!(found, expected, "{report:#}");
    if !arguments.contains(" root/") {
        folder.make_image();
        assert_eq!(
            folder.json(&format!("check {}", arguments.replacen("root", "root.cramfs", 1)), status),
            report
        );
    }
}

fn with_byte(image: &Image, offset: usize, value: u8) -> Vec<u8> {
    let mut bytes = image.build();
    bytes[offset] = value;
    bytes
}

#[test]
fn a_sound_root_has_no_faults() {
    let printed = sample::root().run("check root", 0);
    assert_eq!((&*printed.out, &*printed.errors), ("Checked 1 program and 2 libraries: no faults.\n", ""));
}

#[test]
fn a_missing_library_is_named_with_where_it_was_looked_for() {
    let folder = sample::root();
    folder.add("/bin/app", &app().needs("libgone.so").needs("liblost.so"));
    assert_finds(&folder, "root", &["fault missing-library libgone.so", "fault missing-library liblost.so"]);
    let text = folder.run("check root", 1).out;
    assert_has(&text, "fault: libgone.so: not found (needed by /bin/app; searched /lib, /usr/lib)\n");
    assert_has(&text, ": 2 faults.\n");
}

#[test]
fn a_missing_symbol_is_reported_once_with_the_programs_that_it_affects() {
    let folder = sample::root();
    folder.add("/usr/lib/libui.so", &calling(ui(), &["blit"]));
    let programs = ["/bin/app", "/bin/b", "/bin/c", "/bin/d", "/bin/e"];
    programs.iter().for_each(|path| folder.add(path, &app()));
    let expected = json!([{
        "severity": "fault", "kind": "missing-symbol", "file": "/usr/lib/libui.so", "symbol": "blit",
        "message": "undefined symbol: blit", "programs": programs,
    }]);
    assert_eq!(folder.json("check root", 1)["problems"], expected);
    assert_has(&folder.run("check root", 1).out, "\n  affects /bin/app, /bin/b, /bin/c and 2 more\n");
}

#[test]
fn programs_that_share_their_libraries_are_still_judged_each_by_its_own_exports() {
    let (folder, mut library) = (sample::root(), calling(ui(), &["callback"]));
    folder.write(LOADER_FILE, &sample::our_loader(), 0o755);
    library.variable("count", 0);
    library.refer(R_XTENSA_GLOB_DAT, "count");
    folder.add("/usr/lib/libui.so", &library);
    let mut sound = app();
    sound.function("callback");
    let mut clashing = Image { tls: Some(Tls { size: 4, alignment: 4, ..Tls::default() }), ..sound.clone() };
    clashing.add(Symbol::new("count", STT_TLS, Place::Tls(0)));
    for (name, program) in [("a", &sound), ("app", &sound), ("b", &app()), ("c", &clashing), ("d", &sound)] {
        folder.add(&format!("/bin/{name}"), program);
    }
    let problems = &folder.json("check root", 1)["problems"];
    let affected = [0, 1, 2].map(|index| problems[index]["programs"].clone());
    assert_eq!(affected, [json!(["/bin/b"]), json!(["/bin/c"]), json!(null)], "{problems:#}");
}

#[test]
fn a_call_that_the_board_would_defer_is_checked_too() {
    let folder = sample::root();
    folder.add("/usr/lib/libui.so", &calling(calling(ui(), &["puts"; 200]), &["blit"]));
    folder.run("list root app", 0);
    assert_finds(&folder, "root", &["fault missing-symbol /usr/lib/libui.so"]);
}

#[test]
fn a_missing_version_is_a_fault() {
    let folder = sample::root();
    let mut old = Image { versions: vec!["UI_1".into()], ..ui() };
    old.symbols[0].version = Some("UI_1".into());
    folder.add("/usr/lib/libui.so", &old);
    for (version, expected) in [("UI_1", &[][..]), ("UI_2", &["fault missing-version /usr/lib/libui.so"])] {
        let mut program = Image::program().needs("libui.so");
        program.needed_versions.push(("libui.so".into(), version.into()));
        let draw = program.add(Symbol { version: Some(version.into()), ..Symbol::undefined("draw") });
        program.relocate(R_XTENSA_FUNCDESC_VALUE, Some(draw), 0);
        folder.add("/bin/app", &program);
        assert_finds(&folder, "root", expected);
    }
}

#[test]
fn a_file_of_another_abi_is_a_fault_if_something_would_run_it() {
    const OSABI: usize = 7;
    const MACHINE: usize = 18;
    let folder = sample::root();
    folder.write("root/lib/firmware/radio.elf", &with_byte(&app(), OSABI, 0), 0o755);
    folder.write("root/usr/lib/libstray.so", &with_byte(&library("libstray.so", &[]), MACHINE, 40), 0o755);
    assert_finds(&folder, "root", &["warning wrong-abi /usr/lib/libstray.so"]);

    folder.remove("root/usr/lib/libstray.so");
    folder.write("root/bin/host", &with_byte(&app(), MACHINE, 3), 0o755);
    folder.write("root/usr/lib/libui.so", &with_byte(&ui(), OSABI, 0), 0o644);
    assert_finds(&folder, "root", &["fault wrong-abi /bin/host", "fault wrong-abi /usr/lib/libui.so"]);
    assert_has(&folder.run("check root", 1).out, "libui.so: is not FDPIC (OSABI 0)");
}

#[test]
fn a_file_cut_short_anywhere_is_a_fault() {
    for (path, whole) in [("/usr/lib/libui.so", ui().build()), ("/bin/app", app().build())] {
        let folder = sample::root();
        for length in [4, 30, 52, 100, 260, whole.len() - 100, whole.len() - 1] {
            folder.write(&format!("root{path}"), &whole[..length], 0o755);
            assert_has(&folder.run("check root", 1).out, &format!("fault: {path}: "));
        }
    }
}

#[test]
fn unused_libraries_are_named_but_are_no_fault() {
    let folder = sample::root();
    folder.add("/lib/libidle.so", &library("libidle.so", &["idle"]));
    assert_finds(&folder, "root", &["note unused-library /lib/libidle.so"]);
    folder.add("/bin/app", &app().needs("libidle.so"));
    assert_finds(&folder, "root", &["warning unused-dependency /bin/app"]);
}

#[test]
fn a_plug_in_may_take_symbols_from_any_program() {
    let folder = sample::root();
    folder.add("/opt/plugin.so", &calling(library("plugin.so", &[]), &["draw"]));
    assert_finds(&folder, "root /bin/app /opt/plugin.so", &[]);
    assert_finds(&folder, "root /opt/plugin.so", &["fault missing-symbol /opt/plugin.so"]);
    folder.add("/opt/plugin.so", &calling(library("plugin.so", &[]), &["draw", "blit"]));
    assert_finds(
        &folder,
        "root",
        &["note unused-library /opt/plugin.so", "warning missing-symbol /opt/plugin.so"],
    );
}

#[test]
fn links_are_followed_inside_the_root_and_never_out_of_it() {
    let folder = sample::root();
    folder.add("/opt/ui/libui.so.1.0", &ui());
    for inside in ["/opt/ui/libui.so.1.0", "../../../../../opt/ui/libui.so.1.0"] {
        folder.link("root/usr/lib/libui.so", inside);
        assert_finds(&folder, "root", &[]);
    }
    folder.remove("root/opt/ui/libui.so.1.0");
    folder.write("outside.so", &ui().build(), 0o755);
    for outside in [folder.path("outside.so"), "../../../outside.so".into(), "libui.so".into()] {
        folder.link("root/usr/lib/libui.so", outside);
        assert_eq!(folder.json("check root", 1)["problems"][0]["kind"], "missing-library");
    }
}

#[test]
fn a_folder_may_be_a_link() {
    let folder = sample::root();
    fs::rename(folder.path("root/lib"), folder.path("root/usr/lib32")).unwrap();
    folder.link("root/lib", "/usr/lib32");
    assert_finds(&folder, "root", &[]);
}

#[test]
fn the_library_path_and_the_roots_preload_list_are_honoured() {
    let folder = sample::root();
    folder.add("/bin/app", &calling(app(), &["hook"]));
    folder.add("/opt/libhook.so", &library("libhook.so", &["hook"]));
    folder.write("root/etc/ld.so.preload", b"libhook.so\n", 0o644);
    assert_has(&folder.run("check root app", 1).out, "undefined symbol: hook");
    assert_finds(&folder, "root --library-path /etc:/opt", &[]);
    assert_finds(&folder, "root --library-path /etc --library-path $ORIGIN/../opt", &[]);
    let errors = folder.run("check root --library-path /etc,/opt", 1).errors;
    assert_has(&errors, "warning: --library-path: the root has no folder \"/etc,/opt\"");
}

#[test]
fn a_set_user_id_program_is_also_linked_as_another_user_would_start_it() {
    let (folder, mut program) = (sample::root(), app());
    program.names.push((DT_RUNPATH, "$ORIGIN".into()));
    fs::rename(folder.path("root/usr/lib/libui.so"), folder.path("root/bin/libui.so")).unwrap();
    folder.add("/bin/app", &program);
    assert_finds(&folder, "root", &[]);
    folder.write("root/bin/app", &program.build(), 0o4755);
    assert_finds(&folder, "root", &["warning missing-library libui.so"]);
}

#[test]
fn cancelling_threads_needs_the_unwinder() {
    let folder = sample::root();
    folder.add("/lib/libc.so.0", &library("libc.so.0", &["puts", "pthread_cancel"]));
    folder.add("/bin/app", &calling(app(), &["pthread_cancel"]));
    assert_finds(&folder, "root", &["warning missing-library /bin/app"]);
    folder.add("/lib/libgcc_s.so.1", &library("libgcc_s.so.1", &[]));
    assert_finds(&folder, "root", &[]);
}

#[test]
fn a_program_needs_a_loader_that_the_kernel_can_run() {
    let folder = sample::root();
    folder.write(LOADER_FILE, &sample::stock_loader(), 0o644);
    assert_finds(&folder, "root", &["fault not-executable /lib/ld-uClibc.so.0"]);
    folder.remove(LOADER_FILE);
    folder.add("/bin/musl", &Image { interpreter: Some("/lib/ld-musl-xtensa.so.1".into()), ..app() });
    let expected =
        ["fault other-loader /lib/ld-musl-xtensa.so.1", "fault missing-loader /lib/ld-uClibc.so.0"];
    assert_finds(&folder, "root", &expected);
}

#[test]
fn the_check_can_be_narrowed_by_board_path_name_or_host_path() {
    let folder = sample::root();
    folder.add("/opt/tests/bad", &calling(app(), &["blit"]));
    for arguments in ["/bin/app", "app", "root/bin/app", "--exclude /opt", "--exclude root/opt/tests/"] {
        assert_finds(&folder, &format!("root {arguments}"), &[]);
    }
    assert_finds(&folder, "root app /opt/tests/bad", &["fault missing-symbol /opt/tests/bad"]);
    assert_finds(&folder, "root /etc/profile", &["fault bad-file /etc/profile"]);
    assert_has(&folder.run("check root --exclude /opt/test", 1).errors, "the root has no \"/opt/test\"");
    assert_has(&folder.run("check root absent", 1).errors, "absent is not a file in ");
}

#[test]
fn what_is_not_a_root_is_refused() {
    let folder = sample::root();
    assert_has(&folder.run("check absent", 1).errors, "cannot open absent: No such file");
    assert_has(
        &folder.run("check root/bin/app", 1).errors,
        "root/bin/app is of no known format, and not a cramfs",
    );
    assert_has(&folder.run("check root/etc", 1).errors, "has no ELF files");
}
