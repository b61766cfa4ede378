//! The order of a list that a client is paging through. Keeping it makes a walk linear, and lets no
//! create or delete shift the later pages. It holds only ids: each page is read fresh.

use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::scim::SortKey;

const MAX_BYTES: usize = 48 << 20;
const PAGE_TIMEOUT: Duration = Duration::from_secs(300);

/// The snapshots of one directory, by the query and the page that will be asked for next.
pub struct PagingSnapshots(moka::sync::Cache<String, PagingSnapshot>);

/// The order of one list, and how far the client has got.
#[derive(Clone)]
pub struct PagingSnapshot {
    pub rows: Arc<Vec<Row>>,
    /// The first row that has not been served.
    pub next: usize,
    /// How many writes had ended when the rows were searched.
    pub writes_ended: u64,
    bytes: usize,
}

/// One resource's place in a list. Rows sort by their fields in this order. Cursors hold a row as
/// JSON, so the fields' names are fixed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Row {
    pub key: SortKey,
    /// The position of its type among those that are searched.
    pub source: usize,
    pub id: u128,
}

impl PagingSnapshots {
    pub fn new() -> Self {
        // One snapshot always fits, however long it is.
        let weigh = |key: &String, snapshot: &PagingSnapshot| {
            u32::try_from((key.len() + snapshot.bytes).min(MAX_BYTES / 2)).unwrap_or(u32::MAX)
        };
        let builder = moka::sync::Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self(
            builder
                .max_capacity(MAX_BYTES as u64)
                .weigher(weigh)
                .time_to_live(PAGE_TIMEOUT)
                .build(),
        )
    }

    pub(super) fn keep(&self, key: String, snapshot: PagingSnapshot) {
        self.0.insert(key, snapshot);
        // moka evicts only now and then, and a few snapshots are a lot of memory.
        self.0.run_pending_tasks();
    }

    pub(super) fn get(&self, key: &str) -> Option<PagingSnapshot> {
        self.0.get(key)
    }

    pub(super) fn forget(&self, key: &str) {
        self.0.invalidate(key);
    }
}

impl PagingSnapshot {
    pub fn new(mut rows: Vec<Row>, next: usize, writes_ended: u64) -> Self {
        const OVERHEAD: usize = 512;
        rows.shrink_to_fit();
        let text = |row: &Row| {
            if let SortKey::Text(text) = &row.key {
                text.len()
            } else {
                0
            }
        };

        let bytes = OVERHEAD
            + rows
                .iter()
                .map(|row| size_of::<Row>() + text(row))
                .sum::<usize>();
        Self {
            next: next.min(rows.len()),
            rows: Arc::new(rows),
            writes_ended,
            bytes,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn served(&self) -> &[Row] {
        self.rows.get(..self.next).unwrap_or_default()
    }

    pub fn unserved(&self) -> &[Row] {
        self.rows.get(self.next..).unwrap_or_default()
    }
}

impl Row {
    pub fn uuid(&self) -> Uuid {
        Uuid::from_u128(self.id)
    }
}
