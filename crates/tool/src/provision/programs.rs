//! The emulator and gdb: the user's own, the tarball's, or else built here from the recipes that this tool carries.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::{env, fs, thread};

use anyhow::{Context, Result, ensure};

use super::cache::{self, Key};
use super::needs::{self, Need};
use super::progress;
use super::recipe::Recipe;
use super::source::Source;

/// Where the tarball has both, from its top.
pub const SHIPPED_IN: &str = "libexec/xtensa-fdpic";

pub const QEMU_SOURCE: Source = Source {
    pool: "pool/main/q/qemu/qemu_7.2+dfsg.orig.tar.xz",
    size: 23_523_172,
    sha256: "91aca71520040edc40b8d437aa3004dae614f58e286cf653ee8996c07af2962f",
    sha1: "6ea9655c72a2f21ed0d301479e11194c84978514",
    upstream: None,
};
const GDB_SOURCE: Source = Source {
    pool: "pool/main/g/gdb/gdb_13.1.orig.tar.xz",
    size: 24_327_276,
    sha256: "d861181d5fa473787ed647895ec22d6ab001bb0a2354d76537fc0d6e244f5a15",
    sha1: "8833b6abac882fa2e0104d675ebd30b1ede4c56c",
    upstream: None,
};

/// A path in the project, and that file's text.
type Carried = (&'static str, &'static str);

macro_rules! carry {
    ($($path:literal),*) => { &[$(($path, include_str!(concat!("../../../../", $path)))),*] };
}

pub struct Program {
    pub name: &'static str,
    pub title: &'static str,
    /// The option and the variable that name the user's own.
    option: &'static str,
    pub variable: &'static str,
    /// In the folder that its recipe fills.
    pub file: &'static str,
    /// The script, the patch, and what the script calls.
    pub recipe: &'static [Carried],
    pub sources: &'static [Source],
    needs: &'static [Need],
    /// What the build takes.
    core_minutes: u64,
    log_lines: u64,
    megabytes: u64,
}

pub const QEMU: Program = Program {
    name: "qemu",
    title: "the emulator (QEMU 7.2 with an ESP32-S3)",
    option: "--qemu",
    variable: "XTENSA_FDPIC_QEMU",
    file: "qemu-system-xtensa",
    recipe: carry!("qemu/esp32s3/build-emulator", "qemu/esp32s3/qemu-7.2-esp32s3.patch"),
    sources: &[QEMU_SOURCE],
    needs: needs::EMULATOR,
    core_minutes: 4,
    log_lines: 1500,
    megabytes: 300,
};

pub const GDB: Program = Program {
    name: "gdb",
    title: "the debugger (gdb 13.1 with FDPIC)",
    option: "--gdb",
    variable: "XTENSA_FDPIC_GDB",
    file: "bin/xtensa-dc233c-linux-gdb",
    recipe: carry!(
        "toolchain/build-gdb",
        "toolchain/gdb-13-fdpic.patch",
        "toolchain/select-dc233c",
        "toolchain/unpack-source"
    ),
    sources: &[GDB_SOURCE, QEMU_SOURCE],
    needs: needs::GDB,
    core_minutes: 7,
    log_lines: 3700,
    megabytes: 1000,
};

impl Program {
    /// `named` is the user's own. Builds the program if there is no other.
    pub fn find(&self, named: Option<&Path>) -> Result<PathBuf> {
        if let Some(own) = self.chosen(named) {
            return self.own(&own);
        }
        let tool = env::current_exe().and_then(fs::canonicalize).unwrap_or_default();
        let shipped = tool.ancestors().nth(2).map(|top| self.in_tarball(top).join(self.file));
        match shipped.filter(|file| file.is_file()) {
            Some(file) => Ok(file),
            None => Ok(self.build("plain", || self.announce())?.join(self.file)),
        }
    }

