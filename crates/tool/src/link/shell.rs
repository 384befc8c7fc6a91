//! Runs commands in the board's own shell, over a line that may drop, change and add bytes.
//!
//! One typed line starts the receiver, a loop in `sh`. Each request is sent twice, as comments, and is run only if both
//! copies agree. Each answer comes twice too. A request that is repeated is answered again, but not run again.

use std::borrow::Cow;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::line::{Line, Traffic};
use super::login::{Account, Approach, Prompt};
use crate::output::Plain;

/// `n` and `r` are the last request's number and result, `t` limits the wait, the line `q` ends the loop, and `z` tidies
/// up. The number in the first word is this protocol's version. A terminal's echo of it has none of the marks below.
const RECEIVER: &str = "echo xf1-$#;t= b= n= z= q=.;while [ \"$b\" != \"$q\" ]&&read -r $t a;do \
    if [ \"$a\" = \"#$b\" ];then eval \"${b#?}\";echo \"<xf\" \"$n $r|$n $r\" \"xf>\";fi;b=$a;done;eval \"$z\"";
const STARTED: &str = "xf1-1";
const ANSWER: (&str, &str) = ("<xf ", " xf>");
/// No changed byte is then a signal or stops the output, and a reader gets the end of its file after 3 s of silence. A
/// receiver that is left alone gives the console back.
const TAKE_TERMINAL: &str = "q=$(printf '\\025');read -t 1 r </proc/version 2>/dev/null&&t='-t 20';\
    s=$(stty -g 2>/dev/null)&&stty -echo -icanon -isig -ixon min 0 time 30;";
const TIDY: &str = "z='[ -z \"$f\" ]||rm -f \"$f\" \"$f.1\";[ -z \"$s\" ]||stty $s';";
const BEFORE_ASKING_AGAIN: Duration = Duration::from_secs(2);
const AFTER_DAMAGE: Duration = Duration::from_millis(200);
const START_TIME: Duration = Duration::from_secs(10);
const MOST_OVERHEARD: usize = 256 << 10;

pub struct Shell {
    line: Line,
    patience: Duration,
    number: u32,
    is_running: bool,
    has_suspended: bool,
    overheard: String,
}

/// Of a command.
pub struct Outcome {
    pub succeeded: bool,
    /// With its errors.
    pub text: String,
}

impl Outcome {
    /// The error is what the board said.
    pub fn checked(self) -> Result<String> {
        let said = self.text.lines().next().unwrap_or("the command failed");
        ensure!(self.succeeded, "the board says: {}", Plain(said));
        Ok(self.text)
    }
}

/// Makes one word of any text that fits on a line.
pub fn quote(text: &str) -> Result<Cow<'_, str>> {
    ensure!(
        !text.contains(char::is_control),
        "{text:?} has a control character, which a console cannot carry"
    );
    Ok(shlex::try_quote(text)?)
}

fn command_line() -> String {
    format!("sh -c 'eval \"$1\"' sh '{RECEIVER}'")
}

impl Shell {
    pub fn over_ssh(host: &str, patience: Duration) -> Result<Self> {
        let mut shell = Self::new(Line::ssh(host, &command_line())?, patience);
        // The user may be typing a password, and ssh has limits of its own.
        while shell.line.read_until(&[STARTED], patience)?.is_none() {}
        shell.greet(patience).map(|()| shell)
    }

    pub fn on_console(line: Line, account: &mut Account, patience: Duration) -> Result<Self> {
        let (mut shell, mut approach) = (Self::new(line, patience), Approach::new(account, patience));
        loop {
            let prompt = approach.next_shell(&mut shell.line);
            shell.has_suspended = approach.has_suspended();
            let prompt = prompt?;
            shell.line.send(command_line() + "\n")?;
            let said = shell.line.read_all_until(&[STARTED], START_TIME.min(patience))?;
            if said.ends_with(STARTED) && shell.greet(START_TIME.min(patience)).is_ok() {
                // Without our last knock's prompt, and the echo of our own line.
                shell.overheard.clear();
                shell.overhear(approach.said.rsplit_once('\n').unwrap_or_default().0);
                shell.overhear(
                    said.split_once("xf1-$#").map_or("", |(_, rest)| rest).trim_end_matches(STARTED),
                );
                return Ok(shell);
            }
            // The line was damaged, and the shell may be waiting for the end of a quotation.
            if prompt == Prompt::IdleShell || said.ends_with("\n> ") {
                shell.line.send("\x03")?;
            }
        }
    }

