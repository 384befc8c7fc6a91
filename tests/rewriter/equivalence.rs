//! Random code must compute the same before and after it is shortened.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use xtensa_fdpic_rewriter::parse::{Function, Line, parse};
use xtensa_fdpic_rewriter::{peephole, tails};

const LABELS: usize = 4;

/// Few registers and telling constants, so that the rules often apply. `@` stands for a label further on.
fn statement() -> impl Strategy<Value = String> {
    let register = || select(vec!["a2", "a3", "a8", "a9"]);
    let constant = || select(vec![0, 1, 2, 3, 4, 7, 8, 15, 64, 255, -1]);
    let form = select(vec![
        "movi A, N",
        "movi A, N",
        "mov A, B",
        "and A, B, C",
        "add A, B, C",
        "slli A, B, 2",
        "srli A, B, 3",
        "extui A, B, 0, 1",
        "extui A, B, 1, 4",
        "addi A, B, 8",
        "l32i A, B, 4",
        "s32i A, B, 0",
        "moveqz A, B, C",
        "beqz A, @",
        "bnez A, @",
        "beq A, B, @",
        "bne A, B, @",
        "bltu A, B, @",
        "bgeu A, B, @",
        "beqi A, 1, @",
        "j @",
        "call0 g",
        "call0 g\nj @",
        "s32i a2, a3, 0",
        "s32i a2, a3, 0\nj @",
    ]);
    (form, register(), register(), register(), constant()).prop_map(|(form, a, b, c, number)| {
        form.replace('A', a).replace('B', b).replace('C', c).replace('N', &number.to_string())
    })
}

fn program() -> impl Strategy<Value = String> {
    let block = prop::collection::vec((statement(), 0..LABELS), 0..6);
    prop::collection::vec(block, LABELS).prop_map(|blocks| {
        let mut text = "f:\n".to_string();
        for (index, block) in blocks.into_iter().enumerate() {
            for (statement, label) in block {
                text += &format!("{}\n", statement.replace('@', &format!(".L{}", label.max(index))));
            }
            text += &format!(".L{index}:\n");
        }
        text + "ret\n"
    })
}

/// Returns the stores and calls that were made, and the two result registers.
fn run(function: &Function, inputs: [u32; 4]) -> Vec<u32> {
    let (mut registers, mut effects, mut at) = ([0u32; 16], Vec::new(), 0);
    [registers[2], registers[3], registers[8], registers[9]] = inputs;
    loop {
        at += 1;
        let Line::Instruction(instruction) = &function.body[at - 1] else { continue };
        let number =
            |index: usize| instruction.operands[index].trim_start_matches('a').parse::<i64>().unwrap() as u32;
        let value = |index: usize| match instruction.operands.get(index) {
            Some(operand) if operand.starts_with('a') => registers[number(index) as usize],
            Some(operand) if !operand.starts_with(['.', 'g']) => number(index),
            _ => 0,
        };
        let (a, b, c) = (value(0), value(1), value(2));
        let name = instruction.name.as_str();
        if let Some(label) = instruction.target() {
            let is_taken = match name {
                "j" => true,
                "beq" | "beqi" | "beqz" => a == b,
                "bne" | "bnei" | "bnez" => a != b,
                "bltu" | "bltui" => a < b,
                "bgeu" | "bgeui" => a >= b,
                "bany" | "bnone" => (a & b != 0) == (name == "bany"),
                "bbsi" | "bbci" => (a >> b & 1 != 0) == (name == "bbsi"),
                _ => panic!("{instruction}"),
            };
            if is_taken {
                at = function.body.iter().position(|line| *line == Line::Label(label.into())).unwrap();
            }
            continue;
        }
        let result = match name {
            "ret" => return [&effects[..], &registers[2..4]].concat(),
            "s32i" => {
                effects.extend([a, b.wrapping_add(c)]);
                continue;
            }
            "call0" => {
                effects.extend(&registers[2..4]);
                registers = [effects.len() as u32; 16];
                continue;
            }
            "movi" | "mov" => b,
            "and" => b & c,
            "add" | "addi" => b.wrapping_add(c),
            "addx4" => (b << 2).wrapping_add(c),
            "slli" => b << c,
            "srli" => b >> c,
            "extui" => b >> c & ((1 << value(3)) - 1),
            "l32i" => b.wrapping_add(c).wrapping_mul(7),
            "moveqz" if c == 0 => b,
            "moveqz" => a,
            _ => panic!("{instruction}"),
        };
        registers[number(0) as usize] = result;
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn shortening_changes_no_result(
        text in program(),
        inputs in prop::collection::vec(prop::array::uniform4(prop_oneof![0..5u32, any::<u32>()]), 8),
    ) {
        let before = parse(&text).unwrap().functions.remove(0);
        let mut after = parse(&text).unwrap().functions.remove(0);
        peephole::optimise(&mut after);
        tails::share(&mut after);
        for input in inputs {
            prop_assert_eq!(run(&before, input), run(&after, input), "{}became\n{}", text, after);
        }
    }
}
