//! Serves repeated reads. Every key holds the count of writes that had ended when the read began,
//! so one write outdates every reply, also one that is still being read.

use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;

use super::answer::Answer;
use crate::scim::{Error, Query};

/// The answers to recent reads of one directory.
pub struct Cache(moka::future::Cache<CacheKey, Arc<Answer>>);

/// How much the cache holds.
#[derive(Default)]
pub struct CacheUsage {
    pub entries: u64,
    pub bytes: u64,
}

/// Everything that an answer depends on.
#[derive(PartialEq, Eq, Hash)]
pub struct CacheKey {
    pub writes_ended: u64,
    /// The client, the types that it may read, and the type and the id that it asks for.
    pub subject: String,
    pub base_url: Arc<str>,
    pub query: Query,
}

/// An outcome that equal concurrent reads share, and that the cache does not keep.
enum Uncached {
    Empty(Arc<Answer>),
    Failed(Error),
}

impl Cache {
    pub fn new(ttl: Duration, bytes: u64) -> Self {
        const OVERHEAD: usize = 512;
        const MAX_TTL: Duration = Duration::from_secs(365 * 24 * 3600);

        let weigh = |key: &CacheKey, answer: &Arc<Answer>| {
            u32::try_from(OVERHEAD + key.subject.len() + key.query.bytes() + answer.bytes())
                .unwrap_or(u32::MAX)
        };

        // Eviction by frequency would let outdated answers that were once popular keep new ones out.
        let builder = moka::future::Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self(
            builder
                .max_capacity(bytes)
                .weigher(weigh)
                .time_to_live(ttl.min(MAX_TTL))
                .build(),
        )
    }

    pub(super) async fn get(&self, key: &CacheKey) -> Option<Arc<Answer>> {
        self.0.get(key).await
    }

    /// Reads, unless an equal read is under way. Then it waits for that one's answer.
    pub(super) async fn fill(
        &self,
        key: CacheKey,
        read: impl Future<Output = Result<Answer, Error>>,
    ) -> Result<Arc<Answer>, Error> {
        let read = async {
            let answer = Arc::new(read.await.map_err(Uncached::Failed)?);
            if answer.is_empty_list {
                Err(Uncached::Empty(answer))
            } else {
                Ok(answer)
            }
        };
        self.0
            .try_get_with(key, read)
            .await
            .or_else(|uncached| match &*uncached {
                Uncached::Empty(answer) => Ok(answer.clone()),
                Uncached::Failed(error) => Err(error.clone()),
            })
    }

    pub fn usage(&self) -> CacheUsage {
        CacheUsage {
            entries: self.0.entry_count(),
            bytes: self.0.weighted_size(),
        }
    }
}
