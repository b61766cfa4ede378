//! Applies the brake and the audit log to the writes of one request.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::activity::Writes;
use super::events::{EventOrigin, Publisher};
use super::in_flight::Notes;
use super::{RequestOrigin, Service, audit, audit_file, invitation};
use crate::api::{RequestedState, WriteAttempt, WriteObserver};
use crate::config::{Audit, Client};
use crate::gateway::{
    CommitObserver, Counts, GuardedWrite, Mode, PlanObserver, WriteGuard, WriteRecord,
};
use crate::scim::Error;

/// The guard and the observer of one request's writes, of which a Bulk request has many.
pub struct WriteMonitor {
    service: Arc<Service>,
    client: Arc<Client>,
    audit: Option<Audit>,
    origin: RequestOrigin,
    has_recorded: AtomicBool,
    /// What the console will show. It stays empty while the console is off.
    writes: Mutex<Writes>,
    current: Mutex<CurrentWrite>,
}

/// The write that is under way.
#[derive(Default)]
struct CurrentWrite {
    method: String,
    resource_type: String,
    notes: Option<Notes>,
}

impl WriteMonitor {
    pub fn new(
        service: Arc<Service>,
        client: Arc<Client>,
        audit: Option<Audit>,
        origin: RequestOrigin,
    ) -> Self {
        Self {
            service,
            client,
            audit,
            origin,
            has_recorded: AtomicBool::new(false),
            writes: Mutex::default(),
            current: Mutex::default(),
        }
    }

    /// Records a request that failed before it reached the gateway, unless it has a line already.
    pub fn record_refusal(
        &self,
        method: &str,
        resource_type: Option<&str>,
        asked: RequestedState,
        error: &Error,
    ) {
        if !self.has_recorded.load(Ordering::Relaxed) {
            self.record(&WriteAttempt {
                method,
                resource_type,
                asked,
                record: &WriteRecord::default(),
                status: error.status(),
                error: Some(error),
            });
        }
    }

    pub fn take_writes(&self) -> Writes {
        std::mem::take(&mut self.writes())
    }

    fn publisher(&self) -> Option<Publisher> {
        let origin = EventOrigin {
            directory: self.client.directory.clone(),
            client: self.client.name().to_owned(),
            request_id: self.origin.request_id.clone(),
        };
        Publisher::new(&self.service.outbox, origin)
    }

    fn writes(&self) -> MutexGuard<'_, Writes> {
        self.writes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn current(&self) -> MutexGuard<'_, CurrentWrite> {
        self.current.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl WriteGuard for WriteMonitor {
    fn limits_removals(&self) -> bool {
        self.client
            .brake
            .is_some_and(|brake| brake.removal_limit.is_some())
    }

    fn needs_headcount(&self, counts: Counts) -> bool {
        let brakes = &self.service.brakes;
        self.client
            .brake
            .is_some_and(|brake| brakes.needs_headcount(self.client.name(), brake, counts))
    }

    fn note_headcount(&self, people: Option<usize>) {
        self.service
            .brakes
            .note_headcount(self.client.name(), people);
    }

    fn admit(&self, counts: Counts, write: &GuardedWrite<'_>) -> Result<(), Error> {
        let Some(brake) = self.client.brake else {
            return Ok(());
        };
        let name = self.client.name();
        let publish = |kind, limit| {
            if let Some(publisher) = self.publisher() {
                publisher.brake_engaged(kind, limit, brake.window, write);
            }
        };
        let verdict = self
            .service
            .brakes
            .admit(name, brake, counts, write, publish);
        verdict.inspect_err(|_| self.service.metrics.note_brake_refusal(name))
    }

    fn refund(&self, counts: Counts) {
        if let Some(brake) = self.client.brake {
            self.service
                .brakes
                .refund(self.client.name(), brake, counts);
        }
    }
}

impl PlanObserver for WriteMonitor {
    fn before_sending(&self, planned: &WriteRecord) {
        let Some(Audit::File(log)) = &self.audit else {
            return;
        };
        let current = &mut *self.current();
        let attempt = WriteAttempt {
            method: &current.method,
            resource_type: Some(&current.resource_type),
            asked: RequestedState::default(),
            record: planned,
            status: 200,
            error: None,
        };
        let line = audit::client_fields(&self.origin, &self.client, &attempt, Timestamp::now());
        self.service.in_flight.note(log, &mut current.notes, line);
    }
}

impl WriteObserver for WriteMonitor {
    fn begin(self: Arc<Self>, method: &str, resource_type: &str) -> Option<Arc<dyn PlanObserver>> {
        let Some(Audit::File(_)) = &self.audit else {
            return None;
        };
        let mut current = self.current();
        method.clone_into(&mut current.method);
        resource_type.clone_into(&mut current.resource_type);
        drop(current);
        Some(self)
    }

    fn commit_observer(&self) -> Option<Arc<dyn CommitObserver>> {
        Some(Arc::new(self.publisher()?))
    }

    fn record(&self, attempt: &WriteAttempt<'_>) {
        self.has_recorded.store(true, Ordering::Relaxed);
        invitation::mail_later(
            &self.service,
            &self.client.directory,
            &self.origin,
            attempt.record,
        );
        if self.service.current().config.admin.has_console() {
            let is_preview = self.client.caller.mode == Mode::Preview;
            self.writes().push(attempt, is_preview);
        }

        let Some(target) = &self.audit else { return };

        let line = audit::to_line(audit::client_fields(
            &self.origin,
            &self.client,
            attempt,
            Timestamp::now(),
        ));
        // The directory has changed by now, so the reply stands and the record goes to the log.
        if let Err(reason) = audit_file::append(target, line.as_bytes()) {
            self.service.metrics.note_audit_failure();
            tracing::error!(record = %line.trim_end(), "{reason}");
        }
        if let Some(notes) = self.current().notes.take() {
            self.service.in_flight.finish(notes);
        }
    }
}
