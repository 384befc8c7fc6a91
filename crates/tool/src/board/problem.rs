//! Something that the user should know about a file.

use std::fmt::{self, Display};

use serde::Serialize;
use xtensa_fdpic_core::Text;

use crate::output::{BAD, Plain, STRONG, WARNING};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    Note,
    Warning,
    /// A program will not start, or will end when it reaches this.
    Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    MissingLoader,
    /// PT_INTERP has a path that no install can make right.
    BadInterpreter,
    MissingLibrary,
    MissingVersion,
    MissingSymbol,
    WrongAbi,
    /// Damaged, or refused by the kernel or the loader for a reason that has no topic of its own.
    BadFile,
    NotExecutable,
    UnprocessedRelocations,
    OtherLoader,
    UnusedDependency,
    UnusedLibrary,
    /// It links, but cannot work as meant on an ESP32-S3 or with this libc.
    Unfit,
    SlowConstants,
    TextInRam,
    /// `pack --prune` has changed it, and this loader is not installed.
    NeedsThisLoader,
    /// A file has changed since the start plans were made.
    StalePlan,
    /// The user who runs the tool may not read it.
    Unreadable,
    SmallStack,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Problem {
    pub severity: Severity,
    pub file: String,
    #[serde(rename = "kind")]
    pub topic: Topic,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub symbol: Option<String>,
    /// What follows the file's name.
    pub message: String,
}

impl Problem {
    pub fn new(severity: Severity, topic: Topic, file: impl Display, message: impl Display) -> Self {
        Self { severity, topic, file: file.to_string(), symbol: None, message: message.to_string() }
    }

    pub fn is_fault(&self) -> bool {
        self.severity == Severity::Fault
    }

    /// For what would be a fault, but only `when`.
    pub fn only(self, when: impl Display) -> Self {
        Self { severity: Severity::Warning, message: format!("{}, {when}", self.message), ..self }
    }
}

impl From<Text> for Topic {
    fn from(text: Text) -> Self {
        match text {
            Text::NotFound | Text::NoSuchFile | Text::CannotOpen => Self::MissingLibrary,
            Text::MissingVersion => Self::MissingVersion,
            Text::Undefined | Text::UndefinedVersion => Self::MissingSymbol,
            Text::BigEndian | Text::OtherMachine | Text::OtherClass | Text::NotFdpic => Self::WrongAbi,
            _ => Self::BadFile,
        }
    }
}

impl Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (style, label) = match self.severity {
            Severity::Note => (STRONG, "note"),
            Severity::Warning => (WARNING, "warning"),
            Severity::Fault => (BAD, "fault"),
        };
        write!(out, "{style}{label}:{style:#} {}: {}", Plain(&self.file), Plain(&self.message))
    }
}
