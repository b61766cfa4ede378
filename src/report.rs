//! Lists the accounts that need an administrator's eye, from the directory and the audit log. It
//! writes nothing.

mod compile;
mod history;
mod sections;
mod spreadsheet;
mod text;

pub use compile::compile;
pub use history::History;
pub use sections::Report;
pub use spreadsheet::to_csv;
pub use text::Text;
