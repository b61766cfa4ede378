//! The order of a list that a client is paging through. Keeping it makes a walk linear, and lets no
//! create or delete shift the later pages. It holds only ids: each page is read fresh.

use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::scim::SortKey;

const MOST_BYTES: usize = 48 << 20;
const LONGEST_PAUSE: Duration = Duration::from_secs(300);

/// By the query and the position of the page that will be asked for next.
pub struct Walks(moka::sync::Cache<String, Walk>);

#[derive(Clone)]
pub struct Walk {
    pub rows: Arc<Vec<Row>>,
    /// The first row that has not been served.
    pub next: usize,
    /// How many writes had ended when the rows were searched.
    pub generation: u64,
    bytes: usize,
}

/// Rows sort as their fields stand.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Row {
    pub key: SortKey,
    /// The position of its type among those that are searched.
    pub source: usize,
    pub id: u128,
}

impl Walks {
    pub fn new() -> Self {
        // One walk always fits, however long it is.
        let weigh = |key: &String, walk: &Walk| {
            u32::try_from((key.len() + walk.bytes).min(MOST_BYTES / 2)).unwrap_or(u32::MAX)
        };
        let builder = moka::sync::Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self(
            builder
                .max_capacity(MOST_BYTES as u64)
                .weigher(weigh)
                .time_to_live(LONGEST_PAUSE)
                .build(),
        )
    }

    pub(super) fn keep(&self, key: String, walk: Walk) {
        self.0.insert(key, walk);
        // moka evicts only now and then, and a few walks are a lot of memory.
        self.0.run_pending_tasks();
    }

    pub(super) fn get(&self, key: &str) -> Option<Walk> {
        self.0.get(key)
    }

    pub(super) fn forget(&self, key: &str) {
        self.0.invalidate(key);
    }
}

impl Walk {
    pub fn new(mut rows: Vec<Row>, next: usize, generation: u64) -> Self {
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
            generation,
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
