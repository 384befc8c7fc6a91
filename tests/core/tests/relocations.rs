//! Each relocation type, in both numberings.

use xtensa_fdpic_testkit::samples::TLS_VALUE;
use xtensa_fdpic_testkit::*;

use crate::{PLUGIN, board_with_plugin, cause};

const BASE: &str = "libbase.so";

fn user() -> Image {
    let mut image = Image::library(PLUGIN).needs(BASE).needs(LIBC);
    // The numbering is then never in doubt.
    image.refer(R_XTENSA_FUNCDESC, "puts");
    image.refer(R_XTENSA_FUNCDESC_VALUE, "puts");
    image
}

/// Checks a library in both numberings, with text above and below data, at start and opened, with its calls bound
/// and deferred. `check` also gets a way from an offset in the library's data to its address.
fn in_every_setting(image: &Image, check: impl Fn(&Running, &dyn Fn(u32) -> u32)) {
    for setting in 0..16 {
        let [is_old, text_is_above_data, at_start, defers] = [1, 2, 4, 8].map(|bit| setting & bit != 0);
        let mut image = image.clone();
        if defers {
            samples::defer_calls(&mut image);
        }
        let mut board = board_with_plugin();
        board.config.text_is_above_data = text_is_above_data;
        board.add(PLUGIN, &if is_old { samples::with_old_numbers(image) } else { image });
        if at_start {
            board.program_needs(&[PLUGIN]);
        }
        let running = board.start();
        running.dlopen(PLUGIN, LAZY | OpenFlags::GLOBAL).unwrap();
        assert!(running.object(PLUGIN).is(if is_old { State::OLD_NUMBERS } else { State::NEW_NUMBERS }));
        check(&running, &|offset| running.data(PLUGIN, offset));
    }
}

fn code(running: &Running, name: &str, image: &Image, offset: u32) -> u32 {
    running.object(name).base() + image.address(Place::Code(offset))
}

/// The code and the GOT of `base`, the first function of its library.
fn base_function(running: &Running) -> (u32, u32) {
    let image = samples::base();
    (code(running, BASE, &image, 4), running.data(BASE, image.got_offset()))
}

#[test]
fn addresses_of_symbols() {
    let mut image = user();
    let symbol = image.import("base_data");
    let places = [R_XTENSA_32, R_XTENSA_GLOB_DAT].map(|kind| image.relocate(kind, Some(symbol), 12));
    let absolute = image.add(Symbol::variable("absolute", Place::Absolute(0x1234)));
    let unmoved = image.relocate(R_XTENSA_GLOB_DAT, Some(absolute), 1);
    in_every_setting(&image, |running, data| {
        assert_eq!(places.map(|place| running.word(data(place))), [running.data(BASE, 12); 2]);
        assert_eq!(running.word(data(unmoved)), 0x1235);
    });
}

#[test]
fn runs_of_sym32_and_relative_move_with_each_segment() {
    for length in [1, 4, 5, 11] {
        let mut image = Image { code_size: 64, ..user() };
        let [to_code, to_data] = [Place::Code(0), Place::Data(0)].map(|start| {
            let section = image.section(start);
            Vec::from_iter((0..length).map(|addend| image.relocate(R_XTENSA_SYM32, Some(section), addend)))
        });
        in_every_setting(&image, |running, data| {
            for (addend, (to_code, to_data)) in (0..).zip(to_code.iter().zip(&to_data)) {
                assert_eq!(running.word(data(*to_code)), code(running, PLUGIN, &image, addend));
                assert_eq!(running.word(data(*to_data)), data(addend));
            }
        });
    }
}

#[test]
fn unaligned_places_keep_their_neighbours() {
    let mut image = user();
    let (start, section) = (image.words(&[0xaaaa_aaaa; 2]), image.section(Place::Data(0)));
    let place = Place::Data(start + 1);
    image.relocations.push(Relocation { place, kind: R_XTENSA_SYM32, symbol: Some(section), addend: 5 });
    in_every_setting(&image, |running, data| {
        assert_eq!(running.bytes(data(start), 6), [&[0xaa], &data(5).to_le_bytes()[..], &[0xaa]].concat());
    });
}

#[test]
fn funcdesc_is_canonical() {
    let mut image = user();
    let places = [image.refer(R_XTENSA_FUNCDESC, "base"), image.refer(R_XTENSA_FUNCDESC, "base")];
    in_every_setting(&image, |running, data| {
        let pointer = running.dlsym(RTLD_DEFAULT, "base").unwrap();
        assert_eq!(places.map(|place| running.word(data(place))), [pointer; 2]);
        assert_eq!((running.word(pointer), running.word(pointer + 4)), base_function(running));
    });
}

#[test]
fn funcdesc_value_on_named_and_section_symbols() {
    let mut image = Image { code_size: 16, ..user() };
    let named = image.refer(R_XTENSA_FUNCDESC_VALUE, "base");
    let section = image.section(Place::Code(0));
    let private = image.relocate(R_XTENSA_FUNCDESC_VALUE, Some(section), 8);
    in_every_setting(&image, |running, data| {
        // The second call goes through what the first one has stored.
        for _ in 0..2 {
            assert_eq!(running.call_target(data(named)), Some(base_function(running)));
            let own = (code(running, PLUGIN, &image, 8), data(image.got_offset()));
            assert_eq!(running.call_target(data(private)), Some(own));
        }
        assert_eq!(running.word(data(named + 4)) & 1, 0);
    });
}

