//! The skips that a run may have. Any other is a failure.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};

use crate::guest::pattern;

/// Patterns for `NAME: REASON`, as a skip is printed.
#[derive(Clone)]
pub struct AllowedSkips(Vec<String>);

impl AllowedSkips {
    pub fn read(path: &str) -> Result<Self> {
        Ok(Self::parse(&fs::read_to_string(Path::new(path)).with_context(|| format!("cannot read {path}"))?))
    }

    fn parse(text: &str) -> Self {
        Self(text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(Into::into).collect())
    }

    pub fn has(&self, test: &str, reason: &str) -> bool {
        self.0.iter().any(|allowed| pattern::matches(allowed, &format!("{test}: {reason}")))
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_skip_needs_both_its_name_and_its_reason() {
        let allowed = super::AllowedSkips::parse(include_str!("../../../.ci/allowed-skips"));
        assert!(allowed.has("image/ on esp32s3", "no images were given with --images"));
        assert!(!allowed.has("image/ on esp32s3", "the emulator is missing"));
        assert!(!allowed.has("guest/dlopen/lazy/O2", "no images were given with --images"));
    }
}
