//! Compresses the loader's messages, for the board alone: on a host `TEXTS` stays as it is written.
//!
//! The commonest pair of bytes becomes a new byte from 0x80 on, again and again. `Buffer::push_packed` undoes that.

#[allow(dead_code, clippy::enum_variant_names)]
#[path = "src/texts.rs"]
mod texts;

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs, io};

use texts::{FIRST_PAIR, MESSAGES, TEXTS};

/// The loader keeps the bytes that it has yet to unpack in one word.
const MOST_PENDING: usize = 4;

fn main() -> io::Result<()> {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var("CARGO_CFG_TARGET_ARCH").as_deref() != Ok("xtensa") {
        return Ok(());
    }
    let (mut offset, mut texts) = (0, BTreeMap::new());
    for text in TEXTS.as_bytes().split_inclusive(|byte| *byte == 0) {
        texts.insert(offset, text.to_vec());
        offset += text.len() as u32;
    }
    let pairs = compress(&mut Vec::from_iter(texts.range_mut(MESSAGES).map(|(_, text)| text)));
    let (mut block, mut arms) = (Vec::new(), String::new());
    for (offset, text) in texts {
        arms += &format!("{offset} => {}, ", block.len());
        block.extend(text);
    }
    let code = format!(
        "pub const TEXTS: &[u8] = &{:?};\npub const PAIRS: u32 = {};\n\
         const fn place(offset: usize) -> u32 {{ match offset {{ {arms}_ => panic!() }} }}\n",
        [&block, pairs.as_flattened()].concat(),
        block.len()
    );
    fs::write(Path::new(&env::var_os("OUT_DIR").unwrap_or_default()).join("texts.rs"), code)
}

/// Returns the pairs. A placeholder and a terminator are never part of one, so the loader finds them as before.
fn compress(messages: &mut [&mut Vec<u8>]) -> Vec<[u8; 2]> {
    assert!(messages.iter().all(|message| message.is_ascii()), "a message is not ASCII");
    let (mut pairs, mut pending) = (Vec::new(), [1; 256]);
    for new in FIRST_PAIR as u8..=u8::MAX {
        let needs =
            |[first, second]: [u8; 2]| (pending[usize::from(first)] + 1).max(pending[usize::from(second)]);
        let mut counts = BTreeMap::<[u8; 2], usize>::new();
        for message in messages.iter() {
            for pair in (0..message.len()).filter_map(|at| pair_at(message, at)) {
                *counts.entry(pair).or_default() += usize::from(needs(pair) <= MOST_PENDING);
            }
        }
        let Some((pair, 3..)) = counts.into_iter().max_by_key(|(_, count)| *count) else { break };
        for message in messages.iter_mut() {
            while let Some(at) = (0..message.len()).find(|at| pair_at(message, *at) == Some(pair)) {
                message.splice(at..at + 2, [new]);
            }
        }
        pending[usize::from(new)] = needs(pair);
        pairs.push(pair);
    }
    pairs
}

fn pair_at(message: &[u8], at: usize) -> Option<[u8; 2]> {
    let pair = *message.get(at..)?.first_chunk::<2>()?;
    (!pair.contains(&b'%') && !pair.contains(&0) && !message[..at].ends_with(b"%")).then_some(pair)
}
