//! The values in a dynamic section, by tag.

use super::constants::*;
use crate::addr::LinkAddr;

/// Tags below this are their own index in [`Tags`]; the GNU ones are given the unused indices after them.
const STANDARD_TAGS: u32 = 36;

/// The last value of each tag that matters; 0 if it is absent. Tags that count by being there, and names,
/// which may be at offset 0, hold their value plus 1.
pub struct Tags([u32; STANDARD_TAGS as usize + 17]);

impl Tags {
    pub fn none() -> Self {
        Self([0; _])
    }

    fn index(tag: u32) -> usize {
        (match tag {
            0..STANDARD_TAGS => tag,
            DT_VERSYM..=0x6fff_ffff => tag - DT_VERSYM + STANDARD_TAGS,
            DT_GNU_HASH => STANDARD_TAGS + 16,
            _ => DT_NULL,
        }) as usize
    }

    pub(super) fn set(&mut self, tag: u32, value: u32) {
        if let Some(slot) = self.0.get_mut(Self::index(tag)) {
            *slot = value;
        }
    }

    pub fn get(&self, tag: u32) -> u32 {
        self.0.get(Self::index(tag)).copied().unwrap_or(0)
    }

    pub fn address(&self, tag: u32) -> LinkAddr {
        LinkAddr::new(self.get(tag))
    }
}
