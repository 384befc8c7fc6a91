//! A root file system and a kernel, on which programs are started.

use std::sync::{Arc, LazyLock};

use xtensa_fdpic_core::{FAILURE_STATUS, Outcome};
use xtensa_fdpic_sim::{ExecError, MemoryFiles, stand_in_loader};

use crate::{Config, Exec, Image, Injection, Process, Running, samples};

pub const PROGRAM: &str = "/bin/main";
pub const LOADER: &str = "/lib/ld-uClibc.so.0";
pub const LIBC: &str = "libc.so.0";

pub struct Board {
    pub files: Arc<MemoryFiles>,
    pub config: Config,
    /// In force from the loader's first instruction.
    pub injection: Injection,
}

impl Default for Board {
    /// Has the loader, libc, and a program that needs only libc.
    fn default() -> Self {
        static FILES: LazyLock<[Arc<[u8]>; 2]> = LazyLock::new(|| {
            [samples::libc(), Image::program().needs(LIBC)].map(|image| image.build().into())
        });
        let files = Arc::new(MemoryFiles::default());
        files.add(LOADER, stand_in_loader());
        files.add(format!("/lib/{LIBC}"), FILES[0].clone());
        files.add(PROGRAM, FILES[1].clone());
        Self { files, config: Config::default(), injection: Injection::default() }
    }
}

impl Board {
    /// A name without a slash goes in /lib.
    pub fn add(&self, name: &str, image: &Image) -> &Self {
        self.add_bytes(name, image.build())
    }

    pub fn add_bytes(&self, name: &str, bytes: impl Into<Arc<[u8]>>) -> &Self {
        self.files.add(if name.starts_with('/') { name.into() } else { format!("/lib/{name}") }, bytes);
        self
    }

    /// Makes the program one that needs these libraries.
    pub fn program_needs(&self, names: &[&str]) -> &Self {
        self.add(PROGRAM, &names.iter().fold(Image::program(), |image, name| image.needs(name)))
    }

    /// `prepare` sees the process before the loader does.
    pub fn try_exec(&self, exec: &Exec, prepare: impl FnOnce(&Process)) -> Result<Running, ExecError> {
        let process = Process::new(self.files.clone(), self.config.clone());
        process.inject(self.injection.clone());
        prepare(&process);
        let outcome = process.exec(exec)?;
        Ok(Running { process, outcome })
    }

    pub fn exec(&self, exec: &Exec) -> Running {
        self.try_exec(exec, |_| {}).expect("the kernel starts it")
    }

    #[track_caller]
    pub fn start(&self) -> Running {
        self.start_with(&Exec::new(PROGRAM))
    }

    /// The program must start without a word.
    #[track_caller]
    pub fn start_with(&self, exec: &Exec) -> Running {
        let running = self.exec(exec);
        assert_eq!(running.errors(), "");
        assert!(running.has_started());
        running
    }

    /// What the loader says of a program that must not start, and of which no code may run.
    #[track_caller]
    pub fn refusal(&self) -> String {
        let running = self.exec(&Exec::new(PROGRAM));
        assert_eq!(running.outcome, Outcome::Exit(FAILURE_STATUS), "{}", running.errors());
        assert_eq!(running.take_calls(), []);
        running.errors()
    }
}
