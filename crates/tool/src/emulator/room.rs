//! Makes room in a trial's flash for a root that has outgrown its partition.

use anyhow::{Context, Result, ensure};
use xtensa_fdpic_image::flash::{Flash, Partition};

use super::image::FLASH_SIZE;

/// Both the chip's page and the largest block of a jffs2.
const STEP: usize = 64 << 10;

/// The root goes after the last partition. Where those fill the flash, it pushes the later ones up, and the last
/// gets smaller. `compact` gives a partition's file system without its free space, if it can.
pub fn with_root(flash: &Flash, root: &[u8], compact: impl Fn(&str) -> Option<Vec<u8>>) -> Result<Flash> {
    let (old, mut moved) = (flash.root()?, flash.clone());
    moved.make_room(&old.name, root.len());
    if moved.root()?.offset + root.len() > FLASH_SIZE {
        moved = pushed_up(flash, old, root.len(), compact).with_context(|| {
            format!("the root takes {} KiB, and flash has no room for that", root.len() >> 10)
        })?;
    }
    moved.write(&old.name, root).map(|()| moved)
}

fn pushed_up(
    flash: &Flash,
    root: &Partition,
    size: usize,
    compact: impl Fn(&str) -> Option<Vec<u8>>,
) -> Result<Flash> {
    let (growth, mut partitions) =
        (size.saturating_sub(root.size).next_multiple_of(STEP), flash.partitions().to_vec());
    for each in partitions.iter_mut().filter(|each| each.offset >= root.offset) {
        ensure!(!each.name.eq_ignore_ascii_case("linux"), "the kernel comes after it, and cannot move");
        *(if each.name == root.name { &mut each.size } else { &mut each.offset }) += growth;
        ensure!(each.offset < FLASH_SIZE, "the partition {} would have to go", each.name);
        each.size = each.size.min(FLASH_SIZE - each.offset);
    }
    let mut new = Flash::erased(partitions.clone());
    for (old, Partition { name, size, .. }) in flash.partitions().iter().zip(&partitions) {
        let written = &flash.contents(old)[..flash.written_size(old)];
        let smaller = (written.len() > *size).then(|| compact(name)).flatten();
        if old != root && !written.is_empty() {
            new.write(name, smaller.as_deref().unwrap_or(written))?;
        }
    }
    ensure!(new.find(&root.name).is_some_and(|it| it.size >= size), "it would end past the flash");
    Ok(new)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: usize = 1 << 20;

    fn full_flash(home: &[u8]) -> Flash {
        let rows = [("linux", 1, 4), ("rootfs", 5, 8), ("home", 13, 3)];
        let mut flash =
            Flash::erased(rows.map(|(name, at, size)| Partition::new(name, at * MIB, size * MIB)).into());
        flash.write("linux", b"kernel").and_then(|()| flash.write("home", home)).unwrap();
        flash
    }

    #[test]
    fn a_root_in_a_full_table_takes_from_the_last_partition() {
        let root = vec![7; 8 * MIB + 1];
        for (home, kept) in [(b"files".to_vec(), &b"files"[..]), (vec![1; 3 * MIB], b"compact")] {
            let flash = with_root(&full_flash(&home), &root, |_| Some(b"compact".into())).unwrap();
            let read = Flash::from_dump(flash.into_dump()).unwrap();
            let [linux, rootfs, home] = read.partitions() else { panic!("a partition is gone") };
            assert_eq!((linux.offset, home.offset, home.size), (MIB, 13 * MIB + STEP, 3 * MIB - STEP));
            assert!(read.contents(linux).starts_with(b"kernel") && read.contents(rootfs).starts_with(&root));
            assert_eq!(read.contents(home), kept);
        }
    }

    #[test]
    fn a_root_that_cannot_fit_is_refused() {
        for (home, size, cause) in
            [(1, 12 * MIB, "home would have to go"), (3 * MIB, 9 * MIB, "partition home")]
        {
            let error = with_root(&full_flash(&vec![1; home]), &vec![7; size], |_| None).err().unwrap();
            assert!(format!("{error:#}").contains(cause), "{error:#}");
        }
    }
}
