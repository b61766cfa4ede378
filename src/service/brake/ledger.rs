//! The rules of one client's brake. Nothing here logs, saves or reads a clock.
//!
//! Removals, creates and renames are counted and held apart, so that too many of one kind never
//! hold up another.

use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::counter::{Counter, Settings, elapsed};
use super::held::{Held, HeldList};
use crate::config::{Brake, BrakeLimit};
use crate::gateway::Counts;
use crate::scim::Error;

/// A client should come back soon after a release, however long the window is.
const MAX_RETRY_AFTER_SECONDS: u64 = 300;
const UNCOUNTED_RETRY_AFTER_SECONDS: u64 = 30;
const MAX_HEADCOUNT_AGE: Duration = Duration::from_mins(5);
/// The brake engages only on a count of the people that is at most this old.
const MAX_DECISIVE_HEADCOUNT_AGE: Duration = Duration::from_secs(1);

/// What one of a brake's limits counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Removals,
    Creates,
    Renames,
}

/// All that one client's brake remembers.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    removals: Counter,
    creates: Counter,
    renames: Counter,
    headcount: Option<Headcount>,
    /// When the last try at counting the people ended, whether or not it succeeded.
    #[serde(skip)]
    last_counted: Option<Timestamp>,
    /// Whether there is a change that a restart should not lose.
    #[serde(skip)]
    pub is_unsaved: bool,
}

/// Why a write was refused.
pub struct Refusal {
    pub error: Error,
    /// The limits that this write has engaged, each with the number that it allows.
    pub newly_engaged: Vec<(Kind, usize)>,
}

/// One client's brake at one moment.
pub struct Status {
    /// The removals within the window.
    pub removals: usize,
    /// How much longer the brake holds, if any of its limits is engaged.
    pub remaining: Option<Duration>,
    /// The people in scope, if a percentage has needed that number.
    pub people: Option<usize>,
    pub limits: Vec<LimitStatus>,
}

/// One limit of a brake at one moment.
pub struct LimitStatus {
    pub kind: Kind,
    pub setting: BrakeLimit,
    /// `None` for a percentage of people who have not been counted yet.
    pub allowed: Option<usize>,
    pub count: usize,
    pub remaining: Option<Duration>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Headcount {
    people: usize,
    /// How many of them the client may have created within the window.
    created: usize,
}

impl Kind {
    const ALL: [Self; 3] = [Self::Removals, Self::Creates, Self::Renames];

    /// The writes of this kind, as the log names them.
    pub fn writes(self) -> &'static str {
        match self {
            Self::Removals => "disables, deletes and member removals",
            Self::Creates => "creates",
            Self::Renames => "renames",
        }
    }

    fn settings(self, brake: Brake) -> Option<Settings> {
        let limit = match self {
            Self::Removals => brake.removal_limit,
            Self::Creates => brake.create_limit,
            Self::Renames => brake.rename_limit,
        };
        Some(Settings {
            limit: limit?,
            window: brake.window,
        })
    }

    fn count(self, counts: Counts) -> usize {
        match self {
            Self::Removals => counts.removals,
            Self::Creates => counts.creates,
            Self::Renames => counts.renames,
        }
    }
}

impl Ledger {
    /// A brake with all its limits engaged.
    pub fn engaged(brake: Brake, now: Timestamp) -> Self {
        let mut ledger = Self::default();
        for kind in Kind::ALL {
            if let Some(settings) = kind.settings(brake) {
                ledger.counter_mut(kind).engage(settings, now);
            }
        }
        ledger
    }

    /// Prepares a ledger that an earlier process saved.
    pub fn resume(&mut self, now: Timestamp) {
        for kind in Kind::ALL {
            self.counter_mut(kind).clamp(now);
        }
    }

    pub fn needs_headcount(&mut self, brake: Brake, counts: Counts, now: Timestamp) -> bool {
        self.advance(brake, now);
        let age = self
            .last_counted
            .map_or(Duration::MAX, |time| elapsed(time, now));

        limited(brake, counts).any(|(kind, settings, count)| {
            let counter = self.counter(kind);
            let max_age = if counter.allows(count, self.allowed(kind, settings)) {
                MAX_HEADCOUNT_AGE
            } else {
                MAX_DECISIVE_HEADCOUNT_AGE
            };
            settings.limit.is_share() && !counter.is_engaged() && age >= max_age
        })
    }

    /// After a count that failed, the last one that succeeded stays in force.
    pub fn note_headcount(&mut self, people: Option<usize>, now: Timestamp) {
        self.last_counted = Some(now);
        if let Some(people) = people {
            self.headcount = Some(Headcount {
                people,
                created: self.creates.total(),
            });
        }
    }

