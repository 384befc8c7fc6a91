//! A process, as a tool or a test sees it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;
use std::sync::Arc;

use xtensa_fdpic_core::platform::{Errno, SysResult};
use xtensa_fdpic_core::{Linker, TEXTS};

use crate::kernel::Kernel;
use crate::memory::{Memory, Right};
use crate::{Bound, Call, Config, Fault, FileSystem, Injection, Node, TextMapping, Usage};

type CallHook = Rc<dyn Fn(&Process, Call) -> u32>;
type Interruption = Box<dyn FnOnce(&Process)>;

/// Unwinds a second thread that has to wait for the first.
pub(crate) struct MustWait;

/// What has happened so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// System calls that can fail, since the last [`Process::inject`].
    pub syscalls: u64,
    /// Requests to the loader's heap, likewise.
    pub allocations: u64,
    /// Loads, stores, copies and clears.
    pub accesses: u64,
    /// Those on read-only mappings that a compiler is free to make narrow, which traps in flash.
    pub narrow_text_reads: u64,
    /// The loader's read-only mappings of pages that the process already had, which a board puts at one address.
    pub repeated_mappings: u64,
    /// The most contiguous bytes of RAM that were needed at once.
    pub largest_block: u32,
    pub peak_ram: u32,
}

/// How the search for a library that an object names has ended.
#[derive(Clone, Copy)]
pub(crate) struct Library {
    pub name: u32,
    pub found: Option<u32>,
    /// That of the object which was found, as it was then.
    pub name_hash: u32,
    /// How many paths had been opened by then.
    pub opened: usize,
}

#[derive(Default)]
pub(crate) struct Log {
    pub faults: Vec<Fault>,
    pub bindings: Vec<Bound>,
    pub calls: Vec<Call>,
    pub opened: Vec<String>,
    pub libraries: Vec<Library>,
    /// The links in /proc/self/fd, and the paths that were opened.
    pub links: BTreeMap<Vec<u8>, Vec<u8>>,
    pub debugger_states: Vec<u32>,
    pub standard_output: Vec<u8>,
    pub standard_error: Vec<u8>,
    pub files: BTreeMap<Vec<u8>, Vec<u8>>,
}

/// Where exec put things.
#[derive(Clone, Copy, Default)]
pub(crate) struct Layout {
    pub state: u32,
    pub loader_text: u32,
    pub stack_bottom: u32,
    pub stack: u32,
}

pub struct Process {
    pub(crate) files: Arc<dyn FileSystem>,
    pub(crate) memory: RefCell<Memory>,
    pub(crate) kernel: RefCell<Kernel>,
    pub(crate) log: RefCell<Log>,
    pub(crate) blocks: RefCell<BTreeMap<u32, u32>>,
    pub(crate) layout: Cell<Layout>,
    pub(crate) executable: RefCell<Vec<u8>>,
    pub(crate) texts: u32,
    pub(crate) thread_pointer: Cell<u32>,
    pub(crate) signals_are_blocked: Cell<bool>,
    pub(crate) narrow_text_reads: Cell<u64>,
    pub(crate) call_hook: RefCell<Option<CallHook>>,
    /// The interruption is another thread, not a signal.
    pub(crate) is_switch: Cell<bool>,
    pub(crate) guards_data: Cell<bool>,
    accesses: Cell<u64>,
    interruption_time: Cell<u64>,
    interruption: Cell<Option<Interruption>>,
}

impl Process {
    pub fn new(files: Arc<dyn FileSystem>, config: Config) -> Self {
        let mut memory = Memory::default();
        let texts = TEXTS.as_bytes().into();
        let texts = memory.map_file(config.text_is_above_data, &texts, 0..TEXTS.len() as u32, 0);
        let mut kernel = Kernel::default();
        kernel.config = config;
        Self {
            files,
            memory: memory.into(),
            kernel: kernel.into(),
            log: RefCell::default(),
            blocks: RefCell::default(),
            layout: Cell::default(),
            executable: RefCell::default(),
            texts,
            thread_pointer: Cell::new(0),
            signals_are_blocked: Cell::new(false),
            narrow_text_reads: Cell::new(0),
            call_hook: RefCell::default(),
            is_switch: Cell::new(false),
            guards_data: Cell::new(true),
            accesses: Cell::new(0),
            interruption_time: Cell::new(u64::MAX),
            interruption: Cell::new(None),
        }
    }

