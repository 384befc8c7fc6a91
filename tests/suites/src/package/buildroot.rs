//! The Buildroot package, under a makefile that takes Buildroot's steps in its order.

use std::fs;
use std::os::unix::fs::symlink;

use anyhow::{Result, ensure};
use xtask::root::{Rootfs, TestRoot};
use xtask::system;

use super::newcomer::{Newcomer, PREFIX};
use crate::tool::fixture::Tool;

/// It strips `target`, and then runs the hooks from a script, on a copy for each of two file systems.
const MAKEFILE: &str = r#"
qstrip = $(strip $(subst ",,$(1)))
BINARIES_DIR = $(CURDIR)/images
STRIPCMD = $(TARGET_CROSS)strip
BR_BUILDING = y
$(foreach option,_FAST_CONSTANTS _DEBUG_SERVER _CRASH_REPORTS _PACK,$(eval BR2_PACKAGE_LD_XTENSA_FDPIC$(option) = y))
BR2_PACKAGE_LD_XTENSA_FDPIC = y
include $(BR2_EXTERNAL_XTENSA_FDPIC_PATH)/external.mk

.PHONY: all finalize cramfs jffs2
all: cramfs jffs2
finalize: ; find target -type f | xargs $(STRIPCMD)
cramfs jffs2: TARGET_DIR = $(CURDIR)/$@
cramfs jffs2: finalize
	rm -rf $@ && cp -a target $@
	$(file >$@.sh)$(foreach hook,$(LD_XTENSA_FDPIC_ROOTFS_PRE_CMD_HOOKS),$(file >>$@.sh,$($(hook))))
	sh -e $@.sh
"#;
const KEEP_SYMBOLS: &str = r#"BR2_PACKAGE_LD_XTENSA_FDPIC_PACK_OPTS='"--debug-dir $(BINARIES_DIR)/symbols"'"#;

pub fn works_from_tarball() -> Result<()> {
    makes_two_images(&Newcomer::with_tarball()?, PREFIX)
}

pub fn works_from_written_files() -> Result<()> {
    let user = Newcomer::new()?;
    symlink(Tool::build()?.command("files").get_program(), user.path("bin/xtensa-fdpic"))?;
    user.run("xtensa-fdpic files sdk", 0)?;
    makes_two_images(&user, "sdk")
}

fn makes_two_images(user: &Newcomer, top: &str) -> Result<()> {
    let (root, cross) = (Rootfs::project()?, system::toolchain()?.prefix);
    let root = root.path().display();
    fs::write(user.path("Makefile"), MAKEFILE)?;
    user.run(&format!("cp -a {root} target"), 0)?;
    let make = |options: &str| {
        let tree = format!("BR2_EXTERNAL_XTENSA_FDPIC_PATH=$HOME/{top}/share/xtensa-fdpic/buildroot");
        let done = ["with fast constants", "the debug server as", "the crash library as", "Packed "];
        user.expect(&format!("make TARGET_CROSS={cross} {tree} {options}"), 0, &done)?;
        user.run("diff -r --no-dereference cramfs jffs2", 0)
    };

    // Side files must outlast the second file system, and a second build.
    for _ in 0..2 {
        make(KEEP_SYMBOLS)?;
        user.expect(&format!("{cross}nm images/symbols/usr/bin/ldd.debug"), 0, &[" T main\n"])?;
    }
    user.run(&format!("diff -r --no-dereference {root} target"), 0)?;
    let size = |path: &str| fs::metadata(user.path(path)).map(|file| file.len());
    let packed = size("cramfs/usr/bin/ldd")?;

    make("")?;
    user.expect(&format!("{cross}nm target/usr/bin/ldd"), 0, &["no symbols"])?;
    ensure!(size("cramfs/usr/bin/ldd")? == packed, "keeping the symbols made the image larger");
    Ok(())
}
