//! Writes a cramfs whose files execute in place: uncompressed, contiguous and page-aligned.
//! Debian's mkfs.cramfs can only compress.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use anyhow::{Result, ensure};

const PAGE: usize = 4096;
const MAGIC: u32 = 0x28cd_3d45;
const HAS_SIZE: u32 = 0x1;
const EXTENDED_BLOCK_POINTERS: u32 = 0x800;
const BLOCK_UNCOMPRESSED: u32 = 1 << 31;
const BLOCK_DIRECT: u32 = 1 << 30;
const ROOT_INODE: usize = 64;
const INODE_SIZE: usize = 12;
const MAX_NAME: usize = 252;
const MAX_FILE: usize = (1 << 24) - 1;

pub fn in_place_image(folder: &Path) -> Result<Vec<u8>> {
    let mut image = vec![0; ROOT_INODE + INODE_SIZE];
    write_node(&mut image, ROOT_INODE, 0, folder)?;
    image.resize(image.len().next_multiple_of(PAGE), 0);
    let size = image.len() as u32;
    put_words(&mut image, 0, &[MAGIC, size, HAS_SIZE | EXTENDED_BLOCK_POINTERS]);
    image[16..32].copy_from_slice(b"Compressed ROMFS");
    Ok(image)
}

/// Appends the contents of `path`, and fills in its inode at `inode`.
fn write_node(image: &mut Vec<u8>, inode: usize, name_size: usize, path: &Path) -> Result<()> {
    let status = path.symlink_metadata()?;
    let (offset, size) = if status.is_dir() {
        write_folder(image, path)?
    } else if status.is_symlink() {
        write_data(image, fs::read_link(path)?.as_os_str().as_encoded_bytes(), 4)
    } else if status.is_file() {
        write_data(image, &fs::read(path)?, PAGE)
    } else {
        (0, 0)
    };
    ensure!(size <= MAX_FILE, "{} is too large for cramfs", path.display());
    let offset = if size == 0 { 0 } else { offset };
    put_words(
        image,
        inode,
        &[status.mode() & 0xffff, size as u32, ((name_size / 4) | (offset / 4) << 6) as u32],
    );
    Ok(())
}

fn write_folder(image: &mut Vec<u8>, folder: &Path) -> Result<(usize, usize)> {
    let start = image.len();
    let mut children = Vec::new();
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let mut name = entry.file_name().into_encoded_bytes();
        ensure!(name.len() <= MAX_NAME, "{}: the name is too long for cramfs", entry.path().display());
        name.resize(name.len().next_multiple_of(4), 0);
        children.push((image.len(), name.len(), entry.path()));
        image.extend([0; INODE_SIZE]);
        image.extend(name);
    }
    let size = image.len() - start;
    for (inode, name_size, path) in children {
        write_node(image, inode, name_size, &path)?;
    }
    Ok((start, size))
}

/// Appends a table of block pointers with `data` right behind it.
fn write_data(image: &mut Vec<u8>, data: &[u8], alignment: usize) -> (usize, usize) {
    let blocks = data.len().div_ceil(PAGE);
    let start = (image.len() + 4 * blocks).next_multiple_of(alignment);
    let direct = |block| BLOCK_UNCOMPRESSED | BLOCK_DIRECT | ((start + block * PAGE) / 4) as u32;
    let mut pointers: Vec<u32> = (0..blocks).map(direct).collect();
    // Linux reads a full last block as empty if its pointer is direct, so that one gives its end instead.
    if let Some(last) = pointers.last_mut().filter(|_| data.len().is_multiple_of(PAGE)) {
        *last = BLOCK_UNCOMPRESSED | (start + data.len()) as u32;
    }
    let table = start - 4 * blocks;
    image.resize(start, 0);
    put_words(image, table, &pointers);
    image.extend(data);
    image.resize(image.len().next_multiple_of(4), 0);
    (table, data.len())
}

fn put_words(image: &mut [u8], offset: usize, words: &[u32]) {
    for (place, word) in image[offset..].chunks_exact_mut(4).zip(words) {
        place.copy_from_slice(&word.to_le_bytes());
    }
}
