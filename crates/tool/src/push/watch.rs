//! Notices that files have been rebuilt. It polls, which also works across WSL and shared folders.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use super::payload::files_of;
use crate::add::Addition;

pub const BETWEEN_LOOKS: Duration = Duration::from_millis(150);

/// `None` while a file is missing, as it is in the middle of a build.
type State = Option<Vec<(PathBuf, u64, SystemTime)>>;

pub struct Watch {
    reported: State,
    latest: State,
    looked: Instant,
}

impl Watch {
    pub fn new(additions: &[Addition]) -> Self {
        let state = state_of(additions);
        Self { reported: state.clone(), latest: state, looked: Instant::now() }
    }

    /// True once for each change, when the files have been the same at two looks in a row.
    pub fn has_news(&mut self, additions: &[Addition]) -> bool {
        if self.looked.elapsed() < BETWEEN_LOOKS {
            return false;
        }
        let earlier = std::mem::replace(&mut self.latest, state_of(additions));
        self.looked = Instant::now();
        let is_news = earlier.is_some() && earlier == self.latest && earlier != self.reported;
        if is_news {
            self.reported = earlier;
        }
        is_news
    }
}

fn state_of(additions: &[Addition]) -> State {
    let describe = |(file, _)| {
        let status = fs::metadata(&file).ok()?;
        Some((file, status.len(), status.modified().ok()?))
    };
    files_of(additions).ok()?.into_iter().map(describe).collect()
}
