//! The way to a running board: a serial console or ssh, and the shell behind it.

mod line;
mod login;
mod port;
mod route;
mod shell;
mod turn;
mod wire;

pub(crate) use line::{Line, Traffic};
pub use port::{Port, Serial, VARIABLE as PORT_VARIABLE};
pub(crate) use route::{Connection, Route};
pub(crate) use shell::{Shell, quote};
pub(crate) use turn::Listener;
pub(crate) use wire::read_aside;
