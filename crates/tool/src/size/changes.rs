//! How two roots differ.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Serialize;

use super::measure::Sizes;

/// Each figure is the second root's less the first's.
#[derive(Default, Serialize)]
pub struct Change {
    pub path: String,
    pub status: &'static str,
    pub flash: i64,
    pub ram: i64,
    /// A whole process's, for a program that starts in both.
    pub process_ram: i64,
}

/// The largest first. Files are matched by their paths, and those with the same figures are left out.
pub fn between(before: &Sizes, after: &Sizes) -> Vec<Change> {
    let mut changes = BTreeMap::<&str, Change>::new();
    for (sizes, sign, status) in [(before, -1, "removed"), (after, 1, "added")] {
        for item in &sizes.files {
            let change = changes.entry(&item.path).and_modify(|change| change.status = "changed");
            let change =
                change.or_insert_with(|| Change { path: item.path.clone(), status, ..Change::default() });
            change.flash += sign * item.flash as i64;
            change.ram += sign * item.ram as i64;
        }
    }
    let [old, new] = [before, after].map(|sizes| {
        BTreeMap::from_iter(sizes.programs.iter().filter_map(|it| Some((&*it.path, it.total_ram? as i64))))
    });
    for (path, change) in &mut changes {
        change.process_ram = old.get(path).zip(new.get(path)).map_or(0, |(old, new)| new - old);
    }
    let differs = |it: &Change| it.status != "changed" || [it.flash, it.ram, it.process_ram] != [0; 3];
    let mut changes: Vec<Change> = changes.into_values().filter(differs).collect();
    changes.sort_by_key(|change| Reverse([change.flash, change.process_ram, change.ram].map(i64::abs)));
    changes
}
