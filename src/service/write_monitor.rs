//! Applies the brake and the audit log to the writes of one request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use jiff::Timestamp;

use super::{RequestOrigin, Service, audit, audit_file};
use crate::api::{WriteAttempt, WriteObserver};
use crate::config::{Audit, Client};
use crate::gateway::{WriteGuard, WriteRecord};
use crate::scim::Error;

/// The guard and the observer of one request's writes, of which a Bulk request has many.
pub struct WriteMonitor {
    service: Arc<Service>,
    client: Arc<Client>,
    audit: Option<Audit>,
    origin: RequestOrigin,
    has_recorded: AtomicBool,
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
        }
    }

    /// Records a request that failed before it reached the gateway, unless it has a line already.
    pub fn record_refusal(&self, method: &str, resource_type: Option<&str>, error: &Error) {
        if !self.has_recorded.load(Ordering::Relaxed) {
            self.record(&WriteAttempt {
                method,
                resource_type,
                record: &WriteRecord::default(),
                status: error.status(),
                error: Some(error),
            });
        }
    }
}

impl WriteGuard for WriteMonitor {
    fn has_limit(&self) -> bool {
        self.client.brake.is_some()
    }

    fn admit(&self, removals: usize) -> Result<(), Error> {
        let Some(brake) = self.client.brake else {
            return Ok(());
        };

        let client = self.client.name();
        self.service
            .brakes
            .admit(client, brake, removals, Instant::now())
            .inspect_err(|_| self.service.metrics.note_brake_refusal(client))
    }

    fn refund(&self, removals: usize) {
        self.service.brakes.refund(self.client.name(), removals);
    }
}

impl WriteObserver for WriteMonitor {
    fn record(&self, attempt: &WriteAttempt<'_>) {
        self.has_recorded.store(true, Ordering::Relaxed);
        let Some(target) = &self.audit else { return };

        let line = audit::line(&self.origin, &self.client, attempt, Timestamp::now());
        // The directory has changed by now, so the reply stands and the record goes to the log.
        if let Err(reason) = audit_file::append(target, line.as_bytes()) {
            self.service.metrics.note_audit_failure();
            tracing::error!(record = %line.trim_end(), "{reason}");
        }
    }
}
