//! Calling an object's initialisers and finalisers.

use super::links::Links;
use crate::addr::{Addr, LinkAddr};
use crate::arch::xtensa::descriptor::Callee;
use crate::diagnostics::Result;
use crate::elf::dynamic::Functions;
use crate::handles::Object;
use crate::load::Image;
use crate::memory::Memory;
use crate::platform::Platform;
use crate::process::{Guard, Held, Life};
use crate::texts::Text;

/// Linkers pad arrays with 0 and -1.
fn is_padding(entry: Addr) -> bool {
    (entry + 1).get() <= 1
}

/// What an entry of an array leads to. It may have been bound to another object's function. One that C code wrote is
/// a function pointer, and so a descriptor's address.
fn callee_of<P: Platform>(held: Held, object: Object<P>, entry: Addr) -> Option<Callee> {
    if object.elf().has_code_at(entry) {
        return Callee::new(entry, Image::of(object).got());
    }
    object.linker().objects().find_map(|owner| match owner.elf().has_code_at(entry) {
        true => Callee::new(entry, Image::of(owner).got()),
        false => Links::of(owner)
            .described_by(held, entry)
            .filter(|callee| owner.elf().has_code_at(callee.code.get())),
    })
}

/// Makes sure, after relocation, that an array only leads to code.
pub fn check_array<P: Platform>(held: Held, object: Object<P>, array: Functions) -> Result<()> {
    if Links::of(object).awaits_fixups() {
        return Ok(());
    }
    for index in 0..array.size / 4 {
        let entry = Addr::new(object.platform.read(array.start + index * 4));
        if !is_padding(entry) && callee_of(held, object, entry).is_none() {
            return Err(object.damaged(Text::Initialisers));
        }
    }
    Ok(())
}

pub fn check_arrays<P: Platform>(held: Held, object: Object<P>) -> Result<()> {
    check_array(held, object, object.elf().init_array())?;
    check_array(held, object, object.elf().fini_array())
}

/// Calls code with `argc`, `argv` and `envp`, as glibc does.
pub fn call<P: Platform>(guard: &mut Guard, object: Object<P>, entry: Addr) {
    if !is_padding(entry)
        && let Some(callee) = callee_of(guard.held(), object, entry)
    {
        let linker = object.linker();
        linker.unlocked(guard, || {
            callee.call(object.platform, linker.argument_count(), linker.arguments(), linker.environment())
        });
    }
}

pub fn run_preinit_array<P: Platform>(guard: &mut Guard, program: Object<P>, array: Functions) {
    for index in 0..array.size / 4 {
        let entry = program.platform.read(array.start + index * 4);
        let entry = if Links::of(program).awaits_fixups() {
            program.elf().translate(LinkAddr::new(entry))
        } else {
            Addr::new(entry)
        };
        call(guard, program, entry);
    }
}

pub fn run_init_array<P: Platform>(guard: &mut Guard, object: Object<P>) {
    let array = object.elf().init_array();
    for index in 0..array.size / 4 {
        call(guard, object, Addr::new(object.platform.read(array.start + index * 4)));
    }
}

pub fn run_fini_array<P: Platform>(guard: &mut Guard, object: Object<P>) {
    let array = object.elf().fini_array();
    for index in (0..array.size / 4).rev() {
        call(guard, object, Addr::new(object.platform.read(array.start + index * 4)));
    }
}

/// Does nothing if that has been begun before.
pub fn initialise<P: Platform>(guard: &mut Guard, object: Object<P>) {
    if object.step_to(guard.held(), Life::Initialising) {
        Image::of(object).trace(Text::TraceInit);
        call(guard, object, object.elf().init());
        run_init_array(guard, object);
        object.step_to(guard.held(), Life::Running);
    }
}
