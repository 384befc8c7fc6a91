//! The RAM that a process takes as `main` begins.

use std::path::Path;

use serde::Serialize;
use xtensa_fdpic_core::platform::PAGE;
use xtensa_fdpic_core::{Object, Platform, Segment};
use xtensa_fdpic_image::Storage;
use xtensa_fdpic_sim::{self as sim, Process, Usage};

use crate::board::{Board, Depth, Linked, Start};
use crate::loader::Loader;
use crate::output::Output;
use crate::stack_size::{StackSize, StackSizes};

// What Linux 6.12 itself takes, as measured on the test board. docs/tool.md has the method.
const KERNEL_PER_PROCESS: u64 = 11_500;
const KERNEL_PER_MAPPING: u64 = 220;
/// What the constructor of GCC 12's libstdc++ takes through malloc, for exceptions thrown when memory is out.
const CXX_POOL: u64 = 28 << 10;
const CXX_LIBRARY: &str = "libstdc++.so";

#[derive(Serialize)]
pub struct Totals {
    pub ram: u64,
    /// The objects' data and the loader's records, in whole pages.
    pub data: u64,
    /// What `data` is made of. A static program has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub data_parts: Option<DataParts>,
    pub stack: u64,
    /// The file that sets the stack's size, unless the kernel does.
    pub stack_set_by: Option<String>,
    pub kernel: u64,
    pub cxx_pool: u64,
    /// Copies of text, which all processes share.
    pub shared_ram: u64,
    pub largest_block: u64,
}

#[derive(Serialize)]
pub struct DataParts {
    /// The data and bss of the program and its libraries.
    pub files: u64,
    /// The loader's variables, and its buffers for paths and messages.
    pub loader: u64,
    /// The first thread's `struct pthread` and TLS, with the room for libraries that are opened later.
    pub thread: u64,
    /// The loader's record of each file, its path and its load map, and the function descriptors.
    pub records: u64,
    /// The rest of the pages.
    pub unused: u64,
}

impl DataParts {
    fn of(linked: &Linked, data: u64) -> Self {
        let (mut blocks, mut files, mut loader) = (linked.process.blocks(), 0, 0);
        for object in linked.objects() {
            for segment in object.segments().filter(is_private) {
                blocks.remove(&segment.start());
                *if linked.is_loader(object) { &mut loader } else { &mut files } += u64::from(segment.size());
            }
        }
        let around_pointer = blocks.range(..=(&linked.process).thread_pointer()).next_back();
        let thread = around_pointer.map_or(0, |(_, size)| u64::from(*size));
        let records = blocks.values().copied().map(u64::from).sum::<u64>() - thread;
        Self {
            files,
            loader,
            thread,
            records,
            unused: data.saturating_sub(files + loader + thread + records),
        }
    }
}

/// A board, with the facts of its root that decide how much RAM a process takes.
pub struct Predictor<'a> {
    board: &'a Board,
    stacks: StackSizes<'a>,
    /// No file runs in place, whatever the root says.
    text_in_ram: bool,
}

pub struct Prediction {
    pub linked: Linked,
    /// None if the program does not start.
    pub totals: Option<Totals>,
    pub is_loader_installed: bool,
}

impl<'a> Predictor<'a> {
    pub fn new(board: &'a Board, text_in_ram: bool, output: &Output) -> Self {
        Self { board, stacks: StackSizes::new(board, output), text_in_ram }
    }

    pub fn runs_in_place(&self, path: &Path) -> bool {
        !self.text_in_ram
            && self.board.status(path).is_none_or(|status| status.storage != Storage::Compressed)
    }

    pub fn predict(&self, program: &Path, interpreter: &Path) -> Prediction {
        let installed = self.board.contents(interpreter).and_then(|bytes| Loader::recognise(bytes.to_vec()));
        let is_loader_installed = installed.is_some();
        let linked = self.start(program, interpreter, installed.is_some_and(|it| it.is_of_this_version()));
        let totals = linked.would_run().then(|| {
            let objects = linked.objects();
            // Under the stand-in, the simulated stack need not be the one that the board would make.
            let (bottom, _) = (&linked.process).unused_stack();
            let mut usage = linked.process.usage();
            usage.private_ram -= pages(linked.process.stack() - bottom) as u32;
            let blocks = objects.iter().map(|object| self.largest_block(&linked, *object));
            let is_cxx = |object: &Object<_>| linked.path(*object).to_string_lossy().contains(CXX_LIBRARY);
            let totals =
                totals(usage, self.stacks.of(program), blocks.max().unwrap_or(0), objects.iter().any(is_cxx));
            Totals { data_parts: Some(DataParts::of(&linked, totals.data)), ..totals }
        });
        Prediction { linked, totals, is_loader_installed }
    }

    /// For a program that has no loader.
    pub fn predict_static(&self, program: &Path) -> Option<Totals> {
        let process = self.board.process(&Start { text_in_ram: self.text_in_ram, ..Start::default() });
        process.map_as_kernel(program.as_os_str().as_encoded_bytes()).ok()?;
        let usage = Usage { mappings: process.usage().mappings + 1, ..process.usage() };
        Some(totals(usage, self.stacks.of(program), process.counts().largest_block.into(), false))
    }

    /// The installed loader shows exactly how much of its page is left for others' data. One of another
    /// version may not fit this tool's code, so the stand-in plays it.
    fn start(&self, program: &Path, interpreter: &Path, is_installed: bool) -> Linked {
        let how = Start {
            depth: Depth::Run,
            text_in_ram: self.text_in_ram,
            loader_in_ram: !self.runs_in_place(interpreter),
            ..Start::default()
        };
        let with = |loader| self.board.start(program, &Start { loader, ..how.clone() });
        self.board
            .contents(interpreter)
            .filter(|_| is_installed)
            .map(|loader| with(sim::Loader::File(loader)))
            .filter(Linked::reached_loader)
            .unwrap_or_else(|| with(sim::Loader::StandIn))
    }

    /// The most contiguous RAM that an object needs.
    pub fn largest_block(&self, linked: &Linked, object: Object<&Process>) -> u64 {
        let is_copied = !self.runs_in_place(&linked.path(object));
        let in_ram = object.segments().filter(|segment| is_copied || is_private(segment));
        in_ram.map(|segment| pages(segment.start() % PAGE + segment.size())).max().unwrap_or(0)
    }
}

/// An object's data, bss and one thread's TLS.
pub fn of_object(object: Object<&Process>) -> u64 {
    object.segments().filter(is_private).map(|segment| u64::from(segment.size())).sum::<u64>()
        + u64::from(object.tls_size())
}

fn is_private(segment: &Segment<&Process>) -> bool {
    segment.is_writable() || segment.is_on_heap()
}

fn pages(bytes: u32) -> u64 {
    u64::from(bytes).next_multiple_of(PAGE.into())
}

/// `usage` counts the stack among the mappings, but not its bytes.
fn totals(
    usage: Usage,
    StackSize { bytes, set_by: stack_set_by }: StackSize,
    largest_block: u64,
    is_cxx: bool,
) -> Totals {
    let (data, stack) = (u64::from(usage.private_ram), u64::from(bytes));
    let kernel = KERNEL_PER_PROCESS + KERNEL_PER_MAPPING * usage.mappings as u64;
    let cxx_pool = if is_cxx { CXX_POOL } else { 0 };
    Totals {
        ram: data + stack + kernel + cxx_pool,
        data,
        data_parts: None,
        stack,
        stack_set_by,
        kernel,
        cxx_pool,
        shared_ram: usage.shared_ram.into(),
        largest_block: largest_block.max(stack),
    }
}
