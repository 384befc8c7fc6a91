mod logs;
mod samples;
mod tables;

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use proptest::prelude::*;
use xtensa_fdpic_image::flash::{Flash, TABLE_OFFSET};
use xtensa_fdpic_image::{Content, Format, RootImage, Storage, cramfs, folder, jffs2, parts, romfs};

use crate::samples::{
    FILE, FOLDER, Log, board_flash, file, folder_of, node, program, tree as sample, unchecked,
};

fn cause(image: &[u8]) -> String {
    RootImage::read(image.into()).err().unwrap().to_string()
}

#[test]
fn a_tree_survives_cramfs_and_a_folder() {
    let image = cramfs::write(&sample()).unwrap();
    let tree = cramfs::read(&[&image[..], &[0xff; 100]].concat()).unwrap().root;
    assert_eq!(tree, sample());
    let host = tempfile::tempdir().unwrap();
    folder::unpack(&tree, host.path()).unwrap();
    assert_eq!(cramfs::write(&folder::gather(host.path(), Some(&tree)).unwrap()).unwrap(), image);
}

#[test]
fn text_lies_whole_on_page_boundaries_and_only_once() {
    let (image, text) = (cramfs::write(&sample()).unwrap(), program(5000, 8192));
    let places = Vec::from_iter((0..image.len()).filter(|at| image[*at..].starts_with(&text)));
    assert!(matches!(places[..], [at] if at % 4096 == 0), "{places:?}");
}

#[test]
fn what_mkfs_makes_is_read() {
    let (host, image) = (tempfile::tempdir().unwrap(), tempfile::NamedTempFile::new().unwrap());
    let contents = [vec![0; 9000], program(0, 9000)].concat();
    fs::write(host.path().join("holes"), &contents).unwrap();
    for flags in [&[][..], &["-z", "-p"]] {
        assert!(
            Command::new("/sbin/mkfs.cramfs")
                .args(flags)
                .args([host.path(), image.path()])
                .output()
                .unwrap()
                .status
                .success()
        );
        let tree = cramfs::read(&fs::read(&image).unwrap()).unwrap().root;
        assert_eq!(
            tree.child(b"holes").unwrap().content,
            Content::File(contents[..].into(), Storage::Compressed)
        );
    }
}

#[test]
fn damage_is_named() {
    let image = cramfs::write(&sample()).unwrap();
    assert_eq!(cause(&image[..5000]), format!("is cut short: it has 5000 bytes and needs {}", image.len()));
    let mut flipped = image.clone();
    flipped[5000] ^= 1;
    assert!(cause(&flipped).starts_with("is damaged: bad checksum over its bytes from 0x0 to "));

    // The first entry's folder is made the root's own.
    let mut looped = unchecked(image);
    looped[84..88].copy_from_slice(&(1u32 | (76 / 4) << 6).to_le_bytes());
    assert_eq!(cause(&looped), "is damaged: it has a loop of folders, at /bin");
    for name in ["..", "a/b"] {
        let image = cramfs::write(&folder_of([(name, folder_of([]))])).unwrap();
        assert_eq!(cause(&image), format!("has an entry named \"{name}\", which no folder can hold, at /"));
    }
    let deep = (0..200).fold(folder_of([]), |inner, _| folder_of([("d", inner)]));
    assert!(
        cause(&cramfs::write(&deep).unwrap())
            .starts_with("has folders deeper than the limit of 128, at /d/d")
    );
    let large = file(vec![0; 15 << 20], Storage::Compressed);
    let names = BTreeMap::from_iter((10..90).map(|index| (index.to_string().into_bytes(), large.clone())));
    let mut bomb = unchecked(cramfs::write(&node(0o040755, Content::Folder(names))).unwrap());
    cramfs::read(&bomb).unwrap();
    // With an owner of its own, each name is a copy.
    (0..80).for_each(|index| bomb[76 + 16 * index + 2] = index as u8);
    assert_eq!(cause(&bomb), "unpacks to more than the limit of 512 MiB, at /44");
}

#[test]
fn only_text_that_linux_can_map_counts_as_in_place() {
    let storage = |size: usize| {
        let image =
            cramfs::write(&folder_of([("app", file(program(8192, size), Storage::InPlace))])).unwrap();
        let Content::File(bytes, storage) =
            cramfs::read(&image).unwrap().root.child(b"app").unwrap().content.clone()
        else {
            panic!()
        };
        assert_eq!(*bytes, program(8192, size));
        storage
    };
    // A full last block cannot have a direct pointer.
    assert_eq!([storage(8193), storage(8192)], [Storage::InPlace, Storage::Compressed]);
    let mut volume = cramfs::read(&cramfs::write(&sample()).unwrap()).unwrap();
    *volume.root.find_mut("/bin/app".as_ref()).unwrap() = file(program(8192, 8192), Storage::InPlace);
    assert_eq!(volume.write().unwrap_err().to_string(), "/bin/app would no longer run in place");
}

