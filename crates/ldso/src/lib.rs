//! The loader: the core, on a real Xtensa process.
//!
//! LLVM has no position-independent Xtensa code, so the build rewrites its assembly (docs/building.md). That
//! leaves no room for statics, for constants that hold pointers, or for `dyn` and `core::fmt`.
#![no_std]

mod entry;
mod linux;
mod machine;
mod numbers;

#[cfg(target_arch = "xtensa")]
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // Never reached: panics compile to `abort`, and the build refuses a loader that calls it.
    machine::exit(xtensa_fdpic_core::FAILURE_STATUS)
}
