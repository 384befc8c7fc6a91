//! The calls that led to a fault in the emulator, in the form of a crash report's.

use std::path::{Path, PathBuf};

use object::LittleEndian as LE;
use object::elf::STT_FUNC;
use object::read::elf::ProgramHeader;

use super::report::{Frame, Place, Source};
use super::symbols::{STRIPPED, Search};
use crate::elf::{Dynamic, loadable};
use crate::output::{Output, Plain};
use crate::rootfs::Rootfs;

pub struct Call<'a> {
    pub address: u32,
    /// The root's file, and the address that it was linked at.
    pub file: Option<(&'a Path, u32)>,
}

/// Whole lines of plain text. The first call is the faulting instruction.
pub fn backtrace<'a>(
    calls: impl Iterator<Item = Call<'a>>,
    root: &Rootfs,
    folders: &[PathBuf],
    output: &Output,
) -> String {
    let mut frames = Vec::from_iter(calls.enumerate().map(|(index, call)| Frame {
        number: index as u32,
        address: call.address,
        is_guess: false,
        is_caller: index != 0,
        place: call.file.and_then(|(path, offset)| place_in(root, path, offset)),
        remark: String::new(),
        repeats: 0,
        sources: Vec::new(),
    }));
    // Most of a root is stripped, and that needs no warning.
    Search { root, folders, output }.add_sources(frames.iter_mut(), |_, refusals| {
        refusals
            .iter()
            .filter(|refusal| !refusal.ends_with(STRIPPED))
            .for_each(|refusal| output.warn(refusal));
    });
    for frame in frames.iter_mut().filter(|frame| frame.sources.is_empty()) {
        let function = frame.place.as_ref().and_then(|place| exported_function(root, place, frame.is_caller));
        frame.sources.extend(function.map(|name| Source { function: Some(name), file: None, line: None }));
    }
    let text: String = frames.iter().map(Frame::to_string).collect();
    let text = anstream::adapter::strip_str(&text).to_string();
    text.lines().map(|line| format!("{}\n", Plain(line))).collect()
}

fn place_in(root: &Rootfs, path: &Path, offset: u32) -> Option<Place> {
    let file = root.read(path).ok()?;
    let segment = loadable(&file).find(|it| offset.wrapping_sub(it.p_vaddr(LE)) < it.p_memsz(LE))?;
    Some(Place { module: path.to_string_lossy().into(), offset, text_size: segment.p_memsz(LE) })
}

fn exported_function(root: &Rootfs, place: &Place, is_caller: bool) -> Option<String> {
    let (file, address) =
        (root.read(place.module.as_ref()).ok()?, place.offset.saturating_sub(is_caller.into()));
    let dynamic = Dynamic::of(&file);
    let functions = dynamic.symbols().iter().filter(|symbol| {
        symbol.st_type() == STT_FUNC && address.wrapping_sub(symbol.st_value.get(LE)) < symbol.st_size.get(LE)
    });
    // Of several names for one function, the shortest is the public one.
    let name = functions
        .filter_map(|symbol| dynamic.string(symbol.st_name.get(LE)))
        .min_by_key(|name| name.len())?;
    Some(addr2line::demangle_auto(String::from_utf8_lossy(name), None).into_owned())
}
