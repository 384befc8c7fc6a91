//! jffs2 with junk in it, and the logs that are written.

use xtensa_fdpic_image::{Format, RootImage, Storage, Volume, jffs2};

use crate::samples::{Log, file, folder_of, node, program};

#[test]
fn junk_is_passed_over_wherever_it_lies() {
    let (junk, nodes) = (b"junk".repeat(50_000), Log::default().file(1, "name", 2, b"text").nodes());
    let clean = jffs2::read(&nodes.concat()).unwrap().root;
    for image in [
        [&junk[..0x3_0000], &nodes[0], &nodes[1]],
        [&nodes[0], &junk, &nodes[1]],
        [&nodes[0], &nodes[1], &junk],
    ] {
        let volume = RootImage::read(image.concat()).unwrap().volume;
        assert!(volume.root == clean && volume.warnings[0].contains("bytes of junk, from 0x"));
    }
    assert_eq!(Format::of(&junk), Format::Unknown);
}

#[test]
fn a_written_log_has_the_same_tree_and_suits_any_erase_block() {
    let app = file(program(5000, 20_000), Storage::Compressed);
    let mut volume = Volume::empty_jffs2();
    let device = node(0o020666, xtensa_fdpic_image::Content::Special(0x103));
    volume.root = folder_of([("app", app.clone()), ("sub", folder_of([("twin", app), ("null", device)]))]);
    let log = volume.write().unwrap();
    let again = jffs2::read(&log).unwrap();
    assert!(again.root == volume.root && again.warnings.is_empty() && again.write().unwrap() == log);
    assert_eq!(
        again.root.child(b"app").unwrap().identity(),
        again.root.find("sub/twin".as_ref()).unwrap().identity()
    );
    assert!(log.len() < 30_000 && log.chunks(4096).all(|block| block.starts_with(&[0x85, 0x19])));
}
