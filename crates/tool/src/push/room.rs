//! Whether the board can take the files, before any is sent.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};

use crate::output::{Plain, Size};

/// Without an MMU a full ramfs has the kernel kill programs, and our own commands need RAM too.
const SPARE_RAM: u64 = 512 << 10;
const PAGE: u64 = 4 << 10;
const RAM: &str = "RAM";

/// By the file system, or by [`RAM`]: what is free, and what is asked of it.
#[derive(Default)]
pub struct Room(BTreeMap<String, (u64, u64)>);

impl Room {
    /// `said` has what `df -k` prints for the file's folder, and the lines of /proc/meminfo. What those leave unknown
    /// is found out by writing.
    pub fn claim(&mut self, said: &str, size: usize) {
        let words = Vec::from_iter(said.split_whitespace());
        let bytes = |word: &str| Some(word.parse::<u64>().ok()?.saturating_mul(1 << 10));
        let row = words.windows(5).find(|row| row[3].ends_with('%') && bytes(row[0]).is_some());
        let (total, free) = (row.and_then(|row| bytes(row[0])), row.and_then(|row| bytes(row[2])));
        let labelled = |label| words.windows(2).find(|pair| pair[0] == label).and_then(|pair| bytes(pair[1]));
        let mut claim = |place: &str, free: Option<u64>| {
            if let Some(free) = free {
                self.0.entry(place.into()).or_insert((free, 0)).1 += (size as u64).next_multiple_of(PAGE);
            }
        };
        // ramfs has no size of its own, and without an MMU tmpfs is ramfs.
        if total == Some(0) || words.contains(&"tmpfs") {
            let free = labelled("MemAvailable:").max(labelled("MemFree:"));
            claim(RAM, free.map(|free| free.saturating_sub(SPARE_RAM)));
        }
        if let Some(row) = row.filter(|_| total != Some(0)) {
            claim(row[4], free);
        }
    }

    pub fn check(&self) -> Result<()> {
        for (place, (free, needed)) in &self.0 {
            ensure!(
                needed <= free,
                "there is no room in {} on the board: the files need {}, and {} can be had. Nothing was sent",
                Plain(place),
                Size(*needed),
                Size(*free)
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HEAD: &str = "Filesystem 1K-blocks Used Available Use% Mounted on\n";

    fn verdict(row: &str, sizes: &[usize]) -> Result<(), String> {
        let mut room = Room::default();
        let said = format!("{HEAD}{row}\nMemFree: 500 kB\nMemAvailable: 612 kB");
        sizes.iter().for_each(|size| room.claim(&said, *size));
        room.check().map_err(|error| error.to_string())
    }

    #[test]
    fn the_files_of_one_file_system_are_counted_together() {
        let row = "mtd:etc\n 448 428 20 96% /etc";
        assert_eq!(verdict(row, &[12 << 10]), Ok(()));
        assert!(
            verdict(row, &[12 << 10; 2]).unwrap_err().contains("in /etc on the board: the files need 24 KiB")
        );
    }

    #[test]
    fn a_ramfs_has_what_the_kernel_can_spare() {
        let row = "tmpfs 0 0 0 0% /tmp";
        assert_eq!(verdict(row, &[100 << 10]), Ok(()));
        assert!(verdict(row, &[101 << 10]).unwrap_err().contains("no room in RAM"));
    }
}
