//! Where in the flash a root goes.

use std::path::PathBuf;

use anyhow::{Result, anyhow};
use xtensa_fdpic_image::Format;
use xtensa_fdpic_image::flash::{Flash, Partition};
use xtensa_fdpic_image::parts::Parts;

use super::opening::read_table;
use super::view::Rootfs;
use crate::output::Output;

pub struct Layout {
    pub flash: Flash,
    pub root: Partition,
    /// The file that has the table.
    pub table: PathBuf,
}

impl Rootfs {
    /// By a dump's own table, or the one that was named, or the one beside the image. `None` if there is none.
    pub fn layout(&self, output: &Output) -> Result<Option<Layout>> {
        if let Some(flash) = self.image().and_then(|image| image.flash.clone()) {
            let part = self.parts().filter(|_| self.table.is_none()).map(Parts::table).transpose()?.flatten();
            let table = self.table.as_ref().or(part.map(|part| &part.path)).unwrap_or(&self.name).clone();
            return Ok(Some(Layout { root: flash.root()?.clone(), flash, table }));
        }
        if let Some(table) = &self.table {
            return self.layout_in(read_table(table)?, table.clone()).map(Some);
        }
        if self.folder().is_some() || self.parts().is_some() {
            return Ok(None);
        }
        // The user has not asked for a table that only lies there, so doubt about it does not stop the work.
        let doubt = |cause: anyhow::Error| output.warn(format_args!("beside {}, {cause:#}", self.name()));
        let beside = Parts::tables_in(self.name.parent().unwrap_or(&self.name));
        let Some(table) = beside.table().map_err(doubt).ok().flatten() else { return Ok(None) };
        Ok(self.layout_in(table.flash()?, table.path.clone()).map_err(doubt).ok())
    }

    fn layout_in(&self, mut flash: Flash, table: PathBuf) -> Result<Layout> {
        let is_data =
            self.image().is_some_and(|it| it.volume.format == Format::Jffs2 && !it.volume.is_a_root());
        let stem = flash.named_like(&self.name).map(|partition| partition.name.clone());
        // /etc's image may be called after the root that it was cut from, and must not be flashed over that.
        let name =
            self.partition.as_deref().or(stem.as_deref().filter(|stem| !is_data || !stem.contains("root")));
        let chosen = match name {
            None if is_data => {
                Err(anyhow!("does not show where {} goes: name that with --partition", self.name()))
            }
            _ => flash.choose_root(name),
        };
        chosen.map_err(|error| anyhow!("{} {error}", table.display()))?;
        Ok(Layout { root: flash.root()?.clone(), flash, table })
    }
}
