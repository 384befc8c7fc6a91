//! The state of the linker in one process.

use bitflags::bitflags;
use memoffset::offset_of;

use crate::abi::Exports;
use crate::dl::{Handler, Module};
use crate::report::Trace;
use crate::support::{Buffer, Heap, Lock, chain, flags_word, record};
use crate::tls::{Thread, owner};
use crate::{Object, Platform, Str, limits};

const BUFFER_HEADER: u32 = 16;
const PATH_AREA: u32 = BUFFER_HEADER + limits::PATH_LENGTH + 1;
const ERROR_AREA: u32 = BUFFER_HEADER + 768;
const LINE_AREA: u32 = BUFFER_HEADER + 256;

bitflags! {
    #[derive(Clone, Copy)]
    pub struct Mode: u32 {
        /// The program has been linked: new objects can be unloaded, and other threads may exist.
        const RUNNING = 1;
        const BIND_NOW = 1 << 1;
        /// Print the libraries instead of running the program.
        const LIST = 1 << 2;
        /// Link the program without running it.
        const VERIFY = 1 << 3;
        /// A fault has been found; a start or a dlopen goes on only to name the others.
        const FAILING = 1 << 4;
        /// Finalisers are running, and whoever runs them will unload what they close.
        const COLLECTING = 1 << 5;
        /// Something was opened, closed or bound since the objects were last marked.
        const CHANGED = 1 << 6;
        const CACHE_TRIED = 1 << 7;
        /// The loader was run as a command, and opened the program itself.
        const COMMAND = 1 << 8;
        const PROGRAM_IDENTIFIED = 1 << 9;
        const BUSES_KNOWN = 1 << 10;
        /// Something has become unused while the load lock was busy.
        const COLLECTION_DUE = 1 << 11;
        const PROGRAM_IN_RAM = 1 << 12;
        /// Asked for, until the board has been found to allow them.
        const FAST_CONSTANTS = 1 << 13;
    }
}
flags_word!(Mode);

record! {
    /// Starts as zeroed memory in the loader's data segment.
    pub struct Linker {
        pub(crate) mode: Mode,
        pub(crate) trace: Trace,
        /// The head of the `link_map` chain and of the global scope.
        pub program: Object<P>,
        /// The last permanent object in the chain.
        pub loader: Object<P>,
        pub(crate) last: Option<Object<P>>,
        pub(crate) last_global: Object<P>,
        pub(crate) last_permanent_global: Object<P>,
        pub(crate) libc: Option<Object<P>>,
        pub(crate) object_count: u32,
        /// Counts every object ever loaded.
        pub(crate) serial: u32,
        /// The stamp of the latest walk over the objects.
        pub(crate) walk: u32,
        /// Guards all state. It is never held while code of the program runs.
        state_lock_word: u32,
        /// The first thread's pointer until a second is made; till then the state lock needs no atomics.
        pub(crate) only_thread: u32,
        /// Held for the whole of a dlopen or dlclose, constructors and destructors included.
        load_lock_word: u32,
        /// Descriptors for the targets of deferred calls; see [`crate::link::lazy`].
        pub(crate) target_pool: u32,
        pub(crate) threads: Option<Thread<P>>,
        pub(crate) modules: Option<Module<P>>,
        /// The `atexit` handlers of hot-reloaded libraries.
        pub(crate) exit_handlers: Option<Handler<P>>,
        /// TLS modules present at start.
        pub(crate) tls_permanent_count: u32,
        /// No slot below this one is free.
        pub(crate) tls_free_slot: u32,
        /// Where the blocks of the permanent modules end, from the thread pointer.
        pub(crate) tls_permanent_end: u32,
        pub(crate) tls_static_alignment: u32,
        /// The initial stack pointer.
        pub(crate) stack: u32,
        pub(crate) environment: u32,
        pub(crate) preinit_array: u32,
        pub(crate) preinit_array_size: u32,
        /// The name that messages start with.
        pub(crate) program_name: Str<P>,
        /// The program's absolute path, once `$ORIGIN` has needed it.
        pub(crate) program_file: Option<Str<P>>,
        pub(crate) library_path: Option<Str<P>>,
        pub(crate) preload: Option<Str<P>>,
        pub(crate) command_preload: Option<Str<P>>,
        pub(crate) trace_path: Option<Str<P>>,
        pub(crate) trace_file: u32,
        /// `/etc/ld.so.cache`, mapped while one set of libraries is loaded.
        pub(crate) cache: u32,
        pub(crate) cache_size: u32,
        /// See [`crate::link::index`].
        pub(crate) index: u32,
        pub(crate) index_entries: u32,
        pub(crate) lookups: u32,
        /// See [`Linker::code_distance`].
        pub(crate) bus_distance: u32,
        /// The lowest address of the stack, if it was painted to measure its use.
        pub(crate) painted_stack: u32,
        pub(crate) stack_top: u32,
    }
    areas {
        heap_area[16],
        /// The DTV that libc sees in every thread: a capacity of 0, then a generation that it clears.
        empty_dtv[16],
        line_area[LINE_AREA],
        error_area[ERROR_AREA],
        path_area[PATH_AREA],
    }
}

impl<P: Platform> Linker<P> {
    pub(crate) fn prepare(self) {
        self.line().prepare(LINE_AREA);
        self.error().prepare(ERROR_AREA);
        self.scratch().prepare(PATH_AREA);
    }

