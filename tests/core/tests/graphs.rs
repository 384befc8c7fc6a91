//! Random dependency graphs, against a simple model of load order, scope and initialiser order.

use proptest::collection::vec;
use proptest::prelude::*;
use xtensa_fdpic_testkit::*;

const SYMBOLS: usize = 4;

/// Node 0 is the program. Each node refers weakly to every symbol.
#[derive(Clone, Debug)]
struct Node {
    needs: Vec<usize>,
    defines: [bool; SYMBOLS],
    has_gnu_hash: bool,
}

fn name(index: usize) -> String {
    if index == 0 { "main".into() } else { format!("lib{index}.so") }
}

fn symbol(index: usize) -> String {
    format!("symbol{index}")
}

/// The references come first in the data, eight bytes apart.
fn image(index: usize, node: &Node) -> Image {
    let mut image = if index == 0 { Image::program() } else { samples::library(&name(index), "function") };
    image.has_gnu_hash = node.has_gnu_hash;
    for (at, is_defined) in node.defines.into_iter().enumerate() {
        let place = if is_defined { image.code() } else { Place::Undefined };
        let id = image.add(Symbol { binding: STB_WEAK, ..Symbol::variable(&symbol(at), place) });
        image.relocate(R_XTENSA_GLOB_DAT, Some(id), 0);
    }
    node.needs.iter().fold(image, |image, needed| image.needs(&name(*needed)))
}

struct Model<'a> {
    nodes: &'a [Node],
    loaded: Vec<usize>,
    globals: Vec<usize>,
}

impl Model<'_> {
    fn breadth_first(&self, root: usize) -> Vec<usize> {
        let (mut scope, mut done) = (vec![root], 0);
        while let Some(&node) = scope.get(done) {
            add_new(&mut scope, &self.nodes[node].needs);
            done += 1;
        }
        scope
    }

    fn depth_first(&self, node: usize, seen: &mut Vec<usize>, order: &mut Vec<usize>) {
        if !seen.contains(&node) {
            seen.push(node);
            self.nodes[node].needs.iter().for_each(|needed| self.depth_first(*needed, seen, order));
            order.push(node);
        }
    }

    /// Depth first from the last of the scope to the first, and the root last of all.
    fn initialiser_order(&self, scope: &[usize]) -> Vec<usize> {
        let (mut seen, mut order) = (Vec::new(), Vec::new());
        scope.iter().rev().for_each(|node| self.depth_first(*node, &mut seen, &mut order));
        order.sort_by_key(|node| *node == scope[0]);
        order.retain(|node| *node != 0 && !self.loaded.contains(node));
        order
    }

    fn definer(&self, symbol: usize, scope: &[usize]) -> Option<String> {
        scope.iter().find(|node| self.nodes[**node].defines[symbol]).map(|node| name(*node))
    }

    /// Checks what the process did when it loaded `root`, and follows it.
    fn load(&mut self, running: &Running, root: usize, flags: OpenFlags) {
        let scope = self.breadth_first(root);
        assert_eq!(running.take_callees(), names(&self.initialiser_order(&scope)));
        let searched = match flags.contains(OpenFlags::DEEP_BIND) {
            true => [&scope[..], &self.globals].concat(),
            false => [&self.globals[..], &scope].concat(),
        };
        for node in scope.iter().filter(|node| !self.loaded.contains(node)) {
            for symbol in 0..SYMBOLS {
                let bound = running.owner(running.data_word(&name(*node), symbol as u32 * 8));
                assert_eq!(bound, self.definer(symbol, &searched), "symbol {symbol} of node {node}");
            }
        }
        add_new(&mut self.loaded, &scope);
        if flags.contains(OpenFlags::GLOBAL) {
            add_new(&mut self.globals, &scope);
        }
        let loaded = running.names().into_iter().filter(|name| !name.starts_with("ld-"));
        assert_eq!(Vec::from_iter(loaded), names(&self.loaded));
    }

    fn check_dlsym(&self, running: &Running, handle: u32, scope: &[usize]) {
        for index in 0..SYMBOLS {
            let found = running.dlsym(handle, &symbol(index)).ok().and_then(|address| running.owner(address));
            assert_eq!(found, self.definer(index, scope));
        }
    }

    /// Each library once, and before what it needs unless that needs it too.
    fn check_finalisers(&self, order: &[String]) {
        assert_eq!(order.len(), self.loaded.len() - 1);
        let position = |node: usize| order.iter().position(|each| *each == name(node)).unwrap();
        for &node in &self.loaded[1..] {
            for &needed in &self.nodes[node].needs {
                assert!(position(node) < position(needed) || self.breadth_first(needed).contains(&node));
            }
        }
    }
}

fn add_new(list: &mut Vec<usize>, items: &[usize]) {
    for item in items {
        if !list.contains(item) {
            list.push(*item);
        }
    }
}

fn names(nodes: &[usize]) -> Vec<String> {
    nodes.iter().map(|node| name(*node)).collect()
}

/// Nodes, and which of them to open with which flags. The large graphs get the index of a long scope.
fn scenario() -> impl Strategy<Value = (Vec<Node>, Vec<(usize, u32)>)> {
    prop_oneof![3 => (2..10usize, Just(0..3)), 1 => (Just(30), Just(1..5))].prop_flat_map(|(count, needs)| {
        let node =
            (vec(1..count, needs), proptest::array::uniform(prop::bool::weighted(0.25)), any::<bool>())
                .prop_map(|(needs, defines, has_gnu_hash)| Node { needs, defines, has_gnu_hash });
        let flags = [NOW, LAZY, GLOBAL, NOW | OpenFlags::DEEP_BIND].map(|flags| flags.bits());
        (vec(node, count), vec((1..count, prop::sample::select(flags.to_vec())), 0..4))
    })
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn follow_the_model((nodes, openings) in scenario()) {
        let board = Board::default();
        for (index, node) in nodes.iter().enumerate() {
            board.add(&if index == 0 { PROGRAM.into() } else { name(index) }, &image(index, node));
        }
        let running = board.start();
        let mut model = Model { nodes: &nodes, loaded: Vec::new(), globals: Vec::new() };
        model.load(&running, 0, GLOBAL);
        for (root, flags) in openings {
            let flags = OpenFlags::from_bits_retain(flags);
            let handle = running.dlopen(name(root), flags).unwrap();
            model.load(&running, root, flags);
            model.check_dlsym(&running, handle, &model.breadth_first(root));
            model.check_dlsym(&running, RTLD_DEFAULT, &model.globals);
        }
        running.linker().finalise();
        model.check_finalisers(&running.take_callees());
    }
}
