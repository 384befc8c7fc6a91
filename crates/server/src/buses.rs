//! A chip with two buses, as the ESP32-S3 is: see docs/esp32s3.md.

use xtensa_fdpic_abi::addr::{Addr, Ram};

use crate::machine;

pub struct Buses {
    /// What to add to an address in RAM to run the code there; 0 with one bus.
    pub distance: u32,
    /// Where code was last written; null once that has been flushed.
    new_code: Ram,
}

impl Buses {
    pub fn measure(&mut self) {
        self.distance = machine::measure_distance().unwrap_or(0);
    }

    /// `place` is RAM that the kernel has just written to, or mapped.
    pub fn note_new_code(&mut self, place: Addr) {
        self.new_code = Ram::vouch(place.get());
    }

    /// With one bus, the kernel has flushed what it wrote for us.
    pub fn flush(&mut self) {
        let code = core::mem::take(&mut self.new_code);
        if !code.is_null() && self.distance != 0 {
            machine::flush_caches(code, &self.distance);
        }
    }
}
