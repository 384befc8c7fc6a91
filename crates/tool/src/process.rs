//! Running other programs, with errors that say which one failed and how.

use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result, ensure};
use signal_hook::consts::SIGINT;
use signal_hook::flag;

/// While one is held, Ctrl-C is left to the programs that we have started, and we go on.
pub struct Interruption(Arc<AtomicBool>);

struct Deferrals {
    held: usize,
    is_fatal: Arc<AtomicBool>,
    has_come: Arc<AtomicBool>,
}

static DEFERRALS: Mutex<Option<Deferrals>> = Mutex::new(None);

impl Interruption {
    pub fn defer() -> Result<Self> {
        let mut all = DEFERRALS.lock().unwrap_or_else(PoisonError::into_inner);
        let deferrals = match &mut *all {
            Some(deferrals) => deferrals,
            None => {
                let first = Deferrals { held: 0, is_fatal: Arc::default(), has_come: Arc::default() };
                flag::register_conditional_default(SIGINT, first.is_fatal.clone())?;
                flag::register(SIGINT, first.has_come.clone())?;
                all.insert(first)
            }
        };
        deferrals.held += 1;
        deferrals.is_fatal.store(false, Ordering::SeqCst);
        Ok(Self(deferrals.has_come.clone()))
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}

impl Drop for Interruption {
    fn drop(&mut self) {
        if let Some(deferrals) = &mut *DEFERRALS.lock().unwrap_or_else(PoisonError::into_inner) {
            deferrals.held -= 1;
            deferrals.is_fatal.store(deferrals.held == 0, Ordering::SeqCst);
        }
    }
}

/// Runs `command` to its end; any status but success is an error.
pub fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| cannot_start(command))?;
    ensure!(status.success(), "`{}` failed ({status})", describe(command));
    Ok(())
}

/// Returns what `command` prints. If it fails, the error holds its stderr.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output().with_context(|| cannot_start(command))?;
    ensure!(
        output.status.success(),
        "`{}` failed ({}):\n{}",
        describe(command),
        output.status,
        String::from_utf8_lossy(&output.stderr).trim_end()
    );
    String::from_utf8(output.stdout).with_context(|| format!("`{}` did not print UTF-8", describe(command)))
}

fn cannot_start(command: &Command) -> String {
    format!("cannot start {}", command.get_program().display())
}

fn describe(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    words.map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_names_the_command_and_keeps_its_stderr() {
        let error = output(Command::new("sh").args(["-c", "echo $((6 * 7)) >&2; exit 3"])).unwrap_err();
        assert_eq!(error.to_string(), "`sh -c echo $((6 * 7)) >&2; exit 3` failed (exit status: 3):\n42");
    }

    #[test]
    fn a_missing_program_is_named() {
        let error = run(&mut Command::new("/no/such/program")).unwrap_err();
        assert_eq!(error.to_string(), "cannot start /no/such/program");
    }
}
