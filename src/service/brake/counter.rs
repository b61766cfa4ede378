//! Counts one kind of write of one client in a sliding window.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::held::{Held, HeldList};
use crate::config::BrakeLimit;

/// The count of one kind of write, and whether that kind is being refused.
#[derive(Default, Serialize, Deserialize)]
pub struct Counter {
    admitted: VecDeque<Batch>,
    engaged: Option<Engaged>,
    /// After a release, one request of up to this size may exceed the limit by itself. Such a
    /// request could otherwise never pass.
    one_time_allowance: Option<Batch>,
}

/// The settings of one counter.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub limit: BrakeLimit,
    pub window: Duration,
}

#[derive(Serialize, Deserialize)]
struct Batch {
    time: Timestamp,
    count: usize,
}

#[derive(Serialize, Deserialize)]
struct Engaged {
    since: Timestamp,
    /// The settings under which the brake engaged. Changing them releases it.
    settings: Settings,
    largest_refused: usize,
    held: HeldList,
}

impl Counter {
    /// Forgets whatever is older than the window. Returns whether the brake has let go.
    pub fn advance(&mut self, settings: Option<Settings>, now: Timestamp) -> bool {
        let Some(settings) = settings else {
            return std::mem::take(self).is_engaged();
        };
        let has_expired = |time: Timestamp| elapsed(time, now) >= settings.window;

        self.admitted
            .retain(|batch| batch.count > 0 && !has_expired(batch.time));
        self.one_time_allowance
            .take_if(|allowance| has_expired(allowance.time));
        self.engaged
            .take_if(|engaged| has_expired(engaged.since) || engaged.settings != settings)
            .is_some()
    }

    /// Moves times that lie ahead to `now`, so that a clock that was set back prolongs nothing.
    pub fn clamp(&mut self, now: Timestamp) {
        for batch in self.admitted.iter_mut().chain(&mut self.one_time_allowance) {
            batch.time = batch.time.min(now);
        }
        if let Some(engaged) = &mut self.engaged {
            engaged.since = engaged.since.min(now);
        }
    }

    pub fn total(&self) -> usize {
        let counts = self.admitted.iter().map(|batch| batch.count);
        counts.fold(0, usize::saturating_add)
    }

    pub fn is_engaged(&self) -> bool {
        self.engaged.is_some()
    }

    /// How much longer the brake holds, if it is engaged.
    pub fn remaining(&self, now: Timestamp) -> Option<Duration> {
        let engaged = self.engaged.as_ref()?;
        let window = engaged.settings.window;
        Some(window.saturating_sub(elapsed(engaged.since, now)))
    }

    pub fn held(&self) -> Option<&HeldList> {
        self.engaged.as_ref().map(|engaged| &engaged.held)
    }

    pub fn allows(&self, count: usize, limit: usize) -> bool {
        let fits = self.total().saturating_add(count) <= limit;
        !self.is_engaged() && (fits || self.needs_allowance(count, limit))
    }

    /// Counts a write that [`Self::allows`] has passed.
    pub fn add(&mut self, count: usize, limit: usize, now: Timestamp) {
        if self.needs_allowance(count, limit) {
            self.one_time_allowance = None;
            return;
        }

        // One batch for each second keeps the saved state small during a large sync.
        match self.admitted.back_mut() {
            Some(last) if last.time.as_second() == now.as_second() => {
                last.time = now;
                last.count = last.count.saturating_add(count);
            }
            _ => self.admitted.push_back(Batch { time: now, count }),
        }
    }

    /// Takes back writes that were admitted but did not happen.
    pub fn refund(&mut self, mut count: usize) {
        for batch in self.admitted.iter_mut().rev() {
            let refunded = count.min(batch.count);
            batch.count -= refunded;
            count -= refunded;
        }
    }

    /// Engages the brake, unless it is engaged already.
    pub fn engage(&mut self, settings: Settings, now: Timestamp) {
        self.engaged.get_or_insert(Engaged {
            since: now,
            settings,
            largest_refused: 0,
            held: HeldList::default(),
        });
    }

    /// Notes a write that the engaged brake has refused. Returns whether that was news.
    pub fn hold(&mut self, count: usize, held: &Held) -> bool {
        let Some(engaged) = &mut self.engaged else {
            return false;
        };
        let is_largest = count > engaged.largest_refused;
        engaged.largest_refused = engaged.largest_refused.max(count);
        engaged.held.note(held) || is_largest
    }

    /// Releases an engaged brake and starts its count afresh. Returns whether it was engaged.
    pub fn release(&mut self, now: Timestamp) -> bool {
        let Some(engaged) = self.engaged.take() else {
            return false;
        };
        self.admitted.clear();
        self.one_time_allowance = Some(Batch {
            time: now,
            count: engaged.largest_refused,
        });
        true
    }

    fn needs_allowance(&self, count: usize, limit: usize) -> bool {
        let allowance = self.one_time_allowance.as_ref();
        count > limit && allowance.is_some_and(|allowance| count <= allowance.count)
    }
}

/// The time from `start` to `now`, or zero if `start` is later.
pub fn elapsed(start: Timestamp, now: Timestamp) -> Duration {
    now.duration_since(start).try_into().unwrap_or_default()
}
