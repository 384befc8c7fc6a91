//! The commands as they are meant to be used.

use std::fs::{self, File};
use std::io::Write;
use std::process::Stdio;

use anyhow::{Context, Result, ensure};
use xtask::checkout::project_root;
use xtask::example::FOLDER;
use xtask::{loader, system};

use super::desk::{Desk, Running, noise, wait_for};

const BYTES_PER_SECOND: usize = 115_200 / 10;

pub fn a_name_stays_a_name(desk: &mut Desk) -> Result<()> {
    let name = "a b'c\"d$e$(f)`g`\\*;";
    desk.write(name, name)?;
    desk.expect(&["push", name], 0, &["Sent"])?;
    desk.ensure_board_has(&shlex::try_quote(&format!("/tmp/{name}"))?, name.as_bytes())?;
    desk.expect(&["push", name], 0, &["The board had 1 file already"]).map(drop)
}

pub fn a_missing_library_or_symbol_stops_the_push(desk: &mut Desk) -> Result<()> {
    desk.compile("libgreet.so", "int greet(void) { return 0; }", "")?;
    desk.compile("app", "int greet(void); int main(void) { return greet(); }", "-L. -lgreet")?;
    desk.compile("odd.so", "int absent(void); int odd(void) { return absent(); }", "")?;
    desk.cable.set_faults(None, None);
    desk.expect(&["push", "app", "--image", "build"], 1, &["libgreet.so", "Nothing was sent"])?;
    desk.expect(&["push", "odd.so", "--image", "build"], 1, &["absent", "Nothing was sent"])?;
    ensure!(desk.cable.relay().to_board.sent.is_empty(), "something was sent");
    let flags =
        ["--image", "build", "--library-path", "/tmp", "--then", "LD_LIBRARY_PATH=/tmp /tmp/app && echo ran"];
    desk.expect(&[&["push", "app", "libgreet.so"][..], &flags].concat(), 0, &["\nran\n"]).map(drop)
}

/// The guide's loop. The program is in the foreground, and the plug-in has 10 KB that do not compress.
pub fn an_edit_reaches_a_running_program(desk: &mut Desk) -> Result<()> {
    let example = |name| fs::read_to_string(project_root().join(FOLDER).join(name));
    let table = Vec::from_iter(noise(10_000).iter().map(u8::to_string)).join(",");
    let plugin = format!("{}const unsigned char table[] = {{{table}}};\n", example("plugin.c")?);
    desk.compile("watch", &example("watch.c")?, "")?;
    desk.compile("plugin.so", &plugin, "")?;

    let screen = File::create(desk.path("screen"))?;
    let mut monitor = desk.command(&["monitor", "--image", "build", "--watch", "watch", "plugin.so"])?;
    let mut monitor =
        Running(monitor.stdin(Stdio::piped()).stdout(screen.try_clone()?).stderr(screen).spawn()?);
    let mut keys = monitor.0.stdin.take().context("no input")?;
    let see = |part: &str| {
        wait_for(part, || String::from_utf8_lossy(&fs::read(desk.path("screen")).unwrap()).into())
    };
    see("leave with Ctrl-]")?;
    keys.write_all(b"LD_DEBUG=crash /tmp/watch\n")?;
    see("hello from the plug-in (reloads: 0)")?;

    desk.cable.set_faults(None, None);
    desk.compile("plugin.so", &plugin.replace("hello", "changed"), "")?;
    see("changed from the plug-in (reloads: 1)")?;
    let sent = desk.cable.relay().to_board.sent.len();
    let received = desk.cable.relay().from_board.sent.len();
    let seconds = (sent + received) as f64 / BYTES_PER_SECOND as f64;
    ensure!(sent > 10_000 && seconds < 3.0, "{sent} bytes went, and {received} came back");
    if desk.is_verbose {
        println!(
            "     one edit: {sent} bytes to the board and {received} back, {seconds:.2} s at 115200 baud"
        );
    }

    // Another command borrows the port, and the monitor shows what the board printed meanwhile.
    desk.expect(&["monitor"], 1, &["another monitor has"])?;
    desk.write("note", "from the board\n")?;
    let push = desk.command(&["push", "note", "--then", "cat /tmp/note >/dev/console"])?.output()?;
    ensure!(push.status.success(), "{push:?}");
    see("from the board")?;

    let crashing = plugin.replace("ticks, reloads)", "ticks, ticks / (reloads - 2))");
    let line = 1 + crashing.lines().position(|line| line.contains("ticks / (")).context("no division")?;
    desk.compile("plugin.so", &crashing, "")?;
    see("crash: cause: a division by zero")?;
    see(&format!("plugin.c:{line} (/tmp/plugin.so+"))?;
    keys.write_all(b"\x1d")?;
    ensure!(monitor.0.wait()?.success(), "the monitor failed");
    Ok(())
}

pub fn gdb_starts_and_attaches(desk: &mut Desk) -> Result<()> {
    desk.compile("libtwice.so", "int twice(int x)\n{\n    return 2 * x;\n}\n", "")?;
    let source = "#include <unistd.h>\nint twice(int); volatile int waits;\n\
                  int main(int argc, char **argv) { for (waits = argc == 1; waits;) usleep(9999); return twice(argc); }";
    desk.compile("doubler", source, "-L. -ltwice")?;
    let debug = |commands: &[&str], rest: &[&str], parts: &[&str]| {
        let mut debug =
            desk.command(&["debug", "build", "./doubler", "--library", "libtwice.so", "--batch"])?;
        debug.arg("--gdb").arg(system::gdb()?).args(commands.iter().flat_map(|each| ["--ex", each]));
        desk.expect_of(debug.args(rest), 0, parts).map(drop)
    };
    let commands = ["break twice", "continue", "up", "print argv[1]", "continue"];
    debug(
        &commands,
        &["--", "it's $1"],
        &["twice (x=2) at libtwice.c:3", "\"it's $1\"", "exited with code 04"],
    )?;
    desk.ask_board("LD_LIBRARY_PATH=/tmp /tmp/doubler & sleep 1")?;
    let commands = ["print waits", "set var waits = 0", "continue"];
    debug(&commands, &["--attach"], &["$1 = 1", "exited with code 02"])
}

pub fn the_self_test_runs_under_stock(desk: &mut Desk) -> Result<()> {
    let mut test = desk.command(&["self-test", "--loader"])?;
    desk.expect_of(test.arg(loader::build()?), 0, &["kernel: 6.", "0 words differ", "verdict: fit"])?;
    let left = desk.ask_board("echo /tmp/*self-test*")?;
    ensure!(left.contains("/tmp/*self-test*"), "it left {left}");
    Ok(())
}
