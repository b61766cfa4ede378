//! What the console knows of recent requests. All of it is bounded, and lies in memory only.
//!
//! A record is kept as it came, secrets included. The console masks them when it shows the record.

mod forecasts;
mod people;
mod record;
mod size;
mod totals;
mod write;

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;

pub use forecasts::ForecastTotals;
pub use record::{Payload, Record};
pub use totals::{MINUTES, Totals};
pub use write::{Write, Writes};

use forecasts::Forecasts;
use people::{People, PeopleCounts};

/// A record with its sequence number, by which the console asks for it.
type NumberedRecord = (u64, Arc<Record>);

/// The most recent requests, and totals over them.
#[derive(Default)]
pub struct Activity(Mutex<State>);

/// Each kind of request has its own ring, so that neither unauthenticated requests nor a flood of
/// reads can push out a write.
#[derive(Default)]
struct State {
    last_number: u64,
    unauthenticated: Ring<100, { 1 << 20 }>,
    reads: Ring<400, { 4 << 20 }>,
    writes_and_failures: Ring<500, { 8 << 20 }>,
    totals: Totals,
    people: People,
    /// By the name of the client.
    forecasts: HashMap<String, Forecasts>,
}

/// A queue that drops its oldest records to stay within both limits.
#[derive(Default)]
struct Ring<const MAX_RECORDS: usize, const MAX_BYTES: usize> {
    /// Each record with its size in bytes, the oldest first.
    records: VecDeque<(NumberedRecord, usize)>,
    bytes: usize,
}

impl Activity {
    pub fn note(&self, record: Record) {
        let size = record.size();
        let record = Arc::new(record);

        let mut state = self.state();
        state.totals.note(&record);
        state.note_writes(&record);
        state.last_number += 1;
        let number = state.last_number;
        match (&record.client, record.method, record.status) {
            (None, ..) => state.unauthenticated.push((number, record), size),
            (_, "GET" | "HEAD", ..400) => state.reads.push((number, record), size),
            _ => state.writes_and_failures.push((number, record), size),
        }
    }

    /// All records that are kept, the newest first.
    pub fn recent(&self) -> Vec<NumberedRecord> {
        let mut all: Vec<NumberedRecord> = {
            let state = self.state();
            let rings = [
                &state.unauthenticated.records,
                &state.reads.records,
                &state.writes_and_failures.records,
            ];
            rings
                .into_iter()
                .flatten()
                .map(|(numbered, _)| numbered.clone())
                .collect()
        };
        all.sort_by_key(|(number, _)| std::cmp::Reverse(*number));
        all
    }

    pub fn totals(&self) -> Totals {
        self.state().totals.clone()
    }

    pub fn people(&self, now: Timestamp) -> PeopleCounts {
        self.state().people.counts(now)
    }

    /// What a client's writes would have done since it last wrote for real.
    pub fn forecasts(&self, client: &str) -> ForecastTotals {
        let state = self.state();
        let forecasts = state.forecasts.get(client);
        forecasts
            .map(|forecasts| forecasts.totals.clone())
            .unwrap_or_default()
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn note_writes(&mut self, record: &Record) {
        let Some(client) = &record.client else { return };
        for write in &record.writes.all {
            if write.is_preview {
                let forecasts = self.forecasts.entry(client.name().to_owned()).or_default();
                forecasts.note(write, record.time);
            } else {
                self.forecasts.remove(client.name());
                self.people.note(write, record.time);
            }
        }
    }
}

impl<const MAX_RECORDS: usize, const MAX_BYTES: usize> Ring<MAX_RECORDS, MAX_BYTES> {
    fn push(&mut self, numbered: NumberedRecord, size: usize) {
        // Such a record would empty the ring and still not fit.
        if size > MAX_BYTES {
            return;
        }

        self.records.push_back((numbered, size));
        self.bytes += size;
        while (self.records.len() > MAX_RECORDS || self.bytes > MAX_BYTES)
            && let Some((_, size)) = self.records.pop_front()
        {
            self.bytes -= size;
        }
    }
}
