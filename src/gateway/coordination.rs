//! What the requests of one process have to agree on. Between processes, the directory's own
//! compare-and-swap does that job.

use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use crate::scim::Error;

/// Keys share these, which bounds their memory. No request holds two.
const LOCKS: usize = 1024;

/// Write locks and the cache's clock. One for the whole process, kept across reloads.
pub struct Coordination {
    locks: Vec<Mutex<()>>,
    hasher: RandomState,
    generation: AtomicU64,
    pub(super) allocation: Mutex<()>,
}

/// Dropping it makes everything that was cached, or is being read for the cache, out of date.
pub(super) struct Writing<'c>(&'c Coordination);

impl Coordination {
    pub(super) fn generation(&self) -> u64 {
        self.generation.load(Ordering::SeqCst)
    }

    pub(super) fn writing(&self) -> Writing<'_> {
        Writing(self)
    }

    pub(super) async fn lock(
        &self,
        key: impl Hash,
        patience: Duration,
    ) -> Result<MutexGuard<'_, ()>, Error> {
        let busy = || {
            Error::unavailable(
                "Earlier writes to this resource are still running. Try again.",
                1,
            )
        };
        let position =
            usize::try_from(self.hasher.hash_one(key) % LOCKS as u64).unwrap_or_default();
        tokio::time::timeout(patience, self.locks.get(position).ok_or_else(busy)?.lock())
            .await
            .map_err(|_| busy())
    }
}

impl Default for Coordination {
    fn default() -> Self {
        Self {
            locks: std::iter::repeat_with(Mutex::default).take(LOCKS).collect(),
            hasher: RandomState::new(),
            generation: AtomicU64::new(0),
            allocation: Mutex::default(),
        }
    }
}

impl Drop for Writing<'_> {
    fn drop(&mut self) {
        self.0.generation.fetch_add(1, Ordering::SeqCst);
    }
}
