//! Each allocation and each system call fails in turn.

use xtensa_fdpic_core::dl::Source;
use xtensa_fdpic_testkit::*;

use crate::{PLUGIN, board_with_plugin};

/// Calls `attempt` with each failure, once alone and once with all after it failing too, until one lies beyond
/// what the attempt needs. `attempt` returns the counts and whether it was refused. Returns the refusals.
pub fn each_failure(mut attempt: impl FnMut(Injection) -> (Counts, bool)) -> usize {
    let mut refusals = 0;
    for (is_syscall, length) in [(false, 1), (false, 1 << 32), (true, 1), (true, 1 << 32)] {
        for index in 0.. {
            let mut injection = Injection::default();
            *if is_syscall { &mut injection.failing_syscalls } else { &mut injection.failing_allocations } =
                index..index + length;
            let (counts, was_refused) = attempt(injection);
            if index >= if is_syscall { counts.syscalls } else { counts.allocations } {
                assert!(!was_refused);
                break;
            }
            refusals += usize::from(was_refused);
        }
    }
    refusals
}

/// The plugin is found through the cache, and needs a library that is found by `$ORIGIN`.
fn board(text_mapping: TextMapping) -> Board {
    let mut board = Board::default();
    board.config.text_mapping = text_mapping;
    board.add("/usr/local/libplugin.so", &Image { bss_size: 9001, ..samples::plugin() });
    board.add("/usr/local/more/libbase.so", &samples::base());
    board.add_bytes("/etc/ld.so.cache", samples::cache(&[(PLUGIN, "/usr/local/libplugin.so")]));
    board
}

/// A message must be `FILE: CAUSE`, and a lack of memory must have its size.
#[track_caller]
fn assert_names_shortage(message: &str) {
    let (file, cause) = message.split_once(": ").expect(message);
    assert!(file.contains(".so") || ["/bin/main", "<buffer>"].contains(&file), "{message}");
    let size =
        cause.strip_prefix("out of memory: cannot allocate ").and_then(|rest| rest.strip_suffix(" bytes"));
    let errors =
        [": Too many open files in system", ": out of memory", ": I/O error", ": No space left on device"];
    match size {
        Some(size) => assert_ne!(size.parse::<u32>().unwrap(), 0),
        None => assert!(
            cause.starts_with("cannot ") && errors.iter().any(|end| cause.ends_with(end)),
            "{message}"
        ),
    }
}

#[track_caller]
fn assert_plugin_works(running: &Running, plugin: u32) {
    assert_eq!(running.owner(running.call_target(plugin).unwrap().0).as_deref(), Some(PLUGIN));
}

#[test]
fn at_start() {
    let with_program = Exec::new(PROGRAM).variable("LD_LIBRARY_PATH=/none");
    for (exec, mapping) in [
        (&with_program, TextMapping::InPlace),
        (&with_program, TextMapping::SharedCopy),
        (&Exec::new(LOADER).argument(PROGRAM), TextMapping::InPlaceUnaligned),
    ] {
        let mut board = board(mapping);
        board.add(PROGRAM, &samples::with_fixups(Image::program().needs(PLUGIN).needs(LIBC)).0);
        let refusals = each_failure(|injection| {
            board.injection = injection;
            let running = board.exec(exec);
            let (counts, errors) = (running.counts(), running.errors());
            assert_eq!(running.usage().open_files, 0);
            if running.has_started() {
                running.inject(Injection::default());
                assert_plugin_works(&running, running.dlsym(RTLD_DEFAULT, "plugin").unwrap());
            } else {
                assert_eq!((running.outcome, running.take_calls()), (Outcome::Exit(127), Vec::new()));
                assert!(errors.lines().any(|line| !line.contains("warning")));
            }
            for line in errors.lines() {
                assert_names_shortage(line.split_once(": ").unwrap().1.trim_start_matches("warning: "));
            }
            (counts, !running.has_started())
        });
        assert!(refusals > 80, "{refusals}");
    }
}

#[test]
fn a_segment_that_does_not_fit_is_named_with_its_size() {
    let file = crate::bytes::Bytes::of(&Image { bss_size: 3 << 20, ..samples::plugin() });
    let size = file.header(crate::bytes::DATA, crate::bytes::P_MEMSZ);
    let mut board = board_with_plugin();
    board.config.ram_limit = 2 << 20;
    assert_eq!(
        board.add_bytes(PLUGIN, file.0).program_needs(&[PLUGIN]).refusal(),
        format!("/bin/main: /lib/libplugin.so: out of memory: cannot allocate {size} bytes\n")
    );
}

#[test]
fn in_dlopen() {
    for (mapping, flags) in [(TextMapping::InPlace, GLOBAL), (TextMapping::SharedCopy, LAZY)] {
        let board = board(mapping);
        let refusals = each_failure(|injection| {
            let running = board.start();
            (0..2).for_each(|_| _ = running.new_thread().unwrap());
            running.inject(injection);
            let opened = running.without_trace(|| running.dlopen(PLUGIN, flags));
            let counts = running.counts();
            running.inject(Injection::default());
            opened.as_ref().inspect_err(|message| assert_names_shortage(message)).ok();
            assert_plugin_works(
                &running,
                running.dlsym(running.dlopen(PLUGIN, flags).unwrap(), "plugin").unwrap(),
            );
            assert_eq!(running.take_callees(), [&["libbase.so"][..], &[PLUGIN; 7]].concat());
            (counts, opened.is_err())
        });
        assert!(refusals > 60, "{refusals}");
    }
}

