//! From a console in any state to a shell's prompt.

use std::env;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use anstream::adapter::strip_str;
use anyhow::{Context, Result, bail, ensure};

use super::line::Line;
use crate::output::Plain;

const PASSWORD_VARIABLE: &str = "XTENSA_FDPIC_PASSWORD";
/// Ctrl-U and Enter: drops what was half typed, and brings a prompt. It also ends a receiver that was left behind.
const KNOCK: &str = "\x15\n";
/// Ctrl-Z: has a program in the foreground make way.
const SUSPEND: &str = "\x1a";
const FOR_ECHO: Duration = Duration::from_secs(2);
const FIRST_WAIT: Duration = Duration::from_millis(500);
/// Longer than a receiver waits for the rest of a piece, and than `login` sulks.
const LATER_WAIT: Duration = Duration::from_secs(5);
const AFTER_ANSWER: Duration = Duration::from_secs(15);
/// For a second prompt, when knocks have piled up.
const SETTLING: Duration = Duration::from_millis(100);

pub struct Account {
    user: String,
    password: Option<String>,
    may_ask: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Prompt {
    User,
    Password,
    /// Nothing followed it, so Ctrl-C would reach no program of the user's.
    IdleShell,
    /// Something that may be a shell.
    Other,
}

impl Account {
    pub fn new(user: &str) -> Self {
        Self { user: user.into(), password: env::var(PASSWORD_VARIABLE).ok(), may_ask: true }
    }

    /// From now on something else reads the keyboard.
    pub fn stop_asking(&mut self) {
        self.may_ask = false;
    }

    fn password(&mut self, port: &str) -> Result<&str> {
        if self.password.is_none() {
            let terminal = console::Term::stderr();
            ensure!(
                self.may_ask && io::stdin().is_terminal() && terminal.is_term(),
                "the board on {port} asks for {}'s password; set {PASSWORD_VARIABLE}",
                self.user
            );
            terminal.write_str(&format!("{}'s password on {port}: ", self.user))?;
            self.password = Some(terminal.read_secure_line().context("cannot read the password")?);
        }
        Ok(self.password.as_deref().unwrap_or_default())
    }
}

/// One try to get at a shell.
pub struct Approach<'a> {
    account: &'a mut Account,
    deadline: Instant,
    knocks: u32,
    /// How much had been said by then.
    first_suspend: Option<usize>,
    /// All that the board has printed.
    pub said: String,
}

impl<'a> Approach<'a> {
    pub fn new(account: &'a mut Account, patience: Duration) -> Self {
        Self {
            account,
            deadline: Instant::now() + patience,
            knocks: 0,
            first_suspend: None,
            said: String::new(),
        }
    }

    /// Whether a program of the user's made way for us.
    pub fn has_suspended(&self) -> bool {
        self.first_suspend.is_some_and(|at| self.said[at..].lines().any(is_stopped_job))
    }

    /// Returns when a shell may be listening. If none was, call it again.
    pub fn next_shell(&mut self, line: &mut Line) -> Result<Prompt> {
        let (mut answered, mut wait) = (None, None);
        loop {
            ensure!(Instant::now() < self.deadline, "{}", self.failure(line.name()));
            let patience = match wait.take() {
                Some(patience) => patience,
                None => self.knock(line)?,
            };
            let said = read_to_prompt(line, patience.min(self.deadline - Instant::now()))?;
            self.said += &said;
            if answered.is_some() && said.contains("Login incorrect") {
                let cause = if answered == Some(Prompt::Password) { "password" } else { "user" };
                bail!(
                    "the board on {} refused the login as {}: wrong {cause}",
                    line.name(),
                    self.account.user
                );
            }
            let prompt = last_prompt(&said);
            let answer = match prompt {
                Some(Prompt::User) => self.account.user.clone(),
                Some(Prompt::Password) if answered == Some(Prompt::User) => {
                    let asked = Instant::now();
                    let password = self.account.password(line.name())?.to_owned();
                    self.deadline += asked.elapsed();
                    password
                }
                // Somebody else began this login.
                Some(Prompt::Password) => String::new(),
                Some(Prompt::Other) if self.knocks < 2 && !said.contains("# ") => continue,
                Some(shell) => return Ok(shell),
                // A prompt can be anything.
                None if self.knocks > 2 && said.contains('\n') && !said.contains("^Z") => {
                    return Ok(Prompt::Other);
                }
                None => continue,
            };
            line.send(answer + "\n")?;
            answered = prompt.filter(|prompt| *prompt == Prompt::User || answered == Some(Prompt::User));
            wait = Some(AFTER_ANSWER);
        }
    }

