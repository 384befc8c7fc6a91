//! The project's one entry point: `cargo xtask --help`.

fn main() {}
