//! What the test system and the loader's compiler are made from. The tool has the sources of the emulator and of gdb.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use xtensa_fdpic::provision::cache::{self, Key};
use xtensa_fdpic::provision::source::Source;

use crate::apt;

const fn debian(pool: &'static str, size: u64, sha256: &'static str, sha1: &'static str) -> Source {
    Source { pool, size, sha256, sha1, upstream: None }
}

pub const BINUTILS: Source = debian(
    "pool/main/b/binutils/binutils-source_2.40-2_all.deb",
    23_991_784,
    "4c03b0d0508f8134200ec083e4dbb81b906efbfa0d7a2bdb7aa0c120aabda246",
    "03c2d1f725051b01b69209c17532f42713f6cf3a",
);
pub const GCC: Source = debian(
    "pool/main/g/gcc-12/gcc-12-source_12.2.0-14+deb12u1_all.deb",
    83_434_328,
    "8f2a5411028dfe216aeb6346b926df0cc7471f375c6a375bf180fbf279af02a1",
    "cff8cc80c3d0402c7b256c79c8789a9ccf241a03",
);
/// From Debian unstable: Xtensa FDPIC came in 1.0.49, which is newer than Debian 12's.
pub const UCLIBC: Source = debian(
    "pool/main/u/uclibc/uclibc-source_1.0.54-1_all.deb",
    1_959_864,
    "4faafafc920dbcd1f171721ace6a95787219330f05326338dfe37f513d78d3a3",
    "d4c431395f0c6766df2ce46699fbaeb097a61b75",
);
pub const BUSYBOX: Source = Source {
    upstream: Some("https://busybox.net/downloads/busybox-1.35.0.tar.bz2"),
    ..debian(
        "pool/main/b/busybox/busybox_1.35.0.orig.tar.bz2",
        2_480_624,
        "faeeb244c35a348a334f4a59e44626ee870fb07b6884d68c10ae8bc19f83a694",
        "36a1766206c8148bc06aca4e1f134016d40912d0",
    )
};
pub const LINUX: Source = debian(
    "pool/updates/main/l/linux-6.12/linux-source-6.12_6.12.122-1~deb12u1_all.deb",
    153_832_296,
    "d83f6bae4232144783042843fd7ce43409abc60edb74a4256581db9c8059d0ac",
    "89881e2b342c721ff5a7311b6c9a08a0c3abee7c",
);
/// From Debian experimental. Only the board `dc233c-newest` needs it.
pub const NEWEST_LINUX: Source = debian(
    "pool/main/l/linux/linux-source-7.3_7.3~rc7-1~exp1_all.deb",
    166_042_412,
    "8bf8ca5ea8b1b307ca698db982ba48d6d223263b4d3dfb1973d055e316c44e75",
    "625bdcdf137c877c3effda5857a178ca1563c524",
);
/// Debian's rustc comes with the source of `core`. These are for x86-64 hosts.
pub const RUSTC: [Source; 5] = [
    debian(
        "pool/updates/main/r/rustc-web/rustc-web_1.96.0+dfsg1-1~deb12u2_amd64.deb",
        4_450_500,
        "8fefe1d6377fe4082f5a9d2a47e095e2d20319eaab9754bd2f0275155c9adf90",
        "e4a046007528e8075099ae15a1ef31821959dcc7",
    ),
    debian(
        "pool/updates/main/r/rustc-web/rust-web-src_1.96.0+dfsg1-1~deb12u2_all.deb",
        45_012_756,
        "9de8597c464d0a9283672973ed7e50092b49a92b95861429043fe8b57468a208",
        "2e8a75279d2b88fa3ace1f150e35b60e408a268d",
    ),
    debian(
        "pool/updates/main/r/rustc-web/libstd-rust-web-1.96_1.96.0+dfsg1-1~deb12u2_amd64.deb",
        21_977_620,
        "3755f30434ae29574c91b0beb86632bee401607b0ac35c3e52810f9a53fae0d1",
        "9471d6ced5e566ba5644bfa6c5e6b0d37a5b19aa",
    ),
    debian(
        "pool/updates/main/r/rustc-web/libstd-rust-web-dev_1.96.0+dfsg1-1~deb12u2_amd64.deb",
        35_890_200,
        "e38dbeaaad673fc63fb47c5140cf34da271ac71c3ecafc828b762c2fb01fe77a",
        "0698ee225ac675a9b5d87370fa38b8e2a6e19429",
    ),
    debian(
        "pool/updates/main/l/llvm-toolchain-22/libllvm22_22.1.8-1~deb12u1_amd64.deb",
        29_378_692,
        "729ec3e943d320515c2bbdc96acfffd7ce34861e62bd5c42726bf586d644dfe2",
        "1c63681ab78825a6772e807bdd11573c6261c17d",
    ),
];

/// Debian replaces Linux and rustc every few weeks, and a later one will do. So the last resort for those is the
/// package that the host's apt offers today, which apt holds to the SHA-256 in its signed index.
pub fn current(packages: &[&str]) -> Result<Vec<PathBuf>> {
    let folder = cache::step("current-packages", &Key::new().text(packages.join(" ")), |job| {
        apt::update()?;
        job.run(Command::new("apt-get").arg("download").args(packages).current_dir(&job.out))
    })?;
    fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect()
}

pub fn linux() -> Result<PathBuf> {
    LINUX.fetch().or_else(|error| {
        eprintln!("warning: {error:#}\nTaking Debian's present Linux 6.12 instead.");
        current(&["linux-source-6.12"])?.pop().context("apt downloaded no Linux")
    })
}
