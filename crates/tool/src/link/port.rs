//! What the user says about the serial port.

use std::path::PathBuf;
use std::time::Duration;

pub const VARIABLE: &str = "XTENSA_FDPIC_PORT";

/// For a command that always needs one.
#[derive(Clone, clap::Args)]
pub struct Port {
    /// The board's serial console, such as /dev/ttyUSB0 or COM3
    #[arg(long, short, env = VARIABLE)]
    pub port: PathBuf,
    #[command(flatten)]
    pub serial: Serial,
}

#[derive(Clone, clap::Args)]
pub struct Serial {
    /// The port's speed
    #[arg(long, value_name = "RATE", default_value_t = Self::USUAL_BAUD, value_parser = clap::value_parser!(u32).range(50..))]
    pub baud: u32,
    /// Who logs in on the console. A password is asked for, or taken from XTENSA_FDPIC_PASSWORD
    #[arg(long, value_name = "NAME", default_value = Self::USUAL_USER)]
    pub user: String,
    /// Give up on a board that has not answered for this long
    #[arg(long, value_name = "SECONDS", default_value_t = Self::USUAL_TIMEOUT, value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,
}

impl Serial {
    pub const USUAL_BAUD: u32 = 115_200;
    const USUAL_USER: &str = "root";
    const USUAL_TIMEOUT: u32 = 60;

    pub fn patience(&self) -> Duration {
        Duration::from_secs(self.timeout.into())
    }
}

impl Default for Serial {
    fn default() -> Self {
        Self { baud: Self::USUAL_BAUD, user: Self::USUAL_USER.into(), timeout: Self::USUAL_TIMEOUT }
    }
}
