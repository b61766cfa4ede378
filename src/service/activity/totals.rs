//! Counts that outlast the records: by minute, by client, and by attribute that nothing maps.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use super::Record;

pub const MINUTES: i64 = 60;
const MOST_UNMAPPED: usize = 200;
const LONGEST_NAME: usize = 200;

#[derive(Clone, Default)]
pub struct Totals {
    /// By minutes since 1970.
    pub minutes: BTreeMap<i64, Minute>,
    pub clients: HashMap<String, Use>,
    /// When it is full, the attribute seen longest ago makes room.
    pub unmapped: BTreeMap<Unmapped, Occurrences>,
}

#[derive(Clone, Copy, Default)]
pub struct Minute {
    pub requests: u64,
    pub failures: u64,
    pub cache_hits: u64,
    pub cache_misses: u64,
}

/// A client's last request.
#[derive(Clone, Copy)]
pub struct Use {
    pub time: Timestamp,
    pub status: u16,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Unmapped {
    pub directory: String,
    pub resource: String,
    pub attribute: String,
    pub client: String,
}

#[derive(Clone, Copy, Default)]
pub struct Occurrences {
    pub count: u64,
    pub last: Timestamp,
}

impl Totals {
    pub(super) fn note(&mut self, record: &Record) {
        let minute = self
            .minutes
            .entry(record.time.as_second() / 60)
            .or_default();
        minute.requests += 1;
        minute.failures += u64::from(record.status >= 400);
        minute.cache_hits += u64::from(record.trace.is_cache_hit == Some(true));
        minute.cache_misses += u64::from(record.trace.is_cache_hit == Some(false));
        if self.minutes.len() > MINUTES as usize {
            self.minutes.pop_first();
        }
        let Some(client) = &record.client else { return };
        let latest = Use {
            time: record.time,
            status: record.status,
        };
        match self.clients.get_mut(client.name()) {
            Some(known) => *known = latest,
            None => drop(self.clients.insert(client.name().to_owned(), latest)),
        }
        for attribute in record
            .trace
            .skipped
            .iter()
            .filter(|name| is_attribute(name))
            .take(MOST_UNMAPPED)
        {
            let unmapped = Unmapped {
                directory: client.directory.clone(),
                resource: record.trace.resource.clone().unwrap_or_default(),
                attribute: attribute.chars().take(LONGEST_NAME).collect(),
                client: client.name().to_owned(),
            };
            self.note_unmapped(unmapped, record.time);
        }
    }

    fn note_unmapped(&mut self, unmapped: Unmapped, now: Timestamp) {
        let occurrences = self.unmapped.entry(unmapped).or_default();
        *occurrences = Occurrences {
            count: occurrences.count + 1,
            last: now,
        };
        if self.unmapped.len() > MOST_UNMAPPED
            && let Some((oldest, _)) = self
                .unmapped
                .iter()
                .min_by_key(|(_, occurrences)| occurrences.last)
        {
            self.unmapped.remove(&oldest.clone());
        }
    }
}

/// A reference that names nothing is skipped too, and ends in its quoted value.
fn is_attribute(skipped: &str) -> bool {
    !skipped.trim_end_matches('.').ends_with('"')
}
