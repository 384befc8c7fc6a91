//! The rewriter, on small pieces of assembly.

mod equivalence;

use xtensa_fdpic_rewriter::rewrite;

/// `body` has semicolons for line breaks; `literals` are `.L0`, `.L1` and so on.
fn function(name: &str, literals: &[&str], body: &str) -> String {
    let literals: String =
        (0..).zip(literals).map(|(index, value)| format!(".literal .L{index}, {value}\n")).collect();
    format!(
        "{literals}.section .text.{name},\"ax\"\n{name}:\n{}\n.size {name}, 0\n",
        body.replace("; ", "\n")
    )
}

fn rewritten(literals: &[&str], body: &str) -> String {
    let text = rewrite(&function("f", literals, body), "").unwrap().text;
    let lines = text.lines().map(str::trim).skip_while(|line| *line != "function f").skip(1);
    lines.take_while(|line| *line != "end f").filter(|line| !line.is_empty()).collect::<Vec<_>>().join("; ")
}

fn refusal(text: &str) -> String {
    format!("{:#}", rewrite(text, "").err().expect("it was accepted"))
}

#[test]
fn a_call_becomes_relative_even_when_its_address_is_loaded_early() {
    assert_eq!(rewritten(&["g"], "l32r a8, .L0; or a2, a3, a3; callx0 a8; ret"), "mov a2, a3; call0 g; ret");
    let across_blocks = rewritten(&["g"], "l32r a9, .L0; beqz a2, .L5; movi a3, 1; .L5:; callx0 a9; ret");
    assert_eq!(across_blocks, "beqz a2, .L5; movi a3, 1; .L5:; call0 g; ret");
}

#[test]
fn an_address_becomes_relative_and_the_return_address_survives() {
    assert_eq!(
        rewritten(&["text"], "l32r a2, .L0; ret"),
        "mov a4, a0; text_address a2, text; mov a0, a4; ret"
    );
    assert_eq!(
        rewritten(&["text", "g"], "l32r a2, .L0; l32r a8, .L1; callx0 a8; ret"),
        "text_address a2, text; call0 g; ret"
    );
}

#[test]
fn a_number_stays_a_literal_that_all_functions_share() {
    let both = ["f", "g"].map(|name| function(name, &["-70000"], "l32r a2, .L0; ret")).concat();
    let text = rewrite(&both, "").unwrap().text;
    assert_eq!(text.matches("-70000").count(), 1, "{text}");
    assert!(text.contains(".literal .Lnumber0, -70000\nfunction f"), "{text}");
    assert_eq!(text.matches("l32r a2, .Lnumber0").count(), 2, "{text}");
}

#[test]
fn constants_move_into_the_text_on_word_boundaries() {
    let text = rewrite(".section .rodata.str1.1,\"aMS\"\n.Lname:\n.asciz \"a, b\"\n", "").unwrap().text;
    assert!(
        text.contains("\t.text\n\t.literal_position\n\t.balign\t4\n.Lname:\n\t.asciz \"a, b\"\n"),
        "{text}"
    );
}

#[test]
fn only_the_builtins_that_are_called_are_taken() {
    let builtins = function("memcpy", &["helper"], "l32r a8, .L0; callx0 a8; ret")
        + &function("helper", &[], "ret")
        + &function("unused", &[], "entry a1, 16");
    let text = rewrite(&function("f", &["memcpy"], "l32r a8, .L0; callx0 a8; ret"), &builtins).unwrap().text;
    assert!(
        text.contains("function memcpy") && text.contains("function helper") && !text.contains("unused"),
        "{text}"
    );
}

#[test]
fn what_is_not_understood_is_refused() {
    let two_callees = "l32r a8, .L0; beqz a2, .L5; l32r a8, .L1; .L5:; callx0 a8; ret";
    for (text, cause) in [
        (function("f", &[], "callx0 a2; ret"), "a call through a pointer"),
        (function("f", &["g", "h"], two_callees), "a call through a pointer"),
        (function("f", &[], "jx a2"), "unknown instruction `jx a2`"),
        (function("f", &[], "muluh a2, a2, a3; ret"), "unknown instruction `muluh"),
        (function("f", &[], "wsr a2, ps; ret"), "unknown register"),
        (function("f", &[], ".long 7; ret"), "unknown directive in code"),
        (function("f", &["abort"], "l32r a8, .L0; callx0 a8"), "f can panic"),
        (function("f", &["f"], "l32r a8, .L0; callx0 a8; ret"), "f is recursive"),
        (function("f", &[], "sub a1, a1, a2; ret"), "frame of unknown size"),
        (".section .data.count,\"aw\"\ncount:\n.long 1\n".into(), "no writable data"),
        (".section .bss.count,\"aw\"\ncount:\n.space 4\n".into(), "no writable data"),
        (".comm count,4,4\n".into(), "no writable data"),
        (".section .rodata.table,\"a\"\ntable:\n.long .Lname+4\n".into(), "holds an address: .long .Lname+4"),
    ] {
        assert!(refusal(&text).contains(cause), "{text}: {}", refusal(&text));
    }
}