    /// Gives the chip two buses, as the ESP32-S3 has. Code in RAM is then fetched this far above where it is written,
    /// and only after the caches have been flushed. Call it before [`Process::exec`].
    pub fn split_buses(&self, distance: u32) {
        assert!((1 << 28..=1 << 30).contains(&distance), "RAM and its other view must fit in the lower half");
        self.configure(|config| config.text_is_above_data = true);
        self.memory.borrow_mut().code_distance = distance;
    }

    /// Lets the loader store anywhere in the files' segments that are in RAM, as a forged plan may ask it to.
    pub fn allow_any_store_in_data(&self) {
        self.guards_data.set(false);
    }

    /// The parent's side of `fork` on the kernel that has one, by swapped banks. Returns false if that would refuse.
    pub fn fork(&self) -> bool {
        self.kernel.borrow_mut().fork()
    }

    /// Whether a sibling may have other bytes at this address in RAM, so that code there would be fetched stale.
    pub fn is_banked(&self, address: u32) -> bool {
        self.kernel.borrow().banked.iter().any(|range| range.contains(&address))
    }

    /// From now on no file can be mapped at all, so the loader must read text into its heap.
    pub fn refuse_file_mappings(&self) {
        self.configure(|config| config.text_mapping = TextMapping::Refused);
        self.kernel.borrow_mut().refuses_copies = true;
    }

    /// Only after [`Process::exec`] has reached the loader.
    pub fn linker(&self) -> Linker<&Self> {
        Linker::in_state(self, self.layout.get().state)
    }

    /// The initial stack pointer, at `argc`.
    pub fn stack(&self) -> u32 {
        self.layout.get().stack
    }

    /// Stands in for all code that the linker calls, and may call the linker. Without it, calls return 0.
    pub fn on_call(&self, hook: impl Fn(&Self, Call) -> u32 + 'static) {
        self.call_hook.replace(Some(Rc::new(hook)));
    }

    /// Runs `handler` as a signal would: after this many more accesses, once signals are not blocked.
    pub fn interrupt_after(&self, accesses: u64, handler: impl FnOnce(&Self) + 'static) {
        self.interruption_time.set(self.accesses.get() + accesses);
        self.interruption.set(Some(Box::new(handler)));
    }

    /// Runs `action` as another thread would, after this many more accesses. If it has to wait for a lock, it is
    /// abandoned there, and `on_wait` is called. It must have changed nothing by then.
    pub fn switch_after(
        &self,
        accesses: u64,
        thread: u32,
        action: impl FnOnce() + 'static,
        on_wait: impl FnOnce() + 'static,
    ) {
        self.interrupt_after(accesses, move |process| {
            let (own, were_blocked) =
                (process.thread_pointer.replace(thread), process.signals_are_blocked.replace(false));
            match panic::catch_unwind(AssertUnwindSafe(action)) {
                Err(cause) if cause.is::<MustWait>() => on_wait(),
                Err(cause) => panic::resume_unwind(cause),
                Ok(()) => {}
            }
            process.thread_pointer.set(own);
            process.signals_are_blocked.set(were_blocked);
            process.is_switch.set(false);
        });
        self.is_switch.set(true);
    }

    /// Returns whether one was still to come.
    pub fn cancel_interruption(&self) -> bool {
        self.interruption_time.set(u64::MAX);
        self.is_switch.set(false);
        self.interruption.take().is_some()
    }

    #[inline]
    pub(crate) fn count_access(&self) {
        let time = self.accesses.replace(self.accesses.get() + 1);
        if time >= self.interruption_time.get() && (self.is_switch.get() || !self.signals_are_blocked.get()) {
            self.interrupt();
        }
    }

    #[cold]
    fn interrupt(&self) {
        self.interruption_time.set(u64::MAX);
        let heap_depth = std::mem::take(&mut self.memory.borrow_mut().heap_depth);
        self.interruption.take().into_iter().for_each(|handler| handler(self));
        self.memory.borrow_mut().heap_depth = heap_depth;
    }

    pub fn inject(&self, injection: Injection) {
        let mut kernel = self.kernel.borrow_mut();
        (kernel.injection, kernel.syscalls, kernel.allocations) = (injection, 0, 0);
    }

    /// For the limits and the current folder. Where and how text is mapped must stay as it is.
    pub fn configure(&self, change: impl FnOnce(&mut Config)) {
        change(&mut self.kernel.borrow_mut().config);
    }

