//! Programs and libraries that may hold anything.

use std::sync::{Arc, LazyLock};

use xtensa_fdpic_core::Object;
use xtensa_fdpic_core::dl::Source;
use xtensa_fdpic_core::platform::PAGE;

use super::common::{SEPARATOR, assert_explained, board, parts, start};
use crate::*;

const AT_START: u8 = 4;
const IS_LAZY: u8 = 8;
const AS_COMMAND: u8 = 4;
const IN_LONG_SCOPE: u8 = 16;
const NAMES: [&str; 8] = ["plugin", "base", "versioned", "data", "tls", "base_tls", "puts", "absent"];
const FILES: [&str; 4] = ["libplugin.so", "libbase.so", "/lib/libplugin.so", PROGRAM];

/// A byte of options, then a library, which is needed at start or opened twice.
pub fn tables(input: &[u8]) {
    static BASE: LazyLock<Arc<[u8]>> = LazyLock::new(|| samples::base().build().into());
    let Some((&options, file)) = input.split_first() else { return };
    let board = board(options);
    board.add_bytes("libbase.so", BASE.clone()).add_bytes("libplugin.so", file);
    if options & AT_START != 0 {
        board.program_needs(&["libplugin.so", LIBC]);
    }
    let Some(running) = start(&board, &exec(&board, options, Exec::new(PROGRAM))) else { return };
    let mut after_first = None;
    for _ in 0..2 {
        let Some(handle) = open(&running, "libplugin.so", if options & IS_LAZY != 0 { LAZY } else { NOW })
        else {
            return;
        };
        inspect(&running, handle);
        if !call_everything(&running) {
            return;
        }
        running.dlclose(handle).expect("it is open");
        let holdings = running.holdings();
        assert!(after_first.as_ref().is_none_or(|first| *first == holdings), "a cycle leaks");
        after_first = Some(holdings);
    }
    running.linker().finalise();
}

pub fn tables_seeds() -> Vec<Vec<u8>> {
    let options = [0, IS_LAZY | 1, AT_START | 2, AT_START | IN_LONG_SCOPE, 3];
    samples::plugins()
        .iter()
        .flat_map(|image| options.map(|each| [vec![each], image.build()].concat()))
        .collect()
}

/// Five parts: a byte of options and a script, a program's first page and the rest of it, and two libraries.
pub fn load(input: &[u8]) {
    let [script, first_page, rest, plugin, base] = parts(input);
    let Some((&options, script)) = script.split_first() else { return };
    let mut program = first_page.to_vec();
    program.resize(PAGE as usize, 0);
    program.extend(rest);
    let board = board(options);
    board.add_bytes(PROGRAM, program).add_bytes("libplugin.so", plugin).add_bytes("libbase.so", base);
    let command =
        if options & AS_COMMAND != 0 { Exec::new(LOADER).argument(PROGRAM) } else { Exec::new(PROGRAM) };
    let Some(running) = start(&board, &exec(&board, options, command)) else { return };
    let Ok((module, _)) = running.hotreload_register(&["plugin"]) else { return };
    running.linker().initialise_program();
    // The program's path is kept from the first search that needs it, whether or not that one succeeds.
    running.dlopen("$ORIGIN/", NOW).ok();

    let mut handles = Vec::new();
    for step in script.iter().take(24) {
        let (action, choice) = (step & 7, usize::from(step >> 3));
        let flags = [NOW, LAZY, GLOBAL, LAZY | OpenFlags::GLOBAL, NOW | OpenFlags::DEEP_BIND];
        match action {
            0 | 1 => handles.extend(open(&running, FILES[choice % 4], flags[choice / 4 % 5])),
            2 if !handles.is_empty() => drop(running.dlclose(handles.remove(choice % handles.len()))),
            3 if !handles.is_empty() => inspect(&running, handles[choice % handles.len()]),
            4 if !call_everything(&running) => return,
            5 => drop(without_trace(&running, || running.hotreload_path(module, FILES[choice % 4]))),
            6 => drop(without_trace(&running, || running.hotreload_buffer(module, plugin))),
            7 => running.inject(match choice as u64 {
                at if at % 2 == 0 => {
                    Injection { failing_syscalls: at / 2..at / 2 + 1, ..Injection::default() }
                }
                at => Injection { failing_allocations: at..at + 1, ..Injection::default() },
            }),
            _ => {}
        }
    }
    running.hotreload(module, Source::Unregister).expect("it is registered");
    handles.into_iter().for_each(|handle| drop(running.dlclose(handle)));
    let stays = |object: Object<&Process>| object.is(State::NO_DELETE);
    let linker = running.linker();
    assert!(linker.objects().any(stays) || linker.objects().all(|object| object.is(State::PERMANENT)));
    linker.finalise_program();
    linker.finalise();
}

