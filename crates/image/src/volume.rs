//! A file system that has been read, whatever its format.

use std::collections::HashMap;

use crate::format::Format;
use crate::jffs2::node::Extras;
use crate::tree::Node;

#[derive(Clone, Debug)]
pub struct Volume {
    pub format: Format,
    pub root: Node,
    /// The bytes that it took, without any padding after them.
    pub size: usize,
    /// What was passed over, as Linux would. Each completes "the file ...".
    pub warnings: Vec<String>,
    pub(crate) label: Vec<u8>,
    /// The bytes that each file took, by the address of its contents, where that is not simply its size.
    pub(crate) costs: HashMap<usize, usize>,
    pub(crate) keeps_text_in_place: bool,
    pub(crate) extras: Extras,
}

impl Volume {
    pub(crate) fn new(format: Format, root: Node, size: usize) -> Self {
        Self {
            format,
            root,
            size,
            warnings: Vec::new(),
            label: Vec::new(),
            costs: HashMap::new(),
            keeps_text_in_place: format != Format::Jffs2,
            extras: Extras::default(),
        }
    }

    /// For a tree that came from no image.
    pub fn of_tree(root: Node) -> Self {
        Self::new(Format::Cramfs, root, 0)
    }

    /// What Linux makes of an erased partition.
    pub fn empty_jffs2() -> Self {
        Self::new(Format::Jffs2, Node::empty_folder(), 0)
    }

    /// Whether a new file's text can run in place. It cannot in jffs2, nor in a cramfs that is to stay a plain one.
    pub fn keeps_text_in_place(&self) -> bool {
        self.keeps_text_in_place
    }

    /// Whether files that share their contents may be mere copies. cramfs stores those once, and has no hard links.
    pub fn shares_copies(&self) -> bool {
        self.format == Format::Cramfs
    }

    /// The flash that a file took when it was read.
    pub fn cost(&self, contents: &[u8]) -> usize {
        self.costs.get(&contents.as_ptr().addr()).copied().unwrap_or(contents.len())
    }
}
