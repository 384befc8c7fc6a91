//! The server's one numbering of registers, against the lists that each kind of gdb has.

use xtensa_fdpic_remote::{Register, Request};

/// In gdb's order. `NAME*COUNT` is a run that is numbered from 0, and `-` stands for any that the kernel does not keep.
const OURS: &str =
    "pc ar*32 lbeg lend lcount sar - windowbase windowstart configid*2 ps threadptr scompare1 a*16";
const OVERLAY: &str =
    "pc ar*64 lbeg lend lcount sar windowbase windowstart configid*2 ps threadptr -*137 a*16 -*42";

fn expand(list: &str) -> Vec<(&str, u32)> {
    let runs = list.split(' ').map(|run| run.split_once('*').unwrap_or((run, "1")));
    runs.flat_map(|(name, count)| (0..count.parse().unwrap()).map(move |index| (name, index))).collect()
}

fn meaning(name: &str, index: u32) -> Option<Register> {
    Some(match name {
        "pc" => Register::Pc,
        "a" | "ar" if index < 16 => Register::General(index),
        "lbeg" => Register::LoopBegin,
        "lend" => Register::LoopEnd,
        "lcount" => Register::LoopCount,
        "sar" => Register::ShiftAmount,
        "windowbase" => Register::WindowBase,
        "windowstart" => Register::WindowStart,
        "ps" => Register::Status,
        "threadptr" => Register::ThreadPointer,
        _ => return None,
    })
}

#[test]
fn our_gdb_gets_all_of_its_registers_together() {
    let list = expand(OURS);
    assert_eq!(list.len(), Register::SENT_TOGETHER as usize);
    assert_eq!([list[Register::PC as usize], list[Register::A0 as usize]], [("pc", 0), ("a", 0)]);
    for (number, (name, index)) in (0..).zip(list) {
        assert_eq!(Register::numbered(number), meaning(name, index), "{name} {index}");
    }
}

#[test]
fn the_overlays_gdb_gets_each_that_a_call0_program_has() {
    let list = expand(OVERLAY);
    assert_eq!([list[69], list[212]], [("windowbase", 0), ("a", 0)]);
    for (number, (name, index)) in (0..).zip(list) {
        if name != "ar" || !(32..60).contains(&index) {
            assert_eq!(Register::numbered(number), meaning(name, index), "{name} {index}");
        }
    }
    assert_eq!(Register::numbered(u32::MAX), None);
}

#[test]
fn one_register_is_read_and_written() {
    assert_eq!(Request::parse(b"p45"), Request::ReadRegister(69));
    assert_eq!(Request::parse(b"Pd6=78563412"), Request::WriteRegister { number: 214, value: 0x1234_5678 });
    for malformed in ["p", "p45;", "p-1", "p100000000", "P45="] {
        assert_eq!(Request::parse(malformed.as_bytes()), Request::Malformed, "{malformed}");
    }
}
