//! Packs the contents of one file.

use anyhow::{Result, ensure};

use super::input::Input;
use super::layout::{self, Form};
use super::loose::Loose;
use super::overhang;
use crate::output::count;
use crate::{constants, relocate};

/// `None` if it is not an Xtensa FDPIC program or library.
pub fn pack(file: &[u8], form: Form) -> Result<Option<Vec<u8>>> {
    Input::read(file)?.map(|input| Ok(Packing::of(&input, form)?.file)).transpose()
}

pub struct Packing {
    pub file: Vec<u8>,
    /// How many bytes followed all that the headers describe.
    pub appended: usize,
}

impl Packing {
    pub fn of(input: &Input, form: Form) -> Result<Self> {
        let unprocessed = relocate::unprocessed_entries(input.bytes)?;
        ensure!(
            unprocessed == 0,
            "packing would drop {}: run `xtensa-fdpic relocate` on it first, or add --relocate",
            count(unprocessed, "unprocessed custom relocation", "unprocessed custom relocations")
        );
        let input = Input { segments: overhang::mended(input), ..input.clone() };
        let loose = Loose::of(&input);
        let mut file = layout::pack(&input, form, &loose.all())?;
        constants::record(input.bytes, &mut file);
        if file != input.bytes {
            loose.check_movable()?;
        }
        Ok(Self { file, appended: loose.appended.len() })
    }
}