    /// The user's own, from the option or else from the variable, unless that is empty.
    pub fn chosen(&self, named: Option<&Path>) -> Option<PathBuf> {
        let in_variable = || env::var_os(self.variable).filter(|path| !path.is_empty()).map(PathBuf::from);
        named.map(Path::to_owned).or_else(in_variable)
    }

    /// The folder that its recipe filled, in a tarball that is unpacked at `top`.
    pub fn in_tarball(&self, top: &Path) -> PathBuf {
        top.join(SHIPPED_IN).join(self.name)
    }

    /// A bare name is looked for in `PATH`.
    fn own(&self, named: &Path) -> Result<PathBuf> {
        let path = env::var_os("PATH").filter(|_| named.components().count() == 1).unwrap_or_default();
        let candidates = env::split_paths(&path).map(|folder| folder.join(named)).chain([named.into()]);
        let is_program = |file: &PathBuf| {
            fs::metadata(file)
                .is_ok_and(|status| status.is_file() && status.permissions().mode() & 0o111 != 0)
        };
        let Self { option, variable, title, .. } = self;
        let found = candidates.into_iter().find(is_program).with_context(|| {
            format!(
                "there is no program {}. Leave out {option} and {variable} to use {title}",
                named.display()
            )
        })?;
        Ok(std::path::absolute(found)?)
    }

    /// Returns the folder that the recipe fills. `variant` is the script's last argument.
    pub fn build(&self, variant: &str, prepare: impl FnOnce() -> Result<()>) -> Result<PathBuf> {
        let names = Vec::from_iter(self.recipe.iter().map(|(name, _)| *name));
        let recipe = Recipe::new(self.name, &self.unpack_recipe()?, names[0])?.reads(&names[2..])?;
        let recipe = self.sources.iter().fold(recipe, Recipe::source).file(names[1])?.word(variant);
        recipe.expects(self.log_lines, self.megabytes << 20).build(prepare)
    }

    pub fn debian_packages(&self) -> Vec<&'static str> {
        needs::ANY_BUILD.iter().chain(self.needs).map(Need::debian_package).collect()
    }

    fn unpack_recipe(&self) -> Result<PathBuf> {
        let key = self.recipe.iter().fold(Key::new(), |key, (name, text)| key.text(name).text(text));
        let folder = cache::root()?.join(format!("{}-recipe-{}", self.name, key.hex()));
        for (name, text) in self.recipe {
            let file = folder.join(name);
            if !file.exists() {
                cache::create_folder(file.parent().unwrap_or(&folder))?;
                crate::atomic::create(&file, text.as_bytes(), 0o755)?;
            }
        }
        Ok(folder)
    }

    /// Says what the first use is about to do, and stops if it cannot.
    fn announce(&self) -> Result<()> {
        let (Self { title, option, .. }, cache) = (self, cache::root()?);
        ensure!(cfg!(target_os = "linux"), "{title} is built only on Linux. Name your own with {option}");
        let mut download = 0;
        for source in self.sources {
            download += if source.at_hand()?.is_some() { 0 } else { source.size };
        }
        let cores = thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
        progress::say(&format!(
            "This needs {title}, which is built once and kept in {}.\n\
             That downloads {} MB of source, and takes about {} minutes on this host and {} MB of disk meanwhile.\n\
             The release tarball has it ready made, and {option} names your own.",
            cache.display(),
            download.div_ceil(1_000_000),
            self.core_minutes.div_ceil(cores).max(2),
            self.megabytes
        ));
        let is_plain =
            |letter: char| !letter.is_ascii() || letter.is_alphanumeric() || "/._-+@".contains(letter);
        ensure!(
            cache.to_string_lossy().chars().all(is_plain),
            "its makefiles cannot work in {}. Set XTENSA_FDPIC_CACHE to a path without spaces or punctuation",
            cache.display()
        );
        needs::require(
            &[needs::ANY_BUILD, self.needs, if download == 0 { &[] } else { &[needs::CURL] }].concat(),
        )
    }
}
