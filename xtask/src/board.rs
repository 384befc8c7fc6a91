//! The emulated boards, and the ways in which they can hold a root.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FileSystem {
    /// In place from flash, each file on a page boundary
    Romfs,
    /// In place from flash, files only 16-aligned
    Romfs16,
    /// In place from flash; keeps setuid bits, and root owns every file
    Cramfs,
    /// Compressed cramfs: no in-place support, so text is copied to RAM
    Compressed,
    /// Copied to RAM at boot and run in place there; writable
    Ramfs,
}

impl FileSystem {
    pub fn runs_from_ram(self) -> bool {
        matches!(self, Self::Compressed | Self::Ramfs)
    }
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, clap::ValueEnum, serde::Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum Board {
    /// One bus and a mainline kernel
    #[default]
    Dc233c,
    /// The same with the newest kernel that Debian has, which is built only when this is named
    Dc233cNewest,
    /// Two buses, and a kernel that behaves as the ESP32-S3 fork of Linux 6.11 does
    Esp32s3,
    /// The same as with Linux 6.5: RAM's code is elsewhere, and AT_EXECFN is no address
    Esp32s3Old,
    /// The same with RAM's code where no known firmware puts it
    Esp32s3Shifted,
}

/// The option that chooses a board and how it holds its root.
#[derive(clap::Args)]
pub struct Choice {
    /// The board to emulate
    #[arg(long, value_enum, default_value_t)]
    pub board: Board,
    /// How the board holds its root [default: romfs on dc233c, cramfs on esp32s3]
    #[arg(long, value_enum)]
    file_system: Option<FileSystem>,
}

impl Choice {
    pub fn file_system(&self) -> FileSystem {
        self.file_system.unwrap_or(self.board.usual_file_system())
    }
}

impl Board {
    pub fn name(self) -> &'static str {
        match self {
            Self::Dc233c => "dc233c",
            Self::Dc233cNewest => "dc233c-newest",
            Self::Esp32s3 => "esp32s3",
            Self::Esp32s3Old => "esp32s3-old",
            Self::Esp32s3Shifted => "esp32s3-shifted",
        }
    }

    pub fn has_two_buses(self) -> bool {
        !matches!(self, Self::Dc233c | Self::Dc233cNewest)
    }

    pub fn usual_file_system(self) -> FileSystem {
        if self.has_two_buses() { FileSystem::Cramfs } else { FileSystem::Romfs }
    }

    pub fn flash_start(self) -> u32 {
        if self.has_two_buses() { xtensa_fdpic::emulator::FLASH_START } else { 0xf800_0000 }
    }

    /// How far RAM's place on the instruction bus is from that on the data bus.
    pub fn bus_distance(self) -> u32 {
        match self {
            Self::Dc233c | Self::Dc233cNewest => 0,
            Self::Esp32s3 => 0x0600_0000,
            Self::Esp32s3Old => 0x0580_0000,
            Self::Esp32s3Shifted => 0x05a3_0000,
        }
    }
}
