//! What the requests of one process have to agree on. Between processes, the directory's own
//! compare-and-swap does that job.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::sync::{Mutex, MutexGuard};

use crate::scim::Error;

/// Keys share a fixed number of locks, which bounds their memory. No request holds two at once.
const LOCK_COUNT: usize = 1024;

/// Write locks and the cache's clock. One for the whole process, kept across reloads.
pub struct Coordination {
    locks: Vec<Mutex<()>>,
    /// The locks of [`Self::lock_dns`]. They are taken after one of `locks`, and never before.
    dn_locks: Vec<Mutex<()>>,
    hasher: RandomState,
    writes_ended: AtomicU64,
    /// Held from reading a number counter until advancing it, so that concurrent creates do not
    /// all read the same number.
    pub(super) allocation: Mutex<()>,
    /// Is held while the people are counted for a brake, so that a burst of writes counts them once.
    pub(super) headcount: Mutex<()>,
}

/// Counts one more ended write when it is dropped. That outdates everything that was cached, or is
/// being read for the cache.
pub(super) struct WriteInProgress<'c>(&'c Coordination);

impl Coordination {
    pub(super) fn writes_ended(&self) -> u64 {
        self.writes_ended.load(Ordering::SeqCst)
    }

    pub(super) fn begin_write(&self) -> WriteInProgress<'_> {
        WriteInProgress(self)
    }

    pub(super) async fn lock(
        &self,
        key: impl Hash,
        timeout: Duration,
    ) -> Result<MutexGuard<'_, ()>, Error> {
        let busy = || {
            Error::unavailable(
                "Earlier writes to this resource are still running. Try again.",
                1,
            )
        };
        let position = self.position(key);
        tokio::time::timeout(timeout, self.locks.get(position).ok_or_else(busy)?.lock())
            .await
            .map_err(|_| busy())
    }

    /// Makes the plans for these DNs take turns. A create locks a name and other writes lock an id,
    /// so without this a write could report on a new entry before its create has.
    pub(super) async fn lock_dns(&self, dns: &[String]) -> Vec<MutexGuard<'_, ()>> {
        // Taking them in one order prevents a deadlock.
        let positions: BTreeSet<usize> = dns.iter().map(|dn| self.position(dn)).collect();
        let mut guards = Vec::new();
        for position in positions {
            if let Some(lock) = self.dn_locks.get(position) {
                guards.push(lock.lock().await);
            }
        }
        guards
    }

    fn position(&self, key: impl Hash) -> usize {
        usize::try_from(self.hasher.hash_one(key) % LOCK_COUNT as u64).unwrap_or_default()
    }
}

impl Default for Coordination {
    fn default() -> Self {
        let locks = || {
            std::iter::repeat_with(Mutex::default)
                .take(LOCK_COUNT)
                .collect()
        };
        Self {
            locks: locks(),
            dn_locks: locks(),
            hasher: RandomState::new(),
            writes_ended: AtomicU64::new(0),
            allocation: Mutex::default(),
            headcount: Mutex::default(),
        }
    }
}

impl Drop for WriteInProgress<'_> {
    fn drop(&mut self) {
        self.0.writes_ended.fetch_add(1, Ordering::SeqCst);
    }
}