#[test]
fn out_of_descriptors() {
    let running = board_with_plugin().start();
    running.configure(|config| config.file_limit = 0);
    let message = running.without_trace(|| running.dlopen("/lib/libplugin.so", NOW)).unwrap_err();
    assert_eq!(message, "/lib/libplugin.so: cannot open: Too many open files");
    running.configure(|config| config.file_limit = 1);
    running.dlopen(PLUGIN, NOW).unwrap();
}

#[test]
fn in_hot_reload() {
    let board = board_with_plugin();
    let next = samples::plugin().needs("libextra.so").build();
    board.add("libextra.so", &samples::base()).add_bytes("/tmp/libplugin.so", &next[..]);
    for from_buffer in [false, true] {
        let refusals = each_failure(|injection| {
            let running = board.start();
            let (module, slots) = running.hotreload_register(&["plugin", "data"]).unwrap();
            running.hotreload_path(module, PLUGIN).unwrap();
            let old = running.bytes(slots, 8);
            running.inject(injection);
            let reloaded = running.without_trace(|| match from_buffer {
                true => running.hotreload_buffer(module, &next),
                false => running.hotreload_path(module, "/tmp/libplugin.so"),
            });
            assert_eq!(running.word(running.word(slots + 4)), 1);
            assert_eq!(running.bytes(slots, 8) == old, reloaded.is_err());
            if let Err(message) = &reloaded {
                assert_names_shortage(message);
                assert_plugin_works(&running, running.word(slots));
            }
            let counts = running.counts();
            running.hotreload(module, Source::Unregister).unwrap();
            assert_eq!(running.names(), ["main", LIBC, "ld-uClibc.so.0"]);
            (counts, reloaded.is_err())
        });
        assert!(refusals > 40, "{refusals}");
    }
}

#[test]
fn in_thread_creation() {
    // More modules than one group of slots holds, each with a block on the heap.
    let board = Board::default();
    let names = Vec::from_iter((0..10).map(|index| format!("lib{index}.so")));
    for name in &names {
        let mut image = Image::library(name);
        samples::add_tls(&mut image, "variable", 3000, 8);
        board.add(name, &image);
    }
    let running = board.start();
    let handles = Vec::from_iter(names.iter().map(|name| running.dlopen(name, NOW).unwrap()));
    let before = running.holdings();
    let refusals = each_failure(|injection| {
        running.inject(injection);
        let thread = running.new_thread();
        if let Some(thread) = thread {
            let value = |handle: &u32| running.word(running.dlsym(*handle, "variable").unwrap());
            assert!(
                running.as_thread(thread, || handles.iter().map(value).all(|it| it == samples::TLS_VALUE))
            );
            running.linker().deallocate_tls(thread);
        }
        assert_eq!(running.holdings(), before);
        (running.counts(), thread.is_none())
    });
    assert!(refusals > 24, "{refusals}");
}

#[test]
fn deferred_calls_dlclose_and_exit_need_nothing() {
    let mut image = samples::plugin();
    let call = image.refer(R_XTENSA_FUNCDESC_VALUE, "dlopen");
    samples::defer_calls(&mut image);
    let running = board_with_plugin().add(PLUGIN, &image).start();
    let handle = running.dlopen(PLUGIN, LAZY).unwrap();
    running.inject(Injection {
        failing_syscalls: 0..u64::MAX,
        failing_allocations: 0..u64::MAX,
        ..Injection::default()
    });
    for _ in 0..2 {
        assert_eq!(
            running.call_target(running.data(PLUGIN, call)).unwrap().1,
            running.linker().loader().got()
        );
    }
    assert_names_shortage(&running.dlsym(handle, "plugin").unwrap_err());
    running.take_calls();
    running.dlclose(handle).unwrap();
    running.linker().finalise();
    assert_eq!((running.take_calls().len(), running.names().len()), (3, 3));
}

#[test]
fn a_first_call_without_memory_keeps_its_definer_as_long_as_the_caller() {
    let mut image = Image::library(PLUGIN);
    let call = image.refer(R_XTENSA_FUNCDESC_VALUE, "base");
    let running = board_with_plugin().add(PLUGIN, &image).start();
    let handles = [running.dlopen(PLUGIN, LAZY).unwrap(), running.dlopen("libbase.so", GLOBAL).unwrap()];
    running.inject(Injection { failing_allocations: 0..u64::MAX, ..Injection::default() });
    let (entry, _) = running.call_target(running.data(PLUGIN, call)).unwrap();
    running.dlclose(handles[1]).unwrap();
    assert_eq!(running.owner(entry).as_deref(), Some("libbase.so"));
    running.dlclose(handles[0]).unwrap();
    assert_eq!(running.owner(entry), None);
}
