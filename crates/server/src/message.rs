//! What the server says for itself.

use xtensa_fdpic_bare::text::{Buffer, Text};

pub const NAME: &str = "xtensa-fdpic-server: ";

pub type Message = Buffer<400>;

/// A failure, whose words are in the [`Message`] that was passed down.
pub struct Failed;

impl From<&mut Text> for Failed {
    fn from(_: &mut Text) -> Self {
        Self
    }
}
