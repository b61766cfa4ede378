//! Text that a person wrote: decoding it, reading its TOML, and reporting every mistake in one
//! pass with its file, line and fix. It does no I/O.

mod document;
mod problem;
mod section;
mod suggest;
pub mod text;

pub use document::Document;
pub use problem::Problem;
pub use section::{Report, Section};
pub use suggest::suggest;
