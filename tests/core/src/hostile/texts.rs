//! Configuration files, variables and arguments that may hold anything.

use std::sync::{Arc, LazyLock};

use super::common::{SEPARATOR, assert_explained, board, parts, start};
use crate::*;

const IS_SECURE: u8 = 4;
const AS_COMMAND: u8 = 8;

fn board_with_libraries(options: u8) -> Board {
    static ONE: LazyLock<Arc<[u8]>> = LazyLock::new(|| samples::library("libone.so", "one").build().into());
    let board = board(options);
    for path in ["/opt/libone.so", "/bin/lib/libone.so", "/opt/libtwo.so"] {
        board.add_bytes(path, ONE.clone());
    }
    board.files.link(LOADER, "/opt/libtwo.so.0").expect("the board has a loader");
    board
}

fn open_and_close(running: &Running, name: &[u8]) {
    let usage = running.usage();
    match running.dlopen(name, NOW) {
        Ok(handle) => drop(running.dlclose(handle)),
        Err(message) => assert_explained(&message),
    }
    assert_eq!((running.usage().open_files, running.usage().in_place), (usage.open_files, usage.in_place));
}

/// A byte of options, then `/etc/ld.so.cache`.
pub fn cache(input: &[u8]) {
    let Some((&options, cache)) = input.split_first() else { return };
    let board = board_with_libraries(options);
    board.add_bytes("/etc/ld.so.cache", cache);
    if let Some(running) = start(&board, &Exec::new(PROGRAM)) {
        ["libone.so", "libtwo.so", "libabsent.so"]
            .iter()
            .for_each(|name| open_and_close(&running, name.as_bytes()));
    }
}

pub fn cache_seeds() -> Vec<Vec<u8>> {
    let entries = [
        ("libone.so", "/gone/libone.so"),
        ("libone.so", "/opt/libone.so"),
        ("libtwo.so", "/opt/libtwo.so"),
        (LIBC, "/lib/libc.so.0"),
    ];
    (0..4).map(|count| [&[count as u8][..], &samples::cache(&entries[..=count])].concat()).collect()
}

/// A byte of options, then seven parts: the environment and the arguments, each a list of C strings;
/// `/etc/ld.so.preload`; the program's run path; a name that it needs; a name to open; and the current folder.
pub fn text(input: &[u8]) {
    let Some((&options, input)) = input.split_first() else { return };
    let [environment, arguments, preload, run_path, needed, opened, folder] = parts(input);
    let strings = |list: &[u8]| list.split(|byte| *byte == 0).map(<[u8]>::to_vec).collect::<Vec<_>>();
    let name = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let mut program = Image::program().needs(&name(needed)).needs(LIBC);
    program.names.push((if options & 16 != 0 { DT_RPATH } else { DT_RUNPATH }, name(run_path)));
    let mut board = board_with_libraries(options);
    board.config.current_folder = [b"/", &strings(folder)[0][..]].concat();
    board.add(PROGRAM, &program).add_bytes("/etc/ld.so.preload", preload);

    let exec = Exec {
        path: if options & AS_COMMAND != 0 { LOADER } else { PROGRAM }.into(),
        arguments: if arguments.is_empty() { Vec::new() } else { strings(arguments) },
        environment: strings(environment),
        is_secure: options & IS_SECURE != 0,
        loader: Loader::Interpreter,
    };
    let Some(running) = start(&board, &exec) else { return };
    if exec.is_secure {
        assert!(running.written_files().is_empty() && running.output().is_empty());
        assert!(!running.environment().iter().any(|variable| variable.starts_with("LD_")));
    }
    open_and_close(&running, opened);
    running.linker().finalise();
}

pub fn text_seeds() -> Vec<Vec<u8>> {
    let environments = [
        "LD_LIBRARY_PATH=/a::$ORIGIN/lib:/opt/\0LD_PRELOAD=libtwo.so /opt/libone.so\0LD_BIND_NOW=1\0TMPDIR=/x",
        "LD_DEBUG=libs,bindings:reloc statistics,all\0LD_DEBUG_OUTPUT=/tmp/log\0A=b",
        "LD_TRACE_LOADED_OBJECTS=1\0LD_DEBUG=help",
    ];
    let arguments = [
        "ld.so\0--library-path\0/opt\0--preload=libtwo.so\0--\0bin/main\0one",
        "ld.so\0--list\0--verify\0/bin/main\0--help\0--version",
    ];
    let rest = [
        "\u{feff}# note\r\n/opt/libtwo.so:libone.so\n",
        "${ORIGIN}/lib:$ORIGIN:opt:/opt",
        "libone.so",
        "opt/libtwo.so",
        "",
    ];
    let mut seeds = Vec::new();
    for options in [0, IS_SECURE, AS_COMMAND, AS_COMMAND | IS_SECURE | 16] {
        for (environment, arguments) in
            environments.iter().flat_map(|each| arguments.map(|other| (*each, other)))
        {
            let parts: Vec<&[u8]> =
                [environment, arguments].into_iter().chain(rest).map(str::as_bytes).collect();
            seeds.push([vec![options], parts.join(SEPARATOR)].concat());
        }
    }
    seeds
}
