//! What the steps of a start share.

use crate::addr::Ram;
use crate::arch::xtensa::buses::Buses;
use crate::diagnostics::Log;
use crate::handles::{Linker, Str};
use crate::platform::Platform;
use crate::process::{Held, Starting};
use crate::support::{Buffer, fields};

#[derive(Clone, Copy)]
pub struct Start<P> {
    pub platform: P,
    pub linker: Linker<P>,
    pub starting: Starting,
}

fields! {
    Start in linker::START {
        pub(super) preload: Option<Str<P>>,
        pub(super) command_preload: Option<Str<P>>,
        pub(super) trace_path: Option<Str<P>>,
    }
}

impl<P: Platform> Start<P> {
    pub fn begin(linker: Linker<P>) -> Self {
        Self { platform: linker.platform, linker, starting: linker.begin() }
    }

    fn place(self) -> Ram {
        self.linker.place()
    }

    pub fn held(self) -> Held<'static> {
        self.starting.held()
    }

    pub fn log(self) -> Log<P> {
        self.linker.log()
    }

    pub fn scratch(self) -> Buffer<P> {
        self.linker.scratch(self.held())
    }

    pub fn is_on_esp32s3(self) -> bool {
        Buses::of(self.linker).are_those_of_esp32s3(self.linker.loader().elf().base())
    }
}