    fn new(line: Line, patience: Duration) -> Self {
        // An answer to an earlier run may still be on its way.
        let number = std::process::id() % 900 * 100;
        Self { line, patience, number, is_running: false, has_suspended: false, overheard: String::new() }
    }

    /// The typed line had no protection, so the receiver first compares itself with what was meant.
    fn greet(&mut self, patience: Duration) -> Result<()> {
        let terminal = if self.line.is_serial() { TAKE_TERMINAL } else { "" };
        let greeting =
            format!("if [ \"$1\" = '{RECEIVER}' ];then f= s=;{TIDY}{terminal}r=ok;else r=;a=$q;fi");
        ensure!(self.exchange(&greeting, "", patience)? == "ok", "the board's sh cannot run the receiver");
        self.is_running = true;
        Ok(())
    }

    pub fn traffic(&self) -> Traffic {
        self.line.traffic()
    }

    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// Runs statements in the receiver itself, which starts no process, and returns what they leave in `r`. They may
    /// set variables in capitals, and `f`: that file and `$f.1` are removed in the end, however it comes.
    pub fn evaluate(&mut self, statements: &str) -> Result<String> {
        self.ask(statements, "")
    }

    pub fn remove_in_the_end(&mut self, path: &str) -> Result<()> {
        self.evaluate(&format!("f={};r=", quote(path)?)).map(drop)
    }

    pub fn run(&mut self, command: &str) -> Result<Outcome> {
        self.feed(command, "")
    }

    /// The command must read all of `input`, which has no protection.
    pub fn feed(&mut self, command: &str, input: &str) -> Result<Outcome> {
        let answer = self.ask(&format!("r=$(exec 2>&1;{command});r=\"$? $r\""), input)?;
        let (status, text) = answer.split_once(' ').unwrap_or((&answer, ""));
        Ok(Outcome { succeeded: status == "0", text: text.into() })
    }

    fn ask(&mut self, statements: &str, input: &str) -> Result<String> {
        self.exchange(statements, input, self.patience).inspect_err(|_| self.is_running = false)
    }

    fn exchange(&mut self, statements: &str, input: &str, patience: Duration) -> Result<String> {
        self.number += 1;
        let request = format!("#[ \"$n\" = {0} ]||{{ n={0};{statements};}}\n", self.number);
        let request = format!("\n{request}#{request}");
        self.line.send([&request, input].concat())?;
        let on_its_way = self.traffic().time_of(request.len() + input.len());
        let (deadline, mut pause) = (Instant::now() + on_its_way + patience, BEFORE_ASKING_AGAIN);
        let mut next = Instant::now() + on_its_way + pause;
        let mut said = String::new();
        while Instant::now() < deadline {
            if let Some(more) = self.line.read_until(&[ANSWER.1], next.min(deadline) - Instant::now())? {
                said += &more;
                if let Some((other, number, result)) = last_answer(&said) {
                    self.overhear(other);
                    if number == self.number {
                        return Ok(result);
                    }
                    said.clear();
                    continue;
                }
                // The mark may have been a part of the result, and the rest may follow.
                next = next.min(Instant::now() + AFTER_DAMAGE);
                continue;
            }
            if self.line.is_serial() {
                self.line.send(&request)?;
            }
            pause += Duration::from_secs(1);
            next = Instant::now() + pause;
        }
        bail!("the board on {} has stopped answering", self.line.name())
    }

