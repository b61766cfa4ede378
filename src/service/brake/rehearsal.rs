//! A brake for writes that are only played through.

use std::sync::{Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

use super::held::Held;
use super::ledger::Ledger;
use crate::config::{Brake, Client};
use crate::gateway::{Counts, GuardedWrite, WriteGuard};
use crate::scim::Error;

/// Refuses what a client's brake would refuse if it started afresh and all the writes came within
/// one window. It touches neither the real counts, the saved state, the log nor the metrics.
pub struct RehearsalBrake {
    client: String,
    brake: Brake,
    now: Timestamp,
    ledger: Mutex<Ledger>,
}

impl RehearsalBrake {
    /// `None` if the client has no brake.
    pub fn of(client: &Client) -> Option<Self> {
        Some(Self {
            client: client.name().to_owned(),
            brake: client.brake?,
            now: Timestamp::now(),
            ledger: Mutex::default(),
        })
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl WriteGuard for RehearsalBrake {
    fn limits_removals(&self) -> bool {
        self.brake.removal_limit.is_some()
    }

    fn needs_headcount(&self, counts: Counts) -> bool {
        self.ledger().needs_headcount(self.brake, counts, self.now)
    }

    fn note_headcount(&self, people: Option<usize>) {
        self.ledger().note_headcount(people, self.now);
    }

    fn admit(&self, counts: Counts, write: &GuardedWrite<'_>) -> Result<(), Error> {
        let held = || Held::of(write, self.now);
        self.ledger()
            .admit(&self.client, self.brake, counts, self.now, held)
            .map_err(|refusal| refusal.error)
    }

    fn refund(&self, counts: Counts) {
        self.ledger().refund(self.brake, counts);
    }
}
