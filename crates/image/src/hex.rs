//! Intel HEX, in which `esptool merge-bin` can write a whole flash and leave out the gaps between its parts.

use std::ops::Range;

use anyhow::{Result, anyhow, bail, ensure};
use ihex::Record;

use crate::bytes::{ERASED, decode_text, lines};
use crate::table::partition::LARGEST_FLASH;

/// A record's own address has 16 bits.
const BANK: usize = 1 << 16;
const RECORD_SIZE: usize = 32;
/// The colon and the digits of a record without data.
const SHORTEST_LINE: usize = 11;

pub(crate) fn is_hex(file: &[u8]) -> bool {
    let start = decode_text(&file[..file.len().min(64)]);
    let line = start.trim_start().as_bytes().first_chunk::<SHORTEST_LINE>();
    matches!(line, Some([b':', digits @ ..]) if digits.iter().all(u8::is_ascii_hexdigit))
}

/// The flash from its start, and the ranges of it that the file gives.
pub(crate) fn read(file: &[u8]) -> Result<(Vec<u8>, Vec<Range<usize>>)> {
    let (text, mut flash, mut ranges, mut base) =
        (decode_text(file), Vec::new(), Vec::<Range<usize>>::new(), 0);
    let mut last = 0;
    for (number, line) in lines(&text).filter(|(_, line)| !line.trim().is_empty()) {
        last = number;
        let record = Record::from_record_string(line.trim());
        match record.map_err(|cause| anyhow!("is damaged in line {number}: {cause}"))? {
            Record::Data { offset, value } => {
                let start = base + usize::from(offset);
                let end = start.saturating_add(value.len());
                ensure!(
                    end <= LARGEST_FLASH,
                    "has bytes for {start:#x} in line {number}, which no flash has"
                );
                flash.resize(flash.len().max(end), ERASED);
                flash[start..end].copy_from_slice(&value);
                match ranges.last_mut().filter(|range| range.end == start) {
                    Some(range) => range.end = end,
                    None => ranges.push(start..end),
                }
            }
            Record::ExtendedLinearAddress(bank) => base = usize::from(bank) * BANK,
            Record::ExtendedSegmentAddress(segment) => base = usize::from(segment) * 16,
            Record::EndOfFile => return Ok((flash, ranges)),
            Record::StartLinearAddress(_) | Record::StartSegmentAddress { .. } => {}
        }
    }
    bail!("is cut short: it has no end record after line {last}")
}

/// The ranges may overlap, and be in any order.
pub(crate) fn write(flash: &[u8], mut ranges: Vec<Range<usize>>) -> Result<Vec<u8>> {
    ranges.sort_by_key(|range| range.start);
    let (mut text, mut at, mut bank) = (String::new(), 0, None);
    let mut add = |record: Record| record.to_record_string().map(|line| text.extend([&line, "\n"]));
    for range in ranges {
        at = range.start.max(at);
        while at < range.end {
            if bank.replace(at / BANK) != Some(at / BANK) {
                add(Record::ExtendedLinearAddress((at / BANK) as u16))?;
            }
            let end = (at + 1).next_multiple_of(RECORD_SIZE).min(range.end);
            add(Record::Data { offset: at as u16, value: flash[at..end].into() })?;
            at = end;
        }
    }
    add(Record::EndOfFile)?;
    Ok(text.into())
}