    /// Finds the linker through the thread pointer, for code that is not given the loader's GOT.
    #[inline(always)]
    pub fn of_this_thread(platform: P) -> Self {
        let dtv = platform.load(platform.thread_pointer());
        Self::at(platform, dtv - 8 - const { offset_of!(LinkerLayout, empty_dtv) as u32 })
    }

    #[inline(always)]
    pub fn exports(self) -> Exports<P> {
        Exports::at(self.platform, self.address() - Exports::<P>::SIZE)
    }

    #[inline(always)]
    pub(crate) fn heap(self) -> Heap<P> {
        Heap::at(self.platform, self.heap_area())
    }

    /// Bytes that the loader has mapped for data, and how many bytes it has free.
    pub fn memory_use(self) -> (u32, u32) {
        (self.heap().mapped(), self.heap().spare())
    }

    /// For a line of output.
    #[inline(always)]
    pub(crate) fn line(self) -> Buffer<P> {
        Buffer::at(self.platform, self.line_area())
    }

    /// For the message of a failure that is on its way up.
    #[inline(always)]
    pub(crate) fn error(self) -> Buffer<P> {
        Buffer::at(self.platform, self.error_area())
    }

    /// For a path, or for headers of a file.
    #[inline(always)]
    pub(crate) fn scratch(self) -> Buffer<P> {
        Buffer::at(self.platform, self.path_area())
    }

    #[inline(always)]
    pub(crate) fn is(self, mode: Mode) -> bool {
        self.mode().intersects(mode)
    }

    #[inline(always)]
    pub(crate) fn enter(self, mode: Mode) {
        self.set_mode(self.mode() | mode);
    }

    #[inline(always)]
    pub(crate) fn leave(self, mode: Mode) {
        self.set_mode(self.mode().difference(mode));
    }

    /// Every object, in load order.
    #[inline(always)]
    pub fn objects(self) -> impl Iterator<Item = Object<P>> {
        chain(self.exports().debug_map_cell(), Object::next_cell)
    }

    /// The global scope, in search order.
    #[inline(always)]
    pub fn globals(self) -> impl Iterator<Item = Object<P>> {
        chain(self.exports().debug_map_cell(), Object::next_global_cell)
    }

    /// Starts a walk; an object is visited when its stamp is the result.
    #[inline(always)]
    pub(crate) fn begin_walk(self) -> u32 {
        let stamp = self.walk().wrapping_add(1);
        self.set_walk(stamp);
        stamp
    }

    #[inline(always)]
    fn load_lock(self) -> Lock<P> {
        Lock::at(self.platform, self.load_lock_word_cell().address)
    }

    #[inline(always)]
    fn state_lock(self) -> Lock<P> {
        Lock::at(self.platform, self.state_lock_word_cell().address)
    }

    /// Takes the state lock. Only a signal handler can find it already held by its own thread; it may then
    /// read the state, but the heap refuses it.
    #[inline(never)]
    pub(crate) fn lock(self) {
        if self.only_thread() != 0 && self.state_lock_word() == 0 {
            self.set_state_lock_word(self.only_thread());
        } else {
            self.lock_atomically();
        }
    }

    #[inline(never)]
    fn lock_atomically(self) {
        if !self.state_lock().acquire(owner(self.platform)) {
            self.heap().set_interruptions(self.heap().interruptions() + 1);
        }
    }

    #[inline(never)]
    pub(crate) fn unlock(self) {
        match self.heap().interruptions() {
            0 if self.only_thread() != 0 => self.set_state_lock_word(0),
            0 => self.state_lock().release(),
            count => self.heap().set_interruptions(count - 1),
        }
    }

    /// Runs `action` with the load lock too. The state lock is held on entry and on return, but is let go while
    /// waiting, since it has to be taken second.
    #[inline(always)]
    pub(crate) fn with_load_lock<T>(self, action: impl FnOnce() -> T) -> T {
        let is_outermost = self.add_load_lock();
        let result = action();
        if is_outermost {
            self.release_load_lock();
        }
        result
    }

    #[inline(never)]
    fn release_load_lock(self) {
        // A destructor would overwrite a message that is on its way up.
        while self.is(Mode::COLLECTION_DUE)
            && !self.is(Mode::COLLECTING)
            && !self.has_error()
            && !self.is_interrupted()
        {
            self.collect(self.program());
        }
        self.load_lock().release();
    }

    /// Unloads what has become unused: now, or else when the load lock is let go. Its holder may be waiting for
    /// this thread to end.
    #[inline(never)]
    pub(crate) fn collect_without_waiting(self) {
        self.enter(Mode::COLLECTION_DUE);
        if self.load_lock().try_acquire(owner(self.platform)) {
            self.release_load_lock();
        }
    }

    #[inline(never)]
    pub(crate) fn holds_load_lock(self) -> bool {
        self.load_lock().is_held_by(owner(self.platform))
    }

    #[inline(never)]
    fn add_load_lock(self) -> bool {
        self.unlock();
        let is_outermost = self.load_lock().acquire(owner(self.platform));
        self.lock();
        is_outermost
    }

    #[inline(always)]
    pub(crate) fn is_interrupted(self) -> bool {
        self.heap().interruptions() != 0
    }
}