#[test]
fn romfs_keeps_links_devices_and_each_files_alignment() {
    let image = romfs::write(&sample(), b"label").unwrap();
    let volume = romfs::read(&[&image[..], &[0xff; 100]].concat()).unwrap();
    let at = |path: &str| volume.root.find(path.as_ref()).unwrap();
    assert_eq!(at("/bin/app").content, Content::File(program(5000, 20_000).into(), Storage::InPlace));
    assert_eq!(at("/packed").content, Content::File(program(5000, 9000).into(), Storage::Unaligned));
    assert_eq!(at("/bin/app").identity(), at("/bin/twin").identity());
    assert_eq!((at("/dev/null").mode, &at("/dev/null").content), (0o020600, &Content::Special(0x103)));
    assert_eq!(at("/bin/sh").content, Content::Link("app".into()));
    assert_eq!(volume.write().unwrap(), image);
}

#[test]
fn damage_to_romfs_is_named() {
    let image = romfs::write(&sample(), b"").unwrap();
    assert!(cause(&image[..5000]).starts_with("is cut short: it has 5000 bytes and needs "));
    let entry = |name: &[u8]| image.chunks(16).position(|unit| unit.starts_with(name)).unwrap() * 16 - 16;
    for (offset, expected) in
        [(20, "is damaged: bad checksum"), (entry(b"void\0") + 17, "is damaged: bad checksum in")]
    {
        let mut flipped = image.clone();
        flipped[offset] ^= 1;
        assert!(cause(&flipped).starts_with(expected), "{}", cause(&flipped));
    }
    let edited = |offset: usize, bytes: &[u8]| {
        cause(&samples::edit_romfs(image.clone(), |image| {
            image[offset..][..bytes.len()].copy_from_slice(bytes)
        }))
    };
    let looped = edited(entry(b"void\0") + 4, &32u32.to_be_bytes());
    assert_eq!(looped, "is damaged: it has a loop of folders, in the entry at 0x20");
    let twin = entry(b"twin\0");
    assert_eq!(
        edited(twin + 4, &(twin as u32).to_be_bytes()),
        format!("is damaged: it has a loop of hard links, in the entry at {twin:#x}")
    );
    let packed = entry(b"packed\0");
    assert_eq!(
        edited(packed + 8, &[1]),
        format!("is damaged: it points past its own end, in the entry at {packed:#x}")
    );
    assert_eq!(
        edited(entry(b"void\0") + 16, b"..\0\0"),
        "has an entry named \"..\", which no folder can hold"
    );
    assert_eq!(edited(entry(b"void\0") + 17, b"/"), "has an entry named \"v/id\", which no folder can hold");
}

fn contents_in(log: &[u8]) -> Vec<(String, String)> {
    let mut found = Vec::new();
    jffs2::read(log).unwrap().root.walk("/".as_ref(), &mut |path, node| {
        if let Content::File(bytes, _) = &node.content {
            found.push((path.display().to_string(), bytes.escape_ascii().to_string()));
        }
    });
    found
}

#[test]
fn in_jffs2_the_newest_node_counts_wherever_it_lies() {
    let log =
        Log::default().file(1, "gone", 2, b"old").name(1, "gone", 0).file(1, "edited", 3, b"0123456789");
    let log = log.write(3, FILE, 10, 2, b"ab").write(3, FILE, 6, 0, b"").file(1, "renamed", 4, b"first");
    let log = log.file(1, "new", 5, b"second").name(1, "renamed", 5).name(1, "new", 0);
    let expected = [("/edited".into(), "01ab45".into()), ("/renamed".into(), "second".into())];
    assert_eq!(contents_in(&log.bytes()), expected);
    let scattered = log.nodes().into_iter().rev().flat_map(|node| [vec![0xff; 4096], node]);
    assert_eq!(contents_in(&scattered.flatten().collect::<Vec<u8>>()), expected);
    assert_eq!(
        contents_in(&samples::damaged(Format::Jffs2, &[])),
        [("/folder/file".into(), "x1aaaaaa89".into())]
    );
}

