//! Random sequences of opening, closing, reloading, threads, handlers, exits and failures, which must
//! end with nothing held.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use xtensa_fdpic_core::dl::Source;
use xtensa_fdpic_testkit::*;

const LIBRARIES: usize = 10;
/// Where a library's data has its call to `shared`, and its pointer to it.
const CALL: u32 = 0;
const POINTER: u32 = 8;

#[derive(Clone, Debug)]
struct Library {
    needs: Vec<usize>,
    tls_size: u32,
    bss_size: u32,
    defers: bool,
}

#[derive(Clone, Debug)]
enum Step {
    Open(usize, u32),
    Close(Index),
    Use(Index),
    Reload(usize, bool),
    StartThread,
    EndThread(Index),
    /// A library, or the reloaded version, registers a `thread_local` destructor in some thread, or an `atexit` handler.
    Register {
        owner: Option<Index>,
        thread: Option<Index>,
        is_for_thread: bool,
    },
    /// As [`Step::Close`], and each destructor opens and closes its own library.
    CloseAndReopen(Index),
    /// A child of `vfork` calls `exit`.
    ExitInChild,
    FailAllocation(u64),
    FailSyscall(u64),
}

fn name(index: usize) -> String {
    format!("lib{index}.so")
}

/// All define `shared`, so each may bind to any other.
fn image(index: usize, library: &Library) -> Image {
    let mut image = Image { bss_size: library.bss_size, ..samples::library(&name(index), "shared") };
    image.refer(R_XTENSA_FUNCDESC_VALUE, "shared");
    image.refer(R_XTENSA_FUNCDESC, "shared");
    samples::add_tls(&mut image, "variable", library.tls_size, 8);
    if library.defers {
        samples::defer_calls(&mut image);
    }
    library.needs.iter().fold(image, |image, needed| image.needs(&name(*needed)))
}

/// libc's and libstdc++'s side: the handlers that they have been given, and what became of the libraries' own.
#[derive(Default)]
struct Runtime {
    /// By thread pointer, with 0 for `atexit`: a function pointer and its argument.
    handlers: RefCell<BTreeMap<u32, Vec<[u32; 2]>>>,
    /// The libraries' handlers that have yet to run, by the argument that each was given.
    pending: RefCell<BTreeSet<u32>>,
    next_argument: Cell<u32>,
    destructors_reopen: Cell<bool>,
}

impl Runtime {
    fn called(&self, running: &Running, call: Call) {
        let [first, second, _] = call.arguments;
        match running.dladdr(call.entry).expect("only mapped code is called") {
            (_, Some(name)) if name.starts_with("__cxa") => {
                let list = if name == "__cxa_atexit" { 0 } else { running.thread_pointer() };
                self.handlers.borrow_mut().entry(list).or_default().push([first, second]);
            }
            (_, Some(_)) => assert!(self.pending.borrow_mut().remove(&first), "a handler ran twice"),
            (path, None) if self.destructors_reopen.get() && path.starts_with("/lib/") => {
                let count = running.names().len();
                let handle = running.dlopen(path, NOW).unwrap();
                assert_eq!(running.names().len(), count, "a second copy was loaded");
                running.dlclose(handle).unwrap();
            }
            _ => {}
        }
    }

    fn run_handlers(&self, running: &Running, list: u32) {
        let next = || self.handlers.borrow_mut().get_mut(&list)?.pop();
        while let Some([function, argument]) = next() {
            assert_eq!(running.dladdr(function).unwrap().1.unwrap(), "_dl_run_handler");
            running.linker().run_handler(argument);
        }
    }
}

struct Session {
    running: Rc<Running>,
    runtime: Rc<Runtime>,
    module: u32,
    slot: u32,
    handles: Vec<(usize, u32)>,
    threads: Vec<u32>,
    /// The GOTs of the objects that have been initialised and not finalised.
    live: BTreeSet<u32>,
    /// The GOTs of the objects that a child's `exit` has finalised, and that are still loaded.
    exited: BTreeSet<u32>,
}

