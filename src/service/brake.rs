//! The brake on mass deprovisioning: counts each client's removals in a sliding window.
//!
//! The removal that would pass the limit engages the brake. All of that client's removals are then
//! refused for one window, or until an operator releases the brake or changes its settings.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::config::Brake;
use crate::scim::Error;

/// A client should come back soon after a release, however long the window is.
const MAX_RETRY_AFTER_SECONDS: u64 = 300;

/// The state of each client's brake, by the client's name.
#[derive(Default)]
pub struct Brakes(Mutex<HashMap<String, State>>);

/// One client's brake at one moment.
pub struct Status {
    /// The removals within the window.
    pub removals: usize,
    /// How much longer the brake holds, if it is engaged.
    pub remaining: Option<Duration>,
}

impl Brakes {
    /// Counts `removals` against the client's limit, or refuses them all.
    pub fn admit(
        &self,
        client: &str,
        brake: Brake,
        removals: usize,
        now: Instant,
    ) -> Result<(), Error> {
        let mut states = self.states();
        let state = states.entry(client.to_owned()).or_default();
        let status = state.advance(brake, now);
        if removals == 0 {
            return Ok(());
        }

        if state.engaged.is_none() {
            if status.removals + removals <= brake.limit {
                state.admitted.push_back(Removals {
                    time: now,
                    count: removals,
                });
                return Ok(());
            }
            if removals > brake.limit && state.use_one_time_allowance(removals) {
                return Ok(());
            }
            tracing::error!(
                client,
                limit = brake.limit,
                window_seconds = brake.window.as_secs(),
                "BRAKE ENGAGED: this client's disables, deletes and member removals are refused"
            );
        }

        let engaged = state.engaged.get_or_insert(Engaged {
            since: now,
            settings: brake,
            largest_refused: 0,
        });
        engaged.largest_refused = engaged.largest_refused.max(removals);
        Err(refusal(
            client,
            brake,
            status.remaining.unwrap_or(brake.window),
        ))
    }

    /// Takes back removals that were admitted but did not happen.
    pub fn refund(&self, client: &str, mut removals: usize) {
        let mut states = self.states();
        let Some(state) = states.get_mut(client) else {
            return;
        };

        for admitted in state.admitted.iter_mut().rev() {
            let refunded = removals.min(admitted.count);
            admitted.count -= refunded;
            removals -= refunded;
        }
    }

    /// Releases an engaged brake and starts its count afresh. Returns whether it was engaged.
    pub fn release(&self, client: &str, brake: Brake, now: Instant) -> bool {
        let mut states = self.states();
        let state = states.entry(client.to_owned()).or_default();
        state.advance(brake, now);
        let Some(engaged) = state.engaged.take() else {
            return false;
        };

        state.admitted.clear();
        state.one_time_allowance = Some(Removals {
            time: now,
            count: engaged.largest_refused,
        });
        tracing::warn!(client, "the operator released the brake");
        true
    }

    pub fn status(&self, client: &str, brake: Brake, now: Instant) -> Status {
        self.states()
            .entry(client.to_owned())
            .or_default()
            .advance(brake, now)
    }

    fn states(&self) -> MutexGuard<'_, HashMap<String, State>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Default)]
struct State {
    admitted: VecDeque<Removals>,
    engaged: Option<Engaged>,
    /// After a release, one request of up to this size may exceed the limit by itself. Such a
    /// request could otherwise never pass.
    one_time_allowance: Option<Removals>,
}

struct Removals {
    time: Instant,
    count: usize,
}

struct Engaged {
    since: Instant,
    /// The settings under which the brake engaged. Changing them releases it.
    settings: Brake,
    largest_refused: usize,
}

impl State {
    /// Forgets whatever is older than the window, and returns the status.
    fn advance(&mut self, brake: Brake, now: Instant) -> Status {
        let has_expired = |time: Instant| now.saturating_duration_since(time) >= brake.window;
        self.admitted
            .retain(|removals| removals.count > 0 && !has_expired(removals.time));
        self.engaged
            .take_if(|engaged| has_expired(engaged.since) || engaged.settings != brake);
        self.one_time_allowance
            .take_if(|allowance| has_expired(allowance.time));

        let end = self
            .engaged
            .as_ref()
            .map(|engaged| engaged.since + brake.window);
        Status {
            removals: self.admitted.iter().map(|removals| removals.count).sum(),
            remaining: end.map(|end| end.duration_since(now)),
        }
    }

    /// Uses up the allowance if it covers `removals`, and returns whether it did.
    fn use_one_time_allowance(&mut self, removals: usize) -> bool {
        self.one_time_allowance
            .take_if(|allowance| removals <= allowance.count)
            .is_some()
    }
}

fn refusal(client: &str, brake: Brake, remaining: Duration) -> Error {
    let detail = format!(
        "The brake on mass deprovisioning holds the client {client}, which may disable, delete or \
         remove {} in {:?}. This change was not made. If it is meant, have the gateway's operator \
         release the brake.",
        brake.limit, brake.window
    );
    let retry_after_seconds = (remaining.as_secs() + 1).min(MAX_RETRY_AFTER_SECONDS);
    Error::unavailable(detail, retry_after_seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BRAKE: Brake = Brake {
        limit: 3,
        window: Duration::from_mins(1),
    };

    #[test]
    fn it_holds_one_client_for_one_window() {
        let brakes = Brakes::default();
        let start = Instant::now();
        let admit = |client, count, seconds| {
            brakes.admit(client, BRAKE, count, start + Duration::from_secs(seconds))
        };
        assert!(admit("a", 2, 0).is_ok());
        assert_eq!(admit("a", 2, 10).unwrap_err().retry_after_seconds, Some(61));
        assert!(admit("a", 1, 69).is_err());
        assert!(admit("b", 3, 69).is_ok());
        assert!(admit("a", 3, 70).is_ok());
    }

    #[test]
    fn removals_that_failed_do_not_count() {
        let brakes = Brakes::default();
        let now = Instant::now();
        brakes.admit("a", BRAKE, 1, now).unwrap();
        brakes.admit("a", BRAKE, 2, now).unwrap();
        brakes.refund("a", 2);
        assert_eq!(brakes.status("a", BRAKE, now).removals, 1);
    }

    #[test]
    fn a_release_lets_one_oversized_request_through() {
        let brakes = Brakes::default();
        let now = Instant::now();
        assert!(brakes.admit("a", BRAKE, 10, now).is_err());
        assert!(brakes.release("a", BRAKE, now));
        assert!(brakes.admit("a", BRAKE, 1, now).is_ok());
        assert!(brakes.admit("a", BRAKE, 10, now).is_ok());
        assert!(brakes.admit("a", BRAKE, 10, now).is_err());
    }
}
