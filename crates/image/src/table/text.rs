//! ESP-IDF's CSV, as editors and spreadsheets save it.

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::partition::*;
use crate::bytes::{decode_text, lines};

/// A table has at most 95 rows, and this leaves room for any comments.
const LARGEST_FILE: usize = 128 << 10;
const SEPARATORS: [u8; 4] = *b",;\t|";
const COLUMNS: [&str; 6] = ["name", "type", "subtype", "offset", "size", "flags"];
const TYPES: [(&str, u8); 4] = [
    ("app", APP_TYPE),
    ("data", DATA_TYPE),
    ("bootloader", BOOTLOADER_TYPE),
    ("partition_table", TABLE_TYPE),
];
/// Each list counts up from its number.
const SUBTYPES: [(u8, u8, &[&str]); 6] = [
    (APP_TYPE, 0, &["factory"]),
    (APP_TYPE, 0x20, &["test"]),
    (DATA_TYPE, 0, &["ota", "phy", "nvs", "coredump", "nvs_keys", "efuse", "undefined"]),
    (DATA_TYPE, 0x80, &["esphttpd", "fat", "spiffs", "littlefs"]),
    (BOOTLOADER_TYPE, 0, &["primary", "ota", "recovery"]),
    (TABLE_TYPE, 0, &["primary", "ota"]),
];
const FIRST_OTA_SUBTYPE: u8 = 0x10;
/// For a name that a project has defined for itself. Nothing here depends on a subtype.
const OTHER_SUBTYPE: u8 = 0xfe;
const FLAGS: [&str; 2] = ["encrypted", "readonly"];

/// A line's fields, in the order of [`COLUMNS`].
struct Row {
    line: usize,
    fields: [String; 6],
}

/// Whether some line is the header or a partition's, however damaged the others are.
pub(crate) fn is_table(file: &[u8]) -> bool {
    text_of(file).is_some_and(|text| {
        let has_header = |line| SEPARATORS.iter().any(|separator| header(&split(line, *separator)).is_some());
        text.lines().any(has_header) || rows(&text).iter().any(Row::is_plausible)
    })
}

pub(crate) fn read(file: &[u8]) -> Result<Vec<Partition>> {
    let text = text_of(file).context("has no partition table")?;
    let mut layout =
        Layout { partitions: Vec::new(), table_offset: TABLE_OFFSET, end: TABLE_OFFSET + SECTOR };
    for row in rows(&text) {
        layout.add(&row).map_err(|cause| anyhow!("has a mistake in line {}: {cause}", row.line))?;
    }
    ensure!(!layout.partitions.is_empty(), "has no partition table");
    Ok(layout.partitions)
}

fn text_of(file: &[u8]) -> Option<String> {
    (file.len() <= LARGEST_FILE).then(|| decode_text(file)).filter(|text| !text.contains('\0'))
}

/// By the separator that makes sense of most lines.
fn rows(text: &str) -> Vec<Row> {
    let all = SEPARATORS.into_iter().rev().map(|separator| rows_with(text, separator));
    all.max_by_key(|rows| rows.iter().filter(|row| type_of(&row.fields[1]).is_some()).count())
        .unwrap_or_default()
}

fn rows_with(text: &str, separator: u8) -> Vec<Row> {
    let (mut rows, mut order) = (Vec::<Row>::new(), [0, 1, 2, 3, 4, 5].map(Some));
    for (line, text) in lines(text) {
        let mut fields = split(text, separator);
        if let Some(named) = header(&fields) {
            order = named;
            // A spreadsheet's title stands above its header.
            rows.retain(|row| row.fields.iter().filter(|field| !field.is_empty()).count() > 2);
            continue;
        }
        if let Some(index) = fields.iter().position(|field| field.contains('#')) {
            fields.truncate(index + 1);
            fields[index] = fields[index].split('#').next().unwrap_or_default().trim().into();
        }
        let is_hint = rows.is_empty() && text.trim_matches('"').to_ascii_lowercase().starts_with("sep=");
        if !is_hint && fields.iter().any(|field| !field.is_empty()) {
            let field = |index: Option<usize>| fields.get(index?).cloned();
            rows.push(Row { line, fields: order.map(|index| field(index).unwrap_or_default()) });
        }
    }
    rows
}

/// Line by line, so that a quotation mark in a comment cannot swallow the rows after it.
fn split(line: &str, separator: u8) -> Vec<String> {
    let clean =
        |field: &str| field.trim_matches(|it: char| it.is_whitespace() || "\"\u{1a}".contains(it)).into();
    if !line.contains('"') {
        return line.split(char::from(separator)).map(clean).collect();
    }
    let mut reader =
        csv::ReaderBuilder::new().has_headers(false).delimiter(separator).from_reader(line.as_bytes());
    reader.records().flatten().next().iter().flatten().map(clean).collect()
}

/// Where each column is, if these fields name them.
fn header(fields: &[String]) -> Option<[Option<usize>; 6]> {
    let is_title = |field: &String, title: &str| {
        field.chars().filter(char::is_ascii_alphabetic).map(|it| it.to_ascii_lowercase()).eq(title.chars())
    };
    let order = COLUMNS.map(|title| fields.iter().position(|field| is_title(field, title)));
    order[..5].iter().all(Option::is_some).then_some(order)
}