    /// Counts a write against each of its limits, or against none if one refuses it.
    pub fn admit(
        &mut self,
        client: &str,
        brake: Brake,
        counts: Counts,
        now: Timestamp,
        held: impl Fn() -> Held,
    ) -> Result<(), Refusal> {
        self.advance(brake, now);

        let mut first_error = None;
        let mut newly_engaged = Vec::new();
        for (kind, settings, count) in limited(brake, counts) {
            let allowed = self.allowed(kind, settings);
            let was_engaged = self.counter(kind).is_engaged();
            if self.counter(kind).allows(count, allowed) {
                continue;
            }
            // The real limit is unknown, so the write waits for a count and engages nothing.
            if settings.limit.is_share() && self.headcount.is_none() && !was_engaged {
                first_error.get_or_insert_with(|| uncounted(client));
                continue;
            }

            if !was_engaged {
                newly_engaged.push((kind, allowed));
                self.counter_mut(kind).engage(settings, now);
            }
            let is_news = self.counter_mut(kind).hold(count, &held());
            self.is_unsaved |= is_news;
            first_error.get_or_insert_with(|| self.refusal(client, kind, settings, now));
        }
        if let Some(error) = first_error {
            return Err(Refusal {
                error,
                newly_engaged,
            });
        }

        for (kind, settings, count) in limited(brake, counts) {
            let allowed = self.allowed(kind, settings);
            self.counter_mut(kind).add(count, allowed, now);
            self.is_unsaved = true;
        }
        Ok(())
    }

    pub fn refund(&mut self, brake: Brake, counts: Counts) {
        for (kind, _, count) in limited(brake, counts) {
            self.counter_mut(kind).refund(count);
            self.is_unsaved = true;
        }
    }

    /// Releases each engaged limit and starts its count afresh. Returns whether any was engaged.
    pub fn release(&mut self, brake: Brake, now: Timestamp) -> bool {
        self.advance(brake, now);

        let mut was_engaged = false;
        for kind in Kind::ALL {
            was_engaged |= self.counter_mut(kind).release(now);
        }
        if was_engaged {
            self.last_counted = None;
            self.is_unsaved = true;
        }
        was_engaged
    }

    pub fn status(&mut self, brake: Brake, now: Timestamp) -> Status {
        self.advance(brake, now);

        let mut limits = Vec::new();
        for kind in Kind::ALL {
            let Some(settings) = kind.settings(brake) else {
                continue;
            };
            let is_known = !settings.limit.is_share() || self.headcount.is_some();
            limits.push(LimitStatus {
                kind,
                setting: settings.limit,
                allowed: is_known.then(|| self.allowed(kind, settings)),
                count: self.counter(kind).total(),
                remaining: self.counter(kind).remaining(now),
            });
        }
        Status {
            removals: self.removals.total(),
            remaining: limits.iter().filter_map(|limit| limit.remaining).max(),
            people: self.headcount.map(|headcount| headcount.people),
            limits,
        }
    }

    /// Whom the engaged limits hold. A write that two of them hold is listed once.
    pub fn held(&mut self, brake: Brake, now: Timestamp) -> HeldList {
        self.advance(brake, now);

        let mut all = HeldList::default();
        for list in Kind::ALL.map(|kind| self.counter(kind).held()) {
            let Some(list) = list else { continue };
            all.is_truncated |= list.is_truncated;
            for held in &list.entries {
                all.note(held);
            }
        }
        all
    }

    fn advance(&mut self, brake: Brake, now: Timestamp) {
        for kind in Kind::ALL {
            let has_let_go = self.counter_mut(kind).advance(kind.settings(brake), now);
            self.is_unsaved |= has_let_go;
        }
    }

    fn allowed(&self, kind: Kind, settings: Settings) -> usize {
        settings.limit.among(self.people_for(kind))
    }

    /// The number that a percentage refers to. A client's creates must not raise their own limit.
    fn people_for(&self, kind: Kind) -> usize {
        match (self.headcount, kind) {
            (None, _) => 0,
            (Some(count), Kind::Creates) => count.people.saturating_sub(count.created),
            (Some(count), _) => count.people,
        }
    }

