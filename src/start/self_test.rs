//! `--self-test`: tries on the owner's board what could only be inferred about the chip.

use crate::report::STANDARD_OUTPUT;
use crate::{Linker, Platform, Result, Text};

const TIMED_LOADS: u32 = 4096;
/// [`Text::TestCode`] says so too.
const TRIES: u32 = 16;
/// `movi.n a2, 0` and `ret.n`. The value is in bits 12 to 15.
const FUNCTION: u32 = 0xf00d_020c;

impl<P: Platform> Linker<P> {
    /// Returns whether the board is fit for fast constants.
    #[cold]
    #[inline(never)]
    pub(super) fn test_board(self) -> Result<bool> {
        let say = |text, first, second, third| self.print(STANDARD_OUTPUT, text, first, second, third);
        say(Text::Version, 0, 0, 0);
        if !self.is_on_esp32s3() {
            say(Text::TestOtherBoard, 0, 0, 0);
            return Ok(false);
        }
        let (platform, text) = (self.platform, self.loader().segment_at(self.loader().first_segment()));
        let (as_code, as_data) = (text.start(), text.start() - text.data_bus_shift());
        let differs = |index: &u32| {
            platform.load_whole(as_code + index * 4) != platform.load_whole(as_data + index * 4)
        };
        let differences = (0..text.size() / 4).filter(differs).count() as u32;
        say(Text::TestViews, as_code, as_data, differences);
        say(Text::TestTimes, self.time_byte_loads(as_code), self.time_byte_loads(as_data), 0);

        let in_ram = self.loader().allocate(4)?.get();
        let (entry, mut stale_before, mut stale_after) = (in_ram + self.bus_distance(), 0, 0);
        for value in 0..TRIES {
            let code = FUNCTION | value << 12;
            platform.store(in_ram, code);
            stale_before += u32::from(platform.load_whole(entry) != code);
            self.flush_caches(in_ram);
            // Stale code is never run.
            stale_after +=
                u32::from(platform.load_whole(entry) != code || platform.call(0, 0, 0, entry, 0) != value);
        }
        say(Text::TestCode, self.bus_distance(), stale_before, stale_after);
        let is_fit = differences | stale_after == 0;
        say(if is_fit { Text::TestFit } else { Text::TestUnfit }, 0, 0, 0);
        Ok(is_fit)
    }

    /// Nanoseconds for each.
    #[inline(never)]
    fn time_byte_loads(self, start: u32) -> u32 {
        let before = self.platform.nanoseconds();
        (start..start + TIMED_LOADS).for_each(|address| self.platform.touch_byte(address));
        self.platform.nanoseconds().wrapping_sub(before) / TIMED_LOADS
    }
}
