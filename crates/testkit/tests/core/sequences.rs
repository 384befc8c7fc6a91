//! Random sequences of opening, closing, reloading, threads and failures, which must end with nothing held.

use std::collections::BTreeSet;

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

struct Session {
    running: Running,
    module: u32,
    slot: u32,
    handles: Vec<(usize, u32)>,
    threads: Vec<u32>,
    /// The GOTs of the objects that have been initialised and not finalised.
    live: BTreeSet<u32>,
}

impl Session {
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
                running.linker().deallocate_tls(self.threads.remove(which.index(self.threads.len())));
            }
            Step::FailAllocation(index) => inject(index..index + 1, 0..0),
            Step::FailSyscall(index) => inject(0..0, index..index + 1),
            _ => {}
        }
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
        running.take_calls().into_iter().for_each(|call| samples::note_life(&mut self.live, call));
        let opened = || running.linker().objects().filter(|object| !object.is(State::PERMANENT));
        assert_eq!(BTreeSet::from_iter(opened().map(|object| object.got())), self.live);
        assert!(self.handles.iter().all(|(index, _)| running.names().contains(&name(*index))));
        let mut descriptors = vec![running.word(self.slot)];
        for data in opened().map(|object| object.segments().last().unwrap().start()) {
            let is_unbound = running.word(data + CALL + 4) & 1 != 0;
            descriptors.extend([running.word(data + POINTER), if is_unbound { 0 } else { data + CALL }]);
        }
        for descriptor in descriptors.into_iter().filter(|descriptor| *descriptor != 0) {
            assert!(self.live.contains(&running.call_target(descriptor).unwrap().1));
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
        1 => (0..40u64).prop_map(Step::FailAllocation),
        1 => (0..40u64).prop_map(Step::FailSyscall),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn end_with_nothing_held(libraries in vec(library(), LIBRARIES), steps in vec(step(), 0..40), has_two_buses: bool) {
        let board = Board::default();
        let files = Vec::from_iter(libraries.iter().enumerate().map(|(index, each)| image(index, each).build()));
        for (index, file) in files.iter().enumerate() {
            board.add_bytes(&name(index), &file[..]).add_bytes(&format!("/opt/version{index}"), &file[..]);
        }
        let split = |process: &Process| has_two_buses.then(|| process.split_buses(0x3580_0000)).unwrap_or(());
        let running = board.try_exec(&Exec::new(PROGRAM), split).unwrap();
        let before = running.holdings();
        let (module, slot) = running.hotreload_register(&["shared"]).unwrap();
        let (handles, threads, live) = Default::default();
        let mut session = Session { running, module, slot, handles, threads, live };
        for step in &steps {
            session.take(step, &files);
            session.check();
        }
        let Session { running, handles, threads, .. } = &mut session;
        running.hotreload(module, Source::Unregister).unwrap();
        handles.drain(..).for_each(|(_, handle)| _ = running.dlclose(handle).unwrap());
        threads.drain(..).for_each(|thread| running.linker().deallocate_tls(thread));
        session.check();
        assert_eq!(session.running.holdings(), before);
    }
}
