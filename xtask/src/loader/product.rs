//! The files for the board that are made from Rust.

pub struct Product {
    /// What messages call it.
    pub title: &'static str,
    pub package: &'static str,
    /// Its name in `target/`.
    pub file: &'static str,
    /// Assembled in this order, before the compiled Rust.
    pub assembly: &'static [&'static str],
    pub linker_script: &'static str,
    pub linker_flags: &'static str,
    pub exports: &'static str,
    pub text_limit: u32,
    pub stack_limit: u32,
}

pub const LOADER: Product = Product {
    title: "the loader",
    package: "ldso",
    file: "ld-xtensa-fdpic.so",
    assembly: &[
        "asm/macros.S",
        "asm/variables.S",
        "asm/start.S",
        "asm/machine.S",
        "asm/names.S",
        "asm/resolvers.S",
        "asm/functions.S",
    ],
    linker_script: "ldscripts/loader.ld",
    // Only the loader itself looks anything up in this file, so one kind of hash table will do.
    linker_flags: "-soname ld-uClibc.so.1 --hash-style=gnu",
    exports: "{ global: *; local: _start; __ROFIXUP_*; };",
    text_limit: 54_500,
    stack_limit: 2048,
};

pub const SERVER: Product = Product {
    title: "the server",
    package: "xtensa-fdpic-server",
    file: "xtensa-fdpic-server",
    assembly: &["asm/macros.S", "asm/machine.S", "crates/server/start.S"],
    linker_script: "crates/bare/companion.ld",
    // The stack also holds the arguments and the environment.
    linker_flags: "-e _start --hash-style=sysv -z stack-size=32768",
    exports: "{ local: *; };",
    // The whole file then stays below 64,000 bytes.
    text_limit: 62_000,
    stack_limit: 8192,
};

pub const CRASH_LIBRARY: Product = Product {
    title: "the crash library",
    package: "xtensa-fdpic-crash",
    file: "libxtensa-fdpic-crash.so",
    assembly: &["asm/macros.S", "asm/machine.S", "crates/crash/start.S"],
    linker_script: "crates/bare/companion.ld",
    linker_flags: "-e 0 -soname libxtensa-fdpic-crash.so --hash-style=sysv",
    exports: "{ local: *; };",
    text_limit: 16_000,
    // The size of its `work_stack`.
    stack_limit: 3072,
};
