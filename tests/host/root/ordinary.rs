//! Roots that have been through patchelf and the strips, and that hold links, side files and secrets.

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::Command;

use serde_json::{Value, json};
use xtensa_fdpic_core::elf::constants::{DT_RUNPATH, DT_STRSZ, DT_STRTAB, DT_TEXTREL};
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::check::assert_finds;
use crate::folder::Folder;
use crate::sample::{self, LOADER_FILE, app, our_loader, root_and_loader, stock_loader, ui};

const UI: &str = "root/usr/lib/libui.so";

fn word(file: &[u8], offset: usize) -> usize {
    u32::from_le_bytes(file[offset..][..4].try_into().unwrap()) as usize
}

fn put(file: &mut [u8], offset: usize, words: &[usize]) {
    file[offset..][..4 * words.len()]
        .copy_from_slice(&Vec::from_iter(words.iter().flat_map(|it| (*it as u32).to_le_bytes())));
}

/// Where a program header is. Those of a made-up file are text, data, dynamic, a spare one, and two more.
fn header(index: usize) -> usize {
    52 + 32 * index
}

/// As patchelf leaves a file: the strings are in a new segment, which is some bytes too short for them.
fn with_overhang(image: &Image, place_in_page: usize, lacking: usize) -> Vec<u8> {
    let mut file = image.build();
    let value_of = |tag: u32| {
        (word(&file, header(2) + 4)..).step_by(8).find(|at| word(&file, *at) == tag as usize).unwrap() + 4
    };
    let (table, size) = (value_of(DT_STRTAB), word(&file, value_of(DT_STRSZ)));
    let strings = file[word(&file, table)..][..size].to_vec();
    let (offset, address) = (file.len().next_multiple_of(4096) + place_in_page, 0x20_0000 + place_in_page);
    file.resize(offset, 0);
    file.extend(strings);
    put(&mut file, table, &[address]);
    put(&mut file, header(3), &[1, offset, address, address, size - lacking, size - lacking, 6, 4096]);
    file
}

#[test]
fn a_table_that_overhangs_its_segment_is_whole_after_packing() {
    let folder = sample::root();
    folder.write("root/bin/app", &with_overhang(&app(), 0, 12), 0o755);
    folder.write(UI, &with_overhang(&ui(), 0, 12), 0o755);
    assert_finds(&folder, "root", &[]);
    let size = word(&folder.read(UI), header(3) + 20);
    assert_eq!(folder.run("pack root", 0).errors, "");
    assert_eq!(word(&folder.read(UI), header(3) + 20), size + 12);
    assert_finds(&folder, "root", &[]);
    assert_has(&folder.run("pack root", 0).out, "Packed 0 files");
}

#[test]
fn pack_never_changes_a_file_that_the_loader_refuses() {
    let mut with_text_relocations = ui();
    with_text_relocations.tag(DT_TEXTREL, 0);
    for (refused, cause) in [
        (
            with_overhang(&ui(), 4080, 20),
            "is damaged: bad string table, which runs past its segment, as patchelf",
        ),
        (with_text_relocations.build(), "has text relocations"),
    ] {
        let folder = sample::root();
        folder.write(UI, &refused, 0o755);
        assert_has(&folder.run("check root", 1).out, &format!("fault: /usr/lib/libui.so: {cause}"));
        assert_has(
            &folder.run("pack root", 1).errors,
            &format!("libui.so was not packed: it cannot be loaded: it {cause}"),
        );
        assert!(folder.read(UI) == refused);
    }
}

#[test]
fn a_difference_that_a_process_would_see_leaves_the_file_as_it_was() {
    // Without section headers, a p_align of a page in every segment looks like the linker's habit.
    let (folder, mut library) = (sample::root(), Image { data_alignment: Some(4096), ..ui() }.build());
    let text_section = word(&library, 32) + 40;
    put(&mut library, text_section + 12, &[0]);
    put(&mut library, text_section + 32, &[4096]);
    folder.write(UI, &library, 0o755);
    let errors = folder.run("pack root --debug-dir symbols", 1).errors;
    assert_has(&errors, "libui.so was not packed: a process would see a difference: ");
    assert_has(&errors, "would lose its alignment of 4096");
    assert!(folder.read(UI) == library && !folder.path("symbols/usr").exists());
}

