//! Small images of each format, and ways to damage them that get past their checksums. The fuzz targets use these too.

use std::sync::LazyLock;

use xtensa_fdpic_image::flash::{Flash, Partition, TABLE_OFFSET};
use xtensa_fdpic_image::{Content, Format, Node, RootImage, Storage, Volume, cramfs, jffs2, romfs};

pub const FILE: u32 = 0o100644;
pub const FOLDER: u32 = 0o040755;

static CRAMFS: LazyLock<Vec<u8>> = LazyLock::new(|| cramfs::write(&tree()).unwrap());

pub fn node(mode: u32, content: Content) -> Node {
    Node { mode, user: 1000, group: 20, content }
}

pub fn folder_of<const N: usize>(entries: [(&str, Node); N]) -> Node {
    node(0o040555, Content::Folder(entries.into_iter().map(|(name, child)| (name.into(), child)).collect()))
}

pub fn file(bytes: impl Into<Vec<u8>>, storage: Storage) -> Node {
    node(0o104111, Content::File(bytes.into().into(), storage))
}

/// An ELF file of `size` bytes, of which the first `text` are a read-only segment.
pub fn program(text: u32, size: usize) -> Vec<u8> {
    let header = [0x464c_457f, 0x4101_0101, 0, 0, 94 << 16 | 3, 1, 0, 52, 0, 0, 32 << 16 | 52, 1, 0];
    let words = header.into_iter().chain([1, 0, 0, 0, text, text, 5, 4096]);
    words.flat_map(u32::to_le_bytes).chain((1..=251).cycle()).take(size).collect()
}

pub fn tree() -> Node {
    let app = file(program(5000, 20_000), Storage::InPlace);
    let link = node(0o120777, Content::Link("app".into()));
    folder_of([
        ("bin", folder_of([("app", app.clone()), ("twin", app), ("sh", link)])),
        ("dev", folder_of([("null", node(0o020666, Content::Special(0x103)))])),
        ("empty", file([], Storage::Compressed)),
        ("packed", file(program(5000, 9000), Storage::Compressed)),
        ("void", folder_of([])),
    ])
}

/// Clears the flag that says that there is a checksum.
pub fn unchecked(mut cramfs: Vec<u8>) -> Vec<u8> {
    cramfs[8] &= !1;
    cramfs
}

fn romfs_sum(bytes: &[u8]) -> u32 {
    bytes.as_chunks().0.iter().fold(0, |sum, word| sum.wrapping_add(u32::from_be_bytes(*word)))
}

/// Changes a romfs image whose names are short, and then sets its checksums right.
pub fn edit_romfs(mut image: Vec<u8>, edit: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let is_header = |at: &usize| image[at + 16] != 0 && romfs_sum(&image[*at..at + 32]) == 0;
    let headers = Vec::from_iter((32..image.len() - 32).step_by(16).filter(is_header).map(|at| at..at + 32));
    let size = u32::from_be_bytes(image.as_chunks().0[2]) as usize;
    edit(&mut image);
    for range in headers.into_iter().chain(std::iter::once(0..size.min(512))) {
        let header = &mut image[range];
        header[12..16].fill(0);
        let checksum = romfs_sum(header).wrapping_neg();
        header[12..16].copy_from_slice(&checksum.to_be_bytes());
    }
    image
}

/// A jffs2 log, node by node.
#[derive(Default)]
pub struct Log {
    /// The type, the words between the header and the checksums, and the name or the data.
    nodes: Vec<(u32, Vec<u8>, Vec<u8>)>,
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn jffs2_crc(bytes: &[u8]) -> u32 {
    let step = |crc: u32, _| crc >> 1 ^ if crc & 1 == 0 { 0 } else { 0xedb8_8320 };
    bytes.iter().fold(0, |crc, byte| (0..8).fold(crc ^ u32::from(*byte), step))
}

impl Log {
    /// An inode of 0 removes the name.
    pub fn name(mut self, folder: u32, name: &str, inode: u32) -> Self {
        let fields = words(&[folder, self.nodes.len() as u32 + 1, inode, 0, name.len() as u32]);
        self.nodes.push((0xe001, fields, name.into()));
        self
    }

    /// `size` is that of the whole file.
    pub fn write(self, inode: u32, mode: u32, size: u32, offset: u32, data: &[u8]) -> Self {
        self.write_compressed(inode, mode, [size, offset, data.len() as u32, 0], data)
    }

    pub fn write_compressed(
        mut self,
        inode: u32,
        mode: u32,
        [size, offset, unpacked, method]: [u32; 4],
        data: &[u8],
    ) -> Self {
        let version = self.nodes.len() as u32 + 1;
        let fields = [inode, version, mode, 0, size, 0, 0, 0, offset, data.len() as u32, unpacked, method];
        self.nodes.push((0xe002, words(&fields), data.into()));
        self
    }

    pub fn file(self, folder: u32, name: &str, inode: u32, data: &[u8]) -> Self {
        self.name(folder, name, inode).write(inode, FILE, data.len() as u32, 0, data)
    }

