//! Whether the start may follow a plan.

use super::state::Start;
use crate::load::LibraryPath;
use crate::plan::Plan;
use crate::platform::Platform;
use crate::process::Mode;
use crate::texts::Text;

impl<P: Platform> Start<P> {
    /// Must come after the preloads, and before any other library.
    pub(super) fn choose_plan(self) {
        let (plan, program) = (Plan::of(self.linker), self.linker.program());
        if let Some(preloaded) = program.next() {
            plan.leave(preloaded.path(), Text::PlanPreloaded);
        } else if self.linker.is(Mode::COMMAND | Mode::LIST) {
            plan.leave(program.path(), Text::PlanCommand);
        } else if LibraryPath::of(self.linker).is_set() {
            plan.leave(program.path(), Text::PlanLibraryPath);
        } else {
            plan.choose(self.starting);
        }
    }
}
