//! A small sound root, and the files to spoil it with.

use xtensa_fdpic_core::abi::STATE_SIZE;
use xtensa_fdpic_core::elf::constants::R_XTENSA_FUNCDESC_VALUE;
use xtensa_fdpic_image::{Node, cramfs, folder};
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::stand_in_loader;

use crate::folder::Folder;

/// The file that the programs' PT_INTERP leads to, through two links.
pub const LOADER_FILE: &str = "root/lib/ld-uClibc-1.0.54.so";

/// `/bin/app` calls `draw` in `libui.so`, which calls `puts` in libc.
pub fn root() -> Folder {
    let folder = Folder::new();
    folder.write(LOADER_FILE, &stock_loader(), 0o755);
    folder.link("root/lib/ld-uClibc.so.1", "ld-uClibc-1.0.54.so");
    folder.link("root/lib/ld-uClibc.so.0", "/lib/ld-uClibc.so.1");
    folder.add("/lib/libc.so.0", &library("libc.so.0", &["puts"]).needs("ld-uClibc.so.1"));
    folder.add("/usr/lib/libui.so", &ui());
    folder.add("/bin/app", &app());
    folder.write("root/etc/profile", b"# Not ELF\n", 0o644);
    folder
}

/// The same, with our loader where the tarball has it.
pub fn root_and_loader() -> Folder {
    let folder = root();
    folder.write("share/xtensa-fdpic/ld-xtensa-fdpic.so", &our_loader(), 0o644);
    folder
}

impl Folder {
    pub fn add(&self, board_path: &str, image: &Image) {
        self.write(&format!("root{board_path}"), &image.build(), 0o755);
    }

    /// The folder `root` as a tree.
    pub fn tree(&self) -> Node {
        folder::gather(&self.path("root"), None).unwrap()
    }

    /// Makes `root.cramfs` of the folder `root`.
    pub fn make_image(&self) {
        self.write("root.cramfs", &cramfs::write(&self.tree()).unwrap(), 0o644);
    }

    pub fn remove(&self, name: &str) {
        std::fs::remove_file(self.path(name)).unwrap();
    }
}

pub fn app() -> Image {
    calling(Image::program().needs("libui.so").needs("libc.so.0"), &["draw"])
}

pub fn ui() -> Image {
    calling(library("libui.so", &["draw"]).needs("libc.so.0"), &["puts"])
}

pub fn library(soname: &str, functions: &[&str]) -> Image {
    let mut image = Image::library(soname);
    for name in functions {
        image.function(name);
    }
    image
}

pub fn calling(mut image: Image, functions: &[&str]) -> Image {
    for name in functions {
        image.refer(R_XTENSA_FUNCDESC_VALUE, name);
    }
    image
}

/// A made-up file without an interpreter is laid out for the kernel only if its bss is as large as our loader's.
pub fn for_kernel(image: Image) -> Image {
    Image { bss_size: STATE_SIZE, ..image }
}

pub fn stock_loader() -> Vec<u8> {
    for_kernel(Image::library("ld-uClibc.so.1")).build()
}

pub fn our_loader() -> Vec<u8> {
    loader_of_version(env!("CARGO_PKG_VERSION"))
}

pub fn loader_of_version(version: &str) -> Vec<u8> {
    [&stand_in_loader(), format!("\0ld-xtensa-fdpic {version}\n").as_bytes()].concat()
}
