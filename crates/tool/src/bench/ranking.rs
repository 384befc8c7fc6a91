//! Counts of instructions by name, the largest first.

use std::collections::HashMap;
use std::fmt::{self, Display};

use anyhow::Result;
use object::{Object, ObjectSymbol, SymbolKind};
use serde::Serialize;

use crate::output::Plain;

#[derive(Serialize)]
pub struct Ranking {
    title: &'static str,
    total: usize,
    largest: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    name: String,
    count: usize,
}

impl Ranking {
    pub fn new(title: &'static str, counts: HashMap<String, usize>, most: usize) -> Self {
        let total = counts.values().sum();
        let mut largest = Vec::from_iter(counts.into_iter().map(|(name, count)| Row { name, count }));
        largest.sort_by(|left, right| right.count.cmp(&left.count).then_with(|| left.name.cmp(&right.name)));
        largest.truncate(most);
        Self { title, total, largest }
    }

    pub(super) fn titled(self, title: &'static str) -> Self {
        Self { title, ..self }
    }

    /// Sums counts, by offset in the loader, for each function. `symbols` is the loader before it was stripped.
    pub fn in_loader(counts: HashMap<u32, usize>, symbols: &[u8], most: usize) -> Result<Self> {
        let file = object::File::parse(symbols)?;
        let mut functions: Vec<_> =
            file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text).collect();
        functions.sort_by_key(ObjectSymbol::address);
        let mut sums = HashMap::new();
        for (offset, times) in counts {
            let after = functions.partition_point(|function| function.address() <= offset.into());
            let name = functions.get(after.saturating_sub(1)).map_or(Ok("?"), ObjectSymbol::name)?;
            *sums.entry(short_name(name)).or_default() += times;
        }
        Ok(Self::new("in the loader", sums, most))
    }
}

impl Display for Ranking {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        writeln!(out, "{:8} {}", self.total, self.title)?;
        self.largest
            .iter()
            .try_for_each(|row| writeln!(out, "{:8} {}", row.count, Plain(row.name.trim_end())))
    }
}

fn short_name(symbol: &str) -> String {
    let name = format!("{:#}", rustc_demangle::demangle(symbol));
    let name =
        name.replace("ldso::linux::Linux, ", "").replace("<ldso::linux::Linux>", "").replace("::<", "<");
    let name = name.trim_end_matches(':');
    let mut parts = name.rsplit("::").take(2).map(|part| part.trim_matches(['<', '>'])).collect::<Vec<_>>();
    parts.reverse();
    parts.join("::")
}
