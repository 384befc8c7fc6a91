//! Start plans, by difference: whatever has changed since a plan was made, a start ends as it would without one.

use proptest::prelude::*;
use proptest::sample::Index;
use xtensa_fdpic_testkit::*;

const NAMES: usize = 6;
const FOLLOWED: &str = "followed for /bin/main";

/// One file of a generated program. Each name has one kind, by its letter, so that most programs link.
#[derive(Clone, Debug)]
struct Shape {
    /// For each of the functions and the variables: 0 to 3 leave it out, and the others say how it is defined.
    exports: Vec<u8>,
    imports: Vec<(usize, u8)>,
    needs: u8,
    folder: usize,
    has_gnu_hash: bool,
    is_symbolic: bool,
    defers: bool,
}

fn shapes() -> impl Strategy<Value = Vec<Shape>> {
    let imports = prop::collection::vec((0..NAMES, 0..6u8), 0..10);
    let parts =
        (prop::collection::vec(0..8u8, 2 * NAMES), imports, any::<u8>(), 0..3usize, any::<[bool; 4]>());
    let shape = parts.prop_map(|(exports, imports, needs, folder, [has_gnu_hash, a, b, defers])| Shape {
        exports,
        imports,
        needs,
        folder,
        has_gnu_hash,
        is_symbolic: a && b,
        defers,
    });
    prop::collection::vec(shape, 2..6)
}

/// The first shape is the program's. Returns each file with its path.
fn files(shapes: &[Shape], has_old_numbers: bool) -> Vec<(String, Vec<u8>)> {
    let file = |(number, shape): (usize, &Shape)| {
        let name = format!("lib{number}.so");
        let mut image = if number == 0 { Image::program() } else { Image::library(&name) };
        for other in (1..shapes.len()).filter(|other| number == 0 || shape.needs >> other & 1 != 0) {
            image = image.needs(&format!("lib{other}.so"));
        }
        image = image.needs("libbase.so").needs(LIBC);
        image.names.push((DT_RPATH, "/opt".into()));
        image.has_gnu_hash = shape.has_gnu_hash;
        if shape.is_symbolic {
            image.tag(DT_SYMBOLIC, 0);
        }
        for (index, how) in shape.exports.iter().enumerate() {
            // The last file has every name.
            if *how > 3 || number == shapes.len() - 1 {
                let id = match index.checked_sub(NAMES) {
                    None => image.function(&format!("f{index}")),
                    Some(index) => image.variable(&format!("v{index}"), 1),
                };
                image.symbols[id].binding = if *how == 4 { STB_WEAK } else { STB_GLOBAL };
                image.symbols[id].visibility = if *how == 5 { STV_PROTECTED } else { STV_DEFAULT };
            }
        }
        image.needed_versions.push(("libbase.so".into(), "V1".into()));
        image.add(Symbol { version: Some("V1".into()), ..Symbol::undefined("versioned") });
        image.add(Symbol { binding: STB_WEAK, ..Symbol::undefined("weak") });
        image.refer(R_XTENSA_TLSDESC, "base_tls");
        for (index, how) in &shape.imports {
            match how {
                0 | 1 => image.refer(R_XTENSA_FUNCDESC_VALUE, &format!("f{index}")),
                2 => image.refer(R_XTENSA_FUNCDESC, &format!("f{index}")),
                3 => image.refer(R_XTENSA_GLOB_DAT, &format!("v{index}")),
                4 => image.refer(R_XTENSA_FUNCDESC_VALUE, ["versioned", "weak", "dlopen"][index % 3]),
                _ => image.refer(R_XTENSA_GLOB_DAT, ["__stack_chk_guard", "weak", "_dl_pagesize"][index % 3]),
            };
        }
        if shape.defers {
            samples::defer_calls(&mut image);
        }
        let image = if has_old_numbers { samples::with_old_numbers(image) } else { image };
        let path = format!("{}/{name}", ["/lib", "/usr/lib", "/opt"][shape.folder]);
        (if number == 0 { PROGRAM.into() } else { path }, image.build())
    };
    shapes.iter().enumerate().map(file).collect()
}

fn board_of(files: &[(String, Vec<u8>)]) -> Board {
    let board = Board::default();
    board.add("libbase.so", &samples::base());
    for (path, bytes) in files {
        board.add_bytes(path, bytes.clone());
    }
    board
}

/// Every word of the files' data and of the loader's heap, with each deferred call made.
fn memory(running: &Running) -> Vec<(u32, Vec<u8>)> {
    let linker = running.linker();
    let objects = || linker.objects().filter(|object| *object != linker.loader());
    let segments = objects().flat_map(|object| object.segments()).filter(|segment| segment.is_writable());
    let mut blocks = running.blocks();
    // An object's last word is the one that says where its record is.
    objects().for_each(|object| _ = blocks.entry(object.address()).and_modify(|size| *size -= 4));
    let ranges = segments.map(|segment| (segment.start(), segment.size())).chain(blocks);
    ranges.map(|(start, size)| (start, running.bytes(start, size))).collect()
}

