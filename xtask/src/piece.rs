//! `cargo xtask path`: the pieces of the test system, for use outside xtask.

use crate::board::Board;
use crate::loader;
use crate::system::{self, binutils, busybox, cxx_toolchain, emulator, kernel, kernel_headers, toolchain};
use anyhow::Result;
use clap::ValueEnum;
use std::path::PathBuf;

#[derive(Clone, Copy, ValueEnum)]
pub enum Piece {
    /// The prefix of as, ld, objdump and the rest
    Binutils,
    /// The C compiler
    Gcc,
    /// The C++ compiler
    #[value(name = "g++")]
    Gxx,
    /// uClibc-ng, its loader and libgcc_s
    Sysroot,
    Busybox,
    Kernel,
    /// The emulator
    Qemu,
    KernelHeaders,
    /// The board's device tree
    Dtb,
    /// The same with Ethernet
    NetworkDtb,
    /// QEMU's description of the dc233c
    CoreSource,
    UclibcSource,
    BusyboxSource,
    /// The debugger for the host
    Gdb,
    /// The debug server for any board
    #[value(alias = "gdbserver")]
    Server,
    /// The library behind LD_DEBUG=crash
    CrashLibrary,
}

impl Piece {
    /// Builds the piece unless it is cached.
    pub fn path(self, board: Board) -> Result<PathBuf> {
        Ok(match self {
            Self::Binutils => binutils()?.into(),
            Self::Gcc => (toolchain()?.prefix + "gcc").into(),
            Self::Gxx => (cxx_toolchain()?.prefix + "g++").into(),
            Self::Sysroot => toolchain()?.sysroot,
            Self::Busybox => busybox()?.join("busybox"),
            Self::Kernel => kernel(board)?.file,
            Self::Qemu => emulator(board)?,
            Self::KernelHeaders => kernel_headers()?,
            Self::Dtb => kernel(board)?.dtb,
            Self::NetworkDtb => kernel(board)?.network_dtb,
            Self::CoreSource => system::core_source()?,
            Self::UclibcSource => system::uclibc_source()?,
            Self::BusyboxSource => system::busybox_source()?,
            Self::Gdb => system::gdb()?,
            Self::Server => loader::server()?,
            Self::CrashLibrary => loader::crash_library()?,
        })
    }
}
