//! Shows how far a slow step is: as a bar on a terminal, and as a line now and then in a log.

use std::io::{self, IsTerminal};
use std::sync::LazyLock;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};

const BETWEEN_LOOKS: Duration = Duration::from_millis(250);
const PERCENT_IN_A_LINE: u64 = 10;

/// One for each step under way.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

pub fn say(line: &str) {
    BARS.suspend(|| eprintln!("{line}"));
}

/// Does `work`, and meanwhile asks `percent` how far that is, if it can tell.
pub fn during<T>(activity: &str, percent: impl Fn() -> Option<u64> + Sync, work: impl FnOnce() -> T) -> T {
    let (done, is_done) = mpsc::channel::<()>();
    let bar = bar(activity, percent().is_some());
    let result = thread::scope(|scope| {
        let (bar, percent) = (&bar, &percent);
        scope.spawn(move || {
            let mut told = 0;
            while is_done.recv_timeout(BETWEEN_LOOKS) == Err(RecvTimeoutError::Timeout) {
                let now = percent().unwrap_or_default().min(99);
                bar.set_position(now);
                bar.tick();
                if bar.is_hidden() && now >= told + PERCENT_IN_A_LINE {
                    told = now - now % PERCENT_IN_A_LINE;
                    say(&format!("{activity}: {told}%"));
                }
            }
        });
        let _done = done;
        work()
    });
    bar.finish_and_clear();
    result
}

fn bar(activity: &str, has_length: bool) -> ProgressBar {
    if !io::stderr().is_terminal() {
        say(activity);
        return ProgressBar::hidden();
    }
    let template =
        if has_length { "{msg} [{bar:30}] {pos}% ({elapsed})" } else { "{spinner} {msg} ({elapsed})" };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner());
    BARS.add(ProgressBar::new(100).with_style(style.progress_chars("=> ")).with_message(activity.to_owned()))
}