    pub fn usage(&self) -> Usage {
        self.kernel.borrow().usage
    }

    /// The sizes of the blocks that the loader's heap has handed out, by address.
    pub fn blocks(&self) -> BTreeMap<u32, u32> {
        self.blocks.borrow().clone()
    }

    pub fn counts(&self) -> Counts {
        let kernel = self.kernel.borrow();
        Counts {
            syscalls: kernel.syscalls,
            allocations: kernel.allocations,
            accesses: self.accesses.get(),
            narrow_text_reads: self.narrow_text_reads.get(),
            repeated_mappings: kernel.repeated_mappings,
            largest_block: kernel.largest_block,
            peak_ram: kernel.peak_ram,
        }
    }

    pub fn faults(&self) -> Vec<Fault> {
        self.log.borrow().faults.clone()
    }

    /// Empty unless [`Config::records_bindings`] is set.
    pub fn bindings(&self) -> Vec<Bound> {
        self.log.borrow().bindings.clone()
    }

    /// The calls since this was last asked.
    pub fn take_calls(&self) -> Vec<Call> {
        std::mem::take(&mut self.log.borrow_mut().calls)
    }

    /// The paths that the linker has tried to open since this was last asked.
    pub fn take_opened(&self) -> Vec<String> {
        std::mem::take(&mut self.log.borrow_mut().opened)
    }

    /// `r_state` at each stop at the debugger's breakpoint since this was last asked.
    pub fn take_debugger_states(&self) -> Vec<u32> {
        std::mem::take(&mut self.log.borrow_mut().debugger_states)
    }

    pub fn standard_output(&self) -> Vec<u8> {
        self.log.borrow().standard_output.clone()
    }

    pub fn standard_error(&self) -> Vec<u8> {
        self.log.borrow().standard_error.clone()
    }

    /// The files that the linker has created, by path. They never reach the [`FileSystem`].
    pub fn written_files(&self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        self.log.borrow().files.clone()
    }

    pub fn word(&self, address: u32) -> u32 {
        self.memory.borrow().load(address)
    }

    pub fn bytes(&self, address: u32, size: u32) -> Vec<u8> {
        self.memory.borrow().read(address, size)
    }

    /// Writes as the program would. It may then hand those bytes to the linker, even if they are in a file's data.
    pub fn write_bytes(&self, address: u32, bytes: &[u8]) {
        self.memory.borrow_mut().grant(address, bytes.len() as u32, Right::Any);
        self.memory.borrow_mut().write(address, bytes);
    }

    /// A C string, without its terminator.
    pub fn string(&self, address: u32) -> Vec<u8> {
        let bytes = (address..).map(|at| (self.word(at & !3) >> (at % 4 * 8)) as u8);
        bytes.take_while(|byte| *byte != 0).collect()
    }

    /// A C string, with what is not UTF-8 replaced.
    pub fn text(&self, address: u32) -> String {
        String::from_utf8_lossy(&self.string(address)).into_owned()
    }

    pub fn is_mapped(&self, address: u32) -> bool {
        self.memory.borrow().is_mapped(address)
    }

    /// Puts bytes in memory of the program's own, at a page boundary. [`Process::usage`] does not count it.
    pub fn place(&self, bytes: &[u8]) -> u32 {
        let memory = &mut self.memory.borrow_mut();
        let address = self.kernel.borrow_mut().map_uncounted(memory, bytes.len().max(1) as u32);
        memory.write(address, bytes);
        address
    }

    /// Lends `action` a C string, which is unmapped afterwards.
    pub fn with_string<T>(&self, text: impl AsRef<[u8]>, action: impl FnOnce(u32) -> T) -> T {
        let bytes = [text.as_ref(), b"\0"].concat();
        let address = self.place(&bytes);
        let result = action(address);
        self.kernel.borrow_mut().unmap(&mut self.memory.borrow_mut(), address, bytes.len() as u32);
        result
    }

    pub(crate) fn absolute(&self, path: &[u8]) -> Vec<u8> {
        match path.first() {
            Some(b'/') => path.to_vec(),
            _ => [&self.kernel.borrow().config.current_folder[..], b"/", path].concat(),
        }
    }

    pub(crate) fn look_up(&self, path: &[u8]) -> SysResult<Node> {
        if path.is_empty() { Err(Errno::NO_ENTRY) } else { self.files.open(&self.absolute(path)) }
    }
}