#[test]
fn a_program_is_checked_in_each_folder_that_has_a_name_for_it() {
    let (folder, mut program) = (sample::root(), app().needs("libnear.so"));
    program.names.push((DT_RUNPATH, "$ORIGIN/../lib".into()));
    folder.add("/opt/bin/near", &sample::calling(program, &["near"]));
    folder.add("/opt/lib/libnear.so", &sample::library("libnear.so", &["near"]));
    folder.link("root/bin/link", "/opt/bin/near");
    assert_finds(&folder, "root", &[]);
    assert_finds(&folder, "root /bin/link", &[]);
    for name in ["root/opt/bin/twin", "root/usr/far"] {
        fs::hard_link(folder.path("root/opt/bin/near"), folder.path(name)).unwrap();
    }
    assert_finds(&folder, "root", &["fault missing-library libnear.so"]);
    let report = folder.json("check root", 1);
    assert_eq!((&report["programs"], &report["problems"][0]["programs"]), (&json!(2), &json!(["/usr/far"])));
    assert_finds(&folder, "root --exclude /usr/far", &[]);
}

#[test]
fn a_loader_is_judged_by_what_its_name_leads_to() {
    let folder = root_and_loader();
    folder.link("root/lib/ld.so.1", "ld-uClibc.so.0");
    folder.write("root/lib/copy.so", &stock_loader(), 0o755);
    for name in ["/lib/ld.so.1", "/lib/copy.so"] {
        let program = Image { interpreter: Some(name.into()), ..app() };
        folder.add("/bin/app", &program.clone().needs("libgone.so"));
        assert_finds(&folder, "root", &["fault missing-library libgone.so"]);
        folder.add("/bin/app", &program);
        ["list root app", "why root app draw", "install root"]
            .iter()
            .for_each(|command| drop(folder.run(command, 0)));
        assert_eq!(folder.json("size root", 0)["programs"][0]["path"], "/bin/app");
    }
    assert_eq!([folder.read(LOADER_FILE), folder.read("root/lib/copy.so")], [our_loader(), our_loader()]);

    // musl's loader is libc, which must never be replaced.
    folder.link("root/lib/ld-uClibc.so.0", "libc.so.0");
    folder.add("/bin/app", &app());
    assert_has(&folder.run("check root", 0).out, "/lib/ld-uClibc.so.0: is not uClibc-ng's loader");
    assert_has(&folder.run("install root", 1).errors, "nothing to replace");
}

#[test]
fn a_damaged_loader_is_a_fault_that_install_mends() {
    let folder = root_and_loader();
    folder.write(LOADER_FILE, b"", 0o755);
    assert_finds(&folder, "root /bin/app", &["fault missing-loader /lib/ld-uClibc.so.0"]);
    folder.run("install root", 0);
    assert_finds(&folder, "root", &[]);
}

#[test]
fn a_loader_path_from_the_build_machine_is_that_programs_fault() {
    for name in ["/build/staging/lib/ld-uClibc.so.0", "lib/ld-uClibc.so.0", "ld-uClibc.so.0"] {
        for way_round in ["--force", "--exclude /bin/stray"] {
            let folder = root_and_loader();
            folder.add("/bin/stray", &Image { interpreter: Some(name.into()), ..app() });
            assert_finds(&folder, "root", &["fault bad-interpreter /bin/stray"]);
            let text = folder.run("install root", 1).out;
            assert_has(&text, &format!("fault: /bin/stray: asks for its loader as {name}, "));
            assert_has(&text, "patchelf --set-interpreter /lib/ld-uClibc.so.0");
            for root in ["root", "root.cramfs -o new.cramfs"] {
                let installed = &folder.json(&format!("install {root} {way_round}"), 0)["installed"];
                assert_eq!(
                    (&installed[0]["path"], &installed[1]),
                    (&json!("/lib/ld-uClibc-1.0.54.so"), &Value::Null)
                );
            }
        }
    }
}