#[test]
fn the_deepest_chain_of_frames_is_found() {
    let with_frame = |name: &str, size: u32, callees: &[&str]| {
        let calls: String =
            (0..callees.len()).map(|index| format!("l32r a8, .L{index}; callx0 a8; ")).collect();
        function(
            name,
            callees,
            &format!("addi a1, a1, -{size}; .cfi_def_cfa_offset {size}; {calls}addi a1, a1, {size}; ret"),
        )
    };
    let text = with_frame("top", 16, &["wide", "deep"])
        + &with_frame("wide", 64, &[])
        + &with_frame("deep", 48, &["leaf"]);
    let stack = rewrite(&(text + &with_frame("leaf", 32, &[])), "").unwrap().deepest_stack;
    assert_eq!(
        (stack.bytes, stack.functions),
        (16 + 48 + 32 + 48, vec!["top".into(), "deep".into(), "leaf".into()])
    );
}

#[test]
fn naive_code_is_shortened() {
    for (before, after) in [
        ("movi a8, 255; and a2, a2, a8; ret", "extui a2, a2, 0, 8; ret"),
        ("srli a8, a2, 8; movi a9, 15; and a2, a8, a9; ret", "extui a2, a2, 8, 4; ret"),
        ("extui a8, a3, 0, 5; ssr a8; srl a2, a2; ret", "ssr a3; srl a2, a2; ret"),
        ("memw; l32i a8, a2, 0; or a2, a8, a8; ret", "l32i a2, a2, 0; ret"),
        ("slli a8, a3, 2; add a2, a2, a8; ret", "addx4 a2, a3, a2; ret"),
        ("addi a8, a2, 8; l32i a2, a8, 4; ret", "l32i a2, a2, 12; ret"),
        (
            "movi a8, 64; and a8, a2, a8; beqz a8, .L1; movi a2, 1; .L1:; ret",
            "bbci a2, 6, .L1; movi a2, 1; .L1:; ret",
        ),
        ("movi a8, 3; bltu a8, a2, .L1; movi a2, 1; .L1:; ret", "bgeui a2, 4, .L1; movi a2, 1; .L1:; ret"),
    ] {
        assert_eq!(rewritten(&[], before), after);
    }
}

#[test]
fn what_only_looks_naive_is_kept() {
    for body in [
        // The temporary is a result too.
        "srli a3, a2, 8; extui a2, a3, 0, 4; ret",
        // The mask is one of two.
        "movi a8, 255; beqz a3, .L1; movi a8, 6; .L1:; and a2, a2, a8; ret",
        // A call has destroyed the constant.
        "movi a3, 255; call0 g; and a2, a2, a3; ret",
        // The address is also the value.
        "addi a8, a2, 8; s32i a8, a8, 0; ret",
        "memw; wsr a3, scompare1; s32c1i a4, a2, 0; memw; ret",
    ] {
        assert_eq!(rewritten(&[], body), body);
    }
}

#[test]
fn paths_that_end_alike_share_their_ends() {
    assert_eq!(
        rewritten(
            &[],
            "beqz a2, .L1; movi a3, 1; call0 g; addi a2, a2, 1; j .L2; .L1:; movi a3, 2; call0 g; addi a2, a2, 1; .L2:; ret"
        ),
        "beqz a2, .L1; movi a3, 1; j .Lf_3; .L1:; movi a3, 2; .Lf_3:; call0 g; .Lf_2:; addi a2, a2, 1; .L2:; ret"
    );
}

#[test]
fn a_frame_that_only_serves_a_last_call_goes() {
    let framed = |body: &str| {
        let prologue = "addi a1, a1, -16; .cfi_def_cfa_offset 16; s32i a0, a1, 0";
        rewritten(&[], &format!("{prologue}; {body}; .L9:; l32i a0, a1, 0; addi a1, a1, 16; ret"))
    };
    assert_eq!(framed("beqz a2, .L9; call0 g"), "beqz a2, .L9; tail_call g; .L9:; ret");
    for kept in
        ["call0 g; addi a2, a2, 1", "call0 g; call0 h", "mov a2, a1; call0 g", "s32i a2, a1, 4; call0 g"]
    {
        assert!(framed(kept).contains(&format!("s32i a0, a1, 0; {kept}")), "{kept}");
    }
}

#[test]
fn functions_with_calls_share_an_epilogue_for_the_same_frame() {
    let with_frame = |name: &str, size: u32, calls: usize| {
        let prologue = format!("addi a1, a1, -{size}; .cfi_def_cfa_offset {size}; s32i a0, a1, 0; ");
        function(
            name,
            &[],
            &format!("{prologue}{}l32i a0, a1, 0; addi a1, a1, {size}; ret", "call0 g; ".repeat(calls)),
        )
    };
    let all = [("first", 16, 2), ("same", 16, 3), ("hot", 16, 0), ("larger", 32, 3)];
    let text =
        rewrite(&all.map(|(name, size, calls)| with_frame(name, size, calls)).concat(), "").unwrap().text;
    let ends = text.split("\nend ").map(|body| body.split_whitespace().last().unwrap());
    assert_eq!(Vec::from_iter(ends.take(4)), ["ret", ".Lfirst_0", "ret", "ret"], "{text}");
    assert!(text.contains(".Lfirst_0:\n\tl32i"), "{text}");
}
