//! A guest that runs the debug server, which the host reaches through a loopback port.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};

use xtensa_fdpic::debug::script::{Guest, READY, SCRIPT, START_TIME, StillRunning};
use xtensa_fdpic::emulator::{Image, Job, Machine};

use crate::board::Board;
use crate::system;

/// What QEMU's user network expects its guest to be.
const GUEST_ADDRESS: &str = "10.0.2.15";
const GUEST_PORT: u16 = 2345;
const PORT_IS_TAKEN: &str = "Could not set up host forwarding rule";
const PORTS_TRIED: usize = 5;

enum Event {
    Listening { port: u16 },
    Ended(Result<()>),
}

/// The guest is stopped when this is dropped.
pub struct Network {
    port: u16,
    events: Receiver<Event>,
    _keep_running: Sender<()>,
}

impl Network {
    /// Runs the script, which starts the server on `$LINK`, and returns once that listens.
    pub fn start(
        image: Image,
        board: Board,
        qemu_flags: &'static [&str],
        output: impl Write + Send + 'static,
    ) -> Result<Self> {
        let script = format!("ifconfig eth0 {GUEST_ADDRESS} || exit\nexec 2>&1\n. {SCRIPT}");
        let mut job = Job { timeout: None, ..Job::new(["sh", "-c", &script]) };
        job.environment.push(format!("LINK={GUEST_ADDRESS}:{GUEST_PORT}"));

        let (sender, events) = mpsc::channel();
        let (keep_running, dropped) = mpsc::channel::<()>();
        // A machine dies with the thread that booted it, even in the middle of a job. So the job gets another.
        thread::spawn(move || {
            let booted = boot(&image, board, qemu_flags, free_port);
            drop(image);
            thread::spawn(move || {
                let result = booted.and_then(|(mut machine, port)| {
                    let mut watcher = Watcher { output, so_far: Some(Vec::new()), port, events: &sender };
                    machine.stream(&job, io::empty(), &mut watcher, &mut io::stderr())
                });
                sender.send(Event::Ended(result.map(drop))).is_ok()
            });
            dropped.recv()
        });
        match events.recv_timeout(START_TIME).map_err(|_| anyhow!("the server did not start in time"))? {
            Event::Listening { port } => Ok(Self { port, events, _keep_running: keep_running }),
            Event::Ended(Ok(())) => bail!("the server ended before it listened"),
            Event::Ended(Err(error)) => Err(error),
        }
    }
}

impl Guest for Network {
    fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    fn finish(self: Box<Self>, patience: Duration) -> Result<()> {
        match self.events.recv_timeout(patience) {
            Ok(Event::Ended(result)) => result,
            _ => Err(StillRunning.into()),
        }
    }
}

pub fn free_port() -> io::Result<u16> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?.port())
}

/// Another program can take a free port before QEMU does, so several are tried.
pub fn boot(
    image: &Image,
    board: Board,
    qemu_flags: &[&str],
    mut next_port: impl FnMut() -> io::Result<u16>,
) -> Result<(Machine, u16)> {
    let device_tree = system::kernel(board)?.network_dtb;
    for _ in 0..PORTS_TRIED {
        let port = next_port()?;
        let network = format!("user,model=open_eth,restrict=on,hostfwd=tcp:127.0.0.1:{port}-:{GUEST_PORT}");
        match Machine::boot(
            image,
            &[qemu_flags, &["-nic", &network, "-dtb", &device_tree.to_string_lossy()]].concat(),
        ) {
            Err(error) if format!("{error:#}").contains(PORT_IS_TAKEN) => {}
            result => return Ok((result?, port)),
        }
    }
    bail!("QEMU could listen on none of {PORTS_TRIED} loopback ports")
}

/// Passes the guest's output on, and reports when the server says that it listens.
struct Watcher<'a, W> {
    output: W,
    so_far: Option<Vec<u8>>,
    port: u16,
    events: &'a Sender<Event>,
}

impl<W: Write> Write for Watcher<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write_all(bytes)?;
        if let Some(so_far) = &mut self.so_far {
            so_far.extend(bytes);
            if so_far.windows(READY.len()).any(|window| window == READY.as_bytes()) {
                self.so_far = None;
                self.events.send(Event::Listening { port: self.port }).map_err(io::Error::other)?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
