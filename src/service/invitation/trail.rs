//! The audit log's lines about links. None holds a link or a password.

use jiff::Timestamp;

use crate::api::{RequestedState, WriteAttempt};
use crate::gateway::WriteRecord;
use crate::scim::Error;
use crate::service::audit::{self, Fields, Heading, RequestOrigin};
use crate::service::audit_file;
use crate::service::state::Service;

/// What these lines have as their client.
pub const CLIENT: &str = "(invitation)";

/// The `method` of a line.
#[derive(Clone, Copy)]
pub enum Action {
    /// An administrator asked for a link.
    Invite,
    Mail,
    /// Someone sent the form, or opened a link that does not work.
    Password,
}

/// Where and on whose request something was done about a link.
#[derive(Clone, Copy)]
pub struct Trail<'a> {
    pub action: Action,
    pub directory: &'a str,
    pub origin: &'a RequestOrigin,
}

impl Trail<'_> {
    /// `outcome` has the sentence that says what was done.
    pub fn line(&self, record: &WriteRecord, outcome: Result<&str, &Error>) -> Fields {
        let heading = Heading {
            request_id: &self.origin.request_id,
            client: CLIENT,
            source: self.origin.address,
            directory: self.directory,
        };
        let attempt = WriteAttempt {
            method: match self.action {
                Action::Invite => "INVITE",
                Action::Mail => "MAIL",
                Action::Password => "PASSWORD",
            },
            resource_type: Some("User"),
            asked: RequestedState::default(),
            record,
            status: outcome.map_or_else(Error::status, |_| 200),
            error: outcome.err(),
        };

        let mut line = audit::fields(&heading, &attempt, Timestamp::now());
        if let Ok(summary) = outcome {
            line.insert("summary".to_owned(), summary.into());
        }
        line
    }
}

/// Appends to the running gateway's audit log, if it has one.
pub fn append(service: &Service, line: Fields) {
    let Some(target) = &service.current().config.audit else {
        return;
    };

    let line = audit::to_line(line);
    if let Err(reason) = audit_file::append(target, line.as_bytes()) {
        service.metrics.note_audit_failure();
        tracing::error!(record = %line.trim_end(), "{reason}");
    }
}