/// Where each descriptor in the files' data leads, deferred or not.
fn callees(running: &Running, files: &[(String, Vec<u8>)]) -> Vec<Option<(u32, u32)>> {
    let mut all = Vec::new();
    for object in running
        .linker()
        .objects()
        .filter(|it| files.iter().any(|(path, _)| *path == running.text(it.path().address())))
    {
        let data = object.segments().find(|segment| segment.is_writable()).unwrap().start();
        let is_call = |place: &u32| {
            running.is_deferred(*place)
                || running.linker().objects().any(|it| it.got() == running.word(place + 4))
        };
        let places = Vec::from_iter((data..object.got()).step_by(4).filter(is_call));
        all.extend(places.into_iter().map(|place| running.call_target(place)).filter(Option::is_some));
    }
    all
}

/// Starts the program with the loader's plan and with that made unreadable, and returns what `LD_DEBUG` says.
#[track_caller]
fn verdict(board: &Board, loader: &[u8], variables: &[&str]) -> String {
    let start = |loader: &[u8], more: &str| {
        let exec = variables.iter().fold(planned::exec(loader).variable(more), Exec::variable);
        board.try_exec(&exec, |_| {}).ok()
    };
    let ordinary = planned::of_another_version(loader);
    let Some((with, without)) = start(loader, "LD_BIND_NOW=1").zip(start(&ordinary, "LD_BIND_NOW=1")) else {
        return "no start".into();
    };
    assert_eq!((with.outcome, with.errors()), (without.outcome, without.errors()));
    assert_eq!((with.names(), with.take_calls()), (without.names(), without.take_calls()));
    if with.has_started() {
        assert!(memory(&with) == memory(&without), "the memories differ");
    }
    let traced = start(loader, "LD_DEBUG=plan").unwrap().errors();
    traced.lines().find_map(|line| line.strip_prefix("42: plan: ")).unwrap_or("no line").into()
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn memory_is_the_same_as_after_an_ordinary_start(shapes in shapes(), has_old_numbers: bool) {
        let files = files(&shapes, has_old_numbers);
        let board = board_of(&files);
        let loader = planned::loader(&board);
        prop_assert_eq!(verdict(&board, &loader, &[]), FOLLOWED);
        let [with, without] = [loader.clone(), planned::of_another_version(&loader)].map(|it| board.start_with(&planned::exec(&it)));
        prop_assert_eq!(callees(&with, &files), callees(&without, &files));
    }

    #[test]
    fn a_file_of_another_program_changes_no_result(shapes in shapes(), others in shapes(), which: Index) {
        let board = board_of(&files(&shapes, false));
        let loader = planned::loader(&board);
        let (path, bytes) = which.get(&files(&others, false)).clone();
        verdict(board.add_bytes(&path, bytes), &loader, &[]);
    }

    #[test]
    fn a_changed_byte_changes_no_result(shapes in shapes(), changes: [(Index, Index, u8); 6]) {
        let files = files(&shapes, false);
        let loader = planned::loader(&board_of(&files));
        for (which, place, bit) in changes {
            let (path, mut bytes) = which.get(&files).clone();
            let used = Vec::from_iter((0..bytes.len()).filter(|at| bytes[at & !3..].iter().take(4).any(|byte| *byte != 0)));
            bytes[*place.get(&used)] ^= 1 << (bit % 8);
            verdict(board_of(&files).add_bytes(&path, bytes), &loader, &[]);
        }
    }
}

/// `libui.so` in /usr/lib, with so many more functions, and a program that calls two of them.
fn ui(order: [&str; 2], more: usize) -> Image {
    let mut image = Image { has_gnu_hash: true, ..Image::library("libui.so") };
    for name in order.into_iter().map(String::from).chain((0..more).map(|index| format!("more{index}"))) {
        image.function(&name);
    }
    image
}

fn board_with_ui(more: usize) -> (Board, Vec<u8>) {
    let (board, mut program) = (Board::default(), Image::program().needs("libui.so").needs(LIBC));
    program.refer(R_XTENSA_FUNCDESC_VALUE, "draw");
    program.refer(R_XTENSA_FUNCDESC_VALUE, "puts");
    board.add(PROGRAM, &program).add("/usr/lib/libui.so", &ui(["draw", "wipe"], more));
    let loader = planned::loader(&board);
    assert_eq!(verdict(&board, &loader, &[]), FOLLOWED);
    (board, loader)
}

#[test]
fn a_planned_start_neither_searches_nor_looks_up() {
    let (board, loader) = board_with_ui(0);
    let traced = board.exec(&planned::exec(&loader).variable("LD_DEBUG=libs,statistics")).errors();
    assert!(traced.contains(" 0 symbol lookups") && !traced.contains("searching"), "{traced}");
    let bindings = |loader: &[u8]| board.exec(&planned::exec(loader).variable("LD_DEBUG=bindings")).errors();
    assert_eq!(bindings(&loader), bindings(&planned::of_another_version(&loader)));
}

