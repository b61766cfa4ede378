//! How a subcommand fails, and the exit status of each kind of failure.

use std::process::ExitCode;

use crate::config::edit;
use crate::diagnostics::Problem;

/// Why a subcommand did not succeed.
pub enum Failure {
    /// The configuration has mistakes.
    Configuration(Vec<Problem>),
    /// The arguments ask for something that cannot be done.
    Usage(String),
    /// A check failed, or the work did.
    Run(String),
}

impl Failure {
    /// Prints the failure to standard error, and returns its exit status.
    pub fn report(self) -> ExitCode {
        match self {
            Self::Configuration(problems) => {
                for problem in problems {
                    eprintln!("{problem}");
                }
                ExitCode::from(2)
            }
            Self::Usage(reason) => {
                eprintln!("{reason}");
                ExitCode::from(2)
            }
            Self::Run(reason) => {
                eprintln!("{reason}");
                ExitCode::from(1)
            }
        }
    }
}

impl From<Vec<Problem>> for Failure {
    fn from(problems: Vec<Problem>) -> Self {
        Self::Configuration(problems)
    }
}

impl From<edit::Error> for Failure {
    fn from(error: edit::Error) -> Self {
        match error {
            edit::Error::Mistakes(problems) => Self::Configuration(problems),
            edit::Error::Refused(reason) => Self::Usage(reason),
            edit::Error::Failed(reason) => Self::Run(reason),
        }
    }
}
