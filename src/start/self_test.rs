//! `--self-test`: tries on the owner's board what could only be inferred about the chip.

use xtensa_fdpic_abi::buses::is_on_instruction_bus;
use xtensa_fdpic_abi::instruction::function_returning;

use super::state::Start;
use crate::addr::{Addr, Ram};
use crate::arch::xtensa::buses::Buses;
use crate::arch::xtensa::descriptor::Callee;
use crate::diagnostics::{Result, STANDARD_OUTPUT};
use crate::elf::segment::Segment;
use crate::handles::{Object, Str};
use crate::load::{Backing, Purpose, Request};
use crate::memory::Memory;
use crate::platform::Platform;
use crate::support::File;
use crate::texts::Text;

const TIMED_LOADS: u32 = 4096;
/// Any text has this many.
const TIMED_BYTES: u32 = 32;
const LONGEST_RELEASE: u32 = 65;
/// [`Text::TestCode`] says so too.
const TRIES: u32 = 16;

impl<P: Platform> Start<P> {
    /// Returns whether the board is fit for fast constants.
    #[cold]
    pub(super) fn test_board(self) -> Result<bool> {
        self.say(Text::Version, 0, 0, 0);
        self.name_kernel();
        if !self.is_on_esp32s3() || !matches!(Buses::of(self.linker).code_distance(), Ok(1..)) {
            self.say(Text::TestOtherBoard, 0, 0, 0);
            return Ok(false);
        }
        let differences = self.text_in_flash().map(|text| self.compare_views(text));
        let verdict = match (differences, self.try_new_code()?) {
            (Some(0), 0) => Text::TestFit,
            (None, 0) => Text::TestNoFlash,
            _ => Text::TestUnfit,
        };
        self.say(verdict, 0, 0, 0);
        Ok(verdict == Text::TestFit)
    }

    fn name_kernel(self) {
        let (platform, buffer) = (self.platform, self.scratch().bytes());
        let Ok(file) = File::open(Str::constant(platform, Text::KernelRelease)) else { return };
        if let Ok(length @ 1..=LONGEST_RELEASE) =
            platform.read_at(file.descriptor, buffer.get(), LONGEST_RELEASE, 0)
        {
            platform.put_byte(buffer + (length - 1), 0);
            self.say(Text::TestKernel, buffer.get(), 0, 0);
        }
        file.close();
    }

    /// Our own, or else libc's, which is mapped and never run.
    fn text_in_flash(self) -> Option<Segment<P>> {
        let in_flash = |object: Object<P>| {
            let text = object.elf().text();
            (Backing::of(text).bus_distance() == 0 && is_on_instruction_bus(text.run_at())).then_some(text)
        };
        in_flash(self.linker.loader()).or_else(|| {
            self.say(Text::TestFromRam, 0, 0, 0);
            let name = Str::constant(self.platform, Text::Libc);
            let request = Request { linker: self.linker, name, requester: None, purpose: Purpose::Library };
            in_flash(request.find(self.held()).ok()??)
        })
    }

    fn say(self, text: Text, first: u32, second: u32, third: u32) {
        self.log().print(STANDARD_OUTPUT, text, first, second, third);
    }

    /// Returns how many words differ between the buses.
    fn compare_views(self, text: Segment<P>) -> u32 {
        let (as_code, as_data) = (text.run_at(), text.run_at() - Backing::of(text).data_bus_shift());
        let differs =
            |index: &u32| self.platform.read(as_code + index * 4) != self.platform.read(as_data + index * 4);
        let differences = (0..text.size() / 4).filter(differs).count() as u32;
        self.say(Text::TestViews, as_code.get(), as_data.get(), differences);
        match self.time_byte_loads(as_code).zip(self.time_byte_loads(as_data)) {
            Some((slow, fast)) => self.say(Text::TestTimes, slow, fast, 0),
            None => self.say(Text::TestNoClock, 0, 0, 0),
        }
        differences
    }

    /// Nanoseconds for each.
    fn time_byte_loads(self, start: Addr) -> Option<u32> {
        let before = self.platform.clock()?;
        (0..TIMED_LOADS).for_each(|offset| self.platform.touch_byte((start + offset % TIMED_BYTES).get()));
        Some(self.platform.clock()?.wrapping_sub(before) / TIMED_LOADS)
    }

    /// Returns how often code was stale after a flush.
    fn try_new_code(self) -> Result<u32> {
        let (platform, buses) = (self.platform, Buses::of(self.linker));
        let in_ram = self.linker.loader().allocate(self.held(), 4)?.get();
        let (entry, mut stale_before, mut stale_after) = (Addr::from(in_ram) + buses.distance(), 0, 0);
        for value in 0..TRIES {
            let (code, function) =
                (function_returning(value), Callee { code: P::known(entry), got: Ram::NULL });
            platform.put(in_ram, code);
            stale_before += u32::from(platform.read(entry) != code);
            buses.flush_caches(in_ram);
            // Stale code is never run.
            stale_after +=
                u32::from(platform.read(entry) != code || function.call(platform, 0, 0, 0) != value);
        }
        self.say(Text::TestCode, buses.distance(), stale_before, stale_after);
        Ok(stale_after)
    }
}
