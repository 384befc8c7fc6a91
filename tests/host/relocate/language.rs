use xtensa_fdpic::relocate::{NESTING_LIMIT, apply};

use crate::builder::{BASE, File, Order, Section};
use crate::{assert_fails, memory_after};

/// Eight bytes to write, and four to read.
const MEMORY: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 9, 200, 30, 40];

fn file(bits: usize, instruction: &str, arguments: &[u64]) -> File {
    let entry = Order::Little.relocation(bits, &[&[0, BASE], arguments].concat());
    File::new(&MEMORY, &entry, format!("{instruction}\0").as_bytes())
}

fn run(instruction: &str, arguments: &[u64]) -> Result<Vec<u8>, String> {
    memory_after(&file(32, instruction, arguments))
}

/// With b = 7 and c = 2.
fn value_in(bits: usize, expression: &str) -> Result<u64, String> {
    let stores: String = (0..8).map(|byte| format!("*(a+{byte})=z>>{};", byte * 8)).collect();
    let memory = memory_after(&file(bits, &format!("z={expression};{stores}"), &[7, 2]))?;
    Ok(u64::from_le_bytes(memory[..8].try_into().unwrap()))
}

fn value(expression: &str) -> Result<u64, String> {
    value_in(32, expression)
}

#[test]
fn integer_operators() {
    let cases = [
        ("b+c", 9),
        ("b-c", 5),
        ("b*c", 14),
        ("b/c", 3),
        ("b%c", 1),
        ("b|8", 15),
        ("b&c", 2),
        ("b^c", 5),
        ("b<<c", 28),
        ("b>>c", 1),
        ("010", 10),
        ("100-b-c", 91),
        ("100/b/c", 7),
        ("1<<c<<c", 16),
        ("1+(b*c)+3", 18),
        ("((b))", 7),
    ];
    for (expression, expected) in cases {
        assert_eq!(
            (value(expression), value_in(64, expression)),
            (Ok(expected), Ok(expected)),
            "{expression}"
        );
    }
}

#[test]
fn integers_are_unsigned_and_as_wide_as_the_code_says() {
    let cases = [
        ("0-1", 0xffff_ffff, u64::MAX),
        ("4294967295+1", 0, 1 << 32),
        ("(65536*65536)>>1", 0, 1 << 31),
        ("(0-2)/2", 0x7fff_ffff, u64::MAX / 2),
        ("(0-1)>>31", 1, (1 << 33) - 1),
        ("1<<32", 0, 1 << 32),
        ("1<<64", 0, 0),
        ("b>>(0-1)", 0, 0),
        ("((0-1)>0)?1:2", 1, 1),
        ("*0", 0xffff_ffff, u64::MAX),
    ];
    for (expression, narrow, wide) in cases {
        assert_eq!((value(expression), value_in(64, expression)), (Ok(narrow), Ok(wide)), "{expression}");
    }
    assert_fails(value("4294967296"), "the number is above 4294967295");
    assert_eq!(value_in(64, "18446744073709551615"), Ok(u64::MAX));
    assert_fails(value_in(64, "18446744073709551616"), "the number is above 18446744073709551615");
}

#[test]
fn comparisons_and_boolean_operators() {
    let truth = |condition: String| value(&format!("({condition})?1:0")).unwrap() == 1;
    for (left, right) in [(1, 2), (2, 2), (3, 2)] {
        let found =
            ["==", "!=", "<=", ">=", "<", ">"].map(|operator| truth(format!("{left}{operator}{right}")));
        assert_eq!(
            found,
            [left == right, left != right, left <= right, left >= right, left < right, left > right]
        );
    }
    for (left, right) in [(false, false), (false, true), (true, false), (true, true)] {
        let (one, other) = (u8::from(left), u8::from(right));
        let found = ["==", "!=", "&&", "||"].map(|operator| truth(format!("({one}>0){operator}({other}>0)")));
        assert_eq!(found, [left == right, left != right, left && right, left || right]);
    }
    assert!(truth("b==7==(c==2)".into()));
    assert!(truth("(b>c)?(c==2):(c==3)".into()));
}

#[test]
fn choices_chain_to_the_right() {
    assert_eq!(value("(b<c)?1:(b==c)?2:3"), Ok(3));
    assert_eq!(value("(b>c)?(b==c)?1:2:3"), Ok(2));
}

#[test]
fn what_is_not_needed_is_not_evaluated() {
    assert_eq!(value("(c==2)?5:(b/0)"), Ok(5));
    assert_eq!(value("(c!=2)?y:6"), Ok(6));
    assert_eq!(value("((c==2)||(y==0)||((b/0)==0))?1:0"), Ok(1));
    assert_eq!(value("((c!=2)&&(y==0))?1:0"), Ok(0));
}

#[test]
fn different_operators_need_brackets() {
    let mixed =
        ["b+c*2", "b+c-1", "b<<c>>1", "b<c?1:2", "(b<c)?1+1:2", "(b<c)?1:2+2", "*a+1", "b+*a", "b**a"];
    for expression in mixed {
        assert_fails(value(expression), "different operators need brackets");
    }
}

#[test]
fn types_are_checked_even_where_nothing_is_evaluated() {
    let cases = [
        ("z=b<c;", "a variable's value must be an integer, not a boolean"),
        ("?b\"no\";", "a check must be a boolean, not an integer"),
        ("*(b<c)=1;", "an address must be an integer"),
        ("*a=b<c;", "a stored value must be an integer"),
        ("z=*(b<c);", "an address must be an integer"),
        ("z=b?1:2;", "a condition must be a boolean"),
        ("z=(b>c)?1:(b<c);", "the second must be an integer, not a boolean"),
        ("z=(b>c)?1:((b<c)+1);", "`+` cannot take a boolean and an integer"),
        ("?b&&c\"\";", "`&&` cannot take an integer and an integer"),
        ("?(b<c)==1\"\";", "`==` cannot take a boolean and an integer"),
        ("?b<c<3\"\";", "`<` cannot take a boolean and an integer"),
        ("?(b<c)|(b>c)\"\";", "`|` cannot take a boolean and a boolean"),
    ];
    for (instruction, error) in cases {
        assert_fails(run(instruction, &[7, 2]), error);
    }
}