impl Session {
    fn new(running: Running) -> Self {
        let (running, runtime) = (Rc::new(running), Rc::new(Runtime::default()));
        // The loader keeps the descriptors of these for good.
        for name in ["_dl_run_handler", "__cxa_thread_atexit", "__cxa_atexit"] {
            running.dlsym(RTLD_DEFAULT, name).unwrap();
        }
        let (weak, in_hook) = (Rc::downgrade(&running), runtime.clone());
        running.on_call(move |_, call| {
            in_hook.called(&weak.upgrade().unwrap(), call);
            0
        });
        let (module, slot, handles, threads, live, exited) = Default::default();
        Self { running, runtime, module, slot, handles, threads, live, exited }
    }

    fn end(&mut self) {
        let running = self.running.clone();
        running.hotreload(self.module, Source::Unregister).unwrap();
        self.handles.drain(..).for_each(|(_, handle)| _ = running.dlclose(handle).unwrap());
        std::mem::take(&mut self.threads).into_iter().for_each(|thread| self.end_thread(thread));
        [running.thread_pointer(), 0].into_iter().for_each(|list| self.runtime.run_handlers(&running, list));
        assert_eq!(self.runtime.pending.take(), BTreeSet::new());
    }

    fn take(&mut self, step: &Step, files: &[Vec<u8>]) {
        let running = &self.running;
        let inject = |failing_allocations, failing_syscalls| {
            running.inject(Injection { failing_allocations, failing_syscalls, ..Injection::default() })
        };
        match *step {
            Step::Open(index, flags) => {
                let was_loaded = running.names().contains(&name(index));
                let flags = OpenFlags::from_bits_retain(flags);
                if let Ok(handle) = running.without_trace(|| running.dlopen(name(index), flags)) {
                    self.handles.push((index, handle));
                    if !was_loaded {
                        self.check_and_spoil_tls(handle);
                    }
                }
            }
            Step::Close(which) if !self.handles.is_empty() => {
                running.dlclose(self.handles.remove(which.index(self.handles.len())).1).unwrap();
            }
            Step::Use(which) if !self.handles.is_empty() => {
                // A shortage here would keep the definer for good; see `shortages`.
                inject(0..0, 0..0);
                running.call_target(running.data(&name(which.get(&self.handles).0), CALL)).unwrap();
            }
            Step::Reload(index, from_buffer) => drop(running.without_trace(|| match from_buffer {
                true => running.hotreload_buffer(self.module, &files[index]),
                false => running.hotreload_path(self.module, &format!("/opt/version{index}")),
            })),
            Step::StartThread => self.threads.extend(running.new_thread()),
            Step::EndThread(which) if !self.threads.is_empty() => {
                let thread = self.threads.remove(which.index(self.threads.len()));
                self.end_thread(thread);
            }
            Step::Register { owner, thread, is_for_thread } => {
                // A shortage here would keep the library for good.
                inject(0..0, 0..0);
                let handle = owner
                    .filter(|_| is_for_thread && !self.handles.is_empty())
                    .map(|which| which.get(&self.handles).1);
                let function =
                    handle.map_or(running.word(self.slot), |handle| running.dlsym(handle, "shared").unwrap());
                let thread =
                    thread.filter(|_| !self.threads.is_empty()).map(|which| *which.get(&self.threads));
                if function != 0 {
                    running.as_thread(thread.unwrap_or(running.thread_pointer()), || {
                        self.register(function, is_for_thread)
                    });
                }
            }
            Step::CloseAndReopen(which) => {
                inject(0..0, 0..0);
                self.runtime.destructors_reopen.set(true);
                self.take(&Step::Close(which), files);
                self.runtime.destructors_reopen.set(false);
            }
            Step::ExitInChild => {
                self.runtime.run_handlers(running, 0);
                running.linker().finalise();
                self.exited.extend(running.linker().objects().map(|object| object.got()));
            }
            Step::FailAllocation(index) => inject(index..index + 1, 0..0),
            Step::FailSyscall(index) => inject(0..0, index..index + 1),
            _ => {}
        }
    }

    fn register(&self, function: u32, is_for_thread: bool) {
        let argument = self.runtime.next_argument.replace(self.runtime.next_argument.get() + 1);
        self.runtime.pending.borrow_mut().insert(argument);
        let module = self.running.word(function);
        assert_eq!(self.running.linker().register_handler([function, argument, module], is_for_thread, 0), 0);
    }

    fn end_thread(&self, thread: u32) {
        self.running.as_thread(thread, || self.runtime.run_handlers(&self.running, thread));
        self.running.linker().deallocate_tls(thread);
    }

