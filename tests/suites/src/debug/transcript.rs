//! What a session must print: commands after a prompt, each followed by patterns for its lines, in order.

use anyhow::{Result, anyhow, ensure};

use crate::guest::pattern;

pub const PROMPT: &str = "(gdb) ";
/// A line with one of these fails the test, unless the transcript expects it.
const TROUBLE: [&str; 7] = [
    "warning:",
    "not saved",
    "Backtrace stopped",
    "Python Exception",
    "Traceback",
    "internal-error",
    "Cannot ",
];
const HARMLESS: [&str; 2] = [
    // gdb says this on any system.
    "*warning: Temporarily disabling breakpoints for unloaded shared library *",
    // The build cache goes by content, and can be older than the checkout.
    "warning: Source file is more recent than executable.",
];

pub fn commands(transcript: &str) -> impl Iterator<Item = &str> {
    transcript.lines().filter_map(|line| line.strip_prefix(PROMPT))
}

pub fn compare(transcript: &str, printed: &str) -> Result<()> {
    let mut expected = transcript.lines().filter(|line| !line.is_empty()).peekable();
    for line in
        printed.lines().filter(|line| !HARMLESS.iter().any(|harmless| pattern::matches(harmless, line)))
    {
        let line = line.replace('\t', " ");
        if expected.next_if(|wanted| pattern::matches(wanted, &line)).is_none() {
            ensure!(!line.starts_with(PROMPT), "no line matches: {}", expected.peek().unwrap_or(&""));
            ensure!(!TROUBLE.iter().any(|sign| line.contains(sign)), "unexpected: {line}");
        }
    }
    expected.next().map_or(Ok(()), |wanted| Err(anyhow!("no line matches: {wanted}")))
}

#[cfg(test)]
mod tests {
    use super::compare;

    #[test]
    fn a_line_counts_only_under_its_own_command() {
        let transcript = "(gdb) a\n$* = 1\n(gdb) b\n";
        assert!(compare(transcript, "(gdb) a\nnoise\n$1 = 1\n(gdb) b\n").is_ok());
        assert!(compare(transcript, "(gdb) a\n(gdb) b\n$1 = 1\n").is_err());
        assert!(compare(transcript, "(gdb) a\n$1 = 1\n").is_err());
        assert!(compare(transcript, "(gdb) a\n$1 = 1\n(gdb) b\nwarning: x\n").is_err());
    }
}
