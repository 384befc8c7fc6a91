//! Names from files and from the environment cannot command a terminal.

use xtensa_fdpic_testkit::*;

use crate::cause;

const NAME: &str = "a\x1b[2J\n\x7fé";
const SHOWN: &str = "a\\x1b[2J\\x0a\\x7fé";

#[test]
fn in_errors() {
    let mut image = samples::plugin();
    image.refer(R_XTENSA_GLOB_DAT, NAME);
    assert_eq!(cause(image.build()), format!("undefined symbol: {SHOWN}"));

    let exec = Exec { arguments: vec![NAME.into()], ..Exec::new(PROGRAM) };
    let running =
        Board::default().program_needs(&[NAME]).exec(&exec.variable(format!("LD_LIBRARY_PATH={NAME}")));
    let expected =
        format!("{SHOWN}: {SHOWN}: not found (needed by /bin/main; searched {SHOWN}, /lib, /usr/lib)\n");
    assert_eq!(running.errors(), expected);
}

#[test]
fn in_lists_and_traces() {
    let board = Board::default();
    board.add(NAME, &samples::base()).program_needs(&[NAME]);
    let listed = board.exec(&Exec::new(PROGRAM).variable("LD_TRACE_LOADED_OBJECTS=1")).output();
    assert!(listed.starts_with(&format!("\t{SHOWN} => /lib/{SHOWN} (0x")), "{listed}");
    let traced = board.exec(&Exec::new(PROGRAM).variable("LD_DEBUG=all")).errors();
    assert!(traced.contains(&format!("libs: loaded /lib/{SHOWN}: ")) && !traced.contains('\x1b'), "{traced}");
}

#[test]
fn every_control_is_escaped_and_nothing_else() {
    let printed = |name: &[u8]| {
        let running = Board::default().exec(&Exec::new(LOADER).argument([b"-x", name].concat()));
        let line = running.standard_error();
        line[format!("{LOADER}: unknown option -x").len()..line.len() - "; try --help\n".len()].to_vec()
    };
    for byte in 1..=255 {
        let is_control = char::from(byte).is_control();
        assert_eq!(printed(&[byte]), if is_control { format!("\\x{byte:02x}").into() } else { vec![byte] });
    }
    assert_eq!(printed("\u{9b}".as_bytes()), b"\xc2\\x9b");
    assert_eq!(printed("Û€日本".as_bytes()), "Û€日本".as_bytes());
}

#[test]
fn a_percent_sign_is_only_text() {
    let message = Board::default().start().dlopen("%s%u%x%e%n", NOW).unwrap_err();
    assert!(message.starts_with("%s%u%x%e%n: not found"), "{message}");
}

/// The name is escaped in the message, so only a value can tell that it is the one that is absent.
#[test]
fn a_listing_knows_an_absent_library_whatever_its_name() {
    let board = Board::default();
    board.program_needs(&["lib\x1b.so", LIBC]);
    let running = board.exec(&Exec::new(PROGRAM).variable("LD_TRACE_LOADED_OBJECTS=1"));
    assert!(running.output().contains("\tlib\\x1b.so => not found\n"));
    assert_eq!(running.errors(), "");
}
