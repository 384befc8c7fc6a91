//! uClibc-ng comes from a part of Debian that changes, so what arrives is checked before anything is built from it.

use std::fs;
use std::path::Path;

use anyhow::{Result, ensure};
use sha2::{Digest, Sha256};
use walkdir::WalkDir;

use crate::cache::{self, Key};

const VERSION: &str = "1.0.54";
/// Of the contents of its files, in the order of their paths' bytes.
const SHA256: &str = "b28a0a902b2303e8ae7e4ddb32f50f2aef80ad4ad212030724619362a12fc200";

pub fn check_uclibc(source: &Path) -> Result<()> {
    cache::step("uclibc-pin", &Key::new().step(source).text(SHA256), |_| check(source)).map(drop)
}

fn check(source: &Path) -> Result<()> {
    let mut files = WalkDir::new(source).into_iter().collect::<Result<Vec<_>, _>>()?;
    files.retain(|entry| entry.file_type().is_file());
    files.sort_by(|one, other| one.path().as_os_str().cmp(other.path().as_os_str()));
    let mut hash = Sha256::new();
    for file in files {
        hash.update(fs::read(file.path())?);
    }
    let found = hex::encode(hash.finalize());
    ensure!(
        found == SHA256,
        "{} is not uClibc-ng {VERSION}: its checksum is {found}. To take it up, change {} and run every test",
        source.display(),
        file!()
    );
    Ok(())
}
