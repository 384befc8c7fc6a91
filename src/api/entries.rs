//! What the program and libc call. Arguments are as C passes them, and pointers among them are trusted. `caller` is
//! the return address.

use crate::addr::{Addr, FuncPtr, Ram};
use crate::arch::xtensa::descriptor::Descriptor;
use crate::arch::xtensa::load_map::LoadMap;
use crate::dl::error::answer;
use crate::dl::handlers::{self, Handler, Registration};
use crate::dl::inspect::{self, PhdrInfo};
use crate::dl::{OpenFlags, collect, error, open, symbol, thread_exit};
use crate::elf::{Query, Wanted};
use crate::handles::{Linker, Str};
use crate::layout;
use crate::libc::uclibc::Libc;
use crate::link::init;
use crate::link::lazy::{self, Target};
use crate::memory::{ToWord, Word};
use crate::platform::Platform;
use crate::reload::{self, Modules, Source};
use crate::start::painted_stack::PaintedStacks;
use crate::texts::Text;
use crate::tls::Tls;

/// Applies the loader's `.rofixup` list and returns its GOT. It needs no state and no constant.
pub fn relocate_self<P: Platform>(platform: P, load_map: u32, list: u32, list_end: u32) -> u32 {
    LoadMap::new(platform, Ram::vouch(load_map)).apply_own_fixups(Addr::new(list), Addr::new(list_end)).get()
}

impl<P: Platform> Linker<P> {
    /// The linker in the memory that was given to [`crate::start`].
    pub fn in_state(platform: P, state: u32) -> Self {
        Self::new(platform, Ram::vouch(state) + layout::exports::SIZE)
    }

    fn string_or_null(self, address: u32) -> Option<Str<P>> {
        Word::from_word(self.platform, address)
    }

    pub fn dlopen(self, name: u32, flags: u32, caller: u32) -> u32 {
        open::dlopen(self, self.string_or_null(name), OpenFlags::from_bits_retain(flags), Addr::new(caller))
    }

    pub fn dlclose(self, handle: u32) -> u32 {
        collect::dlclose(self, handle)
    }

    /// `version` is null for `dlsym`.
    pub fn dlsym(self, handle: u32, name: u32, version: u32, caller: u32) -> u32 {
        let name = self.string_or_null(name).unwrap_or_else(|| Str::constant(self.platform, Text::Nothing));
        let wanted = self.string_or_null(version).map_or(Wanted::Newest, Wanted::Only);
        symbol::dlsym(self, handle, &mut Query::new(name, wanted), Addr::new(caller))
    }

    pub fn dlerror(self) -> u32 {
        error::dlerror(self).to_word()
    }

    pub fn dladdr(self, address: u32, info: u32, caller: u32) -> u32 {
        let (address, info, caller) = (Addr::new(address), Ram::vouch(info), Addr::new(caller));
        self.locked(|guard| inspect::dladdr(self, guard.held(), address, info, caller)).is_some().into()
    }

    pub fn dlinfo(self, handle: u32, request: u32, result: u32) -> u32 {
        inspect::dlinfo(self, handle, request, Ram::vouch(result))
    }

    /// `info` is [`crate::dl::PHDR_INFO_SIZE`] bytes of the caller's stack.
    pub fn dl_iterate_phdr(self, callback: u32, data: u32, info: u32) -> u32 {
        let callback = Descriptor::behind(self.platform, FuncPtr::new(callback)).callee();
        inspect::dl_iterate_phdr(self, callback, data, PhdrInfo::new(self.platform, Ram::vouch(info)))
    }

    pub fn hotreload_register(self, table: u32, count: u32) -> u32 {
        answer(self, 0, |guard| {
            Ok(Modules::of(self).register(guard.held(), Addr::new(table), count)?.to_word())
        })
    }

    /// `hotreload_load`, `hotreload_load_fd`, `hotreload_load_buffer` and `hotreload_unregister`.
    pub fn hotreload(self, module: u32, source: Source, caller: u32) -> u32 {
        reload::hotreload(self, module, source, Addr::new(caller))
    }

    /// Finds the target of a call whose descriptor held `cookie`. `None` means that there is none: that has
    /// been reported, and the process must end.
    pub fn bind_deferred(self, cookie: u32) -> Option<Target> {
        lazy::bind(self, Addr::new(cookie & !1)).map(|callee| (callee.code.word(), callee.got.get()))
    }

    /// `_dl_thread_atexit` and `_dl_atexit`, with the arguments of the functions that they stand in for.
    pub fn register_handler(
        self,
        [function, argument, module]: [u32; 3],
        is_for_thread: bool,
        caller: u32,
    ) -> u32 {
        let wish = Registration {
            function: FuncPtr::new(function),
            argument,
            module: Addr::new(module),
            is_for_thread,
        };
        handlers::register(self, wish, Addr::new(caller))
    }

    /// `_dl_run_handler`: the trampoline that those two register.
    pub fn run_handler(self, handler: u32) {
        thread_exit::run_handler(self, Handler::new(self.platform, Ram::vouch(handler)));
    }

    /// `_dl_app_init_array`. libc itself calls the program's DT_INIT and DT_FINI.
    pub fn initialise_program(self) {
        self.locked(|guard| init::run_init_array(guard, self.program()));
    }

    /// `_dl_app_fini_array`.
    pub fn finalise_program(self) {
        self.locked(|guard| init::run_fini_array(guard, self.program()));
    }

    /// The function that the program is given in a5: finalises every library.
    pub fn finalise(self) {
        self.locked(|guard| {
            collect::finalise_all(self, guard);
            PaintedStacks::of(self).report_all(guard.held());
        });
    }

    /// `_dl_get_tls_static_info`: the size from the thread pointer on, and its alignment.
    pub fn static_tls_info(self) -> (u32, u32) {
        Tls::of(self).static_info()
    }

    /// `_dl_allocate_tls` and `_dl_allocate_tls_init`: readies a new or a reused stack. Returns `pointer`, or 0
    /// if there is no memory.
    pub fn allocate_tls(self, pointer: u32) -> u32 {
        let is_ready = self.locked(|guard| {
            PaintedStacks::of(self).paint_later(guard.held(), Ram::vouch(pointer));
            Tls::of(self).begin_thread(guard.held(), Ram::vouch(pointer))
        });
        if is_ready { pointer } else { 0 }
    }

    /// `_dl_deallocate_tls`.
    pub fn deallocate_tls(self, pointer: u32) {
        self.locked(|guard| {
            PaintedStacks::of(self).report_later(guard.held(), Ram::vouch(pointer));
            Tls::of(self).end_thread(guard.held(), Ram::vouch(pointer))
        });
    }

    /// `__tls_get_addr`; 0 if there is no such module.
    pub fn tls_address(self, module: u32, offset: u32) -> u32 {
        self.locked(|guard| Tls::of(self).variable(guard.held(), module, offset)).get()
    }

    /// As [`Linker::report_unexpected_call`], for an address in the function.
    pub fn report_unexpected_call_to(self, code: u32) {
        let function = self.loader().elf().symbol_covering(Addr::new(code));
        self.report_unexpected_call(function.and_then(|it| it.name().ok()).unwrap_or(self.loader().path()));
    }

    /// Ends a call to a function that the loader only has so that libc links. The caller exits.
    pub fn report_unexpected_call(self, name: Str<P>) {
        self.locked(|_| {
            self.loader().fail_with(Text::UnexpectedCall, name, 0);
            self.log().report_fatal();
            Libc::of(self).doom_other_threads();
        });
    }
}
