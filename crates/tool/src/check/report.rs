//! The problems of a whole check, each once however many programs it affects.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display};
use std::path::Path;

use serde::{Serialize, Serializer};

use crate::board::{Problem, Severity};
use crate::output::{BAD, GOOD, Plain, STRONG, count};
use crate::rootfs::Unread;

const PROGRAMS_SHOWN: usize = 3;

#[derive(Default, Serialize)]
pub struct Report {
    /// Dynamically linked ones.
    pub programs: usize,
    pub libraries: usize,
    #[serde(serialize_with = "as_list")]
    problems: BTreeMap<Problem, BTreeSet<String>>,
    pub(super) unread_partitions: Vec<Unread>,
}

#[derive(Serialize)]
struct Entry<'a> {
    #[serde(flatten)]
    problem: &'a Problem,
    programs: &'a BTreeSet<String>,
}

fn as_list<S: Serializer>(map: &BTreeMap<Problem, BTreeSet<String>>, out: S) -> Result<S::Ok, S::Error> {
    out.collect_seq(map.iter().map(|(problem, programs)| Entry { problem, programs }))
}

impl Report {
    pub fn add(&mut self, problem: Problem, program: Option<&Path>) {
        self.problems.entry(problem).or_default().extend(program.map(|path| path.display().to_string()));
    }

    pub fn retain(&mut self, keep: impl Fn(&Problem) -> bool) {
        self.problems.retain(|problem, _| keep(problem));
    }

    /// Only what is new: other problems, and those that affect other programs.
    pub(crate) fn since(mut self, before: &Self) -> Self {
        self.problems.retain(|problem, programs| {
            let Some(earlier) = before.problems.get(problem) else { return true };
            programs.retain(|program| !earlier.contains(program));
            !programs.is_empty()
        });
        Self { unread_partitions: Vec::new(), ..self }
    }

    pub(crate) fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.problems.keys()
    }

    /// Makes faults of some warnings.
    pub(crate) fn escalate(&mut self, is_fault: impl Fn(&Problem) -> bool) {
        for (problem, programs) in std::mem::take(&mut self.problems) {
            let severity = if is_fault(&problem) { Severity::Fault } else { problem.severity };
            self.problems.entry(Problem { severity, ..problem }).or_default().extend(programs);
        }
    }

    pub fn has_faults(&self) -> bool {
        self.problems.keys().any(Problem::is_fault)
    }

    pub fn has_fault_in(&self, is_file: impl Fn(&Path) -> bool) -> bool {
        self.problems.keys().any(|problem| problem.is_fault() && is_file(problem.file.as_ref()))
    }

    fn number_of(&self, severity: Severity) -> usize {
        self.problems.keys().filter(|problem| problem.severity == severity).count()
    }
}

impl Display for Report {
    /// Faults come last, where they stay on the screen.
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (mounted, others): (Vec<_>, Vec<_>) =
            self.unread_partitions.iter().partition(|it| it.mount_point.is_some());
        mounted.iter().try_for_each(|each| writeln!(out, "{STRONG}note:{STRONG:#} {each}"))?;
        if !others.is_empty() {
            let names = Vec::from_iter(others.iter().map(|each| &*each.name)).join(", ");
            writeln!(
                out,
                "{STRONG}note:{STRONG:#} not read, since /etc/fstab does not mount them: {}",
                Plain(&names)
            )?;
        }
        for (problem, programs) in &self.problems {
            writeln!(out, "{problem}")?;
            if programs.iter().any(|program| *program != problem.file) {
                let shown: Vec<&str> = programs.iter().take(PROGRAMS_SHOWN).map(String::as_str).collect();
                write!(out, "  affects {}", Plain(&shown.join(", ")))?;
                match programs.len() - shown.len() {
                    0 => writeln!(out)?,
                    more => writeln!(out, " and {more} more")?,
                }
            }
        }
        let (programs, libraries) =
            (count(self.programs, "program", "programs"), count(self.libraries, "library", "libraries"));
        write!(out, "Checked {programs} and {libraries}: ")?;
        match self.number_of(Severity::Fault) {
            0 => write!(out, "{GOOD}no faults{GOOD:#}")?,
            faults => write!(out, "{BAD}{}{BAD:#}", count(faults, "fault", "faults"))?,
        }
        match self.number_of(Severity::Warning) {
            0 => writeln!(out, "."),
            warnings => writeln!(out, ", {}.", count(warnings, "warning", "warnings")),
        }
    }
}
