//! Writes the first inputs of each fuzz target to fuzz/corpus.

use std::fs;
use std::path::Path;

use xtensa_fdpic_testkit::hostile;

fn main() -> std::io::Result<()> {
    for target in hostile::TARGETS {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fuzz/corpus").join(target.name);
        fs::create_dir_all(&folder)?;
        for (index, seed) in (target.seeds)().iter().enumerate() {
            fs::write(folder.join(format!("seed-{index}")), seed)?;
        }
    }
    Ok(())
}
