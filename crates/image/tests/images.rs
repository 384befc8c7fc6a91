use std::collections::BTreeMap;
use std::fs;
use std::process::Command;

use proptest::prelude::*;
use xtensa_fdpic_image::flash::{Flash, Partition, TABLE_OFFSET};
use xtensa_fdpic_image::{Content, Node, Storage, cramfs, folder, parts};

fn node(mode: u32, content: Content) -> Node {
    Node { mode, user: 1000, group: 20, content }
}

fn folder_of<const N: usize>(entries: [(&str, Node); N]) -> Node {
    node(0o040555, Content::Folder(entries.into_iter().map(|(name, child)| (name.into(), child)).collect()))
}

fn file(bytes: impl Into<Vec<u8>>, storage: Storage) -> Node {
    node(0o104111, Content::File(bytes.into().into(), storage))
}

/// An ELF file of `size` bytes, of which the first `text` are a read-only segment.
fn program(text: u32, size: usize) -> Vec<u8> {
    let header = [0x464c_457f, 0x4101_0101, 0, 0, 94 << 16 | 3, 1, 0, 52, 0, 0, 32 << 16 | 52, 1, 0];
    let words = header.into_iter().chain([1, 0, 0, 0, text, text, 5, 4096]);
    words.flat_map(u32::to_le_bytes).chain((1..=251).cycle()).take(size).collect()
}

fn sample() -> Node {
    let program_file = file(program(5000, 20_000), Storage::InPlace);
    folder_of([
        (
            "bin",
            folder_of([
                ("app", program_file.clone()),
                ("twin", program_file),
                ("sh", node(0o120777, Content::Link("app".into()))),
            ]),
        ),
        ("dev", folder_of([("null", node(0o020666, Content::Special(0x103)))])),
        ("empty", file([], Storage::Compressed)),
        ("packed", file(program(5000, 9000), Storage::Compressed)),
        ("whole pages", file(program(8192, 8192), Storage::InPlace)),
        ("void", folder_of([])),
    ])
}

/// Clears the flag that says that there is a checksum, so that damage gets past it.
fn unchecked(mut image: Vec<u8>) -> Vec<u8> {
    image[8] &= !1;
    image
}

fn cause(image: &[u8]) -> String {
    cramfs::read(image).unwrap_err().to_string()
}

#[test]
fn a_tree_survives_cramfs_and_a_folder() {
    let image = cramfs::write(&sample()).unwrap();
    let tree = cramfs::read(&[&image[..], &[0xff; 100]].concat()).unwrap();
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
        let tree = cramfs::read(&fs::read(&image).unwrap()).unwrap();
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
    assert_eq!(cause(&flipped), "is damaged: bad checksum");

    // The first entry's folder is made the root's own.
    let mut looped = unchecked(image);
    looped[84..88].copy_from_slice(&(1u32 | (76 / 4) << 6).to_le_bytes());
    assert_eq!(cause(&looped), "is damaged: it has a loop of folders");
    for name in ["..", "a/b"] {
        let image = cramfs::write(&folder_of([(name, folder_of([]))])).unwrap();
        assert_eq!(cause(&image), format!("has an entry named \"{name}\", which no folder can hold"));
    }
    let deep = (0..200).fold(folder_of([]), |inner, _| folder_of([("d", inner)]));
    assert_eq!(cause(&cramfs::write(&deep).unwrap()), "has folders deeper than the limit of 128");
    let large = file(vec![0; 15 << 20], Storage::Compressed);
    let copies = BTreeMap::from_iter((0..80).map(|index| (index.to_string().into_bytes(), large.clone())));
    let bomb = cramfs::write(&node(0o040755, Content::Folder(copies))).unwrap();
    assert_eq!(cause(&bomb), "unpacks to more than the limit of 1024 MiB");
}

fn board_flash() -> Flash {
    let places = [("etc", 0x1_0000), ("rootfs", 0x2_0000), ("linux", 0x3_0000), ("home", 0x4_0000)];
    Flash::erased(places.map(|(name, offset)| Partition::new(name, offset, 0x1_0000)).into())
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
    assert!(failure().ends_with("other.img could be the root"));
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
        "is damaged: its partition table has a bad checksum"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, failure_persistence: None, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn whatever_is_read_can_be_written_and_read_again(changes in prop::collection::vec((64..400usize, any::<u8>()), 1..4)) {
        let mut image = unchecked(cramfs::write(&sample()).unwrap());
        changes.into_iter().for_each(|(at, byte)| image[at] = byte);
        if let Ok(tree) = cramfs::read(&image) {
            let again = cramfs::write(&cramfs::read(&cramfs::write(&tree).unwrap()).unwrap()).unwrap();
            prop_assert!(cramfs::read(&again).is_ok());
        }
    }
}
