//! A root whose programs can be started.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;
use xtensa_fdpic_image::board_path;
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::{Config, Exec, FileSystem, Loader, Process, TextMapping};

use super::files::{ProcessFiles, RootFiles};
use super::linked::Linked;
use super::problem::{Problem, Severity, Topic};
use crate::output::Output;
use crate::rootfs::{Partitions, Rootfs, Status};

#[derive(clap::Args)]
pub struct Environment {
    /// LD_LIBRARY_PATH on the board; '$ORIGIN' is each program's own folder
    #[arg(long, value_name = "FOLDER[:FOLDER...]")]
    library_path: Vec<OsString>,
    /// The jffs2 image that the board mounts over /etc [default: the flash's own]
    #[arg(long, value_name = "FILE")]
    pub etc: Option<PathBuf>,
    #[command(flatten)]
    partitions: Partitions,
}

pub struct Board {
    pub root: Rootfs,
    pub(super) files: Arc<RootFiles>,
    library_path: Vec<OsString>,
}

/// How far a start goes.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Depth {
    /// Find the libraries, as ldd does.
    Load,
    /// As on the board, where calls in large libraries are bound on first use.
    Run,
    /// The same, with `LD_DEBUG=plan`.
    Plan,
    /// Bind every call, and keep a record.
    #[default]
    BindAll,
}

#[derive(Clone, Default)]
pub struct Start {
    pub depth: Depth,
    /// Set-user-ID, and run by another user.
    pub is_secure: bool,
    /// No file runs in place, whatever the root says.
    pub text_in_ram: bool,
    pub loader: Loader,
    pub loader_in_ram: bool,
}

impl Board {
    /// `path` is a folder or an image. The board does not see later changes to the root's files.
    pub fn open(path: &Path, environment: &Environment, output: &Output) -> Result<Self> {
        let root = Rootfs::open_in(path, &environment.partitions, output)?
            .mounted(environment.etc.as_deref(), output)?;
        // The loader passes over such a folder in silence, and a slip would look like a missing library.
        let lists = environment.library_path.iter().map(|list| list.as_encoded_bytes());
        for folder in lists.flat_map(|list| list.split(|byte| *byte == b':')).map(board_path::from_bytes) {
            if !board_path::bytes(&folder).contains(&b'$') && root.resolve(&folder).is_err() {
                output.warn(format_args!("--library-path: the root has no folder {folder:?}"));
            }
        }
        Ok(Self { library_path: environment.library_path.clone(), ..Self::of(root) })
    }

    pub fn of(root: Rootfs) -> Self {
        Self { files: Arc::new(RootFiles::new(root.clone())), root, library_path: Vec::new() }
    }

    /// The same board, with another root or with one that has changed.
    pub fn with_root(&self, root: Rootfs) -> Self {
        Self { library_path: self.library_path.clone(), ..Self::of(root) }
    }

    pub fn contents(&self, path: &Path) -> Option<Arc<[u8]>> {
        self.files.look_up(board_path::bytes(path)).ok()?.0.contents
    }

    pub fn status(&self, path: &Path) -> Option<Status> {
        Some(self.files.look_up(board_path::bytes(path)).ok()?.1)
    }

    /// The same for all the names of one file.
    pub fn identity(&self, path: &Path) -> Option<u64> {
        Some(self.status(path)?.identity)
    }

    pub fn not_executable(&self, path: &Path, severity: Severity) -> Option<Problem> {
        (!self.status(path)?.is_executable()).then(|| {
            Problem::new(severity, Topic::NotExecutable, path.display(), "has no execute permission")
        })
    }

    /// One that has not run anything yet.
    pub fn process(&self, how: &Start) -> Process {
        Process::new(self.files_with(None, how), how.config())
    }

    fn files_with(&self, program: Option<Arc<[u8]>>, how: &Start) -> Arc<dyn FileSystem> {
        Arc::new(ProcessFiles { files: self.files.clone(), program, text_in_ram: how.text_in_ram })
    }

    pub fn start(&self, program: &Path, how: &Start) -> Linked {
        self.start_on(self.files_with(None, how), program, how)
    }

    pub(super) fn start_on(&self, files: Arc<dyn FileSystem>, program: &Path, how: &Start) -> Linked {
        Linked::new(Process::new(files, how.config()), program, how.exec(&self.library_path))
    }

    /// Links a library into a program that has nothing else. Its own folder is searched too, since
    /// whoever opens it may well have that in a run path.
    pub fn start_plugin(&self, library: &Path, how: &Start) -> Linked {
        let program = Image::program().needs(&library.to_string_lossy()).build().into();
        let mut library_path = self.library_path.clone();
        library_path.extend(library.parent().filter(|folder| folder.has_root()).map(Into::into));
        let process = Process::new(self.files_with(Some(program), how), how.config());
        Linked::new(process, ProcessFiles::PROGRAM.as_ref(), how.exec(&library_path))
    }
}

impl Start {
    fn config(&self) -> Config {
        // The root's own files each say how they are mapped.
        let text_mapping = if self.loader_in_ram { TextMapping::SharedCopy } else { TextMapping::InPlace };
        Config { records_bindings: self.depth == Depth::BindAll, text_mapping, ..Config::default() }
    }

    fn exec(&self, library_path: &[OsString]) -> Exec {
        let mut environment: Vec<Vec<u8>> = match self.depth {
            Depth::Load => vec!["LD_TRACE_LOADED_OBJECTS=1".into()],
            Depth::Run => Vec::new(),
            Depth::Plan => vec!["LD_DEBUG=plan".into()],
            Depth::BindAll => vec!["LD_BIND_NOW=1".into()],
        };
        if !library_path.is_empty() {
            environment
                .push([b"LD_LIBRARY_PATH=", library_path.join(":".as_ref()).as_encoded_bytes()].concat());
        }
        Exec { environment, is_secure: self.is_secure, loader: self.loader.clone(), ..Exec::default() }
    }
}
