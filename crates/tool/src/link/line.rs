//! The one reader and writer of a board's console.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::wire::Wire;

/// A board may print without end. Only this much of what nobody has taken is kept.
const MOST_KEPT: usize = 256 << 10;
/// A start bit, eight of data and a stop bit.
const BITS_PER_BYTE: f64 = 10.0;
const LONGEST_STALL: Duration = Duration::from_secs(30);

pub struct Line {
    wire: Wire,
    name: String,
    seen: Vec<u8>,
    traffic: Traffic,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Traffic {
    pub bytes_sent: usize,
    pub bytes_received: usize,
    /// `None` over ssh.
    pub baud: Option<u32>,
}

impl Traffic {
    /// How long that many bytes are on the cable.
    pub fn time_of(&self, bytes: usize) -> Duration {
        let seconds = |baud: u32| bytes as f64 * BITS_PER_BYTE / f64::from(baud.max(1));
        Duration::from_secs_f64(self.baud.map_or(0.0, seconds))
    }

    pub fn since(self, before: Self) -> Self {
        Self {
            bytes_sent: self.bytes_sent - before.bytes_sent,
            bytes_received: self.bytes_received - before.bytes_received,
            ..self
        }
    }
}

impl Line {
    pub fn serial(path: &Path, baud: u32) -> Result<Self> {
        Ok(Self::new(Wire::serial(path, baud)?, path.display().to_string(), Some(baud)))
    }

    pub fn ssh(host: &str, command: &str) -> Result<Self> {
        Ok(Self::new(Wire::ssh(host, command)?, host.into(), None))
    }

    fn new(wire: Wire, name: String, baud: Option<u32>) -> Self {
        Self { wire, name, seen: Vec::new(), traffic: Traffic { baud, ..Traffic::default() } }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn traffic(&self) -> Traffic {
        self.traffic
    }

    /// Otherwise it is a pipe, which loses nothing.
    pub fn is_serial(&self) -> bool {
        self.traffic.baud.is_some()
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> Result<()> {
        let (mut rest, mut moved) = (bytes.as_ref(), Instant::now());
        while !rest.is_empty() {
            let size = self.wire.write(&rest[..rest.len().min(512)]).with_context(|| self.lost())?;
            self.traffic.bytes_sent += size;
            rest = &rest[size..];
            if size > 0 {
                moved = Instant::now();
            }
            ensure!(moved.elapsed() < LONGEST_STALL, "{}: it takes no more", self.lost());
            // A board that echoes stops reading when nobody reads it.
            if !rest.is_empty() {
                self.listen(Duration::ZERO)?;
            }
        }
        Ok(())
    }

    /// Waits for more to come, and returns all that has not been taken.
    pub fn listen(&mut self, patience: Duration) -> Result<&[u8]> {
        let bytes = self.wire.read(patience).with_context(|| self.lost())?;
        self.traffic.bytes_received += bytes.len();
        self.seen.drain(..self.seen.len().saturating_sub(MOST_KEPT));
        self.seen.extend(bytes);
        Ok(&self.seen)
    }

    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.seen)
    }

    /// Takes all that came up to the first of `ends`, or nothing if the time runs out first.
    pub fn read_until(&mut self, ends: &[&str], patience: Duration) -> Result<Option<String>> {
        let start = Instant::now();
        let mut is_late = false;
        loop {
            let after = |end: &&str| {
                self.seen.windows(end.len()).position(|it| it == end.as_bytes()).map(|at| at + end.len())
            };
            if let Some(size) = ends.iter().filter_map(after).min() {
                return Ok(Some(String::from_utf8_lossy(self.seen.drain(..size).as_slice()).into_owned()));
            }
            if is_late {
                return Ok(None);
            }
            is_late = start.elapsed() >= patience;
            self.listen(patience.saturating_sub(start.elapsed()))?;
        }
    }

    /// As [`Line::read_until`], but takes what there is if the time runs out.
    pub fn read_all_until(&mut self, ends: &[&str], patience: Duration) -> Result<String> {
        let said = self.read_until(ends, patience)?;
        Ok(said.unwrap_or_else(|| String::from_utf8_lossy(&self.take()).into_owned()))
    }

    fn lost(&self) -> String {
        format!("the link to {} was lost", self.name)
    }
}
