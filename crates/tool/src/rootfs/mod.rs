//! A root as the board sees it, whether the user has it as a folder or as an image. All paths are board paths.

mod changing;
mod copies;
mod destination;
mod exclusions;
mod flashing;
mod fstab;
mod layout;
mod listing;
mod mount;
mod mounting;
mod opening;
mod record;
mod status;
mod sysctl;
mod view;
mod written;

pub use self::destination::{Destination, Target};
pub use self::exclusions::Exclusions;
pub(crate) use self::mount::Unread;
pub use self::opening::Partitions;
pub(crate) use self::record::Record;
pub use self::status::{File, Status};
pub use self::sysctl::DefaultStack;
pub(crate) use self::sysctl::has_fixed_default_stack;
pub use self::view::Rootfs;
pub use self::written::Written;
