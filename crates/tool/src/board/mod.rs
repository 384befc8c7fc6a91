//! Starts a root's programs in simulated processes, with the loader's own code.

mod binder;
mod files;
mod interpreter;
mod linked;
mod problem;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use xtensa_fdpic_image::board_path;
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::{Config, Exec, FileSystem, Loader, Process, TextMapping};

pub use self::binder::Binder;
use self::files::{ProcessFiles, RootFiles};
pub use self::interpreter::Interpreter;
pub use self::linked::Linked;
pub use self::problem::{Problem, Severity, Topic};
use crate::elf::Kind;
use crate::output::Output;
use crate::rootfs::{Rootfs, Status};

const PROGRAM_FOLDERS: [&str; 5] = ["/", "/bin", "/sbin", "/usr/bin", "/usr/sbin"];

#[derive(clap::Args)]
pub struct Environment {
    /// LD_LIBRARY_PATH on the board; '$ORIGIN' is each program's own folder
    #[arg(long, value_name = "FOLDER[:FOLDER...]")]
    library_path: Vec<OsString>,
    /// The jffs2 image that the board mounts over /etc [default: a flash dump's own]
    #[arg(long, value_name = "FILE")]
    pub etc: Option<PathBuf>,
}

pub struct Board {
    pub root: Rootfs,
    files: Arc<RootFiles>,
    library_path: Vec<OsString>,
}

/// How far a start goes.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Depth {
    /// Find the libraries, as ldd does.
    Load,
    /// As on the board, where calls in large libraries are bound on first use.
    Run,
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
        let root = Rootfs::open(path, output)?.with_etc(environment.etc.as_deref(), output)?;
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

    /// The board path of a file that the user names: by that path, by a command's name, or by its path
    /// on the host.
    pub fn locate(&self, name: &Path) -> Result<PathBuf> {
        let candidates = PROGRAM_FOLDERS.iter().map(|folder| board_path::join(folder, name));
        let is_file = |path: &PathBuf| self.root.is_file(path);
        let found = candidates.chain(self.root.on_board(name)).find(is_file);
        let path =
            found.with_context(|| format!("{} is not a file in {}", name.display(), self.root.name()))?;
        self.root.read(&path).with_context(|| format!("cannot read {}", path.display()))?;
        Ok(path)
    }

    /// As `locate`, for a program that our loader would start. Also returns its interpreter and stack size.
    pub fn locate_program(&self, name: &Path, output: &Output) -> Result<(PathBuf, PathBuf, u32)> {
        let path = self.locate(name)?;
        let cause = match Kind::of(&self.contents(&path).unwrap_or_default()) {
            Kind::Program { interpreter, stack_size } => match Interpreter::judge(self, &interpreter) {
                Interpreter::Other { .. } => format!("asks for another loader, {}", interpreter.display()),
                verdict => {
                    let problem = verdict.problem(self, &path, &interpreter);
                    problem.iter().for_each(|it| output.warn(format_args!("{}: {}", it.file, it.message)));
                    return Ok((path, interpreter, stack_size));
                }
            },
            Kind::StaticProgram => "is statically linked".into(),
            Kind::Library | Kind::Loader => "is a library, not a program".into(),
            Kind::Foreign { cause, .. } | Kind::Unusable { cause } => cause,
            Kind::Other => "is not a program".into(),
        };
        bail!("{} {cause}", path.display())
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

    fn start_on(&self, files: Arc<dyn FileSystem>, program: &Path, how: &Start) -> Linked {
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
            Depth::BindAll => vec!["LD_BIND_NOW=1".into()],
        };
        if !library_path.is_empty() {
            environment
                .push([b"LD_LIBRARY_PATH=", library_path.join(":".as_ref()).as_encoded_bytes()].concat());
        }
        Exec { environment, is_secure: self.is_secure, loader: self.loader.clone(), ..Exec::default() }
    }
}
