//! The deepest chain of calls from a function, across the files of one process.

use std::collections::HashMap;
use std::sync::Arc;

use super::functions::Functions;
use super::walk::{Function, Target};

/// A function, by its file's place in the search order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node {
    pub file: usize,
    pub entry: u32,
}

#[derive(Clone, Copy, Default)]
struct Deepest {
    bytes: u32,
    /// The callee on the way there, and the depth at which it is called.
    next: Option<(Node, u32)>,
}

pub struct Chains<'a> {
    files: &'a [Arc<Functions>],
    /// `None` while its callees are being searched, so that a recursion counts once.
    known: HashMap<Node, Option<Deepest>>,
}

impl<'a> Chains<'a> {
    pub fn new(files: &'a [Arc<Functions>]) -> Self {
        Self { files, known: HashMap::new() }
    }

    fn function(&self, node: Node) -> Option<&'a Function> {
        self.files.get(node.file)?.by_entry.get(&node.entry)
    }

    pub fn frame(&self, node: Node) -> u32 {
        self.function(node).map_or(0, |function| function.frame)
    }

    /// Each with the depth at which it is called.
    pub fn callees(&self, node: Node) -> Vec<(Node, u32)> {
        let resolve = |target| match target {
            Target::Own(entry) => Some(Node { entry, ..node }),
            Target::Symbol(index) => {
                let name = self.files[node.file].symbol_names.get(&index)?;
                (0..)
                    .zip(self.files)
                    .find_map(|(file, each)| Some(Node { file, entry: *each.exports.get(name)? }))
            }
        };
        let calls = self.function(node).into_iter().flat_map(|function| &function.calls);
        // Nearly every function of libc can abort or be cancelled, and hardly any does.
        let is_usual = |(callee, _): &(Node, u32)| {
            !self.files[node.file].is_libc || self.function(*callee).is_some_and(|function| function.returns)
        };
        calls.filter_map(|call| Some((resolve(call.target)?, call.depth))).filter(is_usual).collect()
    }

    pub fn depth(&mut self, root: Node) -> u32 {
        let mut pending = vec![(root, None)];
        while let Some((node, callees)) = pending.pop() {
            match callees {
                None if self.known.contains_key(&node) => {}
                None => {
                    let callees = self.callees(node);
                    self.known.insert(node, None);
                    let first = Vec::from_iter(callees.iter().map(|(callee, _)| (*callee, None)));
                    pending.extend([(node, Some(callees))].into_iter().chain(first));
                }
                Some(callees) => {
                    let through = |(callee, depth): (Node, u32)| {
                        let bytes = self.deepest(callee)?.bytes.saturating_add(depth);
                        Some(Deepest { bytes, next: Some((callee, depth)) })
                    };
                    let own = Deepest { bytes: self.frame(node), next: None };
                    let all = callees.into_iter().filter_map(through).chain([own]);
                    self.known.insert(node, all.max_by_key(|each| each.bytes));
                }
            }
        }
        self.deepest(root).map_or(0, |deepest| deepest.bytes)
    }

    fn deepest(&self, node: Node) -> Option<Deepest> {
        *self.known.get(&node)?
    }

    /// The functions behind [`Chains::depth`], each with its part of that.
    pub fn chain(&self, root: Node) -> Vec<(Node, u32)> {
        let next = |node: &Node| self.deepest(*node)?.next;
        let nodes = std::iter::successors(Some(root), |node| Some(next(node)?.0));
        nodes.map(|node| (node, next(&node).map_or(self.frame(node), |(_, depth)| depth))).collect()
    }

    /// Of all the functions that any depth so far has counted.
    pub fn largest_frame(&self) -> Option<Node> {
        self.known.keys().copied().max_by_key(|node| (self.frame(*node), *node))
    }
}
