//! Binds every call of many programs, without relocating the same libraries for each.
//!
//! Nearly all the work of linking a C++ program is libstdc++'s own. How a library's relocations turn out depends only on
//! the other libraries, and on those of the program's exports that it could take. So each program is linked against
//! copies of its libraries that have no relocations, and only one of each company is linked in full. A fault in either
//! is always taken from a full link of that very program.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object::LittleEndian as LE;
use object::elf::{self, DT_FINI_ARRAYSZ, DT_INIT_ARRAYSZ, DT_PLTRELSZ, DT_RELASZ};
use xtensa_fdpic_core::platform::SysResult;
use xtensa_fdpic_sim::{Bound, FileSystem, Node};

use super::files::RootFiles;
use super::linked::Linked;
use super::starting::{Board, Start};
use crate::elf::{Dynamic, set_tags};
use crate::memo::Memo;

/// Without relocations, the arrays would hold no addresses.
const EMPTIED_TAGS: [u32; 4] = [DT_RELASZ, DT_PLTRELSZ, DT_INIT_ARRAYSZ, DT_FINI_ARRAYSZ];

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Role {
    is_defined: bool,
    is_thread_local: bool,
}

/// A file's global symbols.
type Symbols = HashMap<Vec<u8>, Role>;

/// All that decides how a program's libraries are linked.
#[derive(PartialEq, Eq, Hash)]
struct Company {
    /// In search order.
    libraries: Vec<PathBuf>,
    /// The program's, where a library lacks the name or means something else by it. Sorted.
    exports: Vec<(Vec<u8>, bool)>,
}

pub struct Binder<'a> {
    board: &'a Board,
    /// These two are by identity.
    emptied: Arc<Memo<u64, Option<Arc<[u8]>>>>,
    symbols: Memo<u64, Arc<Symbols>>,
    /// What the libraries take from other files; `None` if they do not link.
    companies: Memo<Company, Option<Arc<[Bound]>>>,
}

impl<'a> Binder<'a> {
    pub fn new(board: &'a Board) -> Self {
        Self { board, emptied: Memo::new().into(), symbols: Memo::new(), companies: Memo::new() }
    }

    /// Also returns what each file takes from another. The process's own record of that may lack the libraries' part.
    pub fn bind(&self, program: &Path) -> (Linked, Vec<Bound>) {
        self.bind_quickly(program).unwrap_or_else(|| {
            let linked = self.board.start(program, &Start::default());
            let bindings = linked.imports();
            (linked, bindings)
        })
    }

    fn bind_quickly(&self, program: &Path) -> Option<(Linked, Vec<Bound>)> {
        let files = EmptiedFiles {
            files: self.board.files.clone(),
            program: self.board.identity(program)?,
            emptied: self.emptied.clone(),
        };
        let linked = self.board.start_on(Arc::new(files), program, &Start::default());
        if !linked.would_run() {
            return None;
        }
        let of_libraries = self.companies.get(self.company(&linked, program)?, || {
            let whole = self.board.start(program, &Start::default());
            let name = program.to_string_lossy();
            whole
                .would_run()
                .then(|| whole.imports().into_iter().filter(|bound| bound.from != name).collect())
        })?;
        let bindings = linked.imports().into_iter().chain(of_libraries.iter().cloned()).collect();
        Some((linked, bindings))
    }

    fn company(&self, linked: &Linked, program: &Path) -> Option<Company> {
        let libraries: Vec<PathBuf> =
            linked.search_order().into_iter().skip(1).map(|each| linked.path(each)).collect();
        let known = |path: &PathBuf| {
            let contents = self.board.contents(path)?;
            Some(self.symbols.get(self.board.identity(path)?, || symbols_of(&contents).into()))
        };
        let tables: Vec<Arc<Symbols>> = libraries.iter().filter_map(known).collect();
        let contents = self.board.contents(program)?;
        // Its versions would count too, and a GNU hash table without exports does not show the imports.
        if Dynamic::of(&contents).tag(elf::DT_VERDEF).is_some() || tables.iter().any(|table| table.is_empty())
        {
            return None;
        }
        let matters = |(name, own): &(Vec<u8>, Role)| {
            own.is_defined && tables.iter().any(|table| table.get(name).is_some_and(|theirs| theirs != own))
        };
        let exports = symbols_of(&contents).into_iter().filter(matters);
        let mut exports: Vec<_> = exports.map(|(name, role)| (name, role.is_thread_local)).collect();
        exports.sort();
        Some(Company { libraries, exports })
    }
}

fn symbols_of(file: &[u8]) -> Symbols {
    let dynamic = Dynamic::of(file);
    let describe = |symbol: &elf::Sym32<LE>| {
        let is_defined = crate::elf::is_exported(symbol);
        let role = Role { is_defined, is_thread_local: symbol.st_type() == elf::STT_TLS };
        Some((dynamic.string(symbol.st_name.get(LE))?.to_vec(), role))
    };
    dynamic
        .symbols()
        .iter()
        .filter(|symbol| symbol.st_bind() != elf::STB_LOCAL)
        .filter_map(describe)
        .collect()
}

/// A root in which only the program has relocations.
struct EmptiedFiles {
    files: Arc<RootFiles>,
    program: u64,
    emptied: Arc<Memo<u64, Option<Arc<[u8]>>>>,
}

impl FileSystem for EmptiedFiles {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        let (node, _) = self.files.look_up(path)?;
        if node.inode == self.program {
            return Ok(node);
        }
        let empty = || {
            let mut file = node.contents.as_ref()?.to_vec();
            let dynamic = Dynamic::of(&file);
            let tags = Vec::from_iter(
                EMPTIED_TAGS.into_iter().filter(|tag| dynamic.tag(*tag).is_some()).map(|tag| (tag, 0)),
            );
            Some(set_tags(&mut file, &tags).map_or(node.contents.clone()?, |()| file.into()))
        };
        Ok(Node { inode: node.inode, contents: self.emptied.get(node.inode, empty) })
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        self.files.real_path(path)
    }
}
