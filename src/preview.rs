//! Plays an identity provider's first sync against the live directory, and writes nothing.

mod changes;
mod cycle;
mod html;
mod input;
mod patch;
mod report;
mod text;

pub use changes::net_changes;
pub use cycle::Cycle;
pub use html::page;
pub use input::{Input, MAX_FILE_BYTES};
pub use report::{Change, Counts, Forecast, Outcome, Report};
pub use text::Text;