#[test]
fn a_replaced_library_of_the_same_size_is_noticed() {
    for (more, order) in
        [(0, ["wipe", "draw"]), (0, ["draw", "puts"]), (300, ["draw", "puts"]), (300, ["drag", "wipe"])]
    {
        let (board, loader) = board_with_ui(more);
        assert_eq!(ui(order, more).build().len(), ui(["draw", "wipe"], more).build().len());
        board.add("/usr/lib/libui.so", &ui(order, more));
        assert_eq!(verdict(&board, &loader, &[]), "not followed: /usr/lib/libui.so is not as planned");
    }
}

#[test]
fn a_large_library_whose_functions_have_moved_is_bound_to_their_new_places() {
    let (board, loader) = board_with_ui(300);
    let mut moved = ui(["draw", "wipe"], 300);
    (moved.symbols[0].place, moved.symbols[1].place) = (moved.symbols[1].place, moved.symbols[0].place);
    assert_eq!(verdict(board.add("/usr/lib/libui.so", &moved), &loader, &[]), FOLLOWED);
}

#[test]
fn a_library_that_comes_earlier_is_taken() {
    let (board, loader) = board_with_ui(0);
    board.add("/opt/libui.so", &ui(["wipe", "draw"], 0));
    board.add_bytes("/etc/ld.so.cache", samples::cache(&[("libui.so", "/opt/libui.so")]));
    assert_eq!(verdict(&board, &loader, &[]), "not followed: /opt/libui.so is not as planned");
    board.files.remove("/etc/ld.so.cache");
    board.add("/lib/libui.so", &ui(["wipe", "draw"], 0));
    assert_eq!(verdict(&board, &loader, &[]), "not followed: /lib/libui.so is not as planned");
    board.add_bytes("/lib/libui.so", &b"no library"[..]);
    assert_eq!(verdict(&board, &loader, &[]), FOLLOWED);
    board.files.remove("/usr/lib/libui.so");
    assert_eq!(verdict(&board, &loader, &[]), "not followed: libui.so is not as planned");
}

#[test]
fn a_cache_and_a_run_path_from_the_origin_leave_the_search_to_the_loader() {
    let (board, mut program) = (Board::default(), Image::program().needs("libui.so").needs("libm.so.0"));
    program.names.push((DT_RUNPATH, "$ORIGIN".into()));
    program.refer(R_XTENSA_FUNCDESC_VALUE, "draw");
    board.add(PROGRAM, &program).add("/bin/libui.so", &ui(["draw", "wipe"], 0));
    board.add_bytes("/etc/ld.so.cache", samples::cache(&[(LIBC, "/lib/libc.so.0")]));
    assert_eq!(verdict(&board, &planned::loader(&board), &[]), FOLLOWED);
}

#[test]
fn preloads_and_a_library_path_lead_to_the_ordinary_path() {
    let (board, loader) = board_with_ui(0);
    board.add("/opt/libwrap.so", &samples::library("libwrap.so", "draw"));
    let preloaded = "not followed: /opt/libwrap.so is preloaded";
    assert_eq!(verdict(&board, &loader, &["LD_PRELOAD=/opt/libwrap.so"]), preloaded);
    assert_eq!(
        verdict(&board, &loader, &["LD_LIBRARY_PATH=/opt"]),
        "not followed: /bin/main has LD_LIBRARY_PATH set"
    );
    board.add_bytes("/etc/ld.so.preload", &b"/opt/libwrap.so\n"[..]);
    assert_eq!(verdict(&board, &loader, &[]), preloaded);
}

#[test]
fn a_change_to_any_word_of_a_plan_changes_no_result() {
    let (board, loader) = board_with_ui(0);
    let mut verdicts = std::collections::BTreeSet::new();
    for place in planned::range(&loader).step_by(4) {
        let mut damaged = loader.clone();
        damaged[place] ^= 4;
        verdicts.insert(verdict(&board, &damaged, &[]));
    }
    for file in [PROGRAM, "/usr/lib/libui.so"] {
        assert!(verdicts.contains(&format!("not followed: {file} has a damaged plan")), "{verdicts:?}");
    }
}

#[test]
fn every_shortage_in_a_planned_start_is_reported_or_overcome() {
    let (board, loader) = board_with_ui(0);
    let whole = board.start_with(&planned::exec(&loader));
    for failing in 0..whole.counts().syscalls + whole.counts().allocations {
        let injection = match failing.checked_sub(whole.counts().syscalls) {
            None => Injection { failing_syscalls: failing..failing + 1, ..Injection::default() },
            Some(first) => Injection { failing_allocations: first..u64::MAX, ..Injection::default() },
        };
        let running = board.try_exec(&planned::exec(&loader), |process| process.inject(injection)).unwrap();
        match running.has_started() {
            true => assert_eq!(running.names(), whole.names()),
            false => assert_ne!(running.errors(), ""),
        }
        assert_eq!(running.usage().open_files, 0);
    }
}
