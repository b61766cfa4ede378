//! Writes a clean-up's lines to the audit log, and notes its steps before they are sent.

use std::fs::File;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use crate::api::{RequestedState, WriteAttempt};
use crate::config::Audit;
use crate::gateway::{Cleanup, PlanObserver, WriteRecord};
use crate::scim::Error;
use crate::service::audit::{self, Heading};
use crate::service::audit_file;
use crate::service::in_flight::{self, InFlight, Notes};

/// Where a run's audit lines go.
pub enum AuditTarget {
    File(PathBuf),
    /// For a gateway that logs to standard output, which here carries the command's result.
    StandardError,
    None,
}

/// The audit trail of one run.
pub struct Recorder {
    target: AuditTarget,
    directory: String,
    client: &'static str,
    method: &'static str,
    request_id: String,
    in_flight: InFlight,
    current: Mutex<Current>,
    /// Keeps out an undo, which could bring back the entry that is being removed.
    _lock: Option<File>,
}

/// The write that is under way.
#[derive(Default)]
struct Current {
    resource: String,
    notes: Option<Notes>,
}

impl Recorder {
    /// Fails if the log cannot be written.
    pub fn open(target: AuditTarget, directory: &str, cleanup: Cleanup) -> Result<Self, String> {
        let mut lock = None;
        if let AuditTarget::File(log) = &target {
            audit_file::append(&Audit::File(log.clone()), b"")?;
            lock = in_flight::lock_for_undo(log)?;
            in_flight::recover(log)?;
        }

        let (client, method) = match cleanup {
            Cleanup::Purge(_) => ("(purge)", "PURGE"),
            Cleanup::ExpireShadow => ("(expire-disabled)", "EXPIRE"),
        };
        Ok(Self {
            target,
            directory: directory.to_owned(),
            client,
            method,
            request_id: format!("{:016x}", fastrand::u64(..)),
            in_flight: InFlight::default(),
            current: Mutex::default(),
            _lock: lock,
        })
    }

    pub fn begin(&self, resource: &str) {
        resource.clone_into(&mut self.current().resource);
    }

    /// Logs the current write, if it sent anything to the directory.
    pub fn finish(&self, record: &WriteRecord, error: Option<&Error>) -> Result<(), String> {
        let mut current = self.current();
        if !record.journal.done.is_empty() || !record.journal.failed.is_empty() {
            let line = audit::to_line(self.line(&current, record, error));
            match &self.target {
                AuditTarget::File(log) => {
                    audit_file::append(&Audit::File(log.clone()), line.as_bytes())?;
                }
                AuditTarget::StandardError => eprint!("{line}"),
                AuditTarget::None => {}
            }
        }

        if let Some(notes) = current.notes.take() {
            self.in_flight.finish(notes);
        }
        Ok(())
    }

    fn line(
        &self,
        current: &Current,
        record: &WriteRecord,
        error: Option<&Error>,
    ) -> audit::Fields {
        let heading = Heading {
            request_id: &self.request_id,
            client: self.client,
            source: Ipv4Addr::LOCALHOST.into(),
            directory: &self.directory,
        };
        let attempt = WriteAttempt {
            method: self.method,
            resource_type: Some(&current.resource),
            asked: RequestedState::default(),
            record,
            status: error.map_or(200, Error::status),
            error,
        };
        audit::fields(&heading, &attempt, Timestamp::now())
    }

    fn current(&self) -> MutexGuard<'_, Current> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PlanObserver for Recorder {
    fn before_sending(&self, planned: &WriteRecord) {
        if let AuditTarget::File(log) = &self.target {
            let mut current = self.current();
            let line = self.line(&current, planned, None);
            self.in_flight.note(log, &mut current.notes, line);
        }
    }
}
