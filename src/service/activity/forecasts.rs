//! What the writes of one client in preview mode would have done to each resource.
//!
//! A provider repeats a refused request in every cycle, so a resource has only its latest forecast.

use std::collections::HashMap;
use std::hash::BuildHasher;

use jiff::Timestamp;

use super::write::Write;
use crate::mapping::Effect;
use crate::scim::ErrorKind;

const MAX_RESOURCES: usize = 200_000;

/// The forecasts of one client.
#[derive(Default)]
pub struct Forecasts {
    /// The key is a hash of the resource's type and its name or id.
    latest: HashMap<u64, Forecast>,
    pub totals: ForecastTotals,
}

/// How many resources have each forecast.
#[derive(Clone, Default)]
pub struct ForecastTotals {
    pub counts: HashMap<Forecast, usize>,
    pub since: Option<Timestamp>,
    /// Whether some resources are not counted, because there are too many.
    pub is_truncated: bool,
}

/// The facts that decide a resource's outcome.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Forecast {
    pub is_person: bool,
    /// How the resource would come to exist: created, adopted or revived.
    pub origin: Option<Effect>,
    pub has_written: bool,
    pub is_refused: bool,
}

impl Forecasts {
    pub fn note(&mut self, write: &Write, now: Timestamp) {
        let error_kind = write.error.as_ref().map(|error| error.kind);
        if matches!(
            error_kind,
            Some(ErrorKind::Unavailable | ErrorKind::RateLimited)
        ) {
            return;
        }
        let Some(key) = self.key(write) else { return };
        let earlier = self.latest.get(&key).copied();
        if earlier.is_none() && self.latest.len() >= MAX_RESOURCES {
            self.totals.is_truncated = true;
            return;
        }

        let origins = [Effect::Created, Effect::Adopted, Effect::Revived];
        let forecast = Forecast {
            is_person: write.is_of_person(),
            origin: origins
                .into_iter()
                .find(|origin| write.summary.has(*origin)),
            // A request that changes nothing does not cancel an earlier one that would.
            has_written: write.has_written || earlier.is_some_and(|earlier| earlier.has_written),
            is_refused: write.error.is_some(),
        };

        if let Some(count) = earlier.and_then(|earlier| self.totals.counts.get_mut(&earlier)) {
            *count -= 1;
        }
        *self.totals.counts.entry(forecast).or_default() += 1;
        self.totals.since.get_or_insert(now);
        self.latest.insert(key, forecast);
    }

    /// A create is known by the name that it asks for, because the login that two people would get
    /// can be the same while neither exists.
    fn key(&self, write: &Write) -> Option<u64> {
        let identity = match &write.requested_name {
            Some(name) => name.to_lowercase(),
            None => write.id?.to_string(),
        };
        let hasher = self.latest.hasher();
        Some(hasher.hash_one((&write.resource_type, identity)))
    }
}
