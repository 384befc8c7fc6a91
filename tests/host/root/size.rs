use serde_json::{Value, json};
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::folder::Folder;
use crate::sample::{self, app, calling, library, ui};

fn file<'a>(report: &'a Value, path: &str) -> &'a Value {
    report["files"].as_array().unwrap().iter().find(|file| file["path"] == path).unwrap()
}

/// libui is the largest file, and has two functions that no program calls.
fn root() -> Folder {
    let (folder, mut large) = (sample::root(), Image { code_size: 50_000, data: vec![0; 8], ..ui() });
    large.function("blit");
    let idle = large.function("idle");
    large.symbols[idle].size = 1000;
    folder.add("/usr/lib/libui.so", &Image { data_alignment: Some(4), ..large });
    folder
}

#[test]
fn each_file_has_its_flash_its_ram_and_its_users() {
    let folder = root();
    let (report, listed) = (folder.json("size root", 0), folder.json("list root app", 0));
    let library = &report["files"][0];
    assert_eq!(
        (&library["path"], &library["needed_by"]),
        (&json!("/usr/lib/libui.so"), &json!(["/bin/app"]))
    );
    assert_eq!(
        [&library["flash"], &library["ram"]],
        [&listed["objects"][1]["flash"], &listed["objects"][1]["ram"]]
    );
    assert_eq!(
        report["programs"],
        json!([{
            "path": "/bin/app",
            "process": listed["process"],
            "stack_need": {"bytes": 256, "chain": []},
            "total_ram": listed["process"]["ram"],
        }])
    );
    let libc = file(&report, "/lib/libc.so.0");
    assert_eq!(
        (&libc["needed_by"], &libc["loaded_by"]),
        (&json!(["/bin/app", "/usr/lib/libui.so"]), &json!(["/bin/app"]))
    );

    let text = folder.run("size root", 0).out;
    let first = text.lines().nth(1).unwrap();
    assert!(
        first.contains(&"█".repeat(16)) && first.ends_with("1 of 3  /usr/lib/libui.so, needed by app"),
        "{text}"
    );
    let saved = folder.json("pack root", 0)["saved"].clone();
    assert!(saved == report["pack_saves"] && saved != 0);
    assert_eq!(
        folder.json("size root", 0)["flash"].as_i64(),
        Some(report["flash"].as_i64().unwrap() - saved.as_i64().unwrap())
    );
}

#[test]
fn an_export_is_used_if_any_program_or_plug_in_takes_it() {
    let folder = root();
    folder.add("/opt/plugin.so", &calling(library("plugin.so", &[]).needs("libui.so"), &["blit"]));
    let expected = json!({
        "symbols": 3, "used_symbols": 2, "bytes": 1008, "used_bytes": 8, "largest_unused": [{"name": "idle", "size": 1000}],
    });
    assert_eq!(folder.json("size root", 0)["files"][0]["exports"], expected);
}

#[test]
fn an_images_files_count_as_they_are_stored() {
    let folder = root();
    folder.write("root/zeros", &[0; 100_000], 0o644);
    folder.make_image();
    let report = folder.json("size root.cramfs", 0);
    assert_eq!(report["flash"], folder.read("root.cramfs").len());
    assert!(
        file(&report, "/zeros")["flash"].as_u64() < Some(2000) && file(&report, "/zeros")["size"] == 100_000
    );
    let in_files: u64 =
        report["files"].as_array().unwrap().iter().map(|file| file["flash"].as_u64().unwrap()).sum();
    assert!(in_files > 50_000 && report["flash"] == in_files + report["overhead"].as_u64().unwrap());
}

#[test]
fn two_roots_show_what_has_changed() {
    let folder = root();
    folder.make_image();
    assert_has(&folder.run("size root.cramfs root.cramfs", 0).out, "No file differs");
    std::fs::rename(folder.path("root"), folder.path("old")).unwrap();
    let newer = root();
    std::fs::rename(newer.path("root"), folder.path("root")).unwrap();
    folder.remove("root/etc/profile");
    folder.write("root/logo", &[1; 3000], 0o644);
    folder.add("/bin/app", &Image { stack_size: 16 << 10, bss_size: 8, ..app() });
    let change = |path: &str, status: &str, [flash, ram, process]: [i64; 3]| json!({"path": path, "status": status, "flash": flash, "ram": ram, "process_ram": process});
    let expected = [
        change("/logo", "added", [3000, 0, 0]),
        change("/etc/profile", "removed", [-10, 0, 0]),
        change("/bin/app", "changed", [0, 8, -112 << 10]),
    ];
    assert_eq!(folder.json("size old root", 0)["changes"], json!(expected));
    assert_has(&folder.run("size old root", 0).out, " (+2.9 KiB)\n");
    folder.run("size old root --max-ram 64K", 0);
    folder.run("size root old --max-ram 64K", 1);
}

#[test]
fn the_limits_are_kept_to_the_byte() {
    let folder = root();
    let program = Image { is_executable: true, code_size: 4, data: vec![1; 1 << 20], ..Image::default() };
    folder.add("/bin/static", &sample::for_kernel(program));
    let report = folder.json("size root", 0);
    assert_eq!(report["programs"][0]["path"], "/bin/static");
    for (flag, size) in
        [("--max-flash", &report["flash"]), ("--max-ram", &report["programs"][0]["process"]["ram"])]
    {
        let size = size.as_u64().unwrap();
        folder.run(&format!("size root {flag} {size}"), 0);
        let text = folder.run(&format!("size root {flag} {}", size - 1), 1).out;
        assert_has(&text, &format!(" takes {size} bytes, and {flag} is {}\n", size - 1));
    }
    assert_has(&folder.run("size root --max-ram 1.5M", 2).errors, "write a whole size");

    folder.add("/bin/app", &app().needs("libgone.so"));
    assert_has(&folder.run("size root", 0).errors, "/bin/app does not start");
    assert_has(&folder.run("size root --max-ram 8M", 1).out, "/bin/app cannot be measured");
    folder.run("size root --max-ram 8M --exclude /bin/app", 0);
}

#[test]
fn names_stay_text_and_the_page_replaces_no_image() {
    let folder = root();
    folder.write("root/</script><!--\x1b[2J@SCRIPT@", &[1; 99], 0o644);
    let text = folder.run("size root --html page.html --color always", 0).out;
    assert_has(&text, "/</script><!--\\u{1b}[2J");
    let page = String::from_utf8(folder.read("page.html")).unwrap();
    assert_eq!((page.matches("</script>").count(), page.matches("<!--").count()), (2, 0));
    folder.make_image();
    assert_has(
        &folder.run("size --html root.cramfs root", 1).errors,
        "would replace root.cramfs, which is not a page",
    );
}
