//! gdb, the debug server and the crash library, in the guest.

pub mod command_tests;
mod crash_tests;
mod fixture;
mod guest;
mod script;
mod server_tests;
pub mod sessions;
mod transcript;
