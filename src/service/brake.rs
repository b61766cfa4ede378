//! The brake on mass deprovisioning: counts each client's removals in a sliding window.
//!
//! The removal that would pass the limit engages it. All of that client's removals are then refused
//! for one window, or until an operator releases it or changes its settings. Time is an argument.

use std::collections::{HashMap, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::config::Brake;
use crate::scim::Error;

/// A client should come back soon after a release, however long the window is.
const LONGEST_RETRY_SECONDS: u64 = 300;

#[derive(Default)]
pub struct Brakes(Mutex<HashMap<String, State>>);

#[derive(Default)]
struct State {
    admitted: VecDeque<(Instant, usize)>,
    engaged: Option<Engaged>,
    /// A release lets through one request that is over the limit by itself, or it never could pass.
    pardon: Option<(Instant, usize)>,
}

struct Engaged {
    since: Instant,
    under: Brake,
    largest_refused: usize,
}

pub struct Status {
    pub removals: usize,
    /// How much longer it holds, if it is engaged.
    pub remaining: Option<Duration>,
}

impl Brakes {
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
        if status.remaining.is_none() {
            if status.removals + removals <= brake.limit {
                state.admitted.push_back((now, removals));
                return Ok(());
            }
            if state
                .pardon
                .take_if(|(_, most)| (brake.limit + 1..=*most).contains(&removals))
                .is_some()
            {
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
            under: brake,
            largest_refused: 0,
        });
        engaged.largest_refused = engaged.largest_refused.max(removals);
        let seconds = status.remaining.unwrap_or(brake.window).as_secs() + 1;
        let detail = format!(
            "The brake on mass deprovisioning holds the client {client}, which may disable, delete or remove {} in \
             {:?}. This change was not made. If it is meant, have the gateway's operator release the brake.",
            brake.limit, brake.window
        );
        Err(Error::unavailable(
            detail,
            seconds.min(LONGEST_RETRY_SECONDS),
        ))
    }

    /// Takes back admitted removals that did not come about.
    pub fn refund(&self, client: &str, mut removals: usize) {
        let mut states = self.states();
        for (_, count) in states
            .get_mut(client)
            .into_iter()
            .flat_map(|state| state.admitted.iter_mut().rev())
        {
            let refunded = removals.min(*count);
            (*count, removals) = (*count - refunded, removals - refunded);
        }
    }

    /// Starts the client's count afresh, and returns whether the brake was engaged.
    pub fn release(&self, client: &str, brake: Brake, now: Instant) -> bool {
        let mut states = self.states();
        let state = states.entry(client.to_owned()).or_default();
        state.advance(brake, now);
        let Some(engaged) = state.engaged.take() else {
            return false;
        };
        *state = State {
            pardon: Some((now, engaged.largest_refused)),
            ..State::default()
        };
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

impl State {
    /// Forgets what the window has left behind.
    fn advance(&mut self, brake: Brake, now: Instant) -> Status {
        let is_past = |time: Instant| now.saturating_duration_since(time) >= brake.window;
        self.admitted
            .retain(|(time, count)| *count > 0 && !is_past(*time));
        self.engaged
            .take_if(|engaged| is_past(engaged.since) || engaged.under != brake);
        self.pardon.take_if(|(time, _)| is_past(*time));
        Status {
            removals: self.admitted.iter().map(|(_, count)| count).sum(),
            remaining: self
                .engaged
                .as_ref()
                .map(|engaged| (engaged.since + brake.window).duration_since(now)),
        }
    }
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
        let (brakes, start) = (Brakes::default(), Instant::now());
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
        let (brakes, now) = (Brakes::default(), Instant::now());
        brakes.admit("a", BRAKE, 1, now).unwrap();
        brakes.admit("a", BRAKE, 2, now).unwrap();
        brakes.refund("a", 2);
        assert_eq!(brakes.status("a", BRAKE, now).removals, 1);
    }

    #[test]
    fn a_release_lets_one_oversized_request_through() {
        let (brakes, now) = (Brakes::default(), Instant::now());
        assert!(brakes.admit("a", BRAKE, 10, now).is_err());
        assert!(brakes.release("a", BRAKE, now));
        assert!(brakes.admit("a", BRAKE, 1, now).is_ok());
        assert!(brakes.admit("a", BRAKE, 10, now).is_ok());
        assert!(brakes.admit("a", BRAKE, 10, now).is_err());
    }
}
