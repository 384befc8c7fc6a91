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

/// The loader's, by their offsets.
pub(super) struct Functions(Vec<(u64, String)>);

impl Functions {
    pub fn of(symbols: &[u8]) -> Result<Self> {
        let file = object::File::parse(symbols)?;
        let code = file.symbols().filter(|symbol| symbol.kind() == SymbolKind::Text);
        let mut all =
            code.map(|it| Ok((it.address(), short_name(it.name()?)))).collect::<Result<Vec<_>>>()?;
        all.sort_by_key(|(address, _)| *address);
        Ok(Self(all))
    }

    pub fn name_at(&self, offset: u32) -> &str {
        let after = self.0.partition_point(|(address, _)| *address <= offset.into());
        self.0.get(after.saturating_sub(1)).map_or("?", |(_, name)| name)
    }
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
        let functions = Functions::of(symbols)?;
        let mut sums = HashMap::new();
        for (offset, times) in counts {
            *sums.entry(functions.name_at(offset).into()).or_default() += times;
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
