//! What can go wrong on the way. Each ends in the right file, or in an error and the old one.

use anyhow::{Result, ensure};

use super::desk::{Desk, noise, wait_for};
use super::relay::Fault;

const OLD: &[u8] = b"old";
const KERNEL_MESSAGE: &[u8] = b"[  12.345678] wlan0: authenticated\r\n";
/// The tool has a shell's attention by then, and has begun to ask.
const AFTER_GREETING: &str = "md5sum";

/// The board gets the old file, and the host a new one.
fn prepare(desk: &Desk, size: usize) -> Result<Vec<u8>> {
    desk.ask_board("echo -n old >/tmp/file")?;
    let new = noise(size);
    desk.write("file", &new).map(|()| new)
}

/// Gives `change` each byte after `mark` has passed, with its number from there.
fn after(
    mark: &'static str,
    mut change: impl FnMut(usize, u8) -> Option<Vec<u8>> + Send + 'static,
) -> Option<Fault> {
    let mut start = None;
    Some(Box::new(move |sent| {
        let byte = sent[sent.len() - 1];
        match start {
            Some(start) => change(sent.len() - start, byte),
            None => {
                start = sent.ends_with(mark.as_bytes()).then_some(sent.len());
                Some(vec![byte])
            }
        }
    }))
}

pub fn a_noisy_line_gives_the_right_file(desk: &mut Desk) -> Result<()> {
    let new = prepare(desk, 20_000)?;
    // The first hits a request. The others fall wherever the repeats have moved things to.
    let to_board = after(AFTER_GREETING, |number, byte| match number {
        20 | 30_000 => Some(vec![byte ^ 1]),
        5_000 => Some(vec![]),
        40_000 => Some(vec![0x03]),
        50_000 => Some(vec![b'\n']),
        _ => Some(vec![byte]),
    });
    let from_board = after(" ok|", |number, byte| match number {
        100 | 1_500 | 3_000 => Some([KERNEL_MESSAGE, &[byte]].concat()),
        700 => Some(vec![]),
        2_300 => Some(vec![byte ^ 4]),
        _ => Some(vec![byte]),
    });
    desk.cable.set_faults(to_board, from_board);
    desk.expect(&["push", "file"], 0, &["Sent /tmp/file"])?;
    ensure!(desk.cable.relay().to_board.sent.len() > 50_000, "not every fault was met");
    desk.ensure_board_has("/tmp/file", &new)
}

/// This receiver would work, but never tidy up.
pub fn a_damaged_first_line_is_typed_again(desk: &mut Desk) -> Result<()> {
    let new = prepare(desk, 100)?;
    let damage = after("done;eval \"$", |number, byte| Some(vec![if number == 1 { b'y' } else { byte }]));
    desk.cable.set_faults(damage, None);
    desk.expect(&["push", "file"], 0, &["Sent /tmp/file"])?;
    ensure!(desk.cable.heard().matches("xf1-1").count() > 1, "the damage went unnoticed");
    desk.ensure_board_has("/tmp/file", &new)
}

/// The next push finds the first one's receiver, or its remains.
fn ensure_recovery(desk: &Desk, new: &[u8]) -> Result<()> {
    desk.cable.set_faults(None, None);
    desk.expect(&["push", "hello"], 0, &["The board had 1 file already"])?;
    desk.ensure_board_has("/tmp/file", OLD)?;
    desk.expect(&["push", "file"], 0, &["Sent /tmp/file"])?;
    desk.ensure_board_has("/tmp/file", new)
}

pub fn a_pulled_cable_leaves_the_old_file(desk: &mut Desk) -> Result<()> {
    let new = prepare(desk, 20_000)?;
    desk.cable.set_faults(after("base64 -d", |number, byte| (number < 9_000).then(|| vec![byte])), None);
    desk.expect(&["push", "file"], 1, &["cannot send file as /tmp/file", "was lost"])?;
    ensure_recovery(desk, &new)
}

/// As when a wire comes off, and the adapter stays.
pub fn a_silent_board_is_given_up(desk: &mut Desk) -> Result<()> {
    prepare(desk, 100)?;
    desk.cable.set_faults(Some(Box::new(|_| Some(Vec::new()))), Some(Box::new(|_| Some(Vec::new()))));
    desk.expect(&["push", "file", "--timeout", "1"], 1, &["nothing answers on /dev/", "check the cable"])?;
    desk.ensure_board_has("/tmp/file", OLD)
}

pub fn a_full_or_read_only_place_is_refused(desk: &mut Desk) -> Result<()> {
    prepare(desk, 100)?;
    desk.expect(&["push", "file:/bin/"], 1, &["cannot send file as /bin/file", "Read-only file system"])?;
    desk.write("file", vec![0; 8 << 20])?;
    desk.expect(&["push", "file"], 1, &["there is no room in RAM", "Nothing was sent"])?;
    desk.ensure_board_has("/tmp/file", OLD)
}

/// Not every BusyBox has `login`, and no image has a password that we know.
pub fn only_the_right_password_gets_in(desk: &mut Desk) -> Result<()> {
    const LOGIN: &str = "while :; do printf 'board login: '; read -r user; [ -n \"$user\" ] || continue\n\
                         stty -echo; printf 'Password: '; read -r word; stty echo; echo\n\
                         [ \"$user $word\" = 'owner open $esame' ] && exit; echo Login incorrect; done\n";
    desk.write("login", format!("trap '' TSTP\n{LOGIN}"))?;
    desk.expect(&["push", "login"], 0, &[])?;
    let new = prepare(desk, 100)?;
    desk.cable.type_in("sh /tmp/login\n");
    wait_for("board login: ", || desk.cable.heard())?;
    let push = ["push", "file", "--user", "owner"];
    desk.expect(&push, 1, &["asks for owner's password", "XTENSA_FDPIC_PASSWORD"])?;
    for (password, status, part) in
        [("guess", 1, "as owner: wrong password"), ("open $esame", 0, "Sent /tmp/file")]
    {
        let said =
            desk.expect_of(desk.command(&push)?.env("XTENSA_FDPIC_PASSWORD", password), status, &[part])?;
        ensure!(!said.contains(password), "the password was shown:\n{said}");
    }
    desk.ensure_board_has("/tmp/file", &new)
}