#[test]
fn syntax_errors_say_where() {
    let cases = [
        ("*a=b", "expected `;`, found the end, at column 5 of `*a=b`"),
        ("*a= b;", "found a space, at column 4"),
        ("*a=b;\n", "found the byte 0x0a, at column 6"),
        ("*a=0x10;", "expected `;`, found `x`"),
        ("*a=-1;", "found `-`"),
        ("A=1;", "expected a variable, `?` or `*`, found `A`"),
        ("ab=1;", "expected `=`, found `b`"),
        ("*a=(b;", "expected `)`"),
        ("*a=(b>1)?1;", "expected `:`"),
        (";", "found `;`"),
        ("?b>1;", "expected `\"`"),
        ("?b>1\"open;", "the message has no end, at column 5"),
    ];
    for (instruction, error) in cases {
        assert_fails(run(instruction, &[7]), error);
    }
}

#[test]
fn a_failed_check_gives_its_message() {
    let instruction = "?b<256\"\"\"rom\"\" is full; sorry\x1b\";*a=b;";
    assert_eq!(run(instruction, &[255]).unwrap()[0], 255);
    let expected = ".customreloc [2]: entry 1 at offset 0x0: statement 1: \"rom\" is full; sorry\\u{1b}";
    assert_eq!(run(instruction, &[256]).unwrap_err(), expected);
    assert_fails(run("?b<1\"\";", &[1]), "the check failed");
}

#[test]
fn a_short_jump_reaches_128_back_and_127_on() {
    let jump =
        |target| run("d=b-a-1;?(d<128)||(d>(0-129))\"out of reach\";*a=d;", &[target]).map(|bytes| bytes[0]);
    assert_eq!((jump(BASE - 127), jump(BASE + 128)), (Ok(0x80), Ok(0x7f)));
    assert_fails(jump(BASE - 128), "out of reach");
    assert_fails(jump(BASE + 129), "out of reach");
}

#[test]
fn faults_at_run_time() {
    assert_fails(run("c=1;*a=b/(c-1);", &[7]), "entry 1 at offset 0x0: statement 2: division by zero");
    assert_fails(run("*a=b%0;", &[7]), "division by zero");
    assert_fails(run("*a=c;", &[7]), "the variable `c` is not set");
    assert_fails(run("*(a+12)=1;", &[]), "the file holds no byte for the address 0x100c");
    assert_fails(run("*(a-1)=1;", &[]), "the file holds no byte for the address 0xfff");
}

#[test]
fn variables() {
    let arguments: Vec<u64> = (2..=40).collect();
    assert_eq!(run("*a=z;a=a+1;z=b;*a=z;", &arguments).unwrap()[..2], [26, 2]);
    let entries =
        [Order::Little.relocation(32, &[0, BASE]), Order::Little.relocation(32, &[5, BASE])].concat();
    let leaking = File::new(&MEMORY, &entries, b"q=1;\0*a=q;\0");
    assert_fails(memory_after(&leaking), "entry 2 at offset 0xc: statement 1: the variable `q` is not set");
}

#[test]
fn a_store_takes_a_whole_expression_as_its_address_and_the_low_byte_as_its_value() {
    assert_eq!(run("*(a)+2=b;*a+1=b>>8;", &[0x1234]).unwrap()[..4], [0, 0x12, 0x34, 0]);
    assert_eq!(run("", &[]).unwrap(), MEMORY);
}

#[test]
fn reads() {
    assert_eq!(value("*(a+9)"), Ok(200));
    assert_eq!(value("b+(*(a+8))"), Ok(16));
    assert_eq!(value("*(a+12)"), Ok(0xffff_ffff));
    let mut indirect = file(32, "*a=**(a+8);", &[]);
    indirect.sections.push(Section::loaded(".low", 9, &[77]));
    assert_eq!(memory_after(&indirect).unwrap()[0], 77);
}

#[test]
fn reading_a_relocated_byte_gives_the_linkers_value_and_a_warning() {
    let reading = file(32, "*(a+8)=1;*a=*(a+8);", &[]);
    assert_eq!(memory_after(&reading).unwrap()[0], 9);
    let warnings = apply(&reading.bytes()).unwrap().warnings;
    assert!(
        matches!(&warnings[..], [one] if one.contains("entry 1 at offset 0x0 reads the relocated byte at 0x1008"))
    );
    assert!(apply(&file(32, "*a=*(a+8);", &[]).bytes()).unwrap().warnings.is_empty());
}

#[test]
fn nesting_has_a_limit_and_length_has_none() {
    let brackets = |depth| format!("{}b{}", "(".repeat(depth), ")".repeat(depth));
    assert_eq!(value(&brackets(NESTING_LIMIT)), Ok(7));
    for deep in [brackets(NESTING_LIMIT + 1), "*".repeat(100_000) + "a", "(b<c)?1:".repeat(100_000) + "2"] {
        let error = value(&deep).unwrap_err();
        assert!(
            error.contains("entry 1 at offset 0x0: nested more than 64 deep") && error.len() < 200,
            "{error}"
        );
    }
    assert_eq!(value(&("1+".repeat(100_000) + "1")), Ok(100_001));
}
