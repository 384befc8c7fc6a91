//! What a program's PT_INTERP leads to.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::problem::{Problem, Severity, Topic};
use super::starting::Board;
use crate::elf::{Kind, has_loader_name};

const USUAL_INTERPRETER: &str = "/lib/ld-uClibc.so.0";

/// The paths are free of symbolic links.
#[derive(PartialEq)]
pub enum Interpreter {
    /// uClibc-ng's loader or ours, by whatever name.
    Present(PathBuf),
    /// Where that should be. The text says what is there instead.
    Absent(PathBuf, String),
    /// It means that loader, by a path where none could be put.
    Astray,
    /// Some other. musl's, for one, is libc itself.
    Other { is_present: bool },
}

impl Interpreter {
    pub fn judge(board: &Board, name: &Path) -> Self {
        let is_named_so =
            |path: &Path| path.file_name().is_some_and(|name| has_loader_name(name.as_encoded_bytes()));
        let nowhere = || if is_named_so(name) { Self::Astray } else { Self::Other { is_present: false } };
        let Ok(path) = board.root.resolve_new(name) else { return nowhere() };
        let is_meant = is_named_so(name) || is_named_so(&path);
        let verdict = match board.contents(&path).as_deref().map(Kind::of) {
            Some(Kind::Loader) => Self::Present(path),
            Some(Kind::Library) if is_named_so(&path) => Self::Present(path),
            Some(Kind::Foreign { cause, .. } | Kind::Unusable { cause }) if is_meant => {
                Self::Absent(path, cause)
            }
            Some(Kind::Other) if is_meant => Self::Absent(path, "holds no code".into()),
            Some(_) => Self::Other { is_present: true },
            // It cannot be read, so its name is all there is to go by.
            None if board.root.is_file(&path) && is_meant => Self::Present(path),
            None if board.root.is_file(&path) => Self::Other { is_present: true },
            None => match board.root.status(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound && is_meant => {
                    Self::Absent(path, "is missing".into())
                }
                _ => nowhere(),
            },
        };
        // The kernel would look in whichever folder the program is run from.
        if !name.has_root() && verdict.is_ours() { Self::Astray } else { verdict }
    }

    /// What to call a loader that is not ours.
    pub fn title_of_other(name: &Path) -> &'static str {
        let is_musl = name.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"ld-musl"));
        if is_musl { "musl's loader" } else { "another loader" }
    }

    /// Whether the program is meant for the loader that ours replaces.
    pub fn is_ours(&self) -> bool {
        !matches!(self, Self::Other { .. })
    }

    /// What the user should know about `program`, which asks for its loader as `name`.
    pub fn problem(&self, board: &Board, program: &Path, name: &Path) -> Option<Problem> {
        let of_loader =
            |severity, topic, message: &str| Problem::new(severity, topic, name.display(), message);
        Some(match self {
            Self::Present(_) => return board.not_executable(name, Severity::Fault),
            Self::Absent(_, cause) => {
                let message = format!("the loader {cause}; `xtensa-fdpic install` adds it");
                of_loader(Severity::Fault, Topic::MissingLoader, &message)
            }
            Self::Astray => {
                let cause =
                    if name.has_root() { "which leads nowhere in the root" } else { "a relative path" };
                let message = format!(
                    "asks for its loader as {}, {cause}; link it with -Wl,--dynamic-linker={USUAL_INTERPRETER}, \
                     or run `patchelf --set-interpreter {USUAL_INTERPRETER}` on it",
                    name.display()
                );
                Problem::new(Severity::Fault, Topic::BadInterpreter, program.display(), message)
            }
            Self::Other { is_present: true } => {
                let title = Self::title_of_other(name);
                let message =
                    format!("is not uClibc-ng's loader but {title}, so its programs are not checked");
                of_loader(Severity::Warning, Topic::OtherLoader, &message)
            }
            Self::Other { is_present: false } => of_loader(
                Severity::Fault,
                Topic::OtherLoader,
                "is missing, and ld-xtensa-fdpic cannot take its place",
            ),
        })
    }
}
