//! Puts files on the board. Each is built beside its place, proven, and only then renamed.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use indicatif::ProgressBar;
use serde::Serialize;

use super::applets::Applets;
use super::payload::Payload;
use super::room::Room;
use crate::link::{Shell, quote};
use crate::output::{self, Output, Plain};

/// One name for all, so that a cut in the power leaves at most one such file in a folder.
const NEW_FILE: &str = ".xtensa-fdpic-new";
/// A piece is halved after each failure, so that some get through a bad line.
const LARGEST_PIECE: usize = 16 << 10;
const SMALLEST_PIECE: usize = 128;
const MOST_FAILURES_IN_A_ROW: u32 = 16;
const SIGNS_OF_NO_ROOM: [&str; 4] = ["No space left", "quota exceeded", "File too large", "Read-only file"];

#[derive(Serialize)]
pub struct Pushed {
    pub path: String,
    #[serde(serialize_with = "output::path")]
    pub source: PathBuf,
    pub size: usize,
    /// Otherwise the board had it already.
    pub changed: bool,
}

pub struct Transfer<'a> {
    shell: &'a mut Shell,
    applets: Applets,
    piece: usize,
}

/// Where a file goes, and what is there now.
struct Plan<'a> {
    payload: &'a Payload,
    path: String,
    old: Option<Old>,
}

#[derive(Debug, PartialEq)]
struct Old {
    mode: u32,
    owner: (u32, u32),
    size: usize,
    sum: String,
}

impl<'a> Transfer<'a> {
    pub fn new(shell: &'a mut Shell) -> Result<Self> {
        Ok(Self { applets: Applets::find(shell)?, shell, piece: LARGEST_PIECE })
    }

    /// Nothing is sent unless every file has a place that can be written, and room unless `ignores_room`.
    pub fn send(&mut self, payloads: &[Payload], ignores_room: bool, output: &Output) -> Result<Vec<Pushed>> {
        let (mut plans, mut room) = (Vec::new(), Room::default());
        let failure = |payload: &Payload, path: &str| {
            format!("cannot send {} as {}", payload.source.display(), Plain(path))
        };
        for payload in payloads {
            let plan = self.plan(payload, &mut room).with_context(|| failure(payload, &payload.path))?;
            plans.push((self.is_changed(&plan), plan));
        }
        if !ignores_room {
            room.check()?;
        }
        let changed = || plans.iter().filter(|(is_changed, _)| *is_changed).map(|(_, plan)| plan);
        let progress = output.progress("Sending", changed().map(|plan| plan.payload.contents.len()).sum());
        for plan in changed() {
            let result = self.put(plan, &progress);
            if result.is_err() && self.shell.is_running() {
                let _ = self.shell.run("rm -f \"$f\" \"$f.1\"");
            }
            result.with_context(|| failure(plan.payload, &plan.path))?;
        }
        let pushed = |(changed, Plan { payload, path, .. }): (bool, Plan)| Pushed {
            path,
            source: payload.source.clone(),
            size: payload.contents.len(),
            changed,
        };
        Ok(plans.into_iter().map(pushed).collect())
    }

    fn is_changed(&self, Plan { payload, old, .. }: &Plan) -> bool {
        let is_same = |old: &Old| {
            old.sum == (self.applets.sum)(&payload.contents) && old.mode == mode_over(old, payload)
        };
        !old.as_ref().is_some_and(is_same)
    }

    /// Names the file `P`, its folder `D`, and the new file `f`. Returns whether the path is a folder.
    fn aim_at(&mut self, path: &str) -> Result<bool> {
        let aim = format!("P={};D=${{P%/*}};f=$D/{NEW_FILE};r=;[ -d \"$P\" ]&&r=folder", quote(path)?);
        Ok(self.shell.evaluate(&aim)? == "folder")
    }

