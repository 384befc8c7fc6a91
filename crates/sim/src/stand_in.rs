//! A file with the loader's exports and data but none of its code, for hosts that cannot build the real one.
//! The names are read from the assembly, so the two cannot differ.

use std::sync::{Arc, LazyLock};

use xtensa_fdpic_core::abi::STATE_SIZE;

use crate::image::{Image, Place, Symbol};

const FUNCTIONS: &str = include_str!("../../../asm/functions.S");
const VARIABLES: &str = include_str!("../../../asm/variables.S");

/// The operands of each use of a directive or a macro, outside the bodies of others.
fn uses(source: &'static str, directive: &'static str) -> impl Iterator<Item = Vec<&'static str>> {
    source.lines().filter(|line| !line.contains('\\')).filter_map(move |line| {
        let (first, operands) = line.trim().split_once(char::is_whitespace)?;
        (first == directive).then(|| operands.split(',').map(str::trim).collect())
    })
}

fn number(operand: &str) -> u32 {
    let set = uses(VARIABLES, ".set").find(|operands| operands[0] == operand);
    set.map_or(operand, |operands| operands[1]).parse().expect("asm/variables.S has plain numbers")
}

pub fn stand_in_loader() -> Arc<[u8]> {
    static FILE: LazyLock<Arc<[u8]>> = LazyLock::new(|| {
        let mut image = Image::library("ld-uClibc.so.1");
        (image.bss_size, image.data) = (STATE_SIZE, Vec::new());
        for operands in ["export", "unexpected", ".global"].into_iter().flat_map(|word| uses(FUNCTIONS, word))
        {
            image.function(operands[0]);
        }
        for operands in uses(VARIABLES, "variable") {
            let size = operands.get(2).map_or(4, |size| number(size));
            image.add(Symbol { size, ..Symbol::variable(operands[0], Place::Bss(number(operands[1]))) });
        }
        for name in uses(VARIABLES, ".irp").flat_map(|operands| operands.into_iter().skip(1)) {
            image.add(Symbol::variable(name, Place::Bss(number("UNUSED_OFFSET"))));
        }
        image.build().into()
    });
    FILE.clone()
}