pub fn load_seeds() -> Vec<Vec<u8>> {
    let mut full = samples::with_everything(Image::program());
    samples::add_array(&mut full, DT_PREINIT_ARRAY, DT_PREINIT_ARRAYSZ, 1);
    let plain = Image::program().needs(LIBC);
    let programs = [plain.clone(), samples::with_fixups(full.clone()).0, full, plain.needs("libplugin.so")];
    let mut seeds = Vec::new();
    for (program, plugin) in
        programs.iter().flat_map(|program| samples::plugins().into_iter().map(move |each| (program, each)))
    {
        let file = program.build();
        let (first_page, rest) = file.split_at(PAGE as usize);
        let used = first_page.iter().rposition(|byte| *byte != 0).unwrap_or(0) + 1;
        let script = [seeds.len() as u8 % 8, 0x20, 3, 4, 5, 0x48, 2, 6, 0x2f, 0, 4, 2];
        seeds.push(
            [&script, &first_page[..used], rest, &plugin.build(), &samples::base().build()].join(SEPARATOR),
        );
    }
    seeds
}

/// A long global scope is searched through an index.
fn exec(board: &Board, options: u8, exec: Exec) -> Exec {
    static FILLER: LazyLock<Arc<[u8]>> = LazyLock::new(|| Image::library("libfiller.so").build().into());
    if options & (IN_LONG_SCOPE | AT_START | IS_LAZY) != IN_LONG_SCOPE | AT_START {
        return exec;
    }
    let names: Vec<String> = (0..20).map(|index| format!("/lib/{index}")).collect();
    names.iter().for_each(|name| board.files.add(name, FILLER.clone()));
    exec.variable(format!("LD_PRELOAD={}", names.join(":")))
}

fn without_trace(running: &Running, action: impl FnOnce() -> Result<u32, String>) -> Option<u32> {
    let result = running.without_trace(action);
    assert_eq!(running.counts().repeated_mappings, 0);
    result.inspect_err(|message| assert_explained(message)).ok()
}

fn open(running: &Running, name: &str, flags: OpenFlags) -> Option<u32> {
    without_trace(running, || running.dlopen(name, flags))
}

fn inspect(running: &Running, handle: u32) {
    for name in NAMES {
        for found in [running.dlsym(handle, name), running.dlvsym(handle, name, "V1")] {
            found.map(|address| running.dladdr(address)).ok();
        }
    }
    for segment in running.linker().objects().last().into_iter().flat_map(Object::segments) {
        running.dladdr(segment.start() + segment.size() / 2);
    }
    running.dl_iterate_phdr();
    running.new_thread().into_iter().for_each(|thread| running.linker().deallocate_tls(thread));
}

/// Makes each deferred call near the start of the data. False if one ends the process.
fn call_everything(running: &Running) -> bool {
    let objects = running.linker().objects().filter(|object| *object != running.linker().loader());
    for segment in objects.flat_map(Object::segments).filter(|segment| segment.is_writable()) {
        let end = segment.start() + segment.size().min(1024);
        for place in (segment.start().next_multiple_of(4)..end.saturating_sub(7)).step_by(4) {
            // A file can overwrite the second word, and so aim its own call anywhere.
            let is_genuine = |entry: u32| {
                entry.is_multiple_of(4)
                    && running.owner(entry).is_some()
                    && running.word(entry) == segment.link_address() + (place - segment.start())
            };
            if running.is_deferred(place)
                && is_genuine(running.word(place + 4).wrapping_sub(1))
                && running.call_target(place).is_none()
            {
                assert!(!running.errors().is_empty(), "a failed call has no message");
                return false;
            }
        }
    }
    true
}