    fn plan<'p>(&mut self, payload: &'p Payload, room: &mut Room) -> Result<Plan<'p>> {
        let mut path = payload.path.clone();
        if self.aim_at(&path)? {
            let name = payload.source.file_name().unwrap_or_default().to_string_lossy();
            path = format!("{}/{name}", path.trim_end_matches('/'));
            ensure!(!self.aim_at(&path)?, "{} is a folder", Plain(&path));
        }
        let summer = self.applets.summer;
        let look = format!(
            "if [ -f \"$P\" ];then ls -lLn \"$P\"&&{summer} <\"$P\";\
             elif [ -e \"$P\" ];then echo it is not a regular file;[ ];fi"
        );
        let plan = Plan { payload, path, old: Old::parse(&self.shell.run(&look)?.checked()?) };
        if self.is_changed(&plan) {
            // The folder may not be there yet. It is not made before all is known to fit.
            let probe = format!(
                "while [ ! -e \"$D/\" -a ! -e \"$D\" ];do D=${{D%/*}};done;\
                 cat /dev/null >\"$D/{NEW_FILE}\"||exit;rm \"$D/{NEW_FILE}\";df -k \"$D/\";head -n 3 /proc/meminfo;:"
            );
            let size = payload.contents.len();
            let with_piece = if size > LARGEST_PIECE { size + LARGEST_PIECE } else { size };
            room.claim(&self.shell.run(&probe)?.checked()?, with_piece);
        }
        Ok(plan)
    }

    fn put(&mut self, Plan { payload, path, old }: &Plan, progress: &ProgressBar) -> Result<()> {
        self.aim_at(path)?;
        self.shell.run("[ -d \"$D/\" ]||mkdir -p \"$D\"||exit;umask 77 2>/dev/null;: >\"$f\"")?.checked()?;
        let (contents, mut done) = (&payload.contents, 0);
        for block in contents.chunks(LARGEST_PIECE) {
            // Asking costs more than sending a small file does.
            let may_be_there =
                contents.len() > LARGEST_PIECE && old.as_ref().is_some_and(|old| old.size > done);
            if may_be_there && self.copy_from_old(block, done)? {
                progress.inc(block.len() as u64);
            } else {
                self.send_block(block, done, progress)?;
            }
            done += block.len();
        }
        let said = self.shell.run(&format!("{} <\"$f\"", self.applets.summer))?.checked()?;
        ensure!(self.is_sum_of(contents, &said), "the board's copy has another checksum, and was not used");

        let mode = old.as_ref().map_or(payload.mode, |old| mode_over(old, payload));
        let owner = old.as_ref().map(|old| old.owner).filter(|owner| *owner != (0, 0));
        let chown = owner.map(|(user, group)| format!("chown {user}:{group} \"$f\" 2>/dev/null;"));
        let sync = if self.applets.has("sync") && !path.starts_with("/tmp/") { "sync&&" } else { "" };
        let rename = format!("{}chmod {mode:o} \"$f\"&&{sync}mv -f \"$f\" \"$P\"", chown.unwrap_or_default());
        let renamed = self.shell.run(&rename).context("the board has either the old file or the new one")?;
        renamed.checked().map(drop)
    }

    fn copy_from_old(&mut self, block: &[u8], offset: usize) -> Result<bool> {
        let copy =
            format!("dd if=\"$P\" bs={LARGEST_PIECE} skip={} count=1 2>/dev/null", offset / LARGEST_PIECE);
        Ok(self.applets.has("dd") && self.append(block, offset, &copy, "")?.is_ok())
    }

    fn send_block(&mut self, block: &[u8], offset: usize, progress: &ProgressBar) -> Result<()> {
        let (mut done, mut failures) = (0, 0);
        while done < block.len() {
            let piece = &block[done..block.len().min(done + self.piece)];
            let coded = self.applets.code(piece)?;
            match self.append(piece, offset + done, &coded.decoder, &coded.text)? {
                Ok(()) => {
                    (done, failures) = (done + piece.len(), 0);
                    self.piece = LARGEST_PIECE.min(self.piece + self.piece / 2);
                    progress.inc(piece.len() as u64);
                }
                Err(said) if failures == MOST_FAILURES_IN_A_ROW => bail!(
                    "no piece arrives whole: the line is too noisy, or the board is short of room. It says: {}",
                    Plain(&said)
                ),
                Err(_) => (self.piece, failures) = (SMALLEST_PIECE.max(piece.len() / 2), failures + 1),
            }
        }
        Ok(())
    }

    /// Adds what `writer` prints to the new file, if that is `piece`. If not, the inner error has the board's words.
    fn append(
        &mut self,
        piece: &[u8],
        offset: usize,
        writer: &str,
        input: &str,
    ) -> Result<Result<(), String>> {
        let (file, summer) = (if offset == 0 { "\"$f\"" } else { "\"$f.1\"" }, self.applets.summer);
        let command = format!("umask 77 2>/dev/null;{writer} >{file};{summer} <{file}");
        let said = self.shell.feed(&command, input)?.text;
        if let Some(line) = said.lines().find(|line| SIGNS_OF_NO_ROOM.iter().any(|sign| line.contains(sign)))
        {
            bail!("the board says: {}", Plain(line));
        }
        if !self.is_sum_of(piece, &said) {
            return Ok(Err(said.lines().next().unwrap_or_default().into()));
        }
        if offset != 0 {
            self.shell.run("cat \"$f.1\" >>\"$f\"&&rm \"$f.1\"")?.checked()?;
        }
        Ok(Ok(()))
    }

    fn is_sum_of(&self, bytes: &[u8], said: &str) -> bool {
        first_word_of_last_line(said) == Some(&(self.applets.sum)(bytes))
    }
}

/// A new build of a set-user-ID program, or of a private file, is one too.
fn mode_over(old: &Old, payload: &Payload) -> u32 {
    let is_run = payload.is_elf() || payload.contents.starts_with(b"#!");
    if is_run && payload.mode & 0o111 != 0 && old.mode & 0o111 == 0 {
        old.mode | (old.mode & 0o444) >> 2
    } else {
        old.mode
    }
}

fn first_word_of_last_line(text: &str) -> Option<&str> {
    text.lines().last()?.split_whitespace().next()
}

impl Old {
    /// From a line of `ls -ln`, and one with the checksum. Few boards have `stat`.
    fn parse(said: &str) -> Option<Self> {
        let [letters, _, user, group, size, ..] = Vec::from_iter(said.split_whitespace())[..] else {
            return None;
        };
        let mut mode = 0;
        for (place, letter) in letters.chars().skip(1).take(9).enumerate() {
            mode |= u32::from(!"-ST".contains(letter)) << (8 - place);
            mode |= u32::from("sStT".contains(letter)) << (11 - place / 3);
        }
        let (owner, sum) = ((user.parse().ok()?, group.parse().ok()?), first_word_of_last_line(said)?.into());
        Some(Self { mode, owner, size: size.parse().ok()?, sum })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_listing_gives_the_mode_and_the_owner() {
        let old = Old::parse("-rwsr-S--x    1 5   7     1234 Jan  1 00:00 /tmp/a b\n0a1b  -");
        assert_eq!(old, Some(Old { mode: 0o6741, owner: (5, 7), size: 1234, sum: "0a1b".into() }));
        assert_eq!(Old::parse(""), None);
    }
}