#[test]
fn missing_weak_symbols_are_null() {
    let mut image = user();
    image.add(Symbol { binding: STB_WEAK, ..Symbol::undefined("weak") });
    let places = [R_XTENSA_32, R_XTENSA_GLOB_DAT, R_XTENSA_FUNCDESC].map(|kind| image.refer(kind, "weak"));
    let thread_local = image.refer(R_XTENSA_TLSDESC, "weak");
    image.data.fill(0xaa);
    in_every_setting(&image, |running, data| {
        assert_eq!(places.map(|place| running.word(data(place))), [0; 3]);
        assert_eq!(running.tls_target(data(thread_local)), 0);
    });
}

#[test]
fn tls_tpoff_and_tlsdesc_agree_in_every_thread() {
    let mut image = user();
    samples::add_tls(&mut image, "own", 32, 16);
    let named = [R_XTENSA_TLS_TPOFF, R_XTENSA_TLSDESC].map(|kind| image.refer(kind, "errno"));
    let own = [R_XTENSA_TLS_TPOFF, R_XTENSA_TLSDESC].map(|kind| image.relocate(kind, None, 4));
    let large = image.refer(R_XTENSA_TLSDESC, "base_tls");
    in_every_setting(&image, |running, data| {
        let check = |thread: u32| {
            let variable = |name| running.dlsym(RTLD_DEFAULT, name).unwrap();
            for ([offset, descriptor], expected) in [(named, variable("errno")), (own, variable("own") + 4)] {
                assert_eq!(thread + running.word(data(offset)), expected);
                assert_eq!(running.tls_target(data(descriptor)), expected);
            }
            assert_eq!(running.tls_target(data(large)), variable("base_tls"));
            for name in ["own", "base_tls"] {
                assert_eq!([0, 4].map(|offset| running.word(variable(name) + offset)), [TLS_VALUE, 0]);
                assert_eq!(variable(name) % 16, 0);
            }
            variable("base_tls")
        };
        let threads = [running.new_thread().unwrap(), running.new_thread().unwrap()];
        let [first, second] = threads.map(|thread| running.as_thread(thread, || check(thread)));
        assert_ne!(first, second);
    });
}

#[test]
fn tls_tpoff_with_the_tcb_in_its_addend() {
    let mut image = user();
    samples::add_tls(&mut image, "own", 8, 4);
    let place = image.relocate(R_XTENSA_TLS_TPOFF, None, 8);
    in_every_setting(&image, |running, data| {
        assert_eq!(running.word(data(place)), running.object(PLUGIN).tls_offset());
    });
}

#[test]
fn none_changes_nothing() {
    let mut image = user();
    let place = image.relocate(R_XTENSA_NONE, None, 9);
    in_every_setting(&image, |running, data| assert_eq!(running.word(data(place)), 0));
}

#[test]
fn every_other_type_is_refused() {
    let old = [0, 1, 3, 5, 53, 67, 68, 71];
    let new = [0, 1, 3, 53, 63, 68, 69, 72];
    let board = board_with_plugin();
    let running = board.start();
    for (image, known) in [(samples::with_old_numbers(user()), old), (user(), new)] {
        for kind in (0..256).filter(|kind| !known.contains(kind)) {
            let mut image = image.clone();
            image.relocate(kind, None, 0);
            board.add(PLUGIN, &image);
            let expected = format!("/lib/libplugin.so: has a relocation of unknown type {kind}");
            assert_eq!(running.dlopen(PLUGIN, NOW), Err(expected));
        }
    }
}

#[test]
fn type_68_alone_goes_by_section_symbols() {
    let mut image = Image::library(PLUGIN).needs(BASE);
    let place = image.refer(68, "base");
    let opened = |image: &Image| board_with_plugin().add(PLUGIN, image).program_needs(&[PLUGIN]).start();
    let old = opened(&image);
    assert_eq!(old.call_target(old.data(PLUGIN, place)), Some(base_function(&old)));
    image.section(Place::Code(0));
    let new = opened(&image);
    assert_eq!(new.call_target(new.data_word(PLUGIN, place)), Some(base_function(&new)));
}

#[test]
fn type_68_alone_in_an_executable_goes_by_its_libraries() {
    let mut program = Image { is_executable: true, ..Image::program().needs(LIBC) };
    let place = program.refer(68, "puts");
    let board = board_with_plugin();
    let new = board.add(PROGRAM, &program).start();
    assert_eq!(new.dlsym(RTLD_DEFAULT, "puts"), Ok(new.data_word("main", place)));

    let mut old_libc = samples::with_old_numbers(samples::libc());
    old_libc.refer(OLD_FUNCDESC, "puts");
    let old = board.add(LIBC, &old_libc).start();
    assert_eq!(old.data_word("main", place + 4), old.object(LIBC).got());

    assert_eq!(
        board.add(PLUGIN, &user()).add(PROGRAM, &program.needs(PLUGIN)).refusal(),
        "/bin/main: /bin/main: has relocation type 68, and nothing shows which numbering it uses\n"
    );
}

#[test]
fn rofixup_is_applied_before_crt1() {
    let (program, pointer) = samples::with_fixups(Image::program().needs(LIBC));
    let running = Board::default().add(PROGRAM, &program).start();
    let Outcome::Run { entry, .. } = running.outcome else { unreachable!() };
    assert_eq!(running.data_word("main", pointer), entry);
}

#[test]
fn a_missing_symbol_is_named_whatever_refers_to_it() {
    for kind in [1, 3, 53, 63, 68, 69, 72] {
        let mut image = user();
        image.refer(kind, "absent");
        assert_eq!(cause(image.build()), "undefined symbol: absent");
    }
}
