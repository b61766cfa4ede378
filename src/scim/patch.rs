//! PATCH (RFC 7644 3.5.2): a body is read into clean operations, which are applied in memory.

mod apply;
mod operation;
mod read;
#[cfg(test)]
mod tests;

pub use operation::{Action, Operation};
pub use read::{asks_to_disable, read};
