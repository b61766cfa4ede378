//! Writes undo's own lines to the audit log, and notes its steps before they are sent.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::{RequestedState, WriteAttempt};
use crate::config::Audit;
use crate::gateway::{PlanObserver, WriteRecord};
use crate::scim::Error;
use crate::service::audit::{self, AuditRecord, Heading, Undoes};
use crate::service::audit_file;
use crate::service::events::EventOrigin;
use crate::service::in_flight::{InFlight, Notes};

/// What undo's lines have as their client and their method.
const CLIENT: &str = "(undo)";
const METHOD: &str = "UNDO";

/// The audit trail of one run.
pub struct Recorder {
    /// `None` for a run that writes nothing.
    log: Option<PathBuf>,
    directory: String,
    source: IpAddr,
    request_id: String,
    in_flight: InFlight,
    current: Mutex<Current>,
}

/// The write that is being taken back.
#[derive(Default)]
struct Current {
    undoes: Undoes,
    resource: Option<String>,
    notes: Option<Notes>,
}

impl Recorder {
    pub fn new(log: Option<&Path>, directory: &str, source: IpAddr) -> Self {
        Self {
            log: log.map(Path::to_owned),
            directory: directory.to_owned(),
            source,
            request_id: format!("{:016x}", fastrand::u64(..)),
            in_flight: InFlight::default(),
            current: Mutex::default(),
        }
    }

    pub fn event_origin(&self) -> EventOrigin {
        EventOrigin {
            directory: self.directory.clone(),
            client: CLIENT.to_owned(),
            request_id: self.request_id.clone(),
        }
    }

    pub fn begin(&self, undoes: Undoes, resource: Option<String>) {
        *self.current() = Current {
            undoes,
            resource,
            notes: None,
        };
    }

    /// Logs what was done to the current write, and returns the line as a later run will read it.
    pub fn finish(
        &self,
        record: &WriteRecord,
        summary: &str,
        remaining: Vec<String>,
        error: Option<&Error>,
    ) -> Result<AuditRecord, String> {
        let mut current = self.current();
        let mut line = self.line(&current, record, error);
        current.undoes.remaining = remaining;
        line.insert("summary".to_owned(), json!(format!("Undo of: {summary}")));
        line.insert("undoes".to_owned(), json!(current.undoes));

        if let Some(log) = &self.log {
            audit_file::append(
                &Audit::File(log.clone()),
                audit::to_line(line.clone()).as_bytes(),
            )?;
        }
        if let Some(notes) = current.notes.take() {
            self.in_flight.finish(notes);
        }
        AuditRecord::deserialize(Value::Object(line)).map_err(|error| error.to_string())
    }

    fn line(
        &self,
        current: &Current,
        record: &WriteRecord,
        error: Option<&Error>,
    ) -> audit::Fields {
        let heading = Heading {
            request_id: &self.request_id,
            client: CLIENT,
            source: self.source,
            directory: &self.directory,
        };
        let attempt = WriteAttempt {
            method: METHOD,
            resource_type: current.resource.as_deref(),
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
        let Some(log) = &self.log else { return };
        let mut current = self.current();
        let mut line = self.line(&current, planned, None);
        line.insert("undoes".to_owned(), json!(current.undoes));
        self.in_flight.note(log, &mut current.notes, line);
    }
}
