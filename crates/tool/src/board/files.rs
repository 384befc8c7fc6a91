//! A root folder as the simulated kernel's file system.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use xtensa_fdpic_core::platform::{Errno, SysResult};
use xtensa_fdpic_sim::{FileSystem, Node};

use crate::root::Root;

/// Follows and reads each path once, however many processes open it.
pub struct RootFiles {
    root: Root,
    opened: RwLock<HashMap<Vec<u8>, SysResult<Node>>>,
}

impl RootFiles {
    pub fn new(root: Root) -> Self {
        Self { root, opened: RwLock::default() }
    }

    fn read(&self, path: &Path) -> io::Result<Node> {
        let on_host = self.root.on_host(&self.root.resolve(path)?);
        let metadata = fs::metadata(&on_host)?;
        let contents = metadata.is_file().then(|| fs::read(on_host)).transpose()?;
        Ok(Node { inode: metadata.ino(), contents: contents.map(Into::into) })
    }
}

impl FileSystem for RootFiles {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        if let Some(known) = self.opened.read().unwrap_or_else(PoisonError::into_inner).get(path) {
            return known.clone();
        }
        let node = self.read(OsStr::from_bytes(path).as_ref()).map_err(|error| errno(&error));
        self.opened.write().unwrap_or_else(PoisonError::into_inner).insert(path.into(), node.clone());
        node
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        Some(self.root.resolve(OsStr::from_bytes(path).as_ref()).ok()?.into_os_string().into_vec())
    }
}

fn errno(error: &io::Error) -> Errno {
    match error.kind() {
        ErrorKind::NotFound => Errno::NO_ENTRY,
        ErrorKind::NotADirectory => Errno::NOT_FOLDER,
        ErrorKind::PermissionDenied => Errno::ACCESS,
        ErrorKind::InvalidFilename => Errno::NAME_TOO_LONG,
        ErrorKind::TooManyLinks => Errno::LOOP,
        _ => Errno::IO,
    }
}

/// The root with one made-up program added, at [`WithProgram::PATH`].
pub struct WithProgram {
    pub files: Arc<RootFiles>,
    pub program: Arc<[u8]>,
}

impl WithProgram {
    pub const PATH: &str = "/<program>";
}

impl FileSystem for WithProgram {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        if path == Self::PATH.as_bytes() {
            return Ok(Node { inode: 0, contents: Some(self.program.clone()) });
        }
        self.files.open(path)
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        self.files.real_path(path)
    }
}
