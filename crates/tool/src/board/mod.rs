//! Starts a root's programs in simulated processes, with the loader's own code.

mod files;
mod interpreter;
mod problem;

use std::env;
use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use xtensa_fdpic_core::elf::{Query, Symbol, Wanted};
use xtensa_fdpic_core::{Object, Outcome, Str};
use xtensa_fdpic_sim::image::Image;
use xtensa_fdpic_sim::{Config, Detail, Exec, ExecError, Loader, Process, TextMapping};

use self::files::{ProcessFiles, RootFiles};
pub use self::interpreter::Interpreter;
pub use self::problem::{Problem, Severity, Topic};
use crate::elf::Kind;
use crate::output::Output;
use crate::rootfs::{Rootfs, Status};

/// `argv[0]`, which starts each of the loader's messages.
const PROGRAM_NAME: &str = "program";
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
        for folder in environment.library_path.iter().flat_map(env::split_paths) {
            if !folder.as_os_str().as_bytes().contains(&b'$') && root.resolve(&folder).is_err() {
                output.warn(format_args!("--library-path: the root has no folder {folder:?}"));
            }
        }
        let files = Arc::new(RootFiles::new(root.clone()));
        Ok(Self { root, files, library_path: environment.library_path.clone() })
    }

    /// The board path of a file that the user names: by that path, by a command's name, or by its path
    /// on the host.
    pub fn locate(&self, name: &Path) -> Result<PathBuf> {
        let candidates = PROGRAM_FOLDERS.iter().map(|folder| Path::new(folder).join(name));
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
        self.files.look_up(path.as_os_str().as_bytes()).ok()?.0.contents
    }

    pub fn status(&self, path: &Path) -> Option<Status> {
        Some(self.files.look_up(path.as_os_str().as_bytes()).ok()?.1)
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
        self.process_with(None, how)
    }

    fn process_with(&self, program: Option<Arc<[u8]>>, how: &Start) -> Process {
        // The root's own files each say how they are mapped.
        let text_mapping = if how.loader_in_ram { TextMapping::SharedCopy } else { TextMapping::InPlace };
        let config =
            Config { records_bindings: how.depth == Depth::BindAll, text_mapping, ..Config::default() };
        let files = ProcessFiles { files: self.files.clone(), program, text_in_ram: how.text_in_ram };
        Process::new(Arc::new(files), config)
    }

    pub fn start(&self, program: &Path, how: &Start) -> Linked {
        link(self.process(how), program, &self.library_path, how)
    }

    /// Links a library into a program that has nothing else. Its own folder is searched too, since
    /// whoever opens it may well have that in a run path.
    pub fn start_plugin(&self, library: &Path, how: &Start) -> Linked {
        let program = Image::program().needs(&library.to_string_lossy()).build().into();
        let mut library_path = self.library_path.clone();
        library_path.extend(library.parent().filter(|folder| folder.is_absolute()).map(Into::into));
        link(self.process_with(Some(program), how), ProcessFiles::PROGRAM.as_ref(), &library_path, how)
    }
}

fn link(process: Process, program: &Path, library_path: &[OsString], how: &Start) -> Linked {
    let mut environment: Vec<Vec<u8>> = match how.depth {
        Depth::Load => vec!["LD_TRACE_LOADED_OBJECTS=1".into()],
        Depth::Run => Vec::new(),
        Depth::BindAll => vec!["LD_BIND_NOW=1".into()],
    };
    if !library_path.is_empty() {
        environment.push([b"LD_LIBRARY_PATH=", library_path.join(":".as_ref()).as_bytes()].concat());
    }
    let outcome = process.exec(&Exec {
        path: program.as_os_str().as_bytes().into(),
        arguments: vec![PROGRAM_NAME.into()],
        environment,
        is_secure: how.is_secure,
        loader: how.loader.clone(),
    });
    Linked { process, program: program.into(), outcome }
}

/// A process that has got as far as it can.
pub struct Linked {
    pub process: Process,
    program: PathBuf,
    outcome: Result<Outcome, ExecError>,
}

impl Linked {
    pub fn reached_loader(&self) -> bool {
        self.outcome.is_ok()
    }

    pub fn would_run(&self) -> bool {
        matches!(self.outcome, Ok(Outcome::Run { .. }))
    }

    /// The program first, and then in load order.
    pub fn objects(&self) -> Vec<Object<&Process>> {
        if self.reached_loader() { self.process.linker().objects().collect() } else { Vec::new() }
    }

    /// In the order in which symbols are looked for.
    pub fn search_order(&self) -> Vec<Object<&Process>> {
        if self.reached_loader() { self.process.linker().globals().collect() } else { Vec::new() }
    }

    pub fn is_loader(&self, object: Object<&Process>) -> bool {
        object == self.process.linker().loader()
    }

    pub fn path(&self, object: Object<&Process>) -> PathBuf {
        OsString::from_vec(self.process.string(object.path().address())).into()
    }

    /// Each object's definition of a name, in search order. Without a version, the default one is preferred.
    pub fn definitions(&self, name: &str, version: Option<&str>) -> Vec<Symbol<&Process>> {
        let process = &self.process;
        let search = |name: u32, version_name: u32| {
            let wishes = match version {
                Some(_) => vec![Wanted::Named(Str::at(process, version_name))],
                None => vec![Wanted::Newest, Wanted::Oldest],
            };
            let find = |object: Object<_>| {
                wishes.iter().find_map(|wanted| object.find(&mut Query::new(Str::at(process, name), *wanted)))
            };
            self.search_order().into_iter().filter_map(find).collect()
        };
        process.with_string(name, |name| {
            process.with_string(version.unwrap_or_default(), |version| search(name, version))
        })
    }

    /// What the kernel would refuse, or the loader would print.
    pub fn problems(&self) -> Vec<Problem> {
        if let Err(error) = &self.outcome {
            return vec![Problem::new(Severity::Fault, Topic::BadFile, self.program.display(), error)];
        }
        let printed = String::from_utf8_lossy(&self.process.standard_error()).into_owned();
        let reported = self.process.faults().into_iter().filter(|fault| fault.is_reported);
        let problems = reported.zip(printed.lines()).map(|(fault, line)| {
            let line = line.strip_prefix(PROGRAM_NAME).unwrap_or(line);
            let severity = if line.starts_with(": warning: ") { Severity::Warning } else { Severity::Fault };
            let message = line.split_once(&format!(" {}: ", fault.file)).map_or(line, |(_, cause)| cause);
            let mut problem = Problem::new(severity, fault.text.into(), &fault.file, message);
            if let (Topic::MissingSymbol, Some(Detail::Text(name))) = (problem.topic, fault.details.first()) {
                problem.symbol = Some(name.clone());
            }
            problem
        });
        let mut problems: Vec<Problem> = problems.collect();
        if matches!(self.outcome, Ok(Outcome::Exit(1..))) && !problems.iter().any(Problem::is_fault) {
            let message = format!("does not start: {}", printed.trim_end());
            problems.push(Problem::new(Severity::Fault, Topic::BadFile, self.program.display(), message));
        }
        problems
    }
}
