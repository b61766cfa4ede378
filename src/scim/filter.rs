//! Filters (RFC 7644 3.4.2.2): parsed into an [`Expression`], bound to a resource type as a
//! [`Filter`], and evaluated against resources in memory.

mod bind;
mod evaluate;
mod parse;
#[cfg(test)]
mod tests;

pub use bind::Unbound;
pub use evaluate::{Filter, Operator, Test};
pub use parse::{Expression, PathExpression};
