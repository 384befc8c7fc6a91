//! The server's side of gdb's remote protocol: packets, and the requests in them.
//!
//! It runs on the board as part of the server, so it allocates nothing and cannot panic.
#![no_std]

mod fields;
mod packet;
mod register;
mod request;
pub mod signal;

pub use fields::{Data, Numbers, ThreadId};
pub use packet::{INTERRUPT, PACKET_SIZE, Received, Receiver, START, escape, frame};
pub use register::Register;
pub use request::{Action, Actions, FileRequest, Motion, Object, Point, PointKind, Request};
