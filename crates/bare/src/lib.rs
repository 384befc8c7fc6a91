//! What the debug server and the crash library have in place of libc.
//!
//! Both are built as the loader is (docs/building.md): no statics, no `dyn`, no `core::fmt` and no panics.
#![no_std]

pub mod file;
pub mod instruction;
pub mod machine;
pub mod maps;
pub mod numbers;
pub mod text;

#[cfg(target_arch = "xtensa")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // Never reached: panics compile to `abort`, and the build refuses a file that calls it.
    machine::exit(1)
}
