//! The loops over a plan's answers.
//!
//! An answer's shortcut stands for the relocation's type and addend, which the plan's sum has proved. Places and
//! symbols are checked as always. As in `runs.rs`, whatever is not of the plainest form is left to the caller.

use crate::addr::Addr;
use crate::arch::xtensa::descriptor::Descriptor;
use crate::elf::Symbol;
use crate::elf::constants::STT_TLS;
use crate::elf::relocation::{RELOCATION_SIZE, Relocation};
use crate::elf::segment::Window;
use crate::handles::Linker;
use crate::libc::uclibc::Libc;
use crate::load::Image;
use crate::memory::Memory;
use crate::plan::format::{Answer, Shortcut};
use crate::plan::{Answers, Plan};
use crate::platform::Platform;
use crate::process::Held;

/// Takes the shortcuts from `entry` on, and returns the first relocation that has none. `window` is for two words.
#[inline(never)] // Spares the ordinary loop its registers.
pub fn take_shortcuts<P: Platform>(
    held: Held,
    linker: Linker<P>,
    mut entry: Addr,
    end: Addr,
    answers: &Answers,
    window: &Window,
) -> Addr {
    let (platform, plan, (mut at, count)) = (linker.platform, Plan::of(linker), answers.from(entry));
    let answers_end = at + count.min((end - entry) / RELOCATION_SIZE) * 4;
    while at != answers_end {
        let left = fill_calls(held, plan, Relocation { platform, entry }, at, answers_end, window);
        (entry, at) = (entry + (left - at) * (RELOCATION_SIZE / 4), left);
        let left = fill_words(held, plan, Relocation { platform, entry }, at, answers_end, window);
        if left == at {
            break;
        }
        (entry, at) = (entry + (left - at) * (RELOCATION_SIZE / 4), left);
    }
    entry
}

/// Returns the first answer that is left, as does the next.
#[inline(never)] // The loop needs every register.
fn fill_calls<P: Platform>(
    held: Held,
    plan: Plan<P>,
    mut relocation: Relocation<P>,
    mut at: Addr,
    end: Addr,
    window: &Window,
) -> Addr {
    let (platform, window) = (plan.platform, *window);
    while at != end {
        let answer = Answer(platform.read(at));
        if answer.shortcut() != Shortcut::CALL {
            break;
        }
        let Some(definer) = plan.definer(held, answer) else { break };
        let Some(function) = definer.elf().function_in_text(answer.index()) else { break };
        let Some(place) = window.aligned_place(relocation.place()) else { break };
        Descriptor::new(platform, place).fill(function, Image::of(definer).got());
        (relocation, at) = (relocation.skip(1), at + 4);
    }
    at
}

fn fill_words<P: Platform>(
    held: Held,
    plan: Plan<P>,
    mut relocation: Relocation<P>,
    mut at: Addr,
    end: Addr,
    window: &Window,
) -> Addr {
    while at != end {
        let answer = Answer(plan.platform.read(at));
        let address = match answer.shortcut() {
            Shortcut::NULL => Some(Addr::NULL),
            Shortcut::ADDRESS => {
                plan.symbol(held, answer).filter(|it| it.attributes().kind() != STT_TLS).map(Symbol::run_at)
            }
            _ => None,
        };
        let (Some(address), Some(place)) = (address, window.aligned_place(relocation.place())) else { break };
        plan.platform.put(place, address);
        Libc::of(plan.linker).before_use_of(address);
        (relocation, at) = (relocation.skip(1), at + 4);
    }
    at
}
