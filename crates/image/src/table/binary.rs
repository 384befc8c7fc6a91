//! The table as it lies in flash.

use anyhow::{Result, anyhow, bail, ensure};
use md5::{Digest, Md5};

use super::partition::{LONGEST_NAME, Partition, SECTOR, TABLE_OFFSET};
use crate::bytes::{ERASED, word_at};

pub(crate) const LAST_TABLE_OFFSET: usize = 0x2_0000;
pub(crate) const ENTRY_MAGIC: [u8; 2] = [0xaa, 0x50];
const CHECKSUM_MAGIC: [u8; 2] = [0xeb, 0xeb];
const TABLE_SIZE: usize = 0xc00;
const ENTRY_SIZE: usize = 32;
const NAME: usize = 12;

/// Where a dump has its table.
pub(crate) fn find(dump: &[u8]) -> Option<usize> {
    let has_entry = |at: usize| dump.get(at..).is_some_and(|rest| rest.starts_with(&ENTRY_MAGIC));
    // Away from the usual place, two bytes would be too little to go by.
    let is_table = |at: usize| has_entry(at) && (at == TABLE_OFFSET || read(dump, at).is_ok());
    (TABLE_OFFSET..=LAST_TABLE_OFFSET).step_by(SECTOR).find(|at| is_table(*at))
}

pub(crate) fn read(file: &[u8], start: usize) -> Result<Vec<Partition>> {
    let mut partitions = Vec::new();
    for at in (start..start + TABLE_SIZE - ENTRY_SIZE).step_by(ENTRY_SIZE) {
        let entry = match file.get(at..).unwrap_or_default() {
            [] | [ERASED | 0, ..] => break,
            rest => rest.first_chunk::<ENTRY_SIZE>(),
        };
        let Some(entry) = entry else {
            bail!("is cut short: its partition table ends within the row at {at:#x}")
        };
        if entry.starts_with(&CHECKSUM_MAGIC) {
            let is_sound = entry[16..] == Md5::digest(&file[start..at])[..];
            ensure!(is_sound, "is damaged: its partition table has a bad checksum at {at:#x}");
            break;
        }
        ensure!(entry.starts_with(&ENTRY_MAGIC), "is damaged: its partition table has a bad row at {at:#x}");
        let [offset, size, flags] = [4, 8, 28].map(|at| word_at(entry, at).unwrap_or_default());
        let label: [u8; LONGEST_NAME] = std::array::from_fn(|index| entry[NAME + index]);
        let name = label.split(|byte| *byte == 0).next().unwrap_or_default().escape_ascii().to_string();
        let (offset, size) = (offset as usize, size as usize);
        let partition = Partition { name, offset, size, kind: entry[2], subtype: entry[3], label, flags };
        partition.check_among(&partitions).map_err(|cause| {
            anyhow!("is damaged: its partition {}, in the row at {at:#x}, {cause}", partition.name)
        })?;
        partitions.push(partition);
    }
    ensure!(!partitions.is_empty(), "has no partition table");
    Ok(partitions)
}

pub(crate) fn write(partitions: &[Partition]) -> Vec<u8> {
    let mut table = Vec::new();
    for Partition { offset, size, kind, subtype, label, flags, .. } in partitions {
        let place = [*offset as u32, *size as u32].map(u32::to_le_bytes);
        table.extend(
            [&ENTRY_MAGIC[..], &[*kind, *subtype], place.as_flattened(), label, &flags.to_le_bytes()]
                .concat(),
        );
    }
    let checksum = Md5::digest(&table);
    table.extend(CHECKSUM_MAGIC.into_iter().chain([ERASED; 14]).chain(checksum));
    table.resize(TABLE_SIZE, ERASED);
    table
}
