//! `add`, `remove`, `extract`, and programs that are only on the host.

use std::os::unix::fs::MetadataExt;

use xtensa_fdpic_image::{Content, Storage, cramfs, host, romfs};
use xtensa_fdpic_sim::image::Image;

use crate::folder::Folder;
use crate::sample::{self, calling, library, root_and_loader};
use crate::{assert_has, image_samples};

/// `build/new` needs `libnew.so.1`, which needs `libdeep.so`. Both are in `sysroot`.
pub fn with_program() -> Folder {
    let folder = root_and_loader();
    let with_sections = |image: Image| Image { data_alignment: Some(4), ..image }.build();
    let new = calling(library("libnew.so.1", &["greet"]).needs("libdeep.so"), &["deep"]);
    folder.write(
        "build/new",
        &with_sections(calling(Image::program().needs("libnew.so.1"), &["greet"])),
        0o644,
    );
    folder.write("sysroot/usr/lib/libnew.so.1.2", &with_sections(new), 0o755);
    folder.link("sysroot/usr/lib/libnew.so.1", "/usr/lib/libnew.so.1.2");
    folder.write("sysroot/lib/libdeep.so", &with_sections(library("libdeep.so", &["deep"])), 0o755);
    folder.make_image();
    folder
}

const LIBRARIES: &str = "sysroot/usr/lib/libnew.so.1.2 sysroot/lib/libdeep.so";

#[test]
fn a_fresh_build_is_checked_and_listed_against_an_image() {
    let folder = with_program();
    assert_has(&folder.run("check root.cramfs build/new", 1).out, "libnew.so.1: not found");
    folder.run(&format!("check root.cramfs build/new {LIBRARIES}"), 0);
    folder.write("app", &sample::app().needs("libgone.so").build(), 0o755);
    folder.run("check root.cramfs app", 0);
    assert_has(&folder.run("list root.cramfs ./app", 1).out, "libgone.so: not found");
    assert_has(&folder.run("check root.cramfs absent", 1).errors, "nor on the host");
}

#[test]
fn adding_and_removing_give_back_the_same_tree() {
    let folder = with_program();
    folder.write("root.romfs", &romfs::write(&folder.tree(), b"").unwrap(), 0o644);
    for kind in ["cramfs", "romfs"] {
        folder.run(&format!("add root.{kind} build/new:/bin {LIBRARIES} -o new.{kind}"), 0);
        let listed = folder.json(&format!("list new.{kind} new"), 0);
        assert_eq!(listed["objects"][1]["path"], "/lib/libnew.so.1");
        assert!((0..3).all(|index| listed["objects"][index]["runs_in_place"] == true));
        assert!(!folder.run(&format!("check new.{kind}"), 0).out.contains("warning"));
        folder.run(&format!("remove new.{kind} /bin/new /lib/libnew.so.1.2 libdeep.so -o old.{kind}"), 0);
        assert!(folder.tree_in(&format!("old.{kind}")) == folder.tree_in(&format!("root.{kind}")));
    }
}

#[test]
fn what_would_not_start_is_not_added() {
    let folder = with_program();
    let mut foreign = library("libhost.so", &[]).build();
    foreign[18] = 62;
    folder.write("libhost.so", &foreign, 0o644);
    let (names, tree) = (folder.names(), folder.tree());
    for (arguments, cause) in
        [("build/new", "libnew.so.1: not found"), ("libhost.so", "is for another machine")]
    {
        for command in ["add root.cramfs {} -o new", "add root {}", "install root --add {}"] {
            assert_has(&folder.run(&command.replace("{}", arguments), 1).out, cause);
        }
    }
    assert_has(&folder.run("add root.cramfs build/new:/x libhost.so:/x -o new", 1).errors, "goes there too");
    assert!(folder.names() == names && folder.tree() == tree);
    folder.run("add root.cramfs build/new --force -o new", 0);
}

#[test]
fn a_sysroot_gives_what_is_lacking_and_neighbours_decide_about_packing() {
    let folder = with_program();
    for name in ["/bin/app", "/bin/second", "/bin/third"] {
        folder.add(name, &Image { data_alignment: Some(4), ..sample::app() });
    }
    folder.make_image();
    folder.run("pack root.cramfs -o packed.cramfs", 0);
    for (root, is_packed) in [("root.cramfs -o new", false), ("packed.cramfs -o new", true), ("root", false)]
    {
        let report = folder.json(&format!("add {root} build/new:/usr/bin/ --sysroot sysroot"), 0);
        let added = report["added"].as_array().unwrap().iter().filter(|it| it["kind"] != "folder");
        let added = Vec::from_iter(added.map(|it| (it["path"].as_str().unwrap(), it["packed"] == true)));
        assert_eq!(
            added,
            ["/usr/bin/new", "/usr/lib/libnew.so.1", "/lib/libdeep.so"].map(|it| (it, is_packed))
        );
    }
    folder.run("check root /usr/bin/new", 0);
    folder.run("install root.cramfs --pack --prune --add build/new --sysroot sysroot -o all", 0);
    folder.run("check all /new", 0);
}

