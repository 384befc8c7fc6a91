//! The default stack that a root asks of the ESP32-S3's fork of Linux.

use std::path::PathBuf;

use object::LittleEndian as LE;
use xtensa_fdpic_abi::elf::constants::OLD_RELATIVE;
use xtensa_fdpic_image::parts::kernel_version;

use super::view::Rootfs;
use crate::elf::Dynamic;
use crate::output::Output;

const NAME: &str = "default_stack_size";
const KEY: &str = "kernel.default_stack_size";
/// In the order in which Buildroot's start-up script applies them. The file comes last.
const FOLDERS: [&str; 4] = ["/etc/sysctl.d", "/usr/local/lib/sysctl.d", "/usr/lib/sysctl.d", "/lib/sysctl.d"];
const LIBC: &str = "/lib/libc.so.0";
const FILE: &str = "/etc/sysctl.conf";

#[derive(Clone)]
pub struct DefaultStack {
    pub size: u32,
    /// The file that sets it.
    pub source: PathBuf,
}

impl DefaultStack {
    /// `None` if the root leaves it to the kernel.
    pub fn of(root: &Rootfs, output: &Output) -> Option<Self> {
        let in_folders = FOLDERS.iter().flat_map(|folder| root.children(folder.as_ref()).unwrap_or_default());
        let files = in_folders.filter(|path| path.extension().is_some_and(|end| end == "conf"));
        files.chain([FILE.into()]).rev().find_map(|source| {
            let text = String::from_utf8_lossy(&root.read(&source).ok()?).into_owned();
            let mut size = None;
            for (number, line) in (1..).zip(text.lines()) {
                let line = line.split(['#', ';']).next().unwrap_or_default();
                match setting(line) {
                    None if line.contains(NAME) => output.warn(format_args!(
                        "{}:{number}: the board will ignore {line:?}; write it as `{KEY} = 16384`",
                        source.display()
                    )),
                    found => size = found.or(size),
                }
            }
            Some(Self { size: size?, source })
        })
    }
}

/// Whether the kernel is one from before Linux 6.9, whose default stack nothing can change. Without the kernel, libc shows
/// its age: the older relocation numbers were given up before that release.
pub fn has_fixed_default_stack(root: &Rootfs) -> bool {
    let image = root.image();
    let in_dump = image.as_ref().and_then(|image| image.flash.as_ref()).map(|flash| flash.bytes());
    let mut files =
        root.parts().into_iter().flat_map(|parts| parts.all()).map(|part| &*part.bytes).chain(in_dump);
    let by_kernel = root.has_old_kernel.or_else(|| files.find_map(has_old_kernel));
    drop(image);
    by_kernel.unwrap_or_else(|| {
        let is_old =
            |libc: &[u8]| Dynamic::of(libc).relocations().iter().any(|it| it.r_type(LE) == OLD_RELATIVE);
        root.read(LIBC.as_ref()).is_ok_and(|libc| is_old(&libc))
    })
}

/// `None` if there is no kernel in it.
fn has_old_kernel(file: &[u8]) -> Option<bool> {
    Some(kernel_version(file)? < (6, 9) && !file.windows(NAME.len()).any(|window| window == NAME.as_bytes()))
}

impl Rootfs {
    #[cfg(unix)]
    pub(crate) fn under_kernel_in(self, flash: &[u8]) -> Self {
        Self { has_old_kernel: has_old_kernel(flash), ..self }
    }
}

fn setting(line: &str) -> Option<u32> {
    let (key, value) = line.split_once('=')?;
    if key.trim().replace('/', ".") != KEY {
        return None;
    }
    // The kernel reads a number as C does.
    let value = value.split_whitespace().next()?.to_ascii_lowercase();
    let (digits, base) = match value.strip_prefix("0x") {
        Some(digits) => (digits, 16),
        None => (&*value, if value.starts_with('0') { 8 } else { 10 }),
    };
    i32::from_str_radix(digits, base).ok()?.try_into().ok()
}
