//! The protocol has gdb's own numbers for signals, not Linux's.

const UNKNOWN: u8 = 143;
/// For Linux's 0 to 32. The first real-time signal was added after the others.
const FIRST: [u8; 33] = [
    0, 1, 2, 3, 4, 5, 6, 10, 8, 9, 30, 11, 31, 13, 14, 15, UNKNOWN, 20, 19, 17, 18, 21, 22, 16, 24, 25, 26,
    27, 28, 23, 32, 12, 77,
];
const LAST: u32 = 64;

pub fn to_gdb(signal: u32) -> u32 {
    match FIRST.get(signal as usize) {
        Some(number) => (*number).into(),
        None if signal < LAST => signal + 12,
        None if signal == LAST => 78,
        None => UNKNOWN.into(),
    }
}

/// 0 for one that Linux does not have.
pub fn from_gdb(number: u32) -> u32 {
    (0..=LAST).find(|signal| to_gdb(*signal) == number).unwrap_or(0)
}
