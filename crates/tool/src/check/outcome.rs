//! What linking one program or plug-in showed.

use std::path::PathBuf;

use crate::board::{Linked, Problem, Severity, Topic};

pub struct Outcome {
    pub problems: Vec<Problem>,
    pub libraries: Vec<PathBuf>,
}

impl Outcome {
    pub fn of(linked: &Linked) -> Self {
        let mut problems = linked.problems();
        if linked.would_run() {
            problems.extend(unfit_for_the_board(linked));
        }
        Self { problems, libraries: linked.library_paths() }
    }
}

/// What links, but does not work on an ESP32-S3 or with this libc.
fn unfit_for_the_board(linked: &Linked) -> Vec<Problem> {
    let has_linux_threads = linked.process.linker().has_linux_threads();
    let mut problems = Vec::new();
    for object in linked.objects() {
        let mut warn = |message: &str| {
            problems.push(Problem::new(
                Severity::Warning,
                Topic::Unfit,
                linked.path(object).display(),
                message,
            ));
        };
        if object.segments().any(|segment| segment.is_writable() && segment.is_code()) {
            warn("has a segment that is both writable and executable, so an ESP32-S3 cannot load it");
        }
        if has_linux_threads && object.tls_size() != 0 {
            warn(
                "has thread-local variables, but libc uses LinuxThreads, where all threads share one copy of them",
            );
        }
    }
    problems
}
