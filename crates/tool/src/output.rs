//! All that the tool prints: results on stdout, as text or JSON; progress and trouble on stderr.

use std::fmt::{self, Display};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anstyle::{AnsiColor, Style};
use anyhow::{Context, Result};
use clap::ColorChoice;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::{Serialize, Serializer};

/// Raised when a JSON field goes away or changes its meaning, but not for a new field.
pub const JSON_VERSION: u32 = 1;

// Write these as `{BAD}text{BAD:#}`. They are stripped on the way out unless colour is wanted.
pub const BAD: Style = AnsiColor::Red.on_default().bold();
pub const WARNING: Style = AnsiColor::Yellow.on_default().bold();
pub const GOOD: Style = AnsiColor::Green.on_default();
pub const STRONG: Style = Style::new().bold();

pub struct Output {
    json: bool,
    color: anstream::ColorChoice,
    warns: bool,
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    report: &'a T,
}

#[derive(Serialize)]
struct Failure {
    error: String,
}

impl Default for Output {
    fn default() -> Self {
        Self::new(false, ColorChoice::Auto)
    }
}

impl Output {
    pub fn new(json: bool, color: ColorChoice) -> Self {
        let color = match color {
            ColorChoice::Auto => anstream::ColorChoice::Auto,
            ColorChoice::Always => anstream::ColorChoice::Always,
            ColorChoice::Never => anstream::ColorChoice::Never,
        };
        Self { json, color, warns: true }
    }

    /// For reading again what has already been warned of.
    pub(crate) fn quiet(&self) -> Self {
        Self { warns: false, ..*self }
    }

    /// Prints a command's one result: a struct whose `Display` writes whole lines.
    pub fn report(&self, report: &(impl Serialize + Display)) -> Result<()> {
        let written = if self.json {
            print_json(report)
        } else {
            anstream::AutoStream::new(io::stdout(), self.color).write_all(report.to_string().as_bytes())
        };
        match written {
            // The reader, such as `head`, has all that it wants.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            other => other.context("cannot write the result"),
        }
    }

    pub fn warn(&self, message: impl Display) {
        if self.warns {
            self.complain(format_args!("{WARNING}warning:{WARNING:#} {}", Plain(&message.to_string())));
        }
    }

    /// Reports that a command ended without a result.
    pub fn error(&self, error: &anyhow::Error) {
        self.complain(format_args!("{BAD}error:{BAD:#} {error:#}"));
        if self.json {
            let _ = print_json(&Failure { error: format!("{error:#}") });
        }
    }

    /// A bar that shows on a terminal only, and vanishes when dropped.
    pub fn progress(&self, activity: &'static str, steps: usize) -> ProgressBar {
        let style = ProgressStyle::with_template("{msg} [{bar:30}] {pos}/{len}")
            .map_or_else(|_| ProgressStyle::default_bar(), |style| style.progress_chars("=> "));
        let bar = ProgressBar::new(steps as u64)
            .with_style(style)
            .with_message(activity)
            .with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        bar
    }

    fn complain(&self, line: fmt::Arguments) {
        // There is nowhere left to report a broken stderr.
        let _ = writeln!(anstream::AutoStream::new(io::stderr(), self.color), "xtensa-fdpic: {line}");
    }
}

pub(crate) fn to_json(report: &impl Serialize) -> serde_json::Result<String> {
    serde_json::to_string_pretty(&Versioned { version: JSON_VERSION, report })
}

fn print_json(report: &impl Serialize) -> io::Result<()> {
    writeln!(io::stdout(), "{}", to_json(report)?)
}

/// "1 file", "2 files".
pub fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// For `serialize_with`: serde itself refuses a path that is not UTF-8.
pub fn path<S: Serializer>(path: &Path, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&path.display())
}

pub fn paths<S: Serializer>(paths: &[PathBuf], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(paths.iter().map(|path| path.to_string_lossy()))
}

/// Text from a root, whose control characters must not reach a terminal.
pub struct Plain<'a>(pub &'a str);

impl Display for Plain<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let escape =
            |each: char| if each.is_control() { each.escape_default().to_string() } else { each.into() };
        out.pad(&self.0.chars().map(escape).collect::<String>())
    }
}

/// Reads a number of bytes, KiB or MiB, as in "32768", "0x8000" or "32K".
pub fn parse_size(text: &str) -> Result<u64> {
    let lower = text.trim().to_ascii_lowercase();
    let digits = lower.find(|letter: char| !letter.is_ascii_digit()).unwrap_or(lower.len());
    let (number, unit) = match (lower.strip_prefix("0x"), lower[digits..].trim_start()) {
        (Some(hexadecimal), _) => (u64::from_str_radix(hexadecimal, 16).ok(), 1),
        (None, "" | "b") => (lower[..digits].parse().ok(), 1),
        (None, "k" | "kb" | "kib") => (lower[..digits].parse().ok(), 1 << 10),
        (None, "m" | "mb" | "mib") => (lower[..digits].parse().ok(), 1 << 20),
        _ => (None, 1),
    };
    Ok(number.context("write a whole size, such as 32K or 32768")?.saturating_mul(unit))
}

/// A number of bytes, shown as "512 B", "32 KiB" or "4.5 KiB".
pub struct Size(pub u64);

impl Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(&match self.0 {
            bytes @ ..1024 => format!("{bytes} B"),
            bytes if bytes % 1024 == 0 => format!("{} KiB", bytes / 1024),
            bytes => format!("{:.1} KiB", bytes as f64 / 1024.0),
        })
    }
}
