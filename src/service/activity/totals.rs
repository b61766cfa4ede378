//! Counts that outlast the records: by minute, by client, and by attribute that nothing maps.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use super::Record;
use crate::scim::normalize::Skipped;

/// How many minutes of counts are kept.
pub const MINUTES: i64 = 60;
const MAX_UNMAPPED: usize = 200;
const MAX_NAME_CHARACTERS: usize = 200;

/// What the console shows about requests whose records may be gone.
#[derive(Clone, Default)]
pub struct Totals {
    /// The key is the number of minutes since 1970.
    pub minutes: BTreeMap<i64, MinuteCounts>,
    pub clients: HashMap<String, LastRequest>,
    /// When this map is full, the attribute that was seen longest ago is dropped.
    pub unmapped: BTreeMap<UnmappedAttribute, Occurrences>,
}

/// The requests of one minute.
#[derive(Clone, Copy, Default)]
pub struct MinuteCounts {
    pub requests: u64,
    pub failures: u64,
    pub cache_hits: u64,
    pub cache_misses: u64,
}

/// A client's last request.
#[derive(Clone, Copy)]
pub struct LastRequest {
    pub time: Timestamp,
    pub status: u16,
}

/// An attribute that a client sent and the mapping has no rule for.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct UnmappedAttribute {
    pub directory: String,
    pub resource: String,
    pub attribute: String,
    pub client: String,
}

/// How often an unmapped attribute was sent, and when it was last sent.
#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    pub count: u64,
    pub last: Timestamp,
}

impl Totals {
    pub(super) fn note(&mut self, record: &Record) {
        self.count_in_minute(record);
        let Some(client) = &record.client else { return };

        let last_request = LastRequest {
            time: record.time,
            status: record.status,
        };
        // Looking up first saves allocating the name for every request.
        if let Some(known) = self.clients.get_mut(client.name()) {
            *known = last_request;
        } else {
            self.clients.insert(client.name().to_owned(), last_request);
        }

        let attributes = record
            .trace
            .skipped
            .iter()
            .filter(|name| is_attribute(name));
        for attribute in attributes.take(MAX_UNMAPPED) {
            let unmapped = UnmappedAttribute {
                directory: client.directory.clone(),
                resource: record.trace.resource.clone().unwrap_or_default(),
                attribute: attribute.chars().take(MAX_NAME_CHARACTERS).collect(),
                client: client.name().to_owned(),
            };
            self.count_unmapped(unmapped, record.time);
        }
    }

    fn count_in_minute(&mut self, record: &Record) {
        let minute = record.time.as_second() / 60;
        let counts = self.minutes.entry(minute).or_default();
        counts.requests += 1;
        counts.failures += u64::from(record.status >= 400);
        counts.cache_hits += u64::from(record.trace.is_cache_hit == Some(true));
        counts.cache_misses += u64::from(record.trace.is_cache_hit == Some(false));

        if self.minutes.len() > MINUTES as usize {
            self.minutes.pop_first();
        }
    }

    fn count_unmapped(&mut self, unmapped: UnmappedAttribute, now: Timestamp) {
        let occurrences = self.unmapped.entry(unmapped).or_default();
        occurrences.count += 1;
        occurrences.last = now;

        if self.unmapped.len() > MAX_UNMAPPED
            && let Some((oldest, _)) = self.unmapped.iter().min_by_key(|(_, seen)| seen.last)
        {
            self.unmapped.remove(&oldest.clone());
        }
    }
}

/// Tells a skipped attribute from a skipped reference, whose text ends in its quoted value,
/// and from a value that did not fit.
fn is_attribute(skipped: &str) -> bool {
    !skipped.trim_end_matches('.').ends_with('"') && !Skipped::is_unfit(skipped)
}
