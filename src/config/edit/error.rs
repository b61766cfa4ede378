//! The error of an edit.

use crate::diagnostics::Problem;

/// Why the configuration file was left unchanged.
#[derive(Debug)]
pub enum Error {
    /// The file cannot be read as it stands.
    Mistakes(Vec<Problem>),
    /// The change makes no sense, or would have no effect.
    Refused(String),
    /// The system refused, for example because the file or its folder is read-only.
    Failed(String),
}
