//! Calls into the loader from constructors, destructors and callbacks.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;
use xtensa_fdpic_testkit::*;

const LIBRARIES: usize = 5;

#[derive(Clone, Debug)]
enum Step {
    Open(usize, bool),
    Close(Index),
    Iterate,
    /// Ends the constructor, destructor or callback.
    Return,
}

/// Whatever code the loader calls takes the next steps.
struct Script {
    running: Running,
    steps: RefCell<Vec<Step>>,
    handles: RefCell<Vec<u32>>,
    /// The GOTs of the objects that have been initialised and not finalised.
    live: RefCell<BTreeSet<u32>>,
}

impl Script {
    fn next(&self) -> Step {
        self.steps.borrow_mut().pop().unwrap_or(Step::Return)
    }

    fn go_on(&self) {
        loop {
            match self.next() {
                Step::Open(index, is_global) => {
                    let handle =
                        self.running.dlopen(format!("lib{index}.so"), if is_global { GLOBAL } else { NOW });
                    self.handles.borrow_mut().push(handle.unwrap());
                }
                Step::Close(which) => {
                    let count = self.handles.borrow().len();
                    if count != 0 {
                        let handle = self.handles.borrow_mut().remove(which.index(count));
                        self.running.dlclose(handle).unwrap();
                    }
                }
                Step::Iterate => _ = self.running.dl_iterate_phdr(),
                Step::Return => return,
            }
        }
    }

    fn called(&self, call: Call) {
        // What a callback is shown, or the code that is running, must outlast whatever it does.
        let in_use = if call.got == 0 { self.running.word(call.arguments[0] + 12) } else { call.entry };
        if call.got != 0 {
            samples::note_life(&mut self.live.borrow_mut(), call);
        }
        self.go_on();
        assert!(self.running.is_mapped(in_use));
    }
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => (0..LIBRARIES, any::<bool>()).prop_map(|(index, is_global)| Step::Open(index, is_global)),
        4 => any::<Index>().prop_map(Step::Close),
        1 => Just(Step::Iterate),
        5 => Just(Step::Return),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn nested_calls_end_with_nothing_held(needs in vec(vec(0..LIBRARIES, 0..3), LIBRARIES), steps in vec(step(), 0..60)) {
        let board = Board::default();
        for (index, needs) in needs.iter().enumerate() {
            let mut image = samples::library(&format!("lib{index}.so"), "shared");
            image.refer(R_XTENSA_GLOB_DAT, "shared");
            board.add(&format!("lib{index}.so"), &needs.iter().fold(image, |image, it| image.needs(&format!("lib{it}.so"))));
        }
        let (handles, live) = Default::default();
        let script = Rc::new(Script { running: board.start(), steps: steps.into(), handles, live });
        let (before, weak) = (script.running.holdings(), Rc::downgrade(&script));
        script.running.on_call(move |_, call| {
            weak.upgrade().unwrap().called(call);
            0
        });
        while !script.steps.borrow().is_empty() {
            script.go_on();
        }
        script.handles.take().into_iter().for_each(|handle| _ = script.running.dlclose(handle).unwrap());
        assert_eq!((script.running.holdings(), script.live.take()), (before, BTreeSet::new()));
    }
}
