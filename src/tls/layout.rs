//! Where each object's block goes.

use crate::platform::Routine;
use crate::support::round_up;
use crate::{Linker, Object, Platform, Result, State, Text};

const TCB_SIZE: u32 = 8;
/// Static room for objects opened later: stock's 1,664 bytes, and some for [`Object::static_tls_room`].
const SURPLUS: u32 = 1664 + 64;
/// How much of the surplus is given to objects that could do without, since others may yet need them static.
const OPTIONAL_SURPLUS: u32 = 512;
const LEAST_STATIC_ALIGNMENT: u32 = 64;
/// asm/resolvers.S splits a dynamic argument here.
const SLOT_BITS: u32 = 10;

impl<P: Platform> Object<P> {
    /// A block, and the room that TLS_TPOFF addends with the TCB's size in them would overrun.
    #[inline(always)]
    fn static_tls_room(self) -> u32 {
        self.tls_size() + self.tls_alignment()
    }

    /// Gives a newly opened object a module number, and static room if there is plenty.
    #[inline(never)]
    pub(crate) fn number_tls(self) {
        let linker = self.linker();
        let mut slot = linker.tls_free_slot();
        let module = |slot: u32| linker.tls_permanent_count() + slot + 1;
        while linker.objects().any(|other| other.tls_module() == module(slot)) {
            slot += 1;
        }
        linker.set_tls_free_slot(slot + 1);
        self.set_tls_slot(slot);
        self.set_tls_module(module(slot));
        self.find_static_room(OPTIONAL_SURPLUS);
    }

    /// Takes the first gap within `allowance` bytes of the surplus.
    #[inline(never)]
    fn find_static_room(self, allowance: u32) {
        let linker = self.linker();
        let mut offset = linker.tls_permanent_end();
        while self.tls_alignment() <= linker.tls_static_alignment() {
            offset = round_up(offset, self.tls_alignment());
            let end = offset + self.static_tls_room();
            if end > linker.tls_permanent_end() + allowance {
                return;
            }
            let end_of = |other: Self| other.tls_offset() + other.static_tls_room();
            match linker
                .objects()
                .find(|other| (1..end).contains(&other.tls_offset()) && end_of(*other) > offset)
            {
                Some(obstacle) => offset = end_of(obstacle),
                None => return self.set_tls_offset(offset),
            }
        }
    }

    /// The block's offset from the thread pointer, for an initial-exec access by `user`.
    #[inline(never)]
    pub(crate) fn static_tls_offset(self, user: Self) -> Result<u32> {
        // Once threads have blocks on the heap it is too late to move them.
        if self.tls_offset() == 0 && !self.is(State::READY) {
            self.find_static_room(SURPLUS);
        }
        match self.tls_offset() {
            0 => Err(user.fail_with(Text::NoStaticTls, self.tls_size(), self.path().address())),
            offset => Ok(offset),
        }
    }
}

impl<P: Platform> Linker<P> {
    /// Lays out the blocks of the objects present at start, the program's first.
    #[inline(never)]
    pub(crate) fn lay_out_permanent_tls(self) {
        let (mut end, mut alignment, mut count) = (TCB_SIZE, LEAST_STATIC_ALIGNMENT, 0);
        for object in self.objects().filter(|object| object.tls_size() != 0) {
            count += 1;
            object.set_tls_module(count);
            object.set_tls_offset(round_up(end, object.tls_alignment()));
            // Too much for any board, but not enough to wrap.
            end = (object.tls_offset() + object.static_tls_room()).min(1 << 30);
            alignment = alignment.max(object.tls_alignment());
        }
        self.set_tls_permanent_end(end);
        self.set_tls_static_alignment(alignment);
        self.set_tls_permanent_count(count);
    }

    /// `_dl_get_tls_static_info`: the size from the thread pointer on, and its alignment.
    #[inline(always)]
    pub fn static_tls_info(self) -> (u32, u32) {
        (round_up(self.tls_permanent_end() + SURPLUS, 16), self.tls_static_alignment())
    }

    /// `module` is `None` for a weak variable that nothing defines.
    #[inline(never)]
    pub(crate) fn fill_tls_descriptor(
        self,
        place: u32,
        module: Option<Object<P>>,
        offset: u32,
    ) -> Result<()> {
        let platform = self.platform;
        let (resolver, argument) = match module {
            None => (platform.routine(Routine::AbsentTls), offset),
            Some(module) if module.tls_offset() != 0 => {
                (platform.routine(Routine::StaticTls), module.tls_offset() + offset)
            }
            Some(module) => (platform.routine(Routine::DynamicTls), offset << SLOT_BITS | module.tls_slot()),
        };
        platform.store(place, self.routine_descriptor(resolver)?);
        platform.store(place + 4, argument);
        Ok(())
    }
}

const _: () =
    assert!(crate::limits::OBJECTS <= 1 << SLOT_BITS && crate::limits::TLS_SIZE < 1 << (32 - SLOT_BITS));
