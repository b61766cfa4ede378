//! The brake on mass changes: counts each client's removals, creates and renames in a sliding window.
//!
//! The write that would pass a limit engages the brake. All of that client's writes of that kind are
//! then refused for one window, or until an operator releases the brake or changes its settings.
//! With `state_dir`, each change is saved before the write goes on or is refused.

mod counter;
mod held;
mod ledger;
mod rehearsal;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use ledger::Kind as LimitKind;
pub use rehearsal::RehearsalBrake;

use super::state_dir::{Persistent, StateDir};
use crate::config::{Brake, Client};
use crate::gateway::{Counts, GuardedWrite};
use crate::scim::Error;
use held::{Held, HeldList};
use ledger::{Ledger, Status};

/// The state of each client's brake.
pub struct Brakes {
    state: Mutex<State>,
    state_dir: Option<Arc<StateDir>>,
    /// One moment on both clocks. Times are measured from it, so that setting the system's clock
    /// releases nothing, and saved as dates, so that the time between two runs counts.
    origin: (Instant, Timestamp),
}

#[derive(Default, Serialize, Deserialize)]
struct State {
    clients: BTreeMap<String, Ledger>,
    /// Why the last save failed.
    #[serde(skip)]
    save_error: Option<String>,
}

impl Persistent for State {
    const FILE: &str = "brakes.json";
    const VERSION: u32 = 1;
}

impl Brakes {
    /// Takes up the saved state, if there is one.
    pub fn new(state_dir: Option<Arc<StateDir>>, clients: &[Arc<Client>]) -> Self {
        let now = Timestamp::now();
        let state = match &state_dir {
            Some(state_dir) => restore(state_dir, clients, now),
            None => State::default(),
        };
        let brakes = Self {
            state: Mutex::new(state),
            state_dir,
            origin: (Instant::now(), now),
        };

        // Saving at once shows a folder that cannot be written before the brake needs it.
        brakes.save(&mut brakes.state());
        for client in clients {
            if let Some(brake) = client.brake
                && let Some(remaining) = brakes.status(client.name(), brake).remaining
            {
                tracing::error!(
                    client = client.name(),
                    remaining_seconds = remaining.as_secs(),
                    "BRAKE ENGAGED: it holds this client from the start"
                );
            }
        }
        brakes
    }

    pub fn needs_headcount(&self, client: &str, brake: Brake, counts: Counts) -> bool {
        self.with_ledger(client, |ledger, now| {
            ledger.needs_headcount(brake, counts, now)
        })
    }

    pub fn note_headcount(&self, client: &str, people: Option<usize>) {
        self.with_ledger(client, |ledger, now| ledger.note_headcount(people, now));
    }

    /// Counts a write against the client's limits, or refuses it. `on_engaged` hears of each limit
    /// that the write engages.
    pub fn admit(
        &self,
        client: &str,
        brake: Brake,
        counts: Counts,
        write: &GuardedWrite<'_>,
        on_engaged: impl Fn(LimitKind, usize),
    ) -> Result<(), Error> {
        let verdict = self.with_ledger(client, |ledger, now| {
            ledger.admit(client, brake, counts, now, || Held::of(write, now))
        });
        let Err(refusal) = verdict else {
            return Ok(());
        };

        for (kind, limit) in refusal.newly_engaged {
            tracing::error!(
                client,
                limit,
                window_seconds = brake.window.as_secs(),
                "BRAKE ENGAGED: this client's {} are refused",
                kind.writes()
            );
            on_engaged(kind, limit);
        }
        let held = Held::of(write, self.now());
        tracing::warn!(
            client,
            name = held.name,
            dn = held.dn,
            id = held.id,
            asked = held.asked,
            members = ?held.members,
            "the brake refused a write"
        );
        Err(refusal.error)
    }

    /// Takes back what was admitted but did not happen.
    pub fn refund(&self, client: &str, brake: Brake, counts: Counts) {
        self.with_ledger(client, |ledger, _| ledger.refund(brake, counts));
    }

    /// Releases an engaged brake and starts its count afresh. Returns whether it was engaged.
    pub fn release(&self, client: &str, brake: Brake) -> bool {
        let was_engaged = self.with_ledger(client, |ledger, now| ledger.release(brake, now));
        if was_engaged {
            tracing::warn!(client, "the operator released the brake");
        }
        was_engaged
    }

    pub fn status(&self, client: &str, brake: Brake) -> Status {
        self.with_ledger(client, |ledger, now| ledger.status(brake, now))
    }

    /// Whom the client's brake is holding.
    pub fn held(&self, client: &str, brake: Brake) -> HeldList {
        self.with_ledger(client, |ledger, now| ledger.held(brake, now))
    }

    /// Why the state is not being saved, if it should be.
    pub fn save_error(&self) -> Option<String> {
        self.state().save_error.clone()
    }

    fn with_ledger<T>(&self, client: &str, act: impl FnOnce(&mut Ledger, Timestamp) -> T) -> T {
        let mut state = self.state();
        let ledger = state.clients.entry(client.to_owned()).or_default();
        let result = act(ledger, self.now());

        if std::mem::take(&mut ledger.is_unsaved) || state.save_error.is_some() {
            self.save(&mut state);
        }
        result
    }

    /// A failure holds up no write, since the brake goes on working from memory.
    fn save(&self, state: &mut State) {
        let Some(state_dir) = &self.state_dir else {
            return;
        };
        let error = state_dir.save(state).err();
        if error == state.save_error {
            return;
        }

        match &error {
            Some(reason) => tracing::error!("{reason} The brake will not survive a restart."),
            None => tracing::info!("the brake's state is being saved again"),
        }
        state.save_error = error;
    }

    fn now(&self) -> Timestamp {
        let (instant, timestamp) = self.origin;
        timestamp
            .checked_add(instant.elapsed())
            .unwrap_or(Timestamp::MAX)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A state that cannot be read may have held any client, so it engages every brake.
fn restore(state_dir: &StateDir, clients: &[Arc<Client>], now: Timestamp) -> State {
    let saved = state_dir.load::<State>();
    if let Err(reason) = &saved {
        tracing::error!("{reason} Every brake starts engaged. Release those that should not be.");
    }
    let is_unreadable = saved.is_err();
    let mut saved = saved.ok().flatten().unwrap_or_default();

    let mut state = State::default();
    for client in clients {
        let Some(brake) = client.brake else { continue };
        let mut ledger = if is_unreadable {
            Ledger::engaged(brake, now)
        } else {
            saved.clients.remove(client.name()).unwrap_or_default()
        };
        ledger.resume(now);
        state.clients.insert(client.name().to_owned(), ledger);
    }
    state
}