    fn refusal(&self, client: &str, kind: Kind, settings: Settings, now: Timestamp) -> Error {
        let (purpose, verbs) = match kind {
            Kind::Removals => ("deprovisioning", "disable, delete or remove"),
            Kind::Creates => ("creation", "create"),
            Kind::Renames => ("renaming", "rename"),
        };
        let mut amount = self.allowed(kind, settings).to_string();
        if settings.limit.is_share() {
            amount += &format!(" ({} of {} people)", settings.limit, self.people_for(kind));
        }
        let detail = format!(
            "The brake on mass {purpose} holds the client {client}, which may {verbs} {amount} in \
             {:?}. This change was not made. If it is meant, have the gateway's operator release \
             the brake.",
            settings.window
        );

        let remaining = self.counter(kind).remaining(now).unwrap_or_default();
        let retry_after_seconds = (remaining.as_secs() + 1).min(MAX_RETRY_AFTER_SECONDS);
        Error::unavailable(detail, retry_after_seconds)
    }

    fn counter(&self, kind: Kind) -> &Counter {
        match kind {
            Kind::Removals => &self.removals,
            Kind::Creates => &self.creates,
            Kind::Renames => &self.renames,
        }
    }

    fn counter_mut(&mut self, kind: Kind) -> &mut Counter {
        match kind {
            Kind::Removals => &mut self.removals,
            Kind::Creates => &mut self.creates,
            Kind::Renames => &mut self.renames,
        }
    }
}

/// Each kind that the write has some of and that the brake limits, with its count.
fn limited(brake: Brake, counts: Counts) -> impl Iterator<Item = (Kind, Settings, usize)> {
    Kind::ALL
        .into_iter()
        .filter(move |kind| kind.count(counts) > 0)
        .filter_map(move |kind| Some((kind, kind.settings(brake)?, kind.count(counts))))
}

fn uncounted(client: &str) -> Error {
    let detail = format!(
        "The brake of the client {client} is a percentage, and the people in the directory could \
         not be counted. This change was not made. The gateway's log gives the reason."
    );
    Error::unavailable(detail, UNCOUNTED_RETRY_AFTER_SECONDS)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BRAKE: Brake = Brake {
        removal_limit: Some(BrakeLimit::Count(3)),
        create_limit: Some(BrakeLimit::Share(1000)),
        rename_limit: None,
        window: Duration::from_mins(1),
    };
    const CREATE: Counts = Counts {
        removals: 0,
        creates: 1,
        renames: 0,
    };

    fn at(second: i64) -> Timestamp {
        Timestamp::from_second(second).unwrap()
    }

    fn removals(removals: usize) -> Counts {
        Counts {
            removals,
            ..Counts::default()
        }
    }

    fn admit(ledger: &mut Ledger, counts: Counts, second: i64) -> Result<(), Error> {
        let verdict = ledger.admit("a", BRAKE, counts, at(second), Held::default);
        verdict.map_err(|refusal| refusal.error)
    }

    #[test]
    fn it_holds_for_one_window() {
        let ledger = &mut Ledger::default();
        assert!(admit(ledger, removals(2), 0).is_ok());
        let refusal = admit(ledger, removals(2), 10).unwrap_err();
        assert_eq!(refusal.retry_after_seconds, Some(61));
        assert!(admit(ledger, removals(1), 69).is_err());
        assert!(admit(ledger, removals(3), 70).is_ok());
    }

    #[test]
    fn removals_that_failed_do_not_count() {
        let ledger = &mut Ledger::default();
        admit(ledger, removals(1), 0).unwrap();
        admit(ledger, removals(2), 1).unwrap();
        ledger.refund(BRAKE, removals(2));
        assert_eq!(ledger.status(BRAKE, at(1)).removals, 1);
    }

    #[test]
    fn a_release_lets_one_oversized_request_through() {
        let ledger = &mut Ledger::default();
        assert!(admit(ledger, removals(10), 0).is_err());
        assert!(ledger.release(BRAKE, at(0)));
        assert!(admit(ledger, removals(1), 0).is_ok());
        assert!(admit(ledger, removals(10), 0).is_ok());
        assert!(admit(ledger, removals(10), 0).is_err());
    }

    #[test]
    fn a_percentage_holds_without_a_count_and_does_not_grow_by_its_own_creates() {
        let ledger = &mut Ledger::default();
        ledger.note_headcount(None, at(0));
        assert!(admit(ledger, CREATE, 0).is_ok());
        assert!(admit(ledger, CREATE, 0).is_err());

        assert!(ledger.needs_headcount(BRAKE, CREATE, at(1)));
        ledger.note_headcount(Some(29), at(1));
        assert!(!ledger.needs_headcount(BRAKE, CREATE, at(30)));
        ledger.note_headcount(None, at(30));
        assert!(admit(ledger, CREATE, 30).is_ok());

        ledger.note_headcount(Some(30), at(31));
        let refusal = admit(ledger, CREATE, 31).unwrap_err();
        assert!(refusal.detail.contains("2 (10% of 28 people)"));
    }
}