#[test]
fn debug_information_is_passed_over_whatever_its_name() {
    const NOBITS: usize = 8;
    let (folder, mut side_file) = (sample::root(), Image { data_alignment: Some(4), ..app() }.build());
    // eu-strip keeps the program headers as they were.
    let sections = side_file.split_off(word(&side_file, 32));
    side_file.truncate(header(6));
    put(&mut side_file, 32, &[header(6)]);
    side_file.extend(sections);
    (1..=2).for_each(|index| put(&mut side_file, header(6) + 40 * index + 4, &[NOBITS]));
    folder.write("root/usr/lib/debug/app", &side_file, 0o755);
    folder.write("root/usr/lib/debug/whole.debug", &app().needs("libgone.so").build(), 0o644);
    assert_finds(&folder, "root", &[]);
    assert_eq!(folder.json("pack root", 0)["left_alone"], 3);
    assert!(folder.read("root/usr/lib/debug/app") == side_file);
}

#[test]
fn what_the_loader_does_not_need_makes_no_fault() {
    let whole = Image { data_alignment: Some(4), ..ui() }.build();
    let (mut trimmed, mut far_sections) = (ui().build(), whole.clone());
    // As `sstrip -z` does, which here cuts into the dynamic section.
    trimmed.truncate(trimmed.iter().rposition(|byte| *byte != 0).unwrap() + 1);
    for at in [header(1), header(2)] {
        let stored = trimmed.len() - word(&trimmed, at + 4);
        put(&mut trimmed, at + 16, &[stored]);
    }
    put(&mut far_sections, 32, &[0x7000_0000]);
    for library in [trimmed, far_sections, whole[..whole.len() - 7].to_vec()] {
        let folder = sample::root();
        folder.write(UI, &library, 0o755);
        assert_finds(&folder, "root", &[]);
        folder.run("pack root", 0);
        assert_finds(&folder, "root", &[]);
    }
}

/// The superuser may read anything, unless it gives up that power.
fn run_as_owner(folder: &Folder, arguments: &str) -> String {
    let mut command = Command::new("setpriv");
    if fs::metadata("/proc/self").unwrap().uid() == 0 {
        command.args(["--bounding-set=-dac_override,-dac_read_search", "--inh-caps=-all"]);
    }
    command.current_dir(folder.path("")).env_remove("XTENSA_FDPIC_LOADER").arg("bin/xtensa-fdpic");
    let output = command.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

#[test]
fn what_cannot_be_read_is_a_warning_unless_it_is_excluded() {
    let folder = root_and_loader();
    folder.write("root/etc/shadow", b"secret", 0);
    fs::create_dir(folder.path("root/lost+found")).unwrap();
    fs::set_permissions(folder.path("root/lost+found"), Permissions::from_mode(0o000)).unwrap();
    for command in ["check", "pack", "size", "install"] {
        let text = run_as_owner(&folder, &format!("{command} root"));
        let warnings = Vec::from_iter(text.lines().filter(|line| line.contains("warning: ")));
        assert!(
            matches!(warnings[..], [one, two] if one.contains("/etc/shadow") && two.contains("/lost+found")),
            "{text}"
        );
        assert_has(&text, "Permission denied");
        let text =
            run_as_owner(&folder, &format!("{command} root --exclude /etc/shadow --exclude /lost+found"));
        assert!(!text.contains("warning"), "{text}");
    }
    run_as_owner(&folder, "install root --undo");
    fs::remove_dir(folder.path("root/lost+found")).unwrap();
}
