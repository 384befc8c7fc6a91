//! Links assembly source, and answers questions about the file that comes out.

use anyhow::Result;
use object::read::elf::ElfFile32;
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol};
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use tempfile::TempDir;
use xtask::system;
use xtensa_fdpic::process;

pub struct Linked {
    folder: TempDir,
    pub bytes: Vec<u8>,
}

/// Links one object for each of `sources`.
pub fn try_link(flags: &str, sources: &[&str]) -> Result<Linked> {
    let folder = tempfile::tempdir()?;
    let mut ld = tool("ld");
    for (index, source) in sources.iter().enumerate() {
        let (text, object) = (format!("{index}.s"), format!("{index}.o"));
        fs::write(folder.path().join(&text), format!("{source}\n"))?;
        process::output(tool("as").current_dir(&folder).args([&text, "-o", &object]))?;
        ld.arg(object);
    }
    process::output(ld.current_dir(&folder).args(["-e", "0", "-o", "out"]).args(flags.split_whitespace()))?;
    Ok(Linked { bytes: fs::read(folder.path().join("out"))?, folder })
}

pub fn link(flags: &str, source: &str) -> Linked {
    try_link(flags, &[source]).unwrap()
}

#[track_caller]
pub fn assert_refused(flags: &str, source: &str, cause: &str) {
    let error = try_link(flags, &[source]).err().expect("the link succeeded").to_string();
    assert!(error.contains(cause), "{error}");
}

fn tool(name: &str) -> Command {
    Command::new(system::binutils().unwrap() + name)
}

impl Linked {
    pub fn path(&self) -> PathBuf {
        self.folder.path().join("out")
    }

    pub fn run(&self, name: &str, flags: &str) -> String {
        process::output(tool(name).args(flags.split_whitespace()).arg(self.path())).unwrap()
    }

    fn elf(&self) -> ElfFile32<'_, LittleEndian> {
        ElfFile32::parse(&*self.bytes).unwrap()
    }

    pub fn address(&self, symbol: &str) -> u32 {
        self.elf().symbol_by_name(symbol).unwrap().address() as u32
    }

    pub fn got(&self) -> u32 {
        self.address("_GLOBAL_OFFSET_TABLE_")
    }

    pub fn word(&self, address: u32) -> u32 {
        let elf = self.elf();
        let mut loaded = elf.sections().filter(|section| section.address() != 0);
        let bytes = loaded.find_map(|section| section.data_range(address.into(), 4).unwrap());
        u32::from_le_bytes(bytes.unwrap().try_into().unwrap())
    }

    pub fn words(&self, section: &str) -> Vec<u32> {
        let elf = self.elf();
        let bytes = elf.section_by_name(section).map_or(&[][..], |section| section.data().unwrap());
        bytes.chunks(4).map(|word| u32::from_le_bytes(word.try_into().unwrap())).collect()
    }

    /// The dynamic relocations in address order, as (address, "type-number symbol+addend").
    pub fn relocations(&self) -> Vec<(u32, String)> {
        let elf = self.elf();
        let name = |index: u32| match elf.dynamic_symbols().find(|symbol| symbol.index().0 == index as usize)
        {
            None => "",
            Some(symbol) => match (symbol.name().unwrap(), symbol.section_index()) {
                ("", Some(section)) => elf.section_by_index(section).unwrap().name().unwrap(),
                (name, _) => name,
            },
        };
        let describe =
            |rela: &[u32]| (rela[0], format!("{} {}+{}", rela[1] & 0xff, name(rela[1] >> 8), rela[2]));
        let mut relocations: Vec<_> = self.words(".rela.dyn").chunks(3).map(describe).collect();
        relocations.sort();
        relocations
    }

    /// The instructions from `symbol` to the end of the section, without their narrow forms' ".n".
    pub fn instructions(&self, symbol: &str) -> Vec<String> {
        let listing = self.run("objdump", &format!("-d --start-address={}", self.address(symbol)));
        let text = listing.lines().filter_map(|line| line.splitn(3, '\t').nth(2));
        text.map(|text| text.replace(".n", "").replace('\t', " ").trim().to_owned()).collect()
    }
}

/// An entry of [`Linked::relocations`].
pub fn rela(address: u32, kind: u32, target: &str) -> (u32, String) {
    (address, format!("{kind} {target}"))
}
