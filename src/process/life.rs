//! An object's life. It only goes forward, and only by the steps in [`Life::follows`].

use super::locks::Held;
use crate::handles::Object;
use crate::platform::Platform;
use crate::support::fields;

#[derive(Clone, Copy)]
pub enum Life {
    /// Being loaded. No other thread has seen it, and a failure removes it at once.
    Staged,
    /// Its load has succeeded.
    Ready,
    /// Its initialisers have been started.
    Initialising,
    Running,
    /// Its finalisers have been started, and never run again. It can still be found. `exit` takes it no further.
    Finalising,
    /// `dlclose` has run all its finalisers.
    Ended,
    /// Unloaded, but still mapped for a `dl_iterate_phdr` callback.
    Closed,
}

impl Life {
    /// The first and the last of the stages from which an object can step to this one.
    const fn follows(self) -> (Self, Self) {
        match self {
            Self::Staged | Self::Ready => (Self::Staged, Self::Staged),
            Self::Initialising => (Self::Ready, Self::Ready),
            Self::Running => (Self::Initialising, Self::Initialising),
            // A constructor may call exit.
            Self::Finalising => (Self::Initialising, Self::Running),
            Self::Ended => (Self::Finalising, Self::Finalising),
            Self::Closed => (Self::Ready, Self::Ended),
        }
    }
}

fields! { Object in object::LIFE { stage: u32, } }

impl<P: Platform> Object<P> {
    pub(crate) fn has_reached(self, stage: Life) -> bool {
        self.stage() >= stage as u32
    }

    /// Takes the step if the life cycle has it, and says whether it did.
    pub(crate) fn step_to(self, _: Held, stage: Life) -> bool {
        let (first, last) = stage.follows();
        let is_allowed = (first as u32..=last as u32).contains(&self.stage());
        if is_allowed {
            self.set_stage(stage as u32);
        }
        is_allowed
    }
}
