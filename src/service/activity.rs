//! What the console knows of recent requests. All of it is bounded, and lies in memory only.
//!
//! A record is kept as it came, secrets included. `console` masks it when someone looks.

mod record;
mod totals;

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use record::{Payload, Record};
pub use totals::{MINUTES, Totals};

type Numbered = (u64, Arc<Record>);

#[derive(Default)]
pub struct Activity(Mutex<State>);

#[derive(Default)]
struct State {
    count: u64,
    /// Each kind has its own room, so that neither a stranger nor a flood of reads pushes out a write.
    strangers: Ring<100, { 1 << 20 }>,
    reads: Ring<400, { 4 << 20 }>,
    writes_and_failures: Ring<500, { 8 << 20 }>,
    totals: Totals,
}

#[derive(Default)]
struct Ring<const ENTRIES: usize, const BYTES: usize> {
    /// Each with its size.
    records: VecDeque<(Numbered, usize)>,
    bytes: usize,
}

impl Activity {
    pub fn note(&self, record: Record) {
        let (size, record) = (record.size(), Arc::new(record));
        let mut state = self.state();
        state.totals.note(&record);
        state.count += 1;
        let number = state.count;
        match (&record.client, record.method, record.status) {
            (None, ..) => state.strangers.push((number, record), size),
            (_, "GET" | "HEAD", ..400) => state.reads.push((number, record), size),
            _ => state.writes_and_failures.push((number, record), size),
        }
    }

    /// The newest first.
    pub fn recent(&self) -> Vec<Numbered> {
        let mut all: Vec<Numbered> = {
            let state = self.state();
            let rings = [
                &state.strangers.records,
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

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<const ENTRIES: usize, const BYTES: usize> Ring<ENTRIES, BYTES> {
    fn push(&mut self, numbered: Numbered, size: usize) {
        // It would empty the ring and still not fit.
        if size > BYTES {
            return;
        }
        self.records.push_back((numbered, size));
        self.bytes += size;
        while (self.records.len() > ENTRIES || self.bytes > BYTES)
            && let Some((_, size)) = self.records.pop_front()
        {
            self.bytes -= size;
        }
    }
}
