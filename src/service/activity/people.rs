//! Counts the people whom writes have affected in the last day. Each counts once in a category.

use std::collections::HashMap;

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

use super::write::Write;
use crate::mapping::Effect;

const WINDOW_MINUTES: i64 = 24 * 60;
const MAX_PEOPLE: usize = 100_000;

/// The people of each category.
#[derive(Default)]
pub struct People {
    created: Category,
    adopted: Category,
    changed: Category,
    disabled: Category,
}

/// How many people are in each category.
#[derive(Serialize)]
pub struct PeopleCounts {
    created: usize,
    adopted: usize,
    changed: usize,
    disabled: usize,
    /// A count that has reached this number is a lower bound.
    limit: usize,
}

#[derive(Default)]
struct Category {
    /// The minute of each person's last such write.
    last_minutes: HashMap<Uuid, i64>,
    pruned_minute: i64,
}

impl People {
    pub fn note(&mut self, write: &Write, now: Timestamp) {
        let Some(id) = write.id else { return };
        if write.is_preview || !write.is_of_person() || !write.has_effect() {
            return;
        }

        let has = |effect| write.summary.has(effect);
        let category = if has(Effect::Created) || has(Effect::Revived) {
            &mut self.created
        } else if has(Effect::Adopted) {
            &mut self.adopted
        } else if has(Effect::Disabled) || has(Effect::Retired) || has(Effect::Deleted) {
            &mut self.disabled
        } else {
            &mut self.changed
        };
        if category.count(now) < MAX_PEOPLE {
            category.last_minutes.insert(id, now.as_second() / 60);
        }
    }

    pub fn counts(&mut self, now: Timestamp) -> PeopleCounts {
        PeopleCounts {
            created: self.created.count(now),
            adopted: self.adopted.count(now),
            changed: self.changed.count(now),
            disabled: self.disabled.count(now),
            limit: MAX_PEOPLE,
        }
    }
}

impl Category {
    /// Forgets those who have left the window, at most once a minute, and counts the others.
    fn count(&mut self, now: Timestamp) -> usize {
        let minute = now.as_second() / 60;
        if minute != self.pruned_minute {
            self.pruned_minute = minute;
            self.last_minutes
                .retain(|_, last| minute - *last < WINDOW_MINUTES);
        }
        self.last_minutes.len()
    }
}
