//! A chip with two buses. The simulator panics at a store on the instruction bus, at a read there before the caches
//! are flushed, and at an unmapping by an address that the kernel does not know.

use std::cell::RefCell;
use std::collections::VecDeque;

use xtensa_fdpic_abi::addr::{Addr, Ram};
use xtensa_fdpic_abi::buses::{BLOCK, Flusher, flush};
use xtensa_fdpic_core::dl::Source;
use xtensa_fdpic_testkit::*;

use crate::bytes::{Bytes, DATA, P_FLAGS};
use crate::shortages::each_failure;
use crate::{PLUGIN, board_with_plugin};

const DISTANCES: [u32; 3] = [0x4000_0000, 0x3580_0000, 0x2a53_0000];

fn start(board: &Board, distance: u32) -> Running {
    board.try_exec(&Exec::new(PROGRAM), |process| process.split_buses(distance)).unwrap()
}

#[test]
fn code_in_ram_runs_and_is_given_back_at_any_distance() {
    for distance in DISTANCES {
        for mapping in [TextMapping::InPlace, TextMapping::SharedCopy, TextMapping::Refused] {
            let mut board = board_with_plugin();
            (board.config.text_mapping, board.config.is_read_only_mount) = (mapping, false);
            let running = start(&board, distance);
            let at_start = running.usage();
            running.dlclose(running.dlopen(PLUGIN, NOW).unwrap()).unwrap();
            // libc keeps the descriptors that were made for its functions.
            let before = running.holdings();
            assert_eq!(before.usage, at_start);
            let (module, slot) = running.hotreload_register(&["plugin"]).unwrap();
            running.hotreload_path(module, PLUGIN).unwrap();
            let entry = running.word(running.word(slot));
            assert!(
                (distance..2 * distance).contains(&entry),
                "{entry:#x} is not RAM on the instruction bus"
            );
            running.hotreload(module, Source::Unregister).unwrap();
            assert_eq!(running.holdings(), before);
        }
    }
}

#[test]
fn nothing_stays_when_the_distance_has_to_be_found_during_a_shortage() {
    let mut board = board_with_plugin();
    board.config.is_read_only_mount = false;
    for is_reload in [false, true] {
        let refusals = each_failure(|injection| {
            let running = start(&board, DISTANCES[2]);
            running.configure(|config| config.text_mapping = TextMapping::SharedCopy);
            let (module, _) = running.hotreload_register(&["plugin"]).unwrap();
            running.inject(injection);
            let load = || {
                if is_reload { running.hotreload_path(module, PLUGIN) } else { running.dlopen(PLUGIN, NOW) }
            };
            let was_refused = running.without_trace(load).is_err();
            (running.counts(), was_refused)
        });
        assert!(refusals > 20, "{refusals}");
    }
}

#[test]
fn writable_code_is_refused_by_name_in_a_library_and_in_a_program() {
    const CAUSE: &str =
        "has a segment that is both writable and executable, which a chip with two buses cannot give";
    let with_writable_code = |image: &Image| Bytes::of(image).with_header(DATA, P_FLAGS, PF_W | PF_X).0;
    let board = board_with_plugin();
    board.add_bytes(PLUGIN, with_writable_code(&samples::plugin()));
    board.start().dlopen(PLUGIN, NOW).unwrap();
    let running = start(&board, DISTANCES[0]);
    assert_eq!(running.without_trace(|| running.dlopen(PLUGIN, NOW)), Err(format!("/lib/{PLUGIN}: {CAUSE}")));

    board.add_bytes(PROGRAM, with_writable_code(&Image::program().needs(LIBC))).start();
    let refused = board.try_exec(&Exec::new(PROGRAM), |process| process.split_buses(DISTANCES[0]));
    assert_eq!(refused.unwrap().errors(), format!("{PROGRAM}: {PROGRAM}: {CAUSE}\n"));
}

#[test]
fn code_that_is_loaded_after_a_fork_has_pages_of_its_own() {
    let running = start(&board_with_plugin(), DISTANCES[0]);
    running.refuse_file_mappings();
    let (module, slot) = running.hotreload_register(&["plugin"]).unwrap();
    for _ in 0..3 {
        assert!(running.fork());
        running.hotreload_path(module, PLUGIN).unwrap();
        assert!(!running.is_banked(running.word(running.word(slot)) - DISTANCES[0]));
    }
    running.hotreload(module, Source::Unregister).unwrap();
}

#[test]
fn only_the_kernels_own_copy_of_text_stops_a_fork() {
    for (mapping, may_fork) in
        [(TextMapping::InPlace, true), (TextMapping::Refused, true), (TextMapping::SharedCopy, false)]
    {
        let running = start(&board_with_plugin(), DISTANCES[0]);
        running.configure(|config| config.text_mapping = mapping);
        let handle = running.dlopen(PLUGIN, NOW).unwrap();
        assert_eq!(running.fork(), may_fork, "{mapping:?}");
        running.dlclose(handle).unwrap();
        assert!(running.fork());
    }
}

/// One set of the chip's largest data cache, which replaces first in, first out.
struct CacheSet {
    lines: RefCell<VecDeque<(u32, bool)>>,
    free_pages: RefCell<Vec<u32>>,
}

impl Flusher for CacheSet {
    fn sweep(&self, block: Addr) {
        let mut lines = self.lines.borrow_mut();
        for line in (block.get()..block.get() + BLOCK).step_by(16 << 10).filter(|line| *line < DISTANCES[0]) {
            if !lines.iter().any(|(known, _)| *known == line) {
                lines.pop_front();
                lines.push_back((line, false));
            }
        }
    }

    fn map_page(&self) -> Option<Ram> {
        self.free_pages.borrow_mut().pop().map(Ram::vouch)
    }

    fn unmap_page(&self, page: Ram) {
        self.free_pages.borrow_mut().push(page.get());
    }
}

#[test]
fn a_flush_empties_the_largest_cache_when_all_of_a_process_is_in_one_block() {
    let (first, free_pages) = (5 * BLOCK, Vec::from_iter((3..40).rev().map(|page| 5 * BLOCK + page * 4096)));
    let dirty = (0..4).map(|way| (first + (way << 14), true));
    let cache = CacheSet { lines: RefCell::new(dirty.collect()), free_pages: free_pages.clone().into() };
    let [code, stack, data] = [0, 4096, 8192].map(|offset| Ram::vouch(first + offset));
    flush(code, [stack, data], DISTANCES[0], &cache);
    assert!(cache.lines.borrow().iter().all(|(_, is_dirty)| !is_dirty));
    assert_eq!(cache.free_pages.borrow().len(), free_pages.len());
}

/// The simulator has the released `has_mapping`, and neither signals nor a clock.
#[test]
fn a_platform_answers_only_what_it_knows() {
    let running = Board::default().start();
    let (process, page) = (&running.process, running.place(&[0]));
    assert_eq!([page, page + 4096].map(|at| process.knows_mapping(at, 4096)), [Some(true), Some(false)]);
    assert_eq!((process.signal(7, 0), process.clock()), (None, None));
}
