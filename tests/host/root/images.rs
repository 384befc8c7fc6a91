//! Images as roots, and the new images that `install` and `pack` write.

use std::fs;
use std::process::Command;

use serde_json::json;
use xtensa_fdpic_image::flash::{Flash, Partition, TABLE_OFFSET};
use xtensa_fdpic_image::{Content, Node, RootImage, Storage, cramfs, romfs};
use xtensa_fdpic_sim::image::Image;

use crate::assert_has;
use crate::folder::Folder;
use crate::image_samples::{self, Log, board_flash};
use crate::sample::{self, app, calling, library, our_loader, root_and_loader, ui};

const LOADER: &str = "/lib/ld-uClibc-1.0.54.so";

impl Folder {
    pub fn tree_in(&self, image: &str) -> Node {
        RootImage::read(self.read(image)).unwrap().volume.root
    }

    /// Makes `flash.bin`, whose root is at 0x20000.
    fn make_dump(&self, etc: &Log) -> Vec<u8> {
        let mut flash = board_flash();
        flash.write("etc", &etc.bytes()).unwrap();
        flash.write("rootfs", &cramfs::write(&self.tree()).unwrap()).unwrap();
        flash.write("linux", b"kernel").unwrap();
        self.write("flash.bin", &[flash.bytes(), &[0xff; 1000], b"trailer"].concat(), 0o600);
        self.read("flash.bin")
    }

    pub fn names(&self) -> Vec<String> {
        let mut names = Vec::from_iter(
            fs::read_dir(self.path("")).unwrap().map(|it| format!("{:?}", it.unwrap().file_name())),
        );
        names.sort();
        names
    }
}

fn set_storage(tree: &mut Node, path: &str, wanted: Storage) {
    let Content::File(_, storage) = &mut tree.find_mut(path.as_ref()).unwrap().content else {
        panic!("{path}")
    };
    *storage = wanted;
}

#[test]
fn every_kind_of_image_is_told_by_its_content() {
    let folder = sample::root();
    let dump = folder.make_dump(&Log::default().file(1, "hostname", 2, b"board"));
    let padded = [cramfs::write(&folder.tree()).unwrap(), vec![0xff; 5000]].concat();
    for image in [dump, padded, romfs::write(&folder.tree(), b"").unwrap()] {
        folder.write("image.txt", &image, 0o444);
        for command in ["check {}", "why {} app puts", "list {} app"] {
            let [of_folder, of_image] =
                ["root", "image.txt"].map(|root| folder.run(&command.replace("{}", root), 0));
            let unread = "note: not read, since /etc/fstab does not mount them: linux, home\n";
            assert_eq!(
                (of_image.out.replace(unread, ""), of_image.errors),
                (of_folder.out, of_folder.errors)
            );
        }
    }
}

#[test]
fn only_the_loader_changes_and_the_result_is_the_same_each_time() {
    let folder = root_and_loader();
    fs::hard_link(folder.path("root/bin/app"), folder.path("root/bin/twin")).unwrap();
    let mut tree = folder.tree();
    set_storage(&mut tree, "/usr/lib/libui.so", Storage::Compressed);
    *tree.find_mut("/etc/profile".as_ref()).unwrap() =
        image_samples::node(0o020620, Content::Special(0x0501));
    let loader = tree.find_mut(LOADER.as_ref()).unwrap();
    (loader.mode, loader.user, loader.group) = (0o104555, 1000, 20);

    for original in [cramfs::write(&tree).unwrap(), romfs::write(&tree, b"label").unwrap()] {
        folder.write("old", &original, 0o644);
        folder.run("install old -o new", 0);
        let mut expected = folder.tree_in("old");
        expected.find_mut(LOADER.as_ref()).unwrap().content =
            Content::File(our_loader().into(), Storage::InPlace);
        assert!(folder.tree_in("new") == expected && folder.read("old") == original);

        for name in ["first", "second"] {
            assert_eq!(
                folder.json(&format!("install old --pack -o {name}"), 0)["pack"]["files"][3]["changed"],
                true
            );
        }
        folder.run("pack new -o third", 0);
        assert!(
            folder.read("first") == folder.read("second") && folder.read("first") == folder.read("third")
        );
        let packed = folder.tree_in("first");
        let [one, other] =
            ["/bin/app", "/bin/twin"].map(|name| packed.find(name.as_ref()).unwrap().identity());
        assert_eq!(one, other);
        folder.run("check first", 0);
        ["new", "first", "second", "third"].into_iter().for_each(|name| folder.remove(name));
    }
    assert!(!folder.names().concat().contains("\".xtensa-fdpic"));
}

