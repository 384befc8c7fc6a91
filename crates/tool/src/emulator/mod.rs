//! Boots a flash in QEMU, and runs programs in it.
//!
//! ```text
//! let trial = Trial::open(&options, output)?;
//! Installer::new(&Settings::default(), false, output)?.install_in(&trial.root, output)?;
//! let output = Machine::boot(&trial.image_with_agent()?, &[])?.run(&Job::new(["uname", "-a"]))?;
//! ```

mod depths;
mod fault;
mod image;
mod machine;
mod origins;
mod orphans;
mod qemu;
mod report;
mod room;
mod trial;
pub(crate) mod watch;

pub use image::{FLASH_SIZE, FLASH_START, Image};
pub use machine::{Job, Machine};
pub use qemu::{Qemu, console_until, on_pseudo_terminal, on_terminal};
pub use trial::{AGENT, Subject, Trial};
