//! How a plan failed.

use crate::directory::Error;
use crate::ldap::Step;
use crate::ldap::profile::Cause;

/// The step at which a plan stopped, and why.
#[derive(Debug)]
pub struct Failure {
    pub step: Step,
    pub error: Error,
    /// What the server's diagnostic means, if its profile knows.
    pub cause: Option<Cause>,
    /// Whether earlier steps stay in force although they should have been undone.
    pub is_partial: bool,
}

impl Failure {
    /// Whether the directory may hold some or all of the plan in spite of the failure.
    pub fn may_be_in_force(&self) -> bool {
        self.is_partial || matches!(self.error, Error::OutcomeUnknown(_))
    }
}
