//! The GOT's fourth word, which only some linkers leave to the loader, and the simulator's watch over a file's data.

use std::panic::{AssertUnwindSafe, catch_unwind};

use xtensa_fdpic_testkit::samples::{SHORT_GOT, with_short_got};
use xtensa_fdpic_testkit::*;

use crate::PLUGIN;

const FOURTH: Place = Place::Data(SHORT_GOT + 12);

fn library() -> Image {
    with_short_got(samples::library(PLUGIN, "plugin"))
}

fn name_fourth(image: &mut Image, kind: u32, symbol: Option<usize>) {
    image.relocations.insert(0, Relocation { place: FOURTH, kind, symbol, addend: 0 });
}

/// The library's fourth word and its text's address, at start and opened, with section headers and without.
fn fourth_words(board: &Board, image: &Image) -> [(u32, u32); 4] {
    [0, 1, 2, 3].map(|setting| {
        board.add(PLUGIN, &Image { data_alignment: (setting & 1 != 0).then_some(8), ..image.clone() });
        let running = board.program_needs(if setting & 2 != 0 { &[PLUGIN, LIBC] } else { &[LIBC] }).start();
        running.dlopen(PLUGIN, NOW).unwrap();
        (running.word(running.object(PLUGIN).got() + 12), running.object(PLUGIN).base())
    })
}

#[track_caller]
fn assert_fourth(image: &Image, expected: impl Fn(u32) -> u32) {
    for (word, text) in fourth_words(&Board::default(), image) {
        assert_eq!(word, expected(text));
    }
}

#[test]
fn a_spare_word_gets_the_displacement() {
    assert_fourth(&library(), |text| text);
    assert_fourth(&with_short_got(Image::library(PLUGIN)), |text| text);
}

#[test]
fn a_relative_pointer_is_translated_once() {
    for (target, is_counted) in [(0, false), (0, true), (0x100, false), (0x100, true)] {
        let mut image = library();
        name_fourth(&mut image, OLD_RELATIVE, None);
        image.pointers.push((SHORT_GOT + 12, Place::Absolute(target)));
        image.tag(DT_RELACOUNT, is_counted.into());
        assert_fourth(&image, |text| text + target);
    }
}

#[test]
fn a_missing_weak_symbol_stays_null() {
    for kind in [R_XTENSA_GLOB_DAT, OLD_FUNCDESC] {
        let mut image = library();
        let weak = image.add(Symbol { binding: STB_WEAK, ..Symbol::undefined("weak") });
        name_fourth(&mut image, kind, Some(weak));
        assert_fourth(&image, |_| 0);
    }
}

#[test]
fn a_constant_stays() {
    let mut image = library();
    image.pointers.push((SHORT_GOT + 12, Place::Absolute(7)));
    assert_fourth(&image, |_| 7);
}

#[test]
fn a_slot_without_a_relocation_stays_null_where_nothing_can_need_the_word() {
    let mut new = library();
    new.relocations.clear();
    new.refer(R_XTENSA_FUNCDESC_VALUE, "plugin");
    assert_fourth(&new, |_| 0);

    let (board, mut libc) = (Board::default(), with_short_got(samples::libc()));
    let symbol = libc.import("puts");
    name_fourth(&mut libc, OLD_FUNCDESC, Some(symbol));
    assert_eq!(fourth_words(board.add(LIBC, &libc), &library()).map(|(word, _)| word), [0; 4]);
}

#[test]
fn a_variable_after_a_got_without_entries_stays_zero() {
    let mut exported = with_short_got(Image::library(PLUGIN));
    let mut private = exported.clone();
    exported.add(Symbol::variable("counter", FOURTH));
    assert_fourth(&exported, |_| 0);

    let pointer = private.relocate(OLD_RELATIVE, None, 0);
    private.pointers.push((pointer, FOURTH));
    assert_fourth(&private, |_| 0);
}

#[test]
fn a_got_of_three_words_may_end_its_segment() {
    let mut image = Image { bss_size: 12, ..Image::library(PLUGIN) };
    image.tags.push((DT_PLTGOT, Place::Bss(0)));
    let running = Board::default().add(PLUGIN, &image).program_needs(&[PLUGIN, LIBC]).start();
    assert_eq!(running.word(running.object(PLUGIN).got() + 8), running.object(PLUGIN).address());
}

#[test]
fn an_executable_gets_the_displacement_unless_rofixup_names_the_word() {
    for (is_named, has_known_crt1) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut image, pointer) = samples::with_fixups(with_short_got(Image::program().needs(LIBC)));
        let list = [if is_named { FOURTH } else { Place::Data(pointer) }, Place::Data(SHORT_GOT)];
        let list = list.map(|place| image.address(place).to_le_bytes());
        image.code.splice(16.., list.concat());
        image.code[8] *= u8::from(has_known_crt1);
        image.pointers.push((
            SHORT_GOT + 12,
            if is_named && has_known_crt1 { Place::Code(0) } else { Place::Undefined },
        ));
        let running = Board::default().add(PROGRAM, &image).start();
        let displacement = running.object("main").base().wrapping_sub(image.base());
        let expected = match (is_named, has_known_crt1) {
            (false, _) => displacement,
            (true, true) => image.address(Place::Code(0)).wrapping_add(displacement),
            (true, false) => 0,
        };
        assert_eq!(running.data_word("main", SHORT_GOT + 12), expected);
    }
}

#[test]
fn the_simulator_refuses_a_store_that_the_file_did_not_ask_for() {
    let mut image = library();
    name_fourth(&mut image, OLD_RELATIVE, None);
    image.pointers.push((SHORT_GOT + 12, Place::Code(0)));
    image.bss_size = 4;
    let variable = image.words(&[0]);
    let in_bss = image.address(Place::Bss(0)) - image.address(Place::Data(0));
    let stores: [fn(&Process, u32); 5] = [
        |process, at| process.store(at, 0x0101_0101),
        |process, at| process.store_byte(at + 3, 1),
        |process, at| process.copy(at, process.texts() + 1, 4),
        |process, at| process.clear(at, 4),
        |process, at| _ = process.compare_exchange(at, 0, 1),
    ];
    // The fourth word has had the one store that its relocation asked for.
    for (offset, count) in [(variable, 5), (in_bss, 5), (SHORT_GOT + 12, 3)] {
        for store in &stores[..count] {
            let running = Board::default().add(PLUGIN, &image).program_needs(&[PLUGIN, LIBC]).start();
            let place = running.data(PLUGIN, offset);
            let cause = catch_unwind(AssertUnwindSafe(|| store(&running, place))).expect_err("it is refused");
            assert!(cause.downcast_ref::<String>().unwrap().ends_with("did not ask for it"));

            running.write_bytes(place, &[0; 4]);
            store(&running, place);
        }
    }
}
