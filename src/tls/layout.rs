//! Where each object's block goes.

use super::thread::Thread;
use crate::addr::Addr;
use crate::arch::xtensa::tls::{Tcb, dynamic_argument};
use crate::diagnostics::Result;
use crate::handles::{Linker, Object};
use crate::platform::{Platform, Routine};
use crate::process::{Held, Life, Starting};
use crate::support::{fields, part, round_up};
use crate::texts::Text;

/// Static room for objects opened later: stock's 1,664 bytes, and some for [`Block::static_room`].
const SURPLUS: u32 = 1664 + 64;
/// How much of the surplus is given to objects that could do without, since others may yet need them static.
const OPTIONAL_SURPLUS: u32 = 512;
const LEAST_STATIC_ALIGNMENT: u32 = 64;

part! { pub struct Tls(linker: Linker); }

fields! {
    Tls in linker::TLS {
        pub(super) threads: Option<Thread<P>>,
        /// Modules present at start.
        pub(super) permanent_count: u32,
        /// No slot below this one is free.
        pub(super) free_slot: u32,
        /// Where the blocks of the permanent modules end, from the thread pointer.
        permanent_end: u32,
        static_alignment: u32,
    }
}

part! {
    /// Where an object's variables are in each thread.
    pub struct Block(object: Object);
}

fields! {
    Block in object::TLS_BLOCK {
        /// Its index in each thread's slots, if it was opened after start.
        pub slot: u32,
        /// From the thread pointer; 0 if its blocks are on the heap.
        pub offset: u32,
        /// From 1; 0 without TLS.
        pub module: u32,
    }
}

impl<P: Platform> Block<P> {
    pub(super) fn size(self) -> u32 {
        self.object.elf().tls_size()
    }

    pub(super) fn alignment(self) -> u32 {
        self.object.elf().tls_alignment()
    }

    /// A block, and the room that TLS_TPOFF addends with the TCB's size in them would overrun.
    pub(super) fn static_room(self) -> u32 {
        self.size() + self.alignment()
    }

    pub(super) fn tls(self) -> Tls<P> {
        Tls::of(self.object.linker())
    }

    /// Gives a newly opened object with TLS a module number, and static room if there is plenty.
    pub fn number(self, held: Held) {
        let tls = self.tls();
        let mut slot = tls.free_slot();
        let module = |slot: u32| tls.permanent_count() + slot + 1;
        while tls.blocks().any(|other| other.module() == module(slot)) {
            slot += 1;
        }
        tls.set_free_slot(slot + 1);
        self.set_slot(slot);
        self.set_module(module(slot));
        self.find_static_room(held, OPTIONAL_SURPLUS);
    }

    /// Takes the first gap within `allowance` bytes of the surplus.
    fn find_static_room(self, _: Held, allowance: u32) {
        let tls = self.tls();
        let mut offset = tls.permanent_end();
        while self.alignment() <= tls.static_alignment() {
            offset = round_up(offset, self.alignment());
            let end = offset + self.static_room();
            if end > tls.permanent_end() + allowance {
                return;
            }
            let end_of = |other: Self| other.offset() + other.static_room();
            match tls.blocks().find(|other| (1..end).contains(&other.offset()) && end_of(*other) > offset) {
                Some(obstacle) => offset = end_of(obstacle),
                None => return self.set_offset(offset),
            }
        }
    }

    /// Its offset from the thread pointer, for an initial-exec access by `user`.
    pub fn static_offset(self, held: Held, user: Object<P>) -> Result<u32> {
        // Once threads have blocks on the heap it is too late to move them.
        if self.offset() == 0 && !self.object.has_reached(Life::Ready) {
            self.find_static_room(held, SURPLUS);
        }
        match self.offset() {
            0 => Err(user.fail_with(Text::NoStaticTls, self.size(), self.object.path())),
            offset => Ok(offset),
        }
    }

    /// The resolver and the argument of a TLS descriptor for the variable at `offset`.
    pub fn resolver(self, offset: u32) -> (Addr, u32) {
        match self.offset() {
            0 => {
                (Addr::new(self.platform.routine(Routine::DynamicTls)), dynamic_argument(self.slot(), offset))
            }
            start => (Addr::new(self.platform.routine(Routine::StaticTls)), start + offset),
        }
    }
}

impl<P: Platform> Tls<P> {
    /// Those of objects without TLS too.
    pub(super) fn blocks(self) -> impl Iterator<Item = Block<P>> {
        self.linker.objects().map(Block::of)
    }

    /// Lays out the blocks of the objects present at start, the program's first.
    pub fn lay_out_permanent(self, _: Starting) {
        let (mut end, mut alignment, mut count) = (Tcb::<P>::SIZE, LEAST_STATIC_ALIGNMENT, 0);
        for block in self.blocks().filter(|block| block.size() != 0) {
            count += 1;
            block.set_module(count);
            block.set_offset(round_up(end, block.alignment()));
            // Too much for any board, but not enough to wrap.
            end = (block.offset() + block.static_room()).min(1 << 30);
            alignment = alignment.max(block.alignment());
        }
        self.set_permanent_end(end);
        self.set_static_alignment(alignment);
        self.set_permanent_count(count);
    }

    /// The size from the thread pointer on, and its alignment.
    pub fn static_info(self) -> (u32, u32) {
        (round_up(self.permanent_end() + SURPLUS, 16), self.static_alignment())
    }
}
