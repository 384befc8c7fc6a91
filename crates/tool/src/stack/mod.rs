//! How much stack programs need: as their code shows it, and as a run has measured it.

pub mod measurement;
