//! The part of the `gdb` suite that needs the server and no gdb: its command line, and packets that gdb never sends.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use super::guest::{self, Link, System};
use anyhow::{Context, Result, ensure};
use xtask::loader;
use xtensa_fdpic::debug::script::{SERVER, StillRunning};
use xtensa_fdpic::emulator::{Job, Machine};

use super::fixture::build_program;
use crate::guest::pattern;
use crate::session::Session;

const SIZE_LIMIT: u64 = 64_000;
const PATIENCE: Duration = Duration::from_secs(120);

/// The arguments, the exit status and what is said.
const MISTAKES: [(&str, i32, &str); 12] = [
    ("", 2, "needs a link for gdb, and a program or a process; try --help"),
    ("--once - true", 2, "unknown option --once; try --help"),
    ("--baud fast - true", 2, "--baud needs a number, such as 115200; try --help"),
    ("- --attach main", 2, "--attach needs one process ID; try --help"),
    (":2345 true", 1, ":2345 is no link: give this board's address and a port, *"),
    ("127.0.0.256:2345 true", 1, "127.0.0.256:2345 is no link: *"),
    ("10.0.2.99:2345 true", 1, "cannot use 10.0.2.99:2345: this board does not have that address"),
    ("/dev/null true", 1, "cannot use /dev/null: not a terminal"),
    ("- absent", 1, "cannot start absent: no such file"),
    ("- /proc/version", 1, "cannot start /proc/version: permission denied"),
    ("--attach - 30000", 1, "cannot attach to 30000: no such process"),
    ("--attach - 2", 1, "cannot attach to 2: not permitted"),
];

pub fn run(session: &Session) {
    session.test("gdb/server/size", || {
        let size = fs::metadata(loader::server()?)?.len();
        ensure!(size <= SIZE_LIMIT, "the server has {size} bytes");
        Ok(())
    });
    session.test("gdb/server/mistakes", || mistakes_are_named(session));
    session.test("gdb/server/bad-packets", || bad_packets_harm_nothing(session));
    for (name, link) in [("tcp", Link::Tcp), ("serial", Link::Serial)] {
        session.test(&format!("gdb/server/hang/{name}"), || a_hang_is_noticed(session, link));
    }
}

fn system(session: &Session) -> Result<System> {
    System::project(session.board, session.board.usual_file_system(), session.loader()?)
}

fn mistakes_are_named(session: &Session) -> Result<()> {
    let mut machine = Machine::boot(&system(session)?.image(b"")?, &[])?;
    // Until it has an address, the kernel lets a socket have any.
    machine.run(&Job::new(["ifconfig", "lo", "127.0.0.1"]))?;
    for (arguments, status, words) in MISTAKES {
        let output = machine.run(&Job::new([SERVER].into_iter().chain(arguments.split_whitespace())))?;
        let is_said =
            pattern::matches(&format!("xtensa-fdpic-server: {words}\n"), str::from_utf8(&output.stderr)?);
        ensure!(is_said && output.status.code() == Some(status), "`{arguments}` gave {output:?}");
    }
    Ok(())
}

/// Every session's test rests on this. No gdb comes, so the server never ends.
fn a_hang_is_noticed(session: &Session, link: Link) -> Result<()> {
    let image = system(session)?.image(format!("{SERVER} $LINK /bin/true").as_bytes())?;
    let ending =
        guest::start(image, session.board, link, std::io::sink())?.finish(Duration::from_millis(200));
    ensure!(ending.as_ref().is_err_and(|error| error.is::<StillRunning>()), "it ended with {ending:?}");
    Ok(())
}

struct Client(BufReader<TcpStream>);

impl Client {
    fn expect_verdict(&mut self, bytes: &[u8], verdict: u8) -> Result<()> {
        let mut answer = [0];
        self.0.get_mut().write_all(bytes)?;
        self.0.read_exact(&mut answer)?;
        ensure!(answer == [verdict], "{:?} got {:?}", String::from_utf8_lossy(bytes), char::from(answer[0]));
        Ok(())
    }

    /// Returns the next packet, with its runs written out, and acknowledges it with `verdict`.
    fn receive(&mut self, verdict: u8) -> Result<String> {
        let (mut packet, mut payload) = (Vec::new(), String::new());
        self.0.read_until(b'#', &mut packet)?;
        self.0.read_exact(&mut [0; 2])?;
        self.0.get_mut().write_all(&[verdict])?;
        let mut characters = str::from_utf8(&packet)?.trim_matches(['$', '#']).chars();
        while let Some(character) = characters.next() {
            match (character, payload.chars().last()) {
                ('*', Some(last)) => {
                    payload.extend(vec![last; characters.next().context("no count")? as usize - 29])
                }
                _ => payload.push(character),
            }
        }
        Ok(payload)
    }

    fn ask(&mut self, payload: &str, expected: &str) -> Result<String> {
        self.expect_verdict(framed(payload).as_bytes(), b'+')?;
        let reply = self.receive(b'+')?;
        ensure!(pattern::matches(expected, &reply), "{payload:?} got {reply:?}");
        Ok(reply)
    }
}

fn framed(payload: &str) -> String {
    format!("${payload}#{:02x}", payload.bytes().fold(0u8, u8::wrapping_add))
}

/// The connection then breaks in the middle of a packet, with a breakpoint at the next instruction.
fn bad_packets_harm_nothing(session: &Session) -> Result<()> {
    let (system, log) = (system(session)?, tempfile::NamedTempFile::new()?);
    system.root().add(&build_program("O0")?.join("root"), "/")?;
    let image = system.image(format!("{SERVER} $LINK /app/main; echo status $?").as_bytes())?.strict();
    let guest = guest::start(image, session.board, Link::Tcp, File::create(log.path())?)?;
    let mut client = Client(BufReader::new(TcpStream::connect(guest.address())?));
    client.0.get_ref().set_read_timeout(Some(PATIENCE))?;

    let stop = client.ask("?", "T050:*")?;
    let pc = u32::from_str_radix(&stop[5..13], 16)?.swap_bytes();
    let code = client.ask(&format!("m{pc:x},4"), "*")?;
    for damaged in ["$k#00".into(), format!("$M{pc:x},1:00#zz"), framed(&"k".repeat(5000))] {
        client.expect_verdict(damaged.as_bytes(), b'-')?;
    }
    let (short, odd) = (format!("M{pc:x},4:0000"), format!("X{pc:x},2:a}}"));
    for malformed in [
        &short,
        &odd,
        "m100000000,4",
        "mfffffff0,40",
        "M10,1:00",
        "Z0,10,2",
        "P0=12",
        "p",
        "p1g",
        "vCont;c;x",
    ] {
        client.ask(malformed, "E01")?;
    }
    client.ask("vFile:close:0", "F-1,9")?;
    client.ask("vFile:open:2f746d702f78,601,1ff", "F-1,1")?;
    client.expect_verdict(format!("noise$cut short{}", framed("qAttached")).as_bytes(), b'+')?;
    ensure!(
        [client.receive(b'-')?, client.receive(b'+')?] == ["0", "0"],
        "a refused reply did not come again"
    );

    client.ask(&format!("Z0,{pc:x},2"), "OK")?;
    client.ask(&format!("m{pc:x},4"), &code)?;
    client.ask("vCont;c", &stop)?;
    client.0.get_mut().write_all(b"$m10")?;
    drop(client);
    guest.finish(PATIENCE)?;
    let printed = fs::read_to_string(log.path())?;
    ensure!(printed.ends_with("total 152\nstatus 0\n"), "the guest printed:\n{printed}");
    Ok(())
}
