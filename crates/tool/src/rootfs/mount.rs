//! The file systems that lie over parts of a root.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use serde::Serialize;
use xtensa_fdpic_image::Volume;

use crate::output::Plain;

#[derive(Clone, Default)]
pub struct Mounts {
    /// A later one hides what the earlier have at its place.
    pub read: Vec<Arc<Mount>>,
    pub unread: Vec<Unread>,
    /// Where the board mounts what does not last, such as tmpfs.
    pub in_ram: Vec<PathBuf>,
}

pub struct Mount {
    /// Free of links.
    pub place: PathBuf,
    /// `None` if it is not from the flash, and so is only read.
    pub partition: Option<String>,
    volume: RwLock<Volume>,
    is_changed: AtomicBool,
}

/// A partition or another device whose files are not known.
#[derive(Clone, Serialize)]
pub struct Unread {
    pub name: String,
    /// `None` if nothing mounts it.
    pub mount_point: Option<String>,
    /// Completes "it ...".
    pub cause: String,
}

impl Mounts {
    /// The one that has a path, and the path within it.
    pub fn holding<'a>(&self, path: &'a Path) -> Option<(&Mount, &'a Path)> {
        self.read.iter().rev().find_map(|mount| Some((&**mount, path.strip_prefix(&mount.place).ok()?)))
    }

    /// Changes to it do not reach the original.
    pub fn copy(&self) -> Self {
        let copy = |old: &Arc<Mount>| {
            let is_changed = old.is_changed().into();
            Mount { is_changed, ..Mount::new(&old.place, old.partition.clone(), old.volume().clone()) }.into()
        };
        Self { read: self.read.iter().map(copy).collect(), ..self.clone() }
    }
}

impl Mount {
    pub fn new(place: &Path, partition: Option<String>, volume: Volume) -> Self {
        Self { place: place.into(), partition, volume: volume.into(), is_changed: false.into() }
    }

    pub fn volume(&self) -> RwLockReadGuard<'_, Volume> {
        self.volume.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn volume_to_change(&self) -> RwLockWriteGuard<'_, Volume> {
        self.is_changed.store(true, Ordering::Relaxed);
        self.volume.write().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_changed(&self) -> bool {
        self.is_changed.load(Ordering::Relaxed)
    }
}

impl Display for Unread {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", Plain(&self.name))?;
        self.mount_point
            .iter()
            .try_for_each(|place| write!(out, ", which is mounted on {},", Plain(place)))?;
        write!(out, " was not read: it {}", self.cause)
    }
}
