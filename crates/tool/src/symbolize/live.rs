//! Gathers a crash report from a console's output as that comes.

use super::report::MARK;

const END: &str = "end";
/// A console may never end a line, or a report.
const MOST_KEPT: usize = 64 << 10;

#[derive(Default)]
pub struct Collector {
    line: Vec<u8>,
    report: Vec<u8>,
}

impl Collector {
    /// Returns a report when this byte ends its last line.
    pub fn take(&mut self, byte: u8) -> Option<Vec<u8>> {
        self.line.push(byte);
        if byte != b'\n' && self.line.len() < MOST_KEPT {
            return None;
        }
        let line = std::mem::take(&mut self.line);
        let is_last = String::from_utf8_lossy(&line).rsplit_once(MARK)?.1.trim_end() == END;
        self.report.extend(line);
        (is_last || self.report.len() > MOST_KEPT).then(|| std::mem::take(&mut self.report))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_comes_at_its_last_line_and_without_other_output() {
        let (mut collector, text) =
            (Collector::default(), "~ # crash: #0 0x1\r\ntick\r\ncrash: end\r\nmore\n");
        let found =
            Vec::from_iter(text.bytes().enumerate().filter_map(|(at, it)| Some((at, collector.take(it)?))));
        assert_eq!(found, [(text.len() - 6, b"~ # crash: #0 0x1\r\ncrash: end\r\n".to_vec())]);
    }
}
