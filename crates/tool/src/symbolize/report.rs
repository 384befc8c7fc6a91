//! Finding crash reports in what a console showed. `crates/crash` writes them.

use anyhow::{Result, ensure};
use serde::Serialize;
use xtensa_fdpic_image::decode_text;

pub const MARK: &str = "crash: ";
const FORMAT: u32 = 1;
const SIGNAL_FRAME: &str = "<signal handler called>";

#[derive(Default, Serialize)]
pub struct Crash {
    pub title: Option<String>,
    pub cause: Option<String>,
    pub stack: Option<String>,
    pub frames: Vec<Frame>,
}

#[derive(Serialize)]
pub struct Frame {
    pub number: u32,
    pub address: u32,
    pub is_guess: bool,
    /// Whether the address is one to return to.
    pub is_caller: bool,
    #[serde(flatten)]
    pub place: Option<Place>,
    /// What the board said: the nearest exported function.
    pub remark: String,
    /// How many of its callers are at the same address.
    pub repeats: u32,
    /// The innermost first: all but the last were inlined.
    pub sources: Vec<Source>,
}

#[derive(Serialize)]
pub struct Source {
    pub function: Option<String>,
    pub file: Option<String>,
    pub line: Option<u32>,
}

#[derive(Serialize)]
pub struct Place {
    pub module: String,
    /// The link-time address.
    pub offset: u32,
    /// Of the segment that it is in, by which another build is told.
    pub text_size: u32,
}

/// A paste may begin or end in the middle of a report.
pub fn parse(bytes: &[u8]) -> Result<Vec<Crash>> {
    let mut crashes: Vec<Crash> = Vec::new();
    let text = plain_text(bytes);
    let items = text.split(['\n', '\r']).flat_map(|line| line.split(MARK).skip(1));
    for item in items.map(str::trim) {
        let last = crashes.last_mut();
        if let Some((format, title)) = title(item) {
            ensure!(format == FORMAT, "the report has format {format}, and this tool reads format {FORMAT}");
            crashes.push(Crash { title: Some(title.into()), ..Crash::default() });
        } else if let Some(mut frame) = frame(item) {
            match last.filter(|crash| crash.frames.last().is_none_or(|inner| inner.number < frame.number)) {
                Some(crash) => {
                    frame.is_caller &= crash.frames.last().is_none_or(|inner| inner.remark != SIGNAL_FRAME);
                    crash.frames.push(frame);
                }
                None => crashes.push(Crash { frames: vec![frame], ..Crash::default() }),
            }
        } else if let Some(crash) = last {
            add_detail(crash, item);
        }
    }
    Ok(crashes)
}

fn add_detail(crash: &mut Crash, item: &str) {
    let repeats = item.strip_prefix("and ").and_then(|rest| rest.split_once(" more like it")?.0.parse().ok());
    match (crash.frames.last_mut(), item.split_once(": ")) {
        (None, Some(("cause", cause))) => crash.cause = Some(cause.into()),
        (None, Some(("stack", stack))) => crash.stack = Some(stack.into()),
        (Some(frame), _) => frame.repeats = repeats.unwrap_or(frame.repeats),
        _ => {}
    }
}

/// Drops the terminal's escape sequences.
fn plain_text(bytes: &[u8]) -> String {
    let text = decode_text(bytes);
    // Line by line, since noise can begin a sequence that never ends.
    let lines =
        text.split_inclusive(['\n', '\r']).map(|line| anstream::adapter::strip_str(line).to_string() + "\n");
    lines.collect::<String>().replace(['\u{a0}', '\t'], " ")
}

fn title(item: &str) -> Option<(u32, &str)> {
    let (format, title) = item.strip_prefix("format ")?.split_once(": ")?;
    Some((format.parse().ok()?, title))
}

/// Takes `0x` and the digits after it.
fn number(text: &str) -> Option<(u32, &str)> {
    let digits = text.strip_prefix("0x")?;
    let (digits, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_hexdigit).count());
    Some((u32::from_str_radix(digits, 16).ok()?, rest))
}

/// `#NUMBER[?] ADDRESS [MODULE+OFFSET/SIZE] [REMARK]`
fn frame(item: &str) -> Option<Frame> {
    let (label, rest) = item.strip_prefix('#')?.split_once(' ')?;
    let (index, (address, rest)) = (label.trim_end_matches('?').parse().ok()?, number(rest.trim_start())?);
    let placed = rest.rmatch_indices('+').find_map(|(plus, _)| {
        let (offset, after) = number(&rest[plus + 1..])?;
        let (text_size, remark) = number(after.strip_prefix('/')?)?;
        Some((Some(Place { module: rest[..plus].trim_start().into(), offset, text_size }), remark))
    });
    let (place, remark) = placed.unwrap_or((None, rest));
    Some(Frame {
        number: index,
        address,
        is_guess: label.ends_with('?'),
        is_caller: index != 0,
        place,
        remark: remark.trim().into(),
        repeats: 0,
        sources: Vec::new(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const REPORT: &str = "\
crash: format 1: SIGBUS in process 9, thread 9: /my app
crash: cause: a 4-byte store to 0x00000001
crash: stack: no overflow seen; 96 of 16384 bytes in use
crash: #0 0x42000120 /lib/libc++ x.so+0x120/0x500 in f+0x8
crash: #1 0x42000200 <signal handler called>
crash: #2 0x42000130 /my app+0x30/0x80
crash: and 7 more like it
crash: #10? 0x42000140 /my app+0x40/0x80 after g+0x10
crash: end
";

    fn summary(bytes: &[u8]) -> String {
        serde_json::to_string(&parse(bytes).unwrap()).unwrap()
    }

    #[test]
    fn each_field_is_read() {
        let [crash] = &parse(REPORT.as_bytes()).unwrap()[..] else { panic!("not one report") };
        assert_eq!(crash.cause.as_deref(), Some("a 4-byte store to 0x00000001"));
        let place = crash.frames[0].place.as_ref().unwrap();
        assert_eq!((&*place.module, place.offset, place.text_size), ("/lib/libc++ x.so", 0x120, 0x500));
        let flags: Vec<_> =
            crash.frames.iter().map(|frame| (frame.is_caller, frame.is_guess, frame.repeats)).collect();
        assert_eq!(flags, [(false, false, 0), (true, false, 0), (false, false, 7), (true, true, 0)]);
    }

    #[test]
    fn a_consoles_noise_changes_nothing() {
        let noisy =
            REPORT.replace("crash: ", "[ 12.5] wlan0: \u{1b}]up\r\r\n[10:02:03] \u{1b}[0m~ # crash: ");
        let utf16: Vec<u8> = format!("\u{feff}{REPORT}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        let binary = [b"\xff\0\x80 last crash: none\n", REPORT.as_bytes()].concat();
        for text in [
            noisy.into(),
            REPORT.replace('\n', "\r").into(),
            REPORT.replace('\n', " \r\n").into(),
            utf16,
            binary,
        ] {
            assert_eq!(summary(&text), summary(REPORT.as_bytes()));
        }
    }

    #[test]
    fn reports_without_their_first_lines_are_kept_apart() {
        let frames = REPORT.split_once("in use\n").unwrap().1;
        let crashes = parse(frames.repeat(2).as_bytes()).unwrap();
        assert_eq!(crashes.iter().map(|crash| crash.frames.len()).collect::<Vec<_>>(), [4, 4]);
    }

    #[test]
    fn a_later_format_is_refused() {
        let error = parse(REPORT.replace("format 1", "format 2").as_bytes()).err().unwrap();
        assert_eq!(error.to_string(), "the report has format 2, and this tool reads format 1");
    }
}