    pub fn nodes(&self) -> Vec<Vec<u8>> {
        let encode = |(kind, fields, data): &(u32, Vec<u8>, Vec<u8>)| {
            let mut node = words(&[kind << 16 | 0x1985, (20 + fields.len() + data.len()) as u32]);
            node.extend(words(&[jffs2_crc(&node)]).iter().chain(fields));
            let [own, of_data] = [jffs2_crc(&node), jffs2_crc(data)];
            node.extend(
                words(&if *kind == 0xe001 { [own, of_data] } else { [of_data, own] }).iter().chain(data),
            );
            node.resize(node.len().next_multiple_of(4), 0xff);
            node
        };
        self.nodes.iter().map(encode).collect()
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.nodes().concat()
    }
}

pub fn board_flash() -> Flash {
    let places = [("etc", 0x1_0000), ("rootfs", 0x2_0000), ("linux", 0x3_0000), ("home", 0x4_0000)];
    Flash::erased(places.map(|(name, offset)| Partition::new(name, offset, 0x1_0000)).into())
}

/// Each three bytes are an offset and its new value.
fn change<'a>(bytes: impl IntoIterator<Item = &'a mut u8>, changes: &[u8]) {
    let mut bytes = Vec::from_iter(bytes);
    for [low, high, value] in changes.as_chunks().0 {
        let offset = usize::from(u16::from_le_bytes([*low, *high])) % bytes.len();
        *bytes[offset] = *value;
    }
}

pub fn damaged(format: Format, changes: &[u8]) -> Vec<u8> {
    match format {
        Format::Romfs => edit_romfs(romfs::write(&tree(), b"root").unwrap(), |image| change(image, changes)),
        Format::Jffs2 => {
            let log = Log::default().name(1, "folder", 2).write(2, FOLDER, 0, 0, b"").file(
                2,
                "file",
                3,
                b"0123456789",
            );
            let mut log = log.write_compressed(3, FILE, [10, 2, 6, 2], b"a\0a\x04").name(1, "link", 4);
            log = log.write(4, 0o120777, 4, 0, b"file").write_compressed(
                3,
                FILE,
                [10, 0, 1, 7],
                b"\x12x\x11\0\0",
            );
            change(log.nodes.iter_mut().flat_map(|(_, fields, data)| fields.iter_mut().chain(data)), changes);
            log.bytes()
        }
        Format::FlashDump => {
            let mut flash = board_flash();
            flash.write("rootfs", &CRAMFS).unwrap();
            let mut dump = flash.into_dump();
            // The checksum after the four entries is optional.
            dump[TABLE_OFFSET + 4 * 32] = 0xff;
            change(&mut dump[TABLE_OFFSET..][..6 * 32], changes);
            dump
        }
        _ => {
            let mut image = unchecked(CRAMFS.clone());
            change(&mut image, changes);
            image
        }
    }
}

/// Whatever is read has only names that stay in their folder, and is either written faithfully or refused.
pub fn check(format: Format, bytes: Vec<u8>, writes: bool) {
    let read = if format == Format::Jffs2 {
        jffs2::read(&bytes)
    } else {
        RootImage::read(bytes).map(|it| it.volume)
    };
    let Ok(volume) = read else { return };
    let mut size = 0;
    volume.root.walk("/".as_ref(), &mut |path, node| {
        assert!(volume.root.find(path).is_some_and(|found| std::ptr::eq(found, node)), "{path:?}");
        size += if let Content::File(bytes, _) = &node.content { bytes.len() } else { 0 };
    });
    // Compressing a large one would take a fuzzer's time.
    if let Some(Ok(image)) = (writes && size < 1 << 18).then(|| volume.write()) {
        assert!(Volume::read_root(&image).unwrap().write().unwrap().len() <= image.len() + 4096);
    }
}

pub const CSV: &str = "\
# Name,   Type, SubType, Offset,  Size, Flags
nvs,      data, nvs,     ,        0x6000,
phy_init, data, phy,     ,        4K,
factory,  app,  factory, ,        640k,
etc,      0x40, 0x1,     ,        0x70000,
linux,    0x40, 0x0,     1152K,   -0x480000,
rootfs,   64,   1,       0x480000, 3M, readonly
";

/// Damages a table in CSV, and a flash in Intel HEX. Whatever is read has partitions that lie apart, and is written
/// so that it reads the same.
pub fn check_texts(changes: &[u8]) {
    let (mut table, mut hex) = (CSV.as_bytes().to_vec(), board_flash().to_hex().unwrap());
    change(&mut table, changes);
    change(&mut hex, changes);
    for text in [&table[..], &hex, changes] {
        let Ok(flash) = Flash::from_table_or_dump(text) else { continue };
        let mut places = Vec::from_iter(flash.partitions().iter().map(|it| (it.offset, it.offset + it.size)));
        places.sort();
        assert!(places.windows(2).all(|pair| pair[0].1 <= pair[1].0), "{places:x?}");
        let again = Flash::from_dump(flash.to_hex().unwrap()).map(Flash::into_dump);
        assert!(again.ok().is_none_or(|dump| dump == flash.into_dump()));
    }
}
