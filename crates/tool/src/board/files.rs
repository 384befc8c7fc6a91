//! A root as the simulated kernel's file system.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::{Arc, PoisonError, RwLock};

use xtensa_fdpic_core::platform::{Errno, SysResult};
use xtensa_fdpic_image::{Storage, board_path};
use xtensa_fdpic_sim::{FileSystem, Node, TextMapping};

use crate::rootfs::{Rootfs, Status};

type Found = (Node, Status);

/// Follows each path once and reads each file once, however many processes open it.
pub struct RootFiles {
    root: Rootfs,
    by_path: RwLock<HashMap<Vec<u8>, SysResult<Found>>>,
    by_inode: RwLock<HashMap<u64, Found>>,
}

impl RootFiles {
    pub fn new(root: Rootfs) -> Self {
        Self { root, by_path: RwLock::default(), by_inode: RwLock::default() }
    }

    pub fn look_up(&self, path: &[u8]) -> SysResult<Found> {
        if let Some(known) = self.by_path.read().unwrap_or_else(PoisonError::into_inner).get(path) {
            return known.clone();
        }
        let found = self.read(&board_path::from_bytes(path)).map_err(|error| errno(&error));
        self.by_path.write().unwrap_or_else(PoisonError::into_inner).insert(path.into(), found.clone());
        found
    }

    pub fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        Some(self.root.resolve(&board_path::from_bytes(path)).ok()?.into_os_string().into_encoded_bytes())
    }

    fn known(&self, inode: u64) -> Option<Found> {
        self.by_inode.read().unwrap_or_else(PoisonError::into_inner).get(&inode).cloned()
    }

    fn read(&self, path: &Path) -> io::Result<Found> {
        let status = self.root.status(path)?;
        if let Some((node, _)) = self.known(status.identity) {
            return Ok((node, status));
        }
        let contents = self.root.is_file(path).then(|| self.root.read(path)).transpose()?;
        let found = (Node { inode: status.identity, contents }, status);
        self.by_inode.write().unwrap_or_else(PoisonError::into_inner).insert(status.identity, found.clone());
        Ok(found)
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

/// The root as one process has it.
pub struct ProcessFiles {
    pub files: Arc<RootFiles>,
    /// A made-up program, which is added at [`ProcessFiles::PROGRAM`].
    pub program: Option<Arc<[u8]>>,
    pub text_in_ram: bool,
}

impl ProcessFiles {
    pub const PROGRAM: &str = "/<program>";
}

impl FileSystem for ProcessFiles {
    fn open(&self, path: &[u8]) -> SysResult<Node> {
        if self.program.is_some() && path == Self::PROGRAM.as_bytes() {
            return Ok(Node { inode: 0, contents: self.program.clone() });
        }
        Ok(self.files.look_up(path)?.0)
    }

    fn real_path(&self, path: &[u8]) -> Option<Vec<u8>> {
        self.files.real_path(path)
    }

    fn text_mapping(&self, inode: u64) -> Option<TextMapping> {
        Some(match self.files.known(inode)?.1.storage {
            Storage::InPlace if !self.text_in_ram => TextMapping::InPlace,
            Storage::Unaligned if !self.text_in_ram => TextMapping::InPlaceUnaligned,
            _ => TextMapping::SharedCopy,
        })
    }
}