#[test]
fn damage_to_jffs2_is_named() {
    let log = || Log::default().file(1, "file", 2, b"old");
    let mut torn = log().write(2, FILE, 3, 0, b"new").bytes();
    let cause = |bytes: &[u8]| jffs2::read(bytes).unwrap_err().to_string();
    assert!(cause(&torn[..torn.len() - 9]).starts_with("is cut short: "));
    *torn.iter_mut().nth_back(2).unwrap() = 0xff;
    assert_eq!(contents_in(&torn), [("/file".into(), "old".into())]);
    assert!(jffs2::read(&torn).unwrap().warnings[0].starts_with("has a bad checksum in 1 of its nodes"));

    let looped = log().name(1, "a", 3).write(3, FOLDER, 0, 0, b"").name(3, "b", 3);
    for (log, expected) in [
        (looped, "is damaged: it has a loop of folders, at \"/a/b\""),
        (log().name(1, "../up", 2), "has an entry named \"../up\", which no folder can hold"),
        (log().write(2, FILE, u32::MAX, 0, b""), "unpacks to more than the limit of 512 MiB, at \"/file\""),
        (
            log().write_compressed(2, FILE, [3, 0, 3, 6], b"bad"),
            "is damaged: a node does not decompress, at \"/file\"",
        ),
        (
            log().write_compressed(2, FILE, [3, 0, 3, 8], b"bad"),
            "is compressed by method 8; only zlib, LZO and rtime can be read, at \"/file\"",
        ),
    ] {
        assert_eq!(cause(&log.bytes()), expected);
    }
}

#[test]
fn a_dump_may_be_short_or_long_and_have_its_table_further_on() {
    let dump = samples::damaged(Format::FlashDump, &[]);
    let mut moved = dump.clone();
    moved[TABLE_OFFSET..TABLE_OFFSET + 0x2000].rotate_right(0x1000);
    for dump in [dump.clone(), moved, [&dump[..], &[0xff; 0x4_0000], b"trailer"].concat()] {
        assert_eq!(RootImage::read(dump).unwrap().volume.root, sample());
    }
    assert_eq!(
        cause(&dump[..0x1_0000]),
        "is cut short: it ends at 0x10000, and its partition rootfs is at 0x20000"
    );
    assert!(
        cause(&dump[..0x2_1000]).starts_with("has a partition rootfs that is cut short: it has 4096 bytes")
    );
    assert_eq!(cause(&[&dump[..0x2_0000], &[0xff; 0x1000]].concat()), "has nothing in its partition rootfs");
    assert!(
        cause(&[&dump[..0x2_0000], b"hsqs"].concat())
            .starts_with("has a partition rootfs that is a squashfs image")
    );
}

#[test]
fn parts_are_told_by_their_content() {
    let (host, root) = (tempfile::tempdir().unwrap(), cramfs::write(&sample()).unwrap());
    let write = |name: &str, bytes: &[u8]| fs::write(host.path().join(name), bytes).unwrap();
    let failure = || format!("{:#}", parts::read_flash(host.path()).err().unwrap());
    assert!(failure().ends_with("no file is a partition table, such as partition-table.bin"));
    write("table", &board_flash().bytes()[TABLE_OFFSET..]);
    write("README", b"Linux version 6.11 boots");
    assert!(failure().ends_with("no file is a kernel, such as xipImage"));
    let expected: [(&str, &str, &[u8]); 4] = [
        ("kernel.bin", "linux", b"\0Linux version 6.11"),
        ("mine.img", "rootfs", &root),
        ("rootfs.jffs2", "etc", b"\x85\x19etc"),
        ("home.jffs2", "home", b"\x85\x19home"),
    ];
    expected.iter().for_each(|(name, _, bytes)| write(name, bytes));
    let flash = parts::read_flash(host.path()).unwrap();
    assert!(
        expected.iter().all(|(_, name, bytes)| flash.contents(flash.find(name).unwrap()).starts_with(bytes))
    );
    write("other.img", &root);
    assert!(failure().contains("other.img could be the root: choose one with --partition"));
}

#[test]
fn a_partition_grows_past_the_others() {
    let mut flash = board_flash();
    flash.write("linux", b"kernel").unwrap();
    assert!(flash.write("rootfs", &[1; 0x1_0001]).is_err());
    flash.make_room("rootfs", 0x1_0001);
    flash.write("rootfs", &[1; 0x1_0001]).unwrap();
    let mut dump = flash.bytes().to_vec();
    let again = Flash::from_dump(dump.clone()).unwrap();
    assert_eq!((again.root().unwrap().offset, again.root().unwrap().size), (0x5_0000, 0x2_0000));
    assert!(again.contents(again.find("linux").unwrap()).starts_with(b"kernel"));
    dump[TABLE_OFFSET + 13] ^= 1;
    assert_eq!(
        Flash::from_dump(dump).err().unwrap().to_string(),
        "is damaged: its partition table has a bad checksum at 0x8080"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, failure_persistence: None, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn damage_is_refused_or_harmless(changes in prop::collection::vec((0..400u16, any::<u8>()), 1..4)) {
        let changes = Vec::from_iter(changes.into_iter().flat_map(|(at, byte)| [at as u8, (at >> 8) as u8, byte]));
        for format in [Format::Cramfs, Format::Romfs, Format::Jffs2, Format::FlashDump] {
            samples::check(format, samples::damaged(format, &changes), true);
        }
        samples::check_texts(&changes);
    }
}
