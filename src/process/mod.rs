//! What there is one of in a process: the list of objects, their life cycle, the locks, the heap and the stack.

mod allocate;
mod chain;
mod debugger;
mod globals;
mod life;
mod linker;
mod locks;
mod object;
mod stack;

pub use debugger::Change;
pub use life::Life;
pub use linker::Mode;
pub use locks::{Guard, Held, LoadLock, Loading, Starting, WriterLock};
pub use object::Traits;
pub use stack::AUXV_TYPES;
