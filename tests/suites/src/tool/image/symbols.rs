//! `symbolize` takes only the build that the image has, though another has the same size.

use std::fs;

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSegment, ObjectSymbol};

use super::editing::Desk;

pub fn are_matched() -> Result<()> {
    let desk = Desk::new()?;
    let root = desk.own_root()?;
    for (own, other) in [(".", "other"), ("with-id", "other-with-id")] {
        desk.run("add", &root, &format!("{own}/libgreet.so --pack -o new.cramfs"))?;
        let line = |folder: &str| {
            let bytes = fs::read(desk.path(folder).join("libgreet.so"))?;
            let file = object::File::parse(&*bytes)?;
            let offset = file.symbol_by_name("answer").context("no function")?.address();
            let size = file.segments().next().context("no text")?.size();
            anyhow::Ok(format!("crash: #0 0x42000000 /lib/libgreet.so+{offset:#x}/{size:#x}\n"))
        };
        ensure!(line(own)? == line(other)?, "the builds differ in size, so this would prove nothing");
        fs::write(desk.path("log"), line(own)?)?;
        for (folder, is_taken) in [(own, true), (other, false)] {
            let printed =
                desk.run("symbolize", "new.cramfs".as_ref(), &format!("log --debug-dir {folder}"))?;
            ensure!(printed.contains("answer at ") == is_taken, "with the symbols in {folder}: {printed}");
        }
    }
    Ok(())
}
