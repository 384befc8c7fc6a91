//! Checks on a linked file. The compiler adds calls and tables unasked, so the source proves nothing.

use super::assembly::{self, Stack};
use super::product::Product;
use anyhow::{Context, Result, ensure};
use object::elf::{DT_NEEDED, DT_RELASZ, DT_TEXTREL, ET_DYN, PF_W, PT_INTERP, PT_LOAD};
use object::read::elf::{Dyn, ElfFile32, FileHeader, ProgramHeader};
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol, RelocationFlags};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;
use xtensa_fdpic::process;

const OSABI_FDPIC: u8 = 65;
/// What only the hand-written assembly uses.
const SPECIAL_INSTRUCTIONS: [&str; 8] =
    ["syscall", "jx", "src", "ssa8b", "ssa8l", "rur.threadptr", "wur.threadptr", "wsr.scompare1"];
/// R_XTENSA_32, RELATIVE, PLT and SYM32.
const ABSOLUTE_RELOCATIONS: [u32; 4] = [1, 5, 6, 63];

type Elf<'a> = ElfFile32<'a, LittleEndian>;

/// Returns a summary for people.
pub fn audit(product: &Product, prefix: &str, object: &Path, linked: &Path, stack: &Stack) -> Result<String> {
    let Product { text_limit, stack_limit, .. } = *product;
    check_object(&fs::read(object)?)?;
    let text_size = check_linked(&fs::read(linked)?)?;
    check_instructions(&process::output(
        Command::new(format!("{prefix}objdump")).args(["-d", "--no-show-raw-insn"]).arg(linked),
    )?)?;
    ensure!(text_size <= text_limit, "its text is {text_size} bytes; the limit is {text_limit}");
    let (bytes, chain) = (stack.bytes, stack.functions.join("\n  "));
    ensure!(
        bytes <= stack_limit,
        "it can use {bytes} bytes of stack; the limit is {stack_limit}:\n  {chain}"
    );
    Ok(format!("{text_size} bytes of text, at most {bytes} bytes of stack\n"))
}

fn check_object(bytes: &[u8]) -> Result<()> {
    let file = Elf::parse(bytes).context("the assembler did not make a little-endian 32-bit file")?;
    for (offset, relocation) in file.section_by_name(".text").context("no text")?.relocations() {
        let is_absolute = matches!(relocation.flags(), RelocationFlags::Elf { r_type } if ABSOLUTE_RELOCATIONS.contains(&r_type));
        ensure!(!is_absolute, "it has an absolute address in its text, at {offset:#x}");
    }
    Ok(())
}

/// Returns the size of the text segment.
fn check_linked(bytes: &[u8]) -> Result<u32> {
    let (file, endian) = (Elf::parse(bytes)?, LittleEndian);
    let header = file.elf_header();
    ensure!(header.e_type(endian) == ET_DYN, "it is not ET_DYN");
    ensure!(
        header.e_ident().os_abi == OSABI_FDPIC,
        "the linker did not mark it as FDPIC; is it an FDPIC linker?"
    );
    for symbol in file.dynamic_symbols().filter(|symbol| symbol.is_undefined() && symbol.is_global()) {
        ensure!(symbol.name()?.is_empty(), "it has an undefined symbol: {}", symbol.name()?);
    }
    let mut text_size = 0;
    for segment in file.elf_program_headers() {
        ensure!(segment.p_type(endian) != PT_INTERP, "it has an interpreter");
        if segment.p_type(endian) == PT_LOAD && segment.p_flags(endian) & PF_W == 0 {
            text_size += segment.p_memsz(endian);
        }
        for entry in segment.dynamic(endian, bytes)?.unwrap_or_default() {
            let (tag, value) = (entry.d_tag(endian), entry.d_val(endian));
            ensure!(tag != DT_NEEDED, "it needs a library");
            ensure!(tag != DT_TEXTREL && (tag != DT_RELASZ || value == 0), "it has dynamic relocations");
        }
    }
    Ok(text_size)
}

/// Looks at what the assembler made of the instructions, which may not be what it was given. It follows the
/// code from each symbol, since literals and padding are listed as instructions too.
fn check_instructions(listing: &str) -> Result<()> {
    let hex = |text: &str| u32::from_str_radix(text.trim().trim_end_matches(':'), 16).ok();
    let (mut code, mut pending) = (BTreeMap::new(), Vec::new());
    for line in listing.lines() {
        match line.split_once('\t') {
            Some((place, text)) => code.extend(hex(place).map(|address| (address, text))),
            None => pending.extend(line.split_once(" <").and_then(|(address, _)| hex(address))),
        }
    }
    ensure!(!pending.is_empty(), "its listing has no code");
    while let Some(address) = pending.pop() {
        let Some(text) = code.remove(&address) else { continue };
        let (name, operands) = text.split_once('\t').unwrap_or((text, ""));
        let name = name.trim().trim_end_matches(".n");
        // Data or padding, after a call that does not return.
        if name.is_empty() || name.starts_with('.') || name == "ill" {
            continue;
        }
        let is_allowed = assembly::is_known(name) || SPECIAL_INSTRUCTIONS.contains(&name);
        ensure!(is_allowed, "it has an instruction that is not on the list, at {address:#x}: {text}");
        if name != "l32r" {
            pending.extend(operands.split_once(" <").and_then(|(before, _)| hex(before.rsplit(' ').next()?)));
        }
        if !["ret", "j", "jx"].contains(&name) {
            pending.extend(code.range(address..=address + 3).next().map(|(next, _)| *next));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::loader::product::LOADER;
    use crate::system;

    /// Links `code` as a shared object, whether or not the linker likes it, and audits that.
    fn audit_of(code: &str, stack_bytes: u32) -> Result<String> {
        let (prefix, folder) = (system::binutils()?, tempfile::tempdir()?);
        let [source, object, linked] = ["a.s", "a.o", "a.so"].map(|name| folder.path().join(name));
        fs::write(&source, format!(".text\n.literal_position\n.global start\nstart:\n{code}\nret\n"))?;
        process::output(
            Command::new(format!("{prefix}as"))
                .args(["--text-section-literals", "-o"])
                .args([&object, &source]),
        )?;
        let _ = process::output(
            Command::new(format!("{prefix}ld")).args(["-shared", "-o"]).args([&linked, &object]),
        );
        audit(
            &LOADER,
            &prefix,
            &object,
            &linked,
            &Stack { bytes: stack_bytes, functions: vec!["start".into()] },
        )
    }

    #[test]
    fn each_fault_fails_the_audit() {
        assert!(
            audit_of("movi a2, 100000", LOADER.stack_limit).unwrap().contains("at most 2048 bytes of stack")
        );
        for (code, stack_bytes, cause) in [
            ("movi a2, start", 0, "absolute address"),
            ("movi a2, elsewhere@GOT", 0, "undefined symbol: elsewhere"),
            ("ret\n.data\n.long start\n.text", 0, "dynamic relocations"),
            ("beqz a2, 1f\nret\n1: mula.aa.ll a2, a3", 0, "not on the list"),
            ("ret\n.space 60000", 0, "the limit is 54500"),
            ("nop", LOADER.stack_limit + 16, "the limit is 2048"),
        ] {
            let error = audit_of(code, stack_bytes).unwrap_err().to_string();
            assert!(error.contains(cause), "{code}: {error}");
        }
    }
}
