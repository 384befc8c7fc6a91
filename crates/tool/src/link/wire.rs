//! What carries the bytes: a serial port, or the pipes of the user's `ssh`.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serial2::SerialPort;

pub enum Wire {
    Serial(SerialPort),
    Ssh(Child, Receiver<Vec<u8>>),
}

impl Wire {
    /// DTR and RTS are left alone, since a board's reset and boot pins follow them when they differ.
    pub fn serial(path: &Path, baud: u32) -> Result<Self> {
        let port = SerialPort::open(path, baud).map_err(|error| match error.kind() {
            ErrorKind::PermissionDenied if cfg!(unix) => {
                anyhow::anyhow!("{error}; join the group that owns it, often dialout or uucp")
            }
            _ => error.into(),
        });
        port.map(Self::Serial).with_context(|| format!("cannot open {} as a serial port", path.display()))
    }

    /// `ssh` asks for a password itself, on the terminal.
    pub fn ssh(host: &str, command: &str) -> Result<Self> {
        ensure!(!host.is_empty() && !host.starts_with('-'), "{host:?} is not the name of a host");
        let mut ssh = Command::new("ssh");
        ssh.args(["-T", host, command]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = ssh.spawn().context("cannot start ssh")?;
        let output = child.stdout.take().context("ssh has no output")?;
        Ok(Self::Ssh(child, read_aside(output)))
    }

    /// Returns nothing if the time runs out first.
    pub fn read(&mut self, patience: Duration) -> io::Result<Vec<u8>> {
        match self {
            Self::Serial(port) => {
                let mut bytes = [0; 4096];
                port.set_read_timeout(patience.max(Duration::from_millis(1)))?;
                match port.read(&mut bytes) {
                    Ok(0) => Err(io::Error::other("the port has gone")),
                    Ok(size) => Ok(bytes[..size].into()),
                    Err(error) if is_passing(&error) => Ok(Vec::new()),
                    Err(error) => Err(error),
                }
            }
            Self::Ssh(_, pieces) => match pieces.recv_timeout(patience) {
                Err(RecvTimeoutError::Disconnected) => Err(io::Error::other("ssh has ended")),
                piece => Ok(piece.unwrap_or_default()),
            },
        }
    }

    /// Returns how much was taken, which may be nothing.
    pub fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = match self {
            Self::Serial(port) => {
                port.set_write_timeout(Duration::from_secs(1)).and_then(|()| port.write(bytes))
            }
            Self::Ssh(child, _) => {
                let written = child.stdin.as_mut().and_then(|input| input.write(bytes).ok());
                written.ok_or_else(|| io::Error::other("ssh has ended"))
            }
        };
        written.or_else(|error| if is_passing(&error) { Ok(0) } else { Err(error) })
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        if let Self::Ssh(child, _) = self {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

/// Reads on a thread of its own, so that the caller can wait with a limit.
pub fn read_aside(mut input: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    let (sender, pieces) = mpsc::channel();
    thread::spawn(move || {
        let mut bytes = [0; 4096];
        while let Ok(size @ 1..) = input.read(&mut bytes) {
            if sender.send(bytes[..size].to_vec()).is_err() {
                break;
            }
        }
    });
    pieces
}
