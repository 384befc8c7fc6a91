//! What the loader, the debug server and the crash library have in place of libc.
//!
//! All three are built alike (docs/maintainers/building.md): no statics, no `dyn`, no `core::fmt` and no panics.
#![no_std]

pub mod file;
pub mod maps;
pub mod ptrace;
pub mod raw;
pub mod system;
pub mod text;

#[cfg(target_arch = "xtensa")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // Never reached: panics compile to `abort`, and the build refuses a file that calls it.
    system::exit(1)
}
