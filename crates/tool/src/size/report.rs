//! What `size` has found.

use serde::Serialize;

use super::changes::Change;
use super::measure::Sizes;

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub sizes: Sizes,
    /// With two roots, the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<Sizes>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub changes: Option<Vec<Change>>,
    /// Empty if the limits are kept.
    pub over_limit: Vec<Excess>,
    #[serde(skip)]
    pub lists_all: bool,
}

#[derive(Serialize)]
pub struct Excess {
    /// None for the root's flash; otherwise this is about a program's RAM.
    pub program: Option<String>,
    /// None for a program that does not start, and so cannot be shown to keep the limit.
    pub size: Option<u64>,
    pub limit: u64,
}