impl Row {
    fn is_plausible(&self) -> bool {
        let [name, kind, _, offset, size, _] = &self.fields;
        let is_large = |field: &str| number(field.trim_start_matches('-')).is_some_and(|size| size >= SECTOR);
        !name.is_empty()
            && type_of(kind).is_some()
            && (is_blank(offset) || is_large(offset))
            && is_large(size)
    }
}

struct Layout {
    partitions: Vec<Partition>,
    table_offset: usize,
    /// Where a partition without an offset may start.
    end: usize,
}

impl Layout {
    fn add(&mut self, row: &Row) -> Result<()> {
        let [name, kind, subtype, offset, size, flags] = &row.fields;
        ensure!(!kind.is_empty(), "{name:?} is not a row of name, type, subtype, offset and size");
        let kind =
            type_of(kind).with_context(|| format!("the type {kind:?} is not app, data or a number"))?;
        ensure!(!name.is_empty(), "the partition has no name");
        // Commas in a size would leave their rest here.
        ensure!(!flags.starts_with(|it: char| it.is_ascii_digit()), "the flags {flags:?} are a number");
        let subtype = subtype_of(kind, subtype);
        let is_primary = [BOOTLOADER_TYPE, TABLE_TYPE].contains(&kind) && subtype == 0;
        let read = |what: &str, field: &str| {
            number(field)
                .with_context(|| format!("the {what} {field:?} is not a number such as 0x10000, 64K or 1M"))
        };
        let offset = match kind {
            _ if !is_blank(offset) => read("offset", offset)?,
            BOOTLOADER_TYPE if is_primary => 0,
            TABLE_TYPE if is_primary => self.table_offset,
            // Only the firmware's configuration says where the recovery bootloader is.
            BOOTLOADER_TYPE if !offset.is_empty() => return Ok(()),
            _ if !offset.is_empty() && kind != TABLE_TYPE => read("offset", offset)?,
            _ => self.end.next_multiple_of(if kind == APP_TYPE { MAPPED_PAGE } else { SECTOR }),
        };
        let size = match (kind, size.strip_prefix('-')) {
            (BOOTLOADER_TYPE, _) if is_blank(size) => self.table_offset,
            (TABLE_TYPE, _) if is_blank(size) => SECTOR,
            _ if is_blank(size) => bail!("the partition {name} has no size"),
            // This gives its end.
            (_, Some(end)) => read("size", end)?
                .checked_sub(offset)
                .with_context(|| format!("the partition {name} ends before it starts"))?,
            (_, None) => read("size", size)?,
        };
        let has_flag = |flag: &str| flags.split(':').any(|each| each.trim().eq_ignore_ascii_case(flag));
        let flags = FLAGS.iter().enumerate().map(|(bit, flag)| u32::from(has_flag(flag)) << bit).sum();
        let name = String::from_iter(name.chars().filter(|it| !it.is_control()).take(LONGEST_NAME));
        let partition = Partition { kind, subtype, flags, ..Partition::new(&name, offset, size) };
        partition.check_among(&self.partitions).map_err(|cause| anyhow!("the partition {name} {cause}"))?;
        if kind == TABLE_TYPE && is_primary {
            self.table_offset = offset;
        }
        self.end = if is_primary { self.end.max(partition.end()) } else { partition.end() };
        self.partitions.push(partition);
        Ok(())
    }
}

fn is_blank(field: &str) -> bool {
    field.is_empty() || field.eq_ignore_ascii_case("n/a")
}

fn type_of(field: &str) -> Option<u8> {
    let named = TYPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(field));
    named.map(|(_, kind)| *kind).or_else(|| number(field)?.try_into().ok())
}

fn subtype_of(kind: u8, field: &str) -> u8 {
    let field = field.to_ascii_lowercase();
    let named = SUBTYPES
        .iter()
        .filter(|(of, ..)| *of == kind)
        .find_map(|(_, first, names)| Some(first + names.iter().position(|name| *name == field)? as u8));
    let slot = || field.strip_prefix("ota_")?.parse::<u8>().ok()?.checked_add(FIRST_OTA_SUBTYPE);
    let by_number = || if field.is_empty() { Some(0) } else { number(&field)?.try_into().ok() };
    named.or_else(slot).or_else(by_number).unwrap_or(OTHER_SUBTYPE)
}

/// As Python writes one, with an optional K or M after it, or as a spreadsheet shows a whole one.
fn number(field: &str) -> Option<usize> {
    let groups = Vec::from_iter(field.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']));
    let text = match groups[..] {
        [whole, "0" | "00"] => whole.into(),
        [_, ref rest @ ..] if rest.iter().all(|group| group.len() == 3) => groups.concat(),
        _ => field.into(),
    };
    let text = text.to_ascii_lowercase().replace('_', "");
    let units = [("k", 10), ("kb", 10), ("kib", 10), ("m", 20), ("mb", 20), ("mib", 20)];
    let with_unit =
        units.iter().find_map(|(unit, shift)| Some((text.strip_suffix(unit)?.trim_end(), *shift)));
    let (digits, shift) = with_unit.unwrap_or((&text, 0));
    let bases = [("0x", 16), ("0o", 8), ("0b", 2)];
    let with_base = bases.iter().find_map(|(prefix, base)| Some((digits.strip_prefix(prefix)?, *base)));
    let (digits, base) = with_base.unwrap_or((digits, 10));
    u32::from_str_radix(digits, base).ok()?.checked_mul(1 << shift).map(|number| number as usize)
}