    fn knock(&mut self, line: &mut Line) -> Result<Duration> {
        self.knocks += 1;
        if self.knocks > 1 {
            self.first_suspend.get_or_insert(self.said.len());
            // A receiver knows only a knock that has a line to itself.
            return line.send([SUSPEND, KNOCK, KNOCK].concat()).map(|()| LATER_WAIT);
        }
        // An old prompt says nothing of what listens now.
        line.listen(Duration::ZERO)?;
        self.said += &String::from_utf8_lossy(&line.take());
        line.send(KNOCK)?;
        line.listen(FOR_ECHO).map(|_| FIRST_WAIT)
    }

    fn failure(&self, port: &str) -> String {
        match self.said.lines().map(str::trim).rfind(|line| !["", "^Z"].contains(line)) {
            None if self.said.is_empty() => {
                format!("nothing answers on {port}; check the cable, and close any other terminal program")
            }
            last => format!(
                "no shell answers on {port}; check --baud, and end any program that holds the console. It last said \"{}\"",
                Plain(&String::from_iter(last.unwrap_or_default().chars().take(100)))
            ),
        }
    }
}

fn read_to_prompt(line: &mut Line, patience: Duration) -> Result<String> {
    let (mut end, mut is_settling) = (Instant::now() + patience, false);
    let mut wait = Duration::ZERO;
    while Instant::now() < end {
        let seen = String::from_utf8_lossy(line.listen(wait)?);
        if !is_settling && last_prompt(&seen).is_some() {
            (end, is_settling) = (Instant::now() + SETTLING, true);
        }
        wait = end - Instant::now();
    }
    Ok(String::from_utf8_lossy(&line.take()).into_owned())
}

/// hush says `[1] 101 app`, and ash `[1]+  Stopped app`.
fn is_stopped_job(line: &str) -> bool {
    let is_number = |word: &str| word.parse::<u32>().is_ok();
    let job = line.trim_start().strip_prefix('[').and_then(|rest| rest.split_once(']'));
    job.is_some_and(|(number, rest)| {
        let state = rest.trim_start_matches('+').split_whitespace().next().unwrap_or_default();
        is_number(number) && (state == "Stopped" || is_number(state))
    })
}

/// A program in the background, or the kernel, may have printed after it.
fn last_prompt(said: &str) -> Option<Prompt> {
    let mut lines = said.split('\n').rev().map(|line| strip_str(line).to_string()).enumerate();
    lines.find_map(|(later_lines, line)| {
        let has = |marks: &[&str]| marks.iter().any(|mark| line.contains(mark));
        if has(&["login: "]) && !has(&["Last login: "]) {
            Some(Prompt::User)
        } else if line.starts_with("Password: ") {
            Some(Prompt::Password)
        } else if later_lines == 0 && (line.ends_with("# ") || line.ends_with("$ ")) {
            Some(Prompt::IdleShell)
        } else {
            // A kernel's banner has a # too, and a crash report's lines have one before a digit.
            (has(&["# ", "$ "]) || later_lines == 0 && line.ends_with("> ")).then_some(Prompt::Other)
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stopped_job_is_told_from_other_lines_in_brackets() {
        let lines = ["[1] 101 app", "[2]+  Stopped   app", "[1]+ Done   app", "[   12.5] 3 cores"];
        assert_eq!(lines.map(is_stopped_job), [true, true, false, false]);
    }

    #[test]
    fn the_last_prompt_counts_whatever_follows_it() {
        for (said, prompt) in [
            ("\r\nWelcome\r\nbuildroot login: ", Some(Prompt::User)),
            ("buildroot login: [ 9.1] wlan0: up\r\n", Some(Prompt::User)),
            ("login: root\r\nPassword: ", Some(Prompt::Password)),
            ("login: root\r\n\x1b[1m~ # \x1b[0m\x1b[6n", Some(Prompt::IdleShell)),
            ("~ # tick 4\r\n", Some(Prompt::Other)),
            ("Last login: today\r\n", None),
            ("crash: #0 0x42000000\r\n", None),
        ] {
            assert_eq!(last_prompt(said), prompt, "{said:?}");
        }
    }
}
