//! `.rofixup`: an ET_EXEC's list of the places that hold link-time pointers.

use super::links::{Links, Marks};
use super::runs;
use crate::addr::{Addr, LinkAddr};
use crate::arch::xtensa::load_map::LoadMap;
use crate::diagnostics::Result;
use crate::libc::uclibc::crt1;
use crate::load::Image;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::{Held, Mode};
use crate::texts::Text;

impl<P: Platform> Links<P> {
    /// Applies the list, which crt1 would otherwise do too late for preinit functions, for TLS images and for
    /// library constructors that call into the program. Other start-up code is left to do its own.
    pub fn apply_fixups(self, held: Held, entry_point: Addr) -> Result<()> {
        let image = Image::of(self.object);
        let Some((mut entry, end)) = crt1::find_fixups(self.elf(), entry_point, self.got()) else {
            image.leave_constants(held, Text::OwnFixups);
            return Ok(());
        };
        self.platform.observe_fixups(self.object, entry.get(), end.get());
        while entry != end {
            let place = LinkAddr::new(self.platform.read(entry));
            entry += 4;
            if place.get() != u32::MAX {
                let segment = self.elf().segment_for_place(place, 4)?;
                runs::translate_one(image, segment.place(place));
                entry = runs::translate_in_place::<P, 4>(image, entry, end, &segment.window(4));
            }
        }
        self.mark(Marks::FIXED_UP);
        Ok(())
    }

    /// Where the program is entered, and the load map that it is given.
    pub fn entry(self, held: Held, entry_point: Addr) -> Result<(Addr, LoadMap<P>)> {
        let own_map = Image::of(self.object).load_map();
        if !self.is(Marks::FIXED_UP) {
            return Ok((entry_point, own_map));
        }
        // A hardware breakpoint at the entry point would be missed, so this is only for those who ask for speed.
        if self.object.linker().is(Mode::FAST_CONSTANTS)
            && let Some(later) = crt1::after_fixups(self.elf(), entry_point)
        {
            return Ok((later, own_map));
        }
        Ok((entry_point, crt1::map_that_changes_nothing(held, self.elf(), self.got())?))
    }
}
