//! `/etc/ld.so.cache`, `/etc/ld.so.preload` and the environment, as they come in practice.

use xtensa_fdpic_testkit::*;

use crate::bytes::Bytes;

fn board() -> Board {
    let board = Board::default();
    for name in ["libone.so", "libtwo.so"] {
        board.add(&format!("/opt/{name}"), &Image::library(name));
    }
    board
}

#[test]
fn a_damaged_cache_is_ignored() {
    let good = Bytes(samples::cache(&[("libone.so", "/opt/libone.so")]));
    let finds = |cache: Bytes| {
        board().add_bytes("/etc/ld.so.cache", cache.0).start().dlopen("libone.so", NOW).is_ok()
    };
    assert!(finds(good.clone()));
    assert!((0..good.0.len()).all(|length| !finds(Bytes(good.0[..length].into()))));
    // The signature, the count, and the entry's kind, name and path.
    for offset in [0, 4, 8, 12, 16, 20, 24] {
        for value in [good.0.len() as u32 - 28, 0x1555_5556, u32::MAX] {
            assert!(!finds(good.clone().with_word(offset, value)), "{value:#x} at {offset}");
        }
    }
}

#[test]
fn a_preload_file_from_any_editor() {
    for text in [
        "/opt/libone.so\n/opt/libtwo.so\n",
        "/opt/libone.so\r\n/opt/libtwo.so",
        "\u{feff}/opt/libone.so\r/opt/libtwo.so\r\x1a",
        "# libabsent.so\r\n\n \t/opt/libone.so:/opt/libtwo.so# café\n\n",
    ] {
        let running = board().add_bytes("/etc/ld.so.preload", text.as_bytes()).start();
        assert_eq!(running.names()[1..3], ["libone.so", "libtwo.so"]);
    }
}

#[test]
fn a_preload_file_in_utf_16_works_or_is_named_as_such() {
    let start = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        let file: Vec<u8> = text.encode_utf16().flat_map(bytes).collect();
        board().add_bytes("/etc/ld.so.preload", file).exec(&Exec::new(PROGRAM))
    };
    for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
        for text in ["\u{feff}/opt/libone.so\r\n", "/opt/libone.so"] {
            let running = start(text, bytes);
            assert_eq!((running.errors(), &*running.names()[1]), (String::new(), "libone.so"));
        }
        let running = start("\u{feff}/opt/café.so", bytes);
        assert!(running.has_started());
        assert_eq!(
            running.errors(),
            "/bin/main: warning: /etc/ld.so.preload: is UTF-16 with more than ASCII in it; save it as UTF-8\n"
        );
    }
}

#[test]
fn a_preload_file_that_is_not_text_is_only_a_warning() {
    let running = board().add_bytes("/etc/ld.so.preload", [1, 0, 0, 0]).exec(&Exec::new(PROGRAM));
    assert!(running.has_started());
    assert_eq!(
        running.errors(),
        "/bin/main: warning: /etc/ld.so.preload: is not a list of libraries in plain text (UTF-8)\n"
    );
}

#[test]
fn stray_characters_in_a_search_path_show_in_the_message() {
    let exec = Exec::new(PROGRAM).variable("LD_LIBRARY_PATH=/usr/opt:/opt\r");
    assert_eq!(
        board().start_with(&exec).dlopen("libone.so", NOW).unwrap_err(),
        "libone.so: not found (needed by /bin/main; searched /usr/opt, /opt\\x0d, /lib, /usr/lib)"
    );
}

#[test]
fn secure_mode_honours_no_variable_and_no_origin() {
    let mut program = Image::program().needs(LIBC);
    program.names.push((DT_RUNPATH, "$ORIGIN/../opt:opt".into()));
    let variables = [
        "LD_LIBRARY_PATH=/opt",
        "A=1",
        "LD_PRELOAD=/opt/libtwo.so",
        "LD_DEBUG=all",
        "TMPDIR=/x",
        "TMPDIRS=2",
    ];
    let exec = variables.iter().fold(Exec::new(PROGRAM), Exec::variable);
    let board = board();
    board.add(PROGRAM, &program).start().dlopen("libone.so", NOW).unwrap();
    let running = board.start_with(&Exec { is_secure: true, ..exec });
    assert_eq!(running.environment(), ["A=1", "TMPDIRS=2"]);
    for name in ["libone.so", "libtwo.so", "$ORIGIN/../opt/libone.so"] {
        running.dlopen(name, NOW).unwrap_err();
    }
}
