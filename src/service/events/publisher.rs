//! Reports what one request does to the outbox.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use super::event::{Event, EventOrigin, fields, random_id};
use super::outbox::Outbox;
use super::write::OpenWrite;
use crate::config::Hook;
use crate::gateway::{Commit, CommitObserver, CommitOutcome, GuardedWrite};
use crate::service::brake::LimitKind;

/// The source of one request's events.
pub struct Publisher {
    outbox: Arc<Outbox>,
    origin: EventOrigin,
}

impl Publisher {
    /// `None` while no hook is configured, so that writes then do nothing for events.
    pub fn new(outbox: &Arc<Outbox>, origin: EventOrigin) -> Option<Self> {
        outbox.has_hooks().then(|| Self {
            outbox: outbox.clone(),
            origin,
        })
    }

    /// Reports that `write` would have passed a limit, and has engaged the client's brake.
    pub fn brake_engaged(
        &self,
        kind: LimitKind,
        limit: usize,
        window: Duration,
        write: &GuardedWrite<'_>,
    ) {
        let client = &self.origin.client;
        let data = json!({
            "summary": format!("The brake refuses the {} of {client}", kind.writes()),
            "kind": kind,
            "limit": limit,
            "window_seconds": window.as_secs(),
            "refused": write.planned.summary.to_string(),
        });
        self.outbox.publish(Event::new(
            random_id(),
            Hook::BRAKE_ENGAGED.to_owned(),
            Timestamp::now(),
            &self.origin,
            &format!("brake/{client}"),
            fields(data),
        ));
    }
}

impl CommitObserver for Publisher {
    fn begin(&self, commit: &Commit) -> u64 {
        let write = OpenWrite::new(self.origin.clone(), commit.clone());
        self.outbox.begin_write(write)
    }

    fn end(&self, number: u64, outcome: CommitOutcome) {
        self.outbox.end_write(number, outcome);
    }
}