#[test]
fn an_input_is_never_the_output() {
    let folder = root_and_loader();
    folder.make_image();
    folder.link("alias", "root.cramfs");
    let original = folder.read("root.cramfs");
    for command in ["install", "pack"] {
        for (arguments, cause) in [
            ("root.cramfs", "root.cramfs is an image, and is never changed: name a new one with --output"),
            ("root.cramfs -o alias", "alias is an input"),
            ("root.cramfs -o root", "root is not a regular file"),
            ("root.cramfs -o absent/new", "cannot write absent/new"),
            ("root -o new", "root is a folder"),
        ] {
            assert_has(&folder.run(&format!("{command} {arguments}"), 1).errors, cause);
        }
    }
    assert_has(&folder.run("install root.cramfs --undo", 1).errors, "name a new one with --output");
    assert_has(&folder.run("pack root.cramfs --dry-run", 0).out, "Would pack 3 files");
    assert!(folder.read("root.cramfs") == original);

    folder.add("/bin/app", &app().needs("libgone.so"));
    folder.make_image();
    assert_has(&folder.run("install root.cramfs -o new", 1).out, "Not installed.");
    assert!(!folder.path("new").exists());
}

#[test]
fn a_dump_gives_a_dump_or_its_root_and_the_command_to_flash_it() {
    let folder = root_and_loader();
    let old = folder.make_dump(&Log::default().file(1, "hostname", 2, b"board"));
    let command = |name: &str| {
        folder.json(&format!("install flash.bin --output={name}"), 0)["image"]["flash_command"].clone()
    };
    assert_eq!(command("new.bin"), "esptool --chip esp32s3 write-flash 0x0 new.bin");
    assert_eq!(command("new.cramfs"), "esptool --chip esp32s3 write-flash 0x20000 new.cramfs");
    let (new, root) = (folder.read("new.bin"), folder.read("new.cramfs"));
    assert!(
        new[..0x2_0000] == old[..0x2_0000]
            && new[0x3_0000..] == old[0x3_0000..]
            && new[0x2_0000..].starts_with(&root)
    );
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&folder.status("new.bin")) & 0o777, 0o600);

    let odd = command("-it's$(id);*.cramfs");
    let words = Command::new("sh")
        .args(["-c", &format!("printf '%s\\n' {}", odd.as_str().unwrap())])
        .output()
        .unwrap();
    assert!(words.stdout.ends_with(b"\n0x20000\n./-it's$(id);*.cramfs\n"), "{words:?}");
}

#[test]
fn a_result_that_does_not_fit_is_refused_with_both_sizes() {
    let folder = root_and_loader();
    folder.make_image();
    let size = folder.read("root.cramfs").len();
    let table = |name: &str, size: usize| {
        let flash = Flash::erased(vec![Partition::new("rootfs", 0x48_0000, size)]);
        folder.write(name, &flash.bytes()[TABLE_OFFSET..], 0o644);
    };
    assert_eq!(folder.json("pack root.cramfs -o new", 0)["image"]["flash_command"], json!(null));
    table("partition-table.bin", size);
    assert_has(
        &folder.run("pack root.cramfs -o new", 0).out,
        "\n  esptool --chip esp32s3 write-flash 0x480000 new\n",
    );

    let (written, names) = (folder.read("new"), folder.names());
    table("partition-table.bin", 4096);
    let errors = folder.run("pack root.cramfs -o new --partition-table partition-table.bin", 1).errors;
    let sizes =
        format!("takes {} bytes, and the partition rootfs in partition-table.bin has 4096", written.len());
    assert_has(&errors, &format!("new was not written: the root {sizes}"));
    assert!(folder.read("new") == written && folder.names() == names);
}

#[test]
fn etc_is_read_from_its_own_partition() {
    let folder = root_and_loader();
    folder.add("/bin/app", &calling(app(), &["hook"]));
    folder.add("/lib/libhook.so", &library("libhook.so", &["hook"]));
    folder.write("root/etc/sysctl.conf", b"kernel.default_stack_size = 65536\n", 0o644);
    let etc = Log::default().file(1, "ld.so.preload", 2, b"libhook.so\n");
    let etc = etc.file(1, "sysctl.conf", 3, b"kernel.default_stack_size = 16384\n");
    folder.write("etc.jffs2", &etc.bytes(), 0o644);
    folder.make_dump(&etc);
    folder.make_image();
    assert_has(&folder.run("check root.cramfs", 1).out, "undefined symbol: hook");
    for root in ["flash.bin", "root.cramfs --etc etc.jffs2", "root --etc etc.jffs2"] {
        folder.run(&format!("check {root}"), 0);
        assert_eq!(folder.json(&format!("list {root} app"), 0)["process"]["stack"], 16384);
    }
    folder.run("install flash.bin --pack -o new.cramfs", 0);
    assert!(folder.tree_in("new.cramfs").child(b"etc").unwrap().child(b"ld.so.preload").is_none());
    assert_has(
        &folder.run("check root --etc root.cramfs", 1).errors,
        "root.cramfs is a cramfs image, and not jffs2",
    );

    folder.write("root/etc/fstab", b"# mtd:etc /etc jffs2\nmtd:home\t/etc\tjffs2 nofail 0 0\n", 0o644);
    folder.make_dump(&etc);
    assert_has(
        &folder.run("check flash.bin", 1).out,
        "home, which is mounted on /etc, was not read: it is not included in",
    );
}

