//! PATCH (RFC 7644 3.5.2): a body is read into clean operations, which are applied in memory.

mod apply;
mod budget;
mod disable;
mod list;
mod meaning;
#[cfg(test)]
mod model_tests;
mod operation;
mod parse;
#[cfg(test)]
mod tests;

pub use apply::apply_all;
pub use disable::{asked_active, asks_to_disable};
pub use operation::{Action, Operation};
pub use parse::parse;
