//! Makes start plans from what an ordinary start did, and stores them in the loader's file. The core's `plan` module
//! has the format.

mod making;
mod relied;
mod storing;

pub use making::Plan;
pub use storing::{Stored, reseal, stored_in, with_plans, with_plans_of, without_plans};
