//! Mounts what the board would, by its fstab.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use xtensa_fdpic_image::flash::Flash;
use xtensa_fdpic_image::{Format, Node, Volume, folder, jffs2, read_file};

use super::fstab::{self, Device, Line};
use super::mount::{Mount, Unread};
use super::view::Rootfs;
use crate::output::Output;

const ETC: &str = "/etc";
const USUAL_PARTITION: &str = "etc";

/// A file system, or why there is none. That completes "it ...".
type Found = Result<Volume, String>;

impl Rootfs {
    /// `etc` is a jffs2 image or a folder that takes the place of the partition for `/etc`.
    pub fn mounted(self, etc: Option<&Path>, output: &Output) -> Result<Self> {
        let flash = self.image().and_then(|image| image.flash.clone());
        self.mounted_from(flash.as_ref(), etc, output)
    }

    /// The same with the partitions of this flash.
    pub fn mounted_from(
        mut self,
        flash: Option<&Flash>,
        etc: Option<&Path>,
        output: &Output,
    ) -> Result<Self> {
        let (mut lines, is_a_root) =
            (self.fstab(), self.image().is_none_or(|image| image.volume.is_a_root()));
        let etc_place = self.place_of(ETC.as_ref());
        if let Some(path) = etc {
            let volume = if path.is_dir() {
                Volume::of_tree(folder::gather(&path.canonicalize()?, None)?)
            } else {
                warned(jffs2::read(&read_file(path)?), &path.display().to_string(), output)?
            };
            self.mounts.read.push(Mount::new(&etc_place, None, volume).into());
        } else if is_a_root && flash.is_some_and(|flash| flash.find(USUAL_PARTITION).is_some()) {
            let (source, device) = (USUAL_PARTITION.into(), Device::Partition(USUAL_PARTITION.into()));
            let is_elsewhere = lines.iter().any(|line| line.device == device);
            lines.extend((!is_elsewhere).then(|| Line {
                source,
                device,
                place: ETC.into(),
                kind: "jffs2".into(),
            }));
        }
        let mut places = Vec::from_iter(etc.map(|_| etc_place));
        self.mount_all(lines, flash, &mut places, output)?;
        // What is mounted over /etc may have a longer table.
        self.mount_all(self.fstab(), flash, &mut places, output)?;

        let root = flash.and_then(|flash| flash.root().ok());
        for partition in flash.iter().flat_map(|flash| flash.partitions()).filter(|each| Some(*each) != root)
        {
            let name = partition.name.clone();
            let is_read = self.mounts.read.iter().any(|mount| mount.partition.as_ref() == Some(&name));
            if !is_read && self.mounts.unread.iter().all(|each| each.name != name) {
                self.mounts.unread.push(Unread {
                    name,
                    mount_point: None,
                    cause: "is not in /etc/fstab".into(),
                });
            }
        }
        Ok(self)
    }

    /// Shows a file or a folder of the host at a place, in this view alone.
    pub(crate) fn showing(mut self, place: &Path, node: Node) -> Self {
        self.mounts.read.push(Mount::new(place, None, Volume::of_tree(node)).into());
        self
    }

    fn fstab(&self) -> Vec<Line> {
        fstab::parse(&String::from_utf8_lossy(&self.read("/etc/fstab".as_ref()).unwrap_or_default()))
    }

    fn place_of(&self, path: &Path) -> PathBuf {
        self.resolve_new(path).unwrap_or_else(|_| path.into())
    }

    /// Passes over the `places` that have been dealt with, and adds its own to them.
    fn mount_all(
        &mut self,
        lines: Vec<Line>,
        flash: Option<&Flash>,
        places: &mut Vec<PathBuf>,
        output: &Output,
    ) -> Result<()> {
        for line in lines {
            let place = self.place_of(&line.place);
            if places.contains(&place) || place.parent().is_none() {
                continue;
            }
            places.push(place.clone());
            let partition = match &line.device {
                Device::Ram => {
                    self.mounts.in_ram.push(place);
                    continue;
                }
                Device::Partition(name) => {
                    Some(flash.and_then(|it| it.find(name)).map_or(name, |it| &it.name))
                }
                Device::Numbered(row) => flash.and_then(|it| it.partitions().get(*row)).map(|it| &it.name),
                Device::Other => None,
            };
            let found = match partition {
                Some(name) => self.read_partition(name, &line, flash, output)?,
                None if line.device == Device::Other => Err("is not in the flash".into()),
                None => Err(self.absence(flash)),
            };
            let name = partition.unwrap_or(&line.source).clone();
            match found {
                Ok(volume) => {
                    if !self.is_folder(&place) {
                        output
                            .warn(format_args!("the board cannot mount {name}: it has no folder {place:?}"));
                    }
                    self.mounts.read.push(Mount::new(&place, Some(name), volume).into());
                }
                Err(cause) => self.mounts.unread.push(Unread {
                    name,
                    mount_point: Some(place.display().to_string()),
                    cause,
                }),
            }
        }
        Ok(())
    }

    fn absence(&self, flash: Option<&Flash>) -> String {
        match flash {
            Some(_) => "is not in the partition table".into(),
            None if self.parts().is_some() => "has no file among the parts".into(),
            None => "is not part of a root alone; name the whole flash, or the folder of its parts".into(),
        }
    }

    fn read_partition(
        &self,
        name: &str,
        line: &Line,
        flash: Option<&Flash>,
        output: &Output,
    ) -> Result<Found> {
        let partitions = flash.map(Flash::partitions).unwrap_or_default();
        let part = self.parts().map(|parts| parts.for_partition(name, partitions)).transpose()?.flatten();
        let (bytes, subject) = match (part, flash.and_then(|flash| Some((flash, flash.find(name)?)))) {
            (Some(part), None) => (&part.bytes[..], part.path.display().to_string()),
            (None, None) => return Ok(Err(self.absence(flash))),
            (_, Some((flash, partition))) if !flash.includes(partition) => {
                return Ok(Err(format!("is not included in {}", self.name())));
            }
            (_, Some((flash, partition))) if flash.is_erased(partition) => {
                // A merged image leaves /etc erased if that is flashed by itself.
                let is_new = line.kind == "jffs2" && line.place != Path::new(ETC);
                return Ok(if is_new { Ok(Volume::empty_jffs2()) } else { Err("is erased".into()) });
            }
            (_, Some((flash, partition))) => {
                (flash.contents(partition), format!("{} has a partition {name} that", self.name()))
            }
        };
        match (Volume::read_partition(bytes), Format::of(bytes)) {
            (read @ Ok(_), _) | (read, Format::Cramfs | Format::Romfs | Format::Jffs2) => {
                warned(read, &subject, output).map(Ok)
            }
            (Err(_), other) => Ok(Err(format!("is {other}"))),
        }
    }
}

fn warned(read: Result<Volume>, subject: &str, output: &Output) -> Result<Volume> {
    let volume = read.map_err(|error| anyhow!("{subject} {error}"))?;
    volume.warnings.iter().for_each(|warning| output.warn(format_args!("{subject} {warning}")));
    Ok(volume)
}
