//! Which board is meant, and a visit to it.

use std::path::{Path, PathBuf};

use anyhow::Result;

use super::line::Line;
use super::login::Account;
use super::port::Serial;
use super::shell::Shell;
use super::turn::Turn;
use crate::output::Output;

pub struct Route {
    way: Way,
    serial: Serial,
    account: Account,
}

enum Way {
    Port(PathBuf),
    Ssh(String),
}

/// The console is as it was found once this is dropped.
pub struct Connection {
    pub shell: Shell,
    turn: Option<Turn>,
}

impl Route {
    pub fn to_port(port: &Path, serial: &Serial) -> Self {
        Self::new(Way::Port(port.into()), serial)
    }

    pub fn over_ssh(host: &str, serial: &Serial) -> Self {
        Self::new(Way::Ssh(host.into()), serial)
    }

    fn new(way: Way, serial: &Serial) -> Self {
        Self { way, serial: serial.clone(), account: Account::new(&serial.user) }
    }

    pub fn stop_asking(&mut self) {
        self.account.stop_asking();
    }

    pub fn connect(&mut self, output: &Output) -> Result<Connection> {
        let patience = self.serial.patience();
        Ok(match &self.way {
            Way::Ssh(host) => Connection { shell: Shell::over_ssh(host, patience)?, turn: None },
            Way::Port(port) => {
                let turn = Some(Turn::take(port, output));
                let line = Line::serial(port, self.serial.baud)?;
                Connection { shell: Shell::on_console(line, &mut self.account, patience)?, turn }
            }
        })
    }
}

impl Connection {
    /// Whether others may be waiting for its line.
    pub fn is_shared(&self) -> bool {
        self.turn.is_some()
    }

    /// Leaves the console at the shell's prompt, with any program that was in the foreground running behind it.
    #[cfg(unix)]
    pub fn into_turn(mut self) -> Option<Turn> {
        self.close_with("bg");
        self.turn.take()
    }

    pub fn close(&mut self) {
        self.close_with("fg");
    }

    fn close_with(&mut self, resume: &str) {
        let overheard = self.shell.close(resume);
        self.turn.iter().for_each(|turn| turn.pass_on(overheard.as_bytes()));
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.close();
    }
}
