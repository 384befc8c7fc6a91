//! The core's breakpoint registers, where the kernel offers them. Each thread has its own.

use xtensa_fdpic_abi::addr::Addr;
use xtensa_fdpic_bare::ptrace;
use xtensa_fdpic_remote::{Point, PointKind};

use crate::tracee::Tracee;

/// As the kernel numbers them: the even ones are for code, and the odd ones for data.
const COUNT: usize = 4;
const ON_LOAD: u32 = 1 << 30;
const ON_STORE: u32 = 1 << 31;
const LARGEST_WATCH: u32 = 64;
/// Linux refuses the documented way of clearing a register, so one is aimed here instead.
const NOWHERE: u32 = 0xffff_fff0;

/// An address and a control word for each. Zeroes leave it unused.
#[derive(Clone, Copy, Default)]
pub struct Slots([[u32; 2]; COUNT]);

/// One bit for each register that can be used.
pub fn available(thread: Tracee) -> u32 {
    let exists = |index: &u32| ptrace::hardware_slot(thread.0, *index, &mut [0; 2]).is_ok();
    (0..COUNT as u32).filter(exists).map(|index| 1 << index).sum()
}

impl Slots {
    /// Returns false if no register is left for `point`, or none can cover it.
    pub fn assign(&mut self, point: &Point, available: u32) -> bool {
        let triggers = match point.kind {
            PointKind::Code | PointKind::HardwareCode => 0,
            PointKind::Write => ON_STORE,
            PointKind::Read => ON_LOAD,
            PointKind::Access => ON_LOAD | ON_STORE,
        };
        let size = if triggers == 0 { 1 } else { point.size };
        let fits = size <= LARGEST_WATCH && size & (size - 1) == 0 && point.address & (size - 1) == 0;
        let suits = |index: u32| available >> index & 1 != 0 && (index & 1 == 0) == (triggers == 0);
        let free = (0..).zip(&mut self.0).find(|(index, slot)| fits && suits(*index) && slot[1] == 0);
        free.map(|(_, slot)| *slot = [point.address, triggers | size]).is_some()
    }

    /// Makes `thread`, which has these, have `wanted`. Returns false if the kernel refuses.
    pub fn change_to(&mut self, wanted: &Self, thread: Tracee) -> bool {
        (0..).zip(self.0.iter_mut().zip(&wanted.0)).all(|(index, (slot, wanted))| {
            let set = |words: &[u32; 2]| ptrace::set_hardware_slot(thread.0, index, words).is_ok();
            let is_set = slot[0] == wanted[0] && slot[1] == wanted[1]
                || set(wanted)
                || wanted[1] == 0 && set(&[NOWHERE, (index & 1) * ON_STORE + 1]);
            if is_set {
                *slot = *wanted;
            }
            is_set
        })
    }

    /// The address that the register with this number watches, if it is one for data.
    pub fn watched(&self, index: u32) -> Option<Addr> {
        self.0.get(index as usize).filter(|_| index & 1 != 0).map(|slot| Addr::new(slot[0]))
    }
}
