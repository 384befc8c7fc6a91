//! One boot for many cases, for as long as they pass.

use anyhow::Result;
use xtensa_fdpic::emulator::{Image, Machine};

#[derive(Default)]
pub struct SharedBoot(Option<Machine>);

impl SharedBoot {
    /// The inner result is the case's own.
    pub fn run(
        &mut self,
        image: &Image,
        case: impl FnOnce(&mut Machine) -> Result<()>,
    ) -> Result<Result<()>> {
        let mut machine = self.0.take().map_or_else(|| Machine::boot(image, &[]), Ok)?;
        let result = case(&mut machine);
        // With no MMU, a case that failed may have damaged anything.
        self.0 = result.is_ok().then_some(machine);
        Ok(result)
    }
}
