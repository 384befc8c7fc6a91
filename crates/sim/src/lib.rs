//! A simulated no-MMU Xtensa process, in which the linker's core runs on a host.
//!
//! `&Process` is the core's [`Platform`](xtensa_fdpic_core::Platform). It plays the kernel, and it panics when
//! the core breaks a rule that a board would not enforce. No Xtensa code runs: calls go to a hook.
//!
//! ```text
//! let process = Process::new(files, Config::default());
//! let outcome = process.exec(&Exec::new("/bin/sh").variable("LD_BIND_NOW=1"))?;
//! for object in process.linker().objects() {
//!     println!("{}", process.text(object.path().address()));
//! }
//! ```

mod events;
mod exec;
mod files;
pub mod image;
mod kernel;
mod loaded;
mod memory;
mod observer;
pub mod plans;
mod platform;
mod process;
mod requests;
mod stand_in;

pub use events::{Bound, Call, Detail, Fault, wording};
pub use exec::{Exec, ExecError, Loader};
pub use files::{FileSystem, MemoryFiles, Node, TextMapping};
pub use kernel::{Config, Injection, Usage};
pub use process::{Counts, Process};
pub use stand_in::stand_in_loader;
