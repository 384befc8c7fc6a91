//! How full each partition is.

use anyhow::Result;
use serde::Serialize;
use xtensa_fdpic_image::flash::Partition;

use crate::output::Output;
use crate::rootfs::Rootfs;

#[derive(Serialize)]
pub struct Room {
    pub name: String,
    pub offset: usize,
    pub size: usize,
    /// `None` if what it holds is not known.
    pub used: Option<usize>,
    /// Negative for a root that does not fit.
    pub free: Option<i64>,
    pub mount_point: Option<String>,
}

/// Empty without a partition table. `flash` is what the root takes.
pub fn of(root: &Rootfs, flash: u64, output: &Output) -> Result<Vec<Room>> {
    let Some(layout) = root.layout(output)? else { return Ok(Vec::new()) };
    let with_kernel = root.parts().and_then(|parts| parts.bootable().ok());
    let room = |partition @ Partition { name, offset, size, .. }: &Partition| {
        let mount = root.mounts().find(|mount| mount.partition.as_ref() == Some(name));
        let (used, mount_point) = match mount {
            _ if *partition == layout.root => (Some(flash as usize), Some("/".into())),
            Some(mount) => (Some(mount.volume().size), Some(mount.place.display().to_string())),
            None => {
                let holder =
                    with_kernel.iter().chain([&layout.flash]).find(|flash| flash.includes(partition));
                let unread = root.unread().iter().find(|each| each.name == *name);
                (
                    holder.map(|flash| flash.written_size(partition)),
                    unread.and_then(|each| each.mount_point.clone()),
                )
            }
        };
        let free = used.map(|used| *size as i64 - used as i64);
        Room { name: name.clone(), offset: *offset, size: *size, used, free, mount_point }
    };
    Ok(layout.flash.partitions().iter().map(room).collect())
}