#[test]
fn a_damaged_or_foreign_image_is_named_with_the_cause() {
    let folder = root_and_loader();
    let whole = cramfs::write(&folder.tree()).unwrap();
    let mut flipped = whole.clone();
    flipped[100] ^= 1;
    let escaping =
        image_samples::folder_of([("../../escaped", image_samples::file(app().build(), Storage::InPlace))]);
    for (image, cause) in [
        (whole[..5000].to_vec(), "is cut short: it has 5000 bytes"),
        (flipped, "is damaged: bad checksum"),
        (cramfs::write(&escaping).unwrap(), "has an entry named \"../../escaped\""),
        (
            [&[0; 1024][..], b"\xe2\xe1\xf5\xe0"].concat(),
            "is an EROFS image, which cannot be read: unpack it",
        ),
        (b"hsqs....".to_vec(), "is a squashfs image, which cannot be read"),
        (b"\x1f\x8b\x08....".to_vec(), "is compressed with gzip: run `gzip -d` on it first"),
        (Log::default().file(1, "file", 2, b"").bytes(), "has no ELF files"),
    ] {
        folder.write("bad", &image, 0o644);
        let names = folder.names();
        for command in ["check bad", "size bad", "install bad -o new", "pack bad -o new --debug-dir symbols"]
        {
            assert_has(&folder.run(command, 1).errors, &format!("error: bad {cause}"));
        }
        assert_eq!(folder.names(), names);
    }
    fs::File::create(folder.path("bad")).unwrap().set_len(1 << 30).unwrap();
    assert_has(&folder.run("check bad", 1).errors, "bad is larger than the limit of 512 MiB");
}

#[test]
fn only_the_files_that_an_image_compresses_take_ram_for_their_text() {
    let folder = sample::root();
    folder.add("/usr/lib/libui.so", &Image { code_size: 200 << 10, ..ui() });
    let mut tree = folder.tree();
    set_storage(&mut tree, "/usr/lib/libui.so", Storage::Compressed);
    folder.write("mixed.cramfs", &cramfs::write(&tree).unwrap(), 0o644);
    let report = folder.json("list mixed.cramfs app", 0);
    assert_eq!([0, 1, 2].map(|index| report["objects"][index]["runs_in_place"].clone()), [true, false, true]);
    assert_eq!(
        [&report["process"]["shared_ram"], &report["process"]["largest_block"]],
        [&json!(204 << 10); 2]
    );
}

#[test]
fn the_default_stack_is_the_roots_own_and_raising_it_gets_a_warning() {
    let folder = root_and_loader();
    let stack = || folder.json("list root app", 0)["process"]["stack"].clone();
    folder.write("root/etc/sysctl.d/10-stack.conf", b"kernel/default_stack_size=0x6000 # for us\n", 0o644);
    folder.write("root/etc/sysctl.d/20-stack.off", b"kernel.default_stack_size=65536\n", 0o644);
    folder.write("root/etc/sysctl.conf", b"\nkernel.default_stack_size = \"8192\"\r\n", 0o644);
    assert_eq!(stack(), 24 << 10);
    assert_has(&folder.run("list root app", 0).errors, "/etc/sysctl.conf:2: the board will ignore ");
    let text = b"kernel.default_stack_size = 8192\n\tkernel.default_stack_size\t=  16384 \r\n#kernel.default_stack_size = 9";
    folder.write("root/etc/sysctl.conf", text, 0o644);
    assert_eq!(stack(), 16 << 10);
    for (size, kib, is_raised) in
        [("32K", 32, true), ("16K", 16, false), ("12K", 12, false), ("0", 16, false)]
    {
        let printed = folder.run(&format!("install root --stack-size {size}"), 0);
        assert_eq!(
            printed.errors.contains("to 32 KiB, from the 16 KiB that /etc/sysctl.conf sets"),
            is_raised
        );
        assert_eq!(printed.errors.is_empty(), !is_raised);
        assert_has(&printed.out, &format!("default stack {kib} KiB"));
        assert_eq!(stack(), kib << 10);
    }
}
