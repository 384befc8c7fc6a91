//! What the assembly calls.
//!
//! Contract: the names here are unmangled, which is all that is unsafe about them. Each is local to the loader
//! and has one caller in asm/, which adds `state`, the address of the loader's data, and `caller`, the return
//! address, after the C function's own arguments.
#![allow(unsafe_code)]

use xtensa_fdpic_bare::system::exit;
use xtensa_fdpic_core::dl::{Module, PHDR_INFO_SIZE, Source};
use xtensa_fdpic_core::{Boot, FAILURE_STATUS, Linker, Outcome};

use crate::linux::Linux;
use crate::machine::address_of;

fn linker(state: u32) -> Linker<Linux> {
    Linker::in_state(Linux, state)
}

/// Defines each as an unmangled C function.
macro_rules! entries {
    ($($(#[$meta:meta])* fn $name:ident $arguments:tt $(-> $result:ty)? $body:block)*) => {
        $($(#[$meta])* #[unsafe(no_mangle)] extern "C" fn $name $arguments $(-> $result)? $body)*
    };
}

entries! {
    fn ldso_relocate_self(load_map: u32, list: u32, list_end: u32) -> u32 {
        xtensa_fdpic_core::relocate_self(Linux, load_map, list, list_end)
    }

    /// Returns only if the program is to be run, with its entry point, a4, a5 and a11 in `registers`.
    fn ldso_start(state: u32, stack: u32, program_map: u32, loader_map: u32, registers: &mut [u32; 4]) {
        match xtensa_fdpic_core::start(Linux, &Boot { state, stack, program_map, loader_map }) {
            Outcome::Run { entry, load_map, finaliser, got } => *registers = [entry, load_map, finaliser, got],
            Outcome::Exit(status) => exit(status),
        }
    }

    /// Returns the code in a2 and its GOT in a3.
    fn ldso_bind_deferred(cookie: u32) -> u64 {
        let Some((entry, got)) = Linker::of_this_thread(Linux).bind_deferred(cookie) else {
            exit(FAILURE_STATUS)
        };
        u64::from(got) << 32 | u64::from(entry.get())
    }

    fn ldso_unexpected(code: u32, state: u32) {
        linker(state).report_unexpected_call_to(code);
        exit(FAILURE_STATUS)
    }

    fn ldso_finalise(state: u32) {
        linker(state).finalise();
    }

    fn ldso_initialise_program(state: u32) {
        linker(state).initialise_program();
    }

    fn ldso_finalise_program(state: u32) {
        linker(state).finalise_program();
    }

    fn ldso_static_tls_info(size: &mut u32, alignment: &mut u32, state: u32) {
        (*size, *alignment) = linker(state).static_tls_info();
    }

    fn ldso_allocate_tls(pointer: u32, state: u32) -> u32 {
        linker(state).allocate_tls(pointer)
    }

    fn ldso_deallocate_tls(pointer: u32, state: u32) {
        linker(state).deallocate_tls(pointer);
    }

    fn ldso_tls_address(index: &[u32; 2], state: u32) -> u32 {
        linker(state).tls_address(index[0], index[1])
    }

    fn ldso_dlopen(name: u32, flags: u32, state: u32, caller: u32) -> u32 {
        linker(state).dlopen(name, flags, caller)
    }

    fn ldso_dlclose(handle: u32, state: u32) -> u32 {
        linker(state).dlclose(handle)
    }

    /// `dlsym` too, with a null version.
    fn ldso_dlvsym(handle: u32, name: u32, version: u32, state: u32, caller: u32) -> u32 {
        linker(state).dlsym(handle, name, version, caller)
    }

    fn ldso_dlerror(state: u32) -> u32 {
        linker(state).dlerror()
    }

    fn ldso_dladdr(address: u32, info: u32, state: u32, caller: u32) -> u32 {
        linker(state).dladdr(address, info, caller)
    }

    fn ldso_dlinfo(handle: u32, request: u32, result: u32, state: u32) -> u32 {
        linker(state).dlinfo(handle, request, result)
    }

    fn ldso_dl_iterate_phdr(callback: u32, data: u32, state: u32) -> u32 {
        let mut info = [0u32; PHDR_INFO_SIZE as usize / 4];
        linker(state).dl_iterate_phdr(callback, data, address_of(&raw mut info))
    }

    fn ldso_thread_atexit(function: u32, argument: u32, module: u32, state: u32, caller: u32) -> u32 {
        linker(state).register_handler([function, argument, module], true, caller)
    }

    fn ldso_atexit(function: u32, argument: u32, module: u32, state: u32, caller: u32) -> u32 {
        linker(state).register_handler([function, argument, module], false, caller)
    }

    fn ldso_run_handler(handler: u32, state: u32) {
        linker(state).run_handler(handler);
    }

    fn ldso_hotreload_register(table: u32, count: u32, state: u32) -> u32 {
        linker(state).hotreload_register(table, count)
    }

    fn ldso_hotreload_unregister(module: u32, state: u32, caller: u32) -> u32 {
        linker(state).hotreload(module, Source::Unregister, caller)
    }

    fn ldso_hotreload_load(module: u32, path: u32, state: u32, caller: u32) -> u32 {
        linker(state).hotreload(module, Source::Path(path), caller)
    }

    fn ldso_hotreload_load_fd(module: u32, descriptor: u32, state: u32, caller: u32) -> u32 {
        linker(state).hotreload(module, Source::Descriptor(descriptor), caller)
    }

    fn ldso_hotreload_load_buffer(module: u32, address: u32, size: u32, state: u32, caller: u32) -> u32 {
        linker(state).hotreload(module, Source::Buffer { address, size }, caller)
    }

    fn ldso_hotreload_enter(module: u32) {
        if module != 0 {
            Module::at(Linux, module).enter();
        }
    }

    fn ldso_hotreload_leave(module: u32) {
        if module != 0 {
            Module::at(Linux, module).leave();
        }
    }
}
