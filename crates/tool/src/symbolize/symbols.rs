//! The file that has a module's symbols, and what it says of an address.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};
use object::elf::EM_XTENSA;
use object::read::elf::{ElfFile32, FileHeader};
use object::{LittleEndian, Object, ObjectSymbol, SymbolKind};
use xtensa_fdpic_image::board_path;

use super::build::{self, Proof};
use super::report::{Frame, Place, Source};
use crate::output::Output;
use crate::rootfs::Rootfs;

const SUFFIX: &str = ".debug";
pub const STRIPPED: &str = "it is stripped";
const LOADER: &str = "ld-uClibc";
const LOADER_AS_BUILT: &str = "ld-xtensa-fdpic.so";

pub struct Search<'a> {
    pub root: &'a Rootfs,
    pub folders: &'a [PathBuf],
    pub output: &'a Output,
}

enum Candidate {
    OnHost(PathBuf),
    InRoot(PathBuf),
}

pub struct Symbols {
    dwarf: addr2line::Loader,
    /// Each function's start, end and name.
    functions: Vec<(u64, u64, String)>,
}

impl Search<'_> {
    /// `lacking` is told once of each module without symbols, and why each file would not do.
    pub fn add_sources<'a>(
        &self,
        frames: impl Iterator<Item = &'a mut Frame>,
        lacking: impl Fn(&str, &[String]),
    ) {
        let mut known = BTreeMap::new();
        for frame in frames {
            let Some(place) = &frame.place else { continue };
            let symbols: &Option<Symbols> =
                known.entry((place.module.clone(), place.text_size)).or_insert_with(|| {
                    self.find(place).inspect_err(|refusals| lacking(&place.module, refusals)).ok()
                });
            // A return address can lie in the next line, or in the next function.
            let address = place.offset.saturating_sub(frame.is_caller.into());
            frame.sources = symbols.as_ref().map(|symbols| symbols.at(address)).unwrap_or_default();
        }
    }

    /// Takes the first file that is the same build as the board's.
    fn find(&self, place: &Place) -> Result<Symbols, Vec<String>> {
        let (mut refusals, mut unproven) = (Vec::new(), None);
        // The root's file may itself be another build than the one that crashed.
        let own = self.root.read(place.module.as_ref()).ok().filter(|own| build::has_segment(own, place));
        let own = own.as_deref();
        for candidate in self.candidates(Path::new(&place.module)) {
            let (name, result) = match candidate {
                Candidate::OnHost(file) if file.is_file() => {
                    (file.display().to_string(), Symbols::read(&file, own, place))
                }
                Candidate::InRoot(path) if self.root.is_file(&path) => {
                    (format!("{}{}", self.root.name(), path.display()), self.read_in_root(&path, own, place))
                }
                _ => continue,
            };
            match result {
                Ok((symbols, Proof::Same)) => return Ok(symbols),
                Ok((symbols, _)) => drop(unproven.get_or_insert((name, symbols))),
                Err(error) => refusals.push(format!("{name}: {error}")),
            }
        }
        if let Some((name, symbols)) = unproven {
            let cause = if own.is_some() {
                "it has neither code nor a build ID"
            } else {
                "the root lacks the build that crashed"
            };
            self.output
                .warn(format_args!("{name} is taken for {} by its size alone, since {cause}", place.module));
            return Ok(symbols);
        }
        Err(refusals)
    }

    /// `addr2line` reads only the host's files.
    fn read_in_root(&self, path: &Path, own: Option<&[u8]>, place: &Place) -> Result<(Symbols, Proof)> {
        let copy = tempfile::NamedTempFile::new()?;
        fs::write(&copy, self.root.read(path)?)?;
        Symbols::read(copy.path(), own, place)
    }

    /// In the order that gdb has.
    fn candidates(&self, module: &Path) -> Vec<Candidate> {
        let mut paths = vec![module.to_owned()];
        paths.extend(self.root.resolve(module).ok().filter(|resolved| resolved != module));
        let relative = || paths.iter().map(|path| path.strip_prefix("/").unwrap_or(path));
        let mut names: Vec<&Path> = paths.iter().filter_map(|path| path.file_name()).map(Path::new).collect();
        if names.iter().any(|name| name.to_string_lossy().starts_with(LOADER)) {
            names.push(LOADER_AS_BUILT.as_ref());
        }

        let mut files = Vec::new();
        for folder in ["/", "/usr/lib/debug"].map(Path::new) {
            files
                .extend(relative().map(|path| Candidate::InRoot(side_file(&board_path::join(folder, path)))));
        }
        for folder in self.folders {
            let all = relative().chain(names.iter().copied()).map(|path| folder.join(path));
            files.extend(all.flat_map(|file| [side_file(&file), file].map(Candidate::OnHost)));
        }
        files.push(Candidate::InRoot(module.into()));
        files
    }
}

fn side_file(path: &Path) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(SUFFIX);
    name.into()
}

impl Symbols {
    /// `own` is the file that the board has.
    fn read(path: &Path, own: Option<&[u8]>, place: &Place) -> Result<(Self, Proof)> {
        let (bytes, endian) = (fs::read(path)?, LittleEndian);
        let file = ElfFile32::<LittleEndian>::parse(&*bytes).ok();
        let file = file.filter(|file| file.elf_header().e_machine(endian) == EM_XTENSA);
        let file = file.ok_or_else(|| anyhow!("it is not an Xtensa ELF file"))?;
        let proof = own.map_or(Proof::None, |own| build::compare(&file, own));
        let fits = proof == Proof::Same || proof == Proof::None && build::has_segment(&bytes, place);
        ensure!(fits, "it is another build");
        ensure!(file.symbol_table().is_some(), STRIPPED);
        let functions = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text);
        let functions = functions.filter_map(|symbol| {
            Some((symbol.address(), symbol.address() + symbol.size(), symbol.name().ok()?.into()))
        });
        let dwarf = addr2line::Loader::new(path).map_err(|error| anyhow!("{error}"))?;
        Ok((Self { dwarf, functions: functions.collect() }, proof))
    }

    /// The innermost function first. Nothing if the address is in none.
    pub fn at(&self, address: u32) -> Vec<Source> {
        let (address, mut sources) = (address.into(), Vec::new());
        let mut frames = self.dwarf.find_frames(address).ok();
        while let Some(frame) = frames.as_mut().and_then(|frames| frames.next().ok()?) {
            let (file, line) = frame.location.map_or((None, None), |place| (place.file, place.line));
            let function = frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned()));
            sources.push(Source { function, file: file.map(String::from), line });
        }
        let symbol = self.functions.iter().find(|(start, end, _)| (*start..*end).contains(&address));
        let name = symbol.map(|(_, _, name)| addr2line::demangle_auto(name.into(), None).into_owned());
        match sources.last_mut() {
            Some(outermost) => outermost.function = outermost.function.take().or(name),
            None => sources.extend(name.map(|name| Source { function: Some(name), file: None, line: None })),
        }
        sources
    }
}