    /// A block that is used again must not show what it held before.
    fn check_and_spoil_tls(&self, handle: u32) {
        let running = &self.running;
        for thread in &self.threads {
            let variable = running.as_thread(*thread, || running.dlsym(handle, "variable").unwrap());
            assert_eq!([running.word(variable), running.word(variable + 4)], [samples::TLS_VALUE, 0]);
            running.write_bytes(variable, &[0xff; 8]);
        }
    }

    /// Exactly the loaded objects are initialised, and all that they and the slot point to is loaded.
    fn check(&mut self) {
        let running = &self.running;
        let is_init_or_fini = |call: &Call| call.arguments[1] == running.stack() + 4;
        running
            .take_calls()
            .into_iter()
            .filter(is_init_or_fini)
            .for_each(|call| samples::note_life(&mut self.live, call));
        let opened = || running.linker().objects().filter(|object| !object.is(State::PERMANENT));
        let loaded = BTreeSet::from_iter(opened().map(|object| object.got()));
        self.exited.retain(|got| loaded.contains(got) && !self.live.contains(got));
        assert_eq!(loaded, &self.live | &self.exited);
        assert!(self.handles.iter().all(|(index, _)| running.names().contains(&name(*index))));
        let mut descriptors = vec![running.word(self.slot)];
        for data in opened().map(|object| object.segments().last().unwrap().start()) {
            let is_unbound = running.word(data + CALL + 4) & 1 != 0;
            descriptors.extend([running.word(data + POINTER), if is_unbound { 0 } else { data + CALL }]);
        }
        for descriptor in descriptors.into_iter().filter(|descriptor| *descriptor != 0) {
            assert!(loaded.contains(&running.call_target(descriptor).unwrap().1));
        }
    }
}

fn library() -> impl Strategy<Value = Library> {
    let sizes = || prop::sample::select(vec![8, 200, 5000]);
    (vec(0..LIBRARIES, 0..3), sizes(), sizes(), any::<bool>())
        .prop_map(|(needs, tls_size, bss_size, defers)| Library { needs, tls_size, bss_size, defers })
}

fn step() -> impl Strategy<Value = Step> {
    let flags = prop::sample::select(vec![1, 2, 0x101, 0x102, 0xa, 6]);
    prop_oneof![
        4 => (0..LIBRARIES, flags).prop_map(|(index, flags)| Step::Open(index, flags)),
        3 => any::<Index>().prop_map(Step::Close),
        2 => any::<Index>().prop_map(Step::Use),
        2 => (0..LIBRARIES, any::<bool>()).prop_map(|(index, from_buffer)| Step::Reload(index, from_buffer)),
        1 => Just(Step::StartThread),
        1 => any::<Index>().prop_map(Step::EndThread),
        3 => any::<(Option<Index>, Option<Index>, bool)>()
            .prop_map(|(owner, thread, is_for_thread)| Step::Register { owner, thread, is_for_thread }),
        1 => any::<Index>().prop_map(Step::CloseAndReopen),
        1 => Just(Step::ExitInChild),
        1 => (0..40u64).prop_map(Step::FailAllocation),
        1 => (0..40u64).prop_map(Step::FailSyscall),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn end_with_nothing_held(libraries in vec(library(), LIBRARIES), steps in vec(step(), 0..40), has_two_buses: bool) {
        let (board, mut libc) = (Board::default(), samples::libc());
        libc.function("__cxa_thread_atexit");
        libc.function("__cxa_atexit");
        board.add(LIBC, &libc);
        let files = Vec::from_iter(libraries.iter().enumerate().map(|(index, each)| image(index, each).build()));
        for (index, file) in files.iter().enumerate() {
            board.add_bytes(&name(index), &file[..]).add_bytes(&format!("/opt/version{index}"), &file[..]);
        }
        let split = |process: &Process| if has_two_buses { process.split_buses(0x3580_0000) };
        let mut session = Session::new(board.try_exec(&Exec::new(PROGRAM), split).unwrap());
        let before = session.running.holdings();
        (session.module, session.slot) = session.running.hotreload_register(&["shared"]).unwrap();
        for step in &steps {
            session.take(step, &files);
            session.check();
        }
        session.end();
        session.check();
        assert_eq!(session.running.holdings(), before);
    }
}