#[test]
fn a_replaced_file_keeps_its_mode_and_a_replaced_link_spares_its_target() {
    let folder = with_program();
    folder.write("root/etc/shadow", b"old", 0o600);
    folder.link("root/bin/ls", "app");
    folder.make_image();
    folder.write("text", b"new", 0o644);
    folder.run("add root.cramfs text:/etc/shadow text:/bin/ls -o new", 0);
    let (old, new) = (folder.tree_in("root.cramfs"), folder.tree_in("new"));
    assert_eq!(new.find("/etc/shadow".as_ref()).unwrap().mode, 0o100600);
    assert_eq!(new.find("/bin/app".as_ref()), old.find("/bin/app".as_ref()));
}

#[test]
fn what_something_needs_is_not_removed() {
    let folder = sample::root();
    folder.add("/usr/lib/plug-ins/one.so", &library("one.so", &[]).needs("libaid.so"));
    folder.add("/usr/lib/libaid.so", &library("libaid.so", &[]));
    folder.link("root/bin/sh", "app");
    folder.make_image();
    let tree = folder.tree();
    for path in ["/usr/lib/libui.so", "/usr/lib", "/lib/ld-uClibc.so.1", "libaid.so", "/bin/app"] {
        for root in ["root.cramfs -o new", "root"] {
            assert_has(&folder.run(&format!("remove {root} {path}"), 1).out, "Nothing was removed.");
        }
    }
    assert_has(&folder.run("remove root /bin/absent", 1).errors, "/bin/absent is not in root");
    assert_has(&folder.run("remove root /", 1).errors, "cannot remove /");
    assert!(folder.tree() == tree && !folder.path("new").exists());
    folder.run("remove root /usr/lib/plug-ins /usr/lib/plug-ins/one.so libaid.so", 0);
    assert!(!folder.path("root/usr/lib/libaid.so").exists());
}

#[test]
fn undo_works_on_an_image_after_other_changes() {
    let folder = with_program();
    folder.run("install root.cramfs --with debug-server -o first", 0);
    folder.run("add first root/etc/profile:/note -o second", 0);
    folder.run("install second -o third", 0);
    folder.run("remove third /note -o fourth", 0);
    folder.run("install fourth --undo -o back", 0);
    assert!(folder.read("back") == folder.read("root.cramfs"));
    folder.write("moved", &folder.read("first"), 0o644);
    assert_has(&folder.run("install moved --undo -o back", 1).errors, "there is no record in");
    folder.run("install moved --undo --undo-folder first.xtensa-fdpic-undo -o back", 0);
}

#[test]
fn extract_gives_the_tree_and_keeps_others_from_set_user_id_files() {
    let folder = sample::root();
    folder.write("root/etc/key", b"secret", 0o400);
    folder.make_image();
    folder.run("extract root.cramfs out", 0);
    assert!(xtensa_fdpic_image::folder::gather(&folder.path("out"), None).unwrap() == folder.tree());
    assert_has(&folder.run("extract root.cramfs -o out", 1).errors, "is not an empty folder");

    folder.write("odd", &cramfs::write(&image_samples::tree()).unwrap(), 0o644);
    assert_eq!(folder.json("extract odd deep/er", 0)["left_out"][0], "/dev/null");
    assert_eq!((folder.status("deep/er").mode() & 0o77, folder.status("deep/er/bin/app").nlink()), (0, 1));

    assert_eq!(folder.status("deep/er/bin").mode() & 0o777, 0o555);
    ["bin", "dev", "void"]
        .iter()
        .for_each(|name| host::set_mode(&folder.path("deep/er").join(name), 0o755).unwrap());

    let escaping = image_samples::folder_of([(
        "../x",
        image_samples::node(0o100644, Content::File([].into(), Storage::Compressed)),
    )]);
    folder.write("bad", &cramfs::write(&escaping).unwrap(), 0o644);
    let names = folder.names();
    assert_has(&folder.run("extract bad none", 1).errors, "which no folder can hold");
    assert_eq!(folder.names(), names);
}