    /// Keeps what the board printed by itself.
    fn overhear(&mut self, said: &str) {
        let is_ours = |line: &str| {
            command_line().contains(line) || [ANSWER.0, ANSWER.1, "\"$n\""].iter().any(|it| line.contains(it))
        };
        for line in said.lines().map(|line| line.replace("\x1b[6n", "").replace(['\r', '\x08'], "")) {
            if !is_ours(line.trim()) && self.overheard.len() < MOST_OVERHEARD {
                self.overheard += &(line + "\r\n");
            }
        }
    }

    /// Ends the receiver, and lets a program that made way go on: `resume` is `fg` or `bg`. Returns what the board has
    /// printed by itself.
    pub fn close(&mut self, resume: &str) -> String {
        if std::mem::take(&mut self.is_running) {
            // A receiver that misses this ends by itself.
            let _ = self.exchange("eval \"$z\";z= r=;a=$q", "", START_TIME.min(self.patience));
        }
        if std::mem::take(&mut self.has_suspended) && self.line.send(format!("{resume}\n")).is_ok() {
            let _ = self.line.read_until(&[&format!("{resume}\r\n")], BEFORE_ASKING_AGAIN);
        }
        let rest = String::from_utf8_lossy(&self.line.take()).replace("\x1b[6n", "");
        std::mem::take(&mut self.overheard) + rest.trim_start_matches(['\r', '\n'])
    }

    /// A folder whose files are in RAM, and can be run.
    pub fn folder_in_ram(&mut self) -> Result<String> {
        let mounts = self.run("cat /proc/mounts")?.checked().context("cannot tell what is in RAM")?;
        folder_in_ram(&mounts).map(Into::into).context("the board has no tmpfs or ramfs to work in")
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        self.close("fg");
    }
}

/// What came before the answer that `said` ends with, its number and its result.
fn last_answer(said: &str) -> Option<(&str, u32, String)> {
    said.rmatch_indices(ANSWER.0).find_map(|(at, mark)| {
        parse(&said[at + mark.len()..]).map(|(number, result)| (&said[..at], number, result))
    })
}

/// `NUMBER RESULT|NUMBER RESULT xf>`
fn parse(answer: &str) -> Option<(u32, String)> {
    let both = answer.strip_suffix(ANSWER.1)?.replace('\r', "");
    let (first, second) = both.split_at_checked(both.len() / 2)?;
    let (number, result) = second.strip_prefix('|').filter(|second| *second == first)?.split_once(' ')?;
    Some((number.parse().ok()?, result.into()))
}

fn folder_in_ram(mounts: &str) -> Option<&str> {
    let mounts = Vec::from_iter(mounts.lines().map(|line| Vec::from_iter(line.split(' '))));
    ["/tmp", "/run", "/var/tmp", "/dev/shm"].into_iter().find(|folder| {
        let last = mounts.iter().rfind(|fields| fields.get(1) == Some(folder));
        matches!(last.map(Vec::as_slice), Some([_, _, "tmpfs" | "ramfs", options, ..])
            if !options.split(',').any(|option| option == "ro" || option == "noexec"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_answer_with_any_byte_dropped_or_changed_is_refused() {
        let answer = "17 0 a|b\r\nc|17 0 a|b\r\nc xf>";
        assert_eq!(parse(answer), Some((17, "0 a|b\nc".into())));
        for at in (0..answer.len()).filter(|at| !answer[*at..].starts_with('\r')) {
            for other in ["", "é", "[ 1.5] up\r\n"] {
                assert_eq!(parse(&[&answer[..at], other, &answer[at + 1..]].concat()), None, "{at} {other}");
            }
        }
    }

    #[test]
    fn a_tmp_in_flash_is_passed_over() {
        let mounts = "tmpfs /tmp tmpfs rw 0 0\nmtd:home /tmp jffs2 rw 0 0\ntmpfs /run tmpfs rw,noexec 0 0\n";
        assert_eq!(folder_in_ram(mounts), None);
        assert_eq!(folder_in_ram(&format!("{mounts}none /dev/shm ramfs rw 0 0")), Some("/dev/shm"));
    }
}
