//! The command line.

use xtensa_fdpic_bare::file::File;
use xtensa_fdpic_bare::text::{Text, parse, split};

use crate::choice::LONGEST_LIST;
use crate::machine::Strings;
use crate::message::Failed;

const USAGE_STATUS: u32 = 2;
const VERSION: &str = concat!("xtensa-fdpic-server ", env!("CARGO_PKG_VERSION"), "\n");
const HELP: &str = "\
Usage: xtensa-fdpic-server [OPTIONS] LINK PROGRAM [ARGUMENTS]
       xtensa-fdpic-server [OPTIONS] --attach LINK PID
LINK is where gdb connects. It is asked for no password.
  192.168.1.20:2345  an address of this board, and a port
  /dev/ttyS1         a serial port
  -                  this console; Ctrl-C three times gives it back
Options:
  --copy NAMES  run these modules from RAM, where they take any number of breakpoints:
                a list such as app,libfoo.so or all or none
                [default: the program, and libraries of up to 128 KiB]
  --baud RATE   set the serial port's speed
  --version, --help
";

#[derive(Clone, Copy)]
pub enum Target {
    /// The program and its arguments. The environment follows their end.
    Command(Strings),
    Process(u32),
}

pub struct Options {
    pub link: &'static [u8],
    pub target: Target,
    pub copy: &'static [u8],
    /// 0 leaves the speed as it is.
    pub baud: u32,
}

impl Options {
    /// The error is an exit status; all has then been said.
    pub fn parse(mut arguments: Strings, message: &mut Text) -> Result<Self, u32> {
        arguments.next();
        let mut options = Self { link: b"", target: Target::Process(0), copy: b"", baud: 0 };
        match options.read(arguments, message) {
            Ok(None) => Ok(options),
            Ok(Some(answer)) => Err(u32::from(!File::OUTPUT.write(answer.as_bytes()))),
            Err(Failed) => {
                File::ERRORS.write(message.str("; try --help\n").get());
                Err(USAGE_STATUS)
            }
        }
    }

    /// Returns the text to print in place of any work.
    fn read(&mut self, mut arguments: Strings, message: &mut Text) -> Result<Option<&'static str>, Failed> {
        let (mut attaches, mut reads_options) = (false, true);
        loop {
            let rest = arguments;
            let Some(argument) = arguments.next() else {
                return Err(message.str("needs a link for gdb, and a program or a process").into());
            };
            if reads_options && matches!(argument, [b'-', _, ..]) {
                let (name, attached_value) = split(argument, b'=');
                let mut value =
                    || if name.len() < argument.len() { Some(attached_value) } else { arguments.next() };
                if name == b"--copy" {
                    let list = value().filter(|list| (1..=LONGEST_LIST).contains(&list.len()));
                    self.copy =
                        list.ok_or_else(|| message.str("--copy needs names, of 1000 bytes at most"))?;
                } else if name == b"--baud" {
                    let rate = value().and_then(|digits| parse(digits, 10)).filter(|rate| *rate != 0);
                    self.baud = rate.ok_or_else(|| message.str("--baud needs a number, such as 115200"))?;
                } else if argument == b"--attach" {
                    attaches = true;
                } else if argument == b"--" {
                    reads_options = false;
                } else if argument == b"--help" || argument == b"-h" {
                    return Ok(Some(HELP));
                } else if argument == b"--version" {
                    return Ok(Some(VERSION));
                } else {
                    return Err(message.str("unknown option ").name(argument).into());
                }
            } else if self.link.is_empty() {
                self.link = argument;
            } else if attaches {
                let id = parse(argument, 10).filter(|id| *id as i32 > 0 && arguments.next().is_none());
                self.target =
                    Target::Process(id.ok_or_else(|| message.str("--attach needs one process ID"))?);
                return Ok(None);
            } else {
                self.target = Target::Command(rest);
                return Ok(None);
            }
        }
    }
}
