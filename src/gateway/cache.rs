//! Serves repeated reads. Every key holds the count of writes that had ended when the read began,
//! so one write outdates every reply, also one that is still being read.

use std::sync::Arc;
use std::time::Duration;

use moka::policy::EvictionPolicy;

use super::read::Answer;
use crate::scim::{Error, Query};

pub struct Cache(moka::future::Cache<Key, Arc<Answer>>);

#[derive(Default)]
pub struct CacheUsage {
    pub entries: u64,
    pub bytes: u64,
}

#[derive(PartialEq, Eq, Hash)]
pub struct Key {
    pub generation: u64,
    /// The client, the types that it may read, and the type and the id that it asks for.
    pub subject: String,
    pub base_url: Arc<str>,
    pub query: Query,
}

/// What equal concurrent reads share without its being kept.
enum Unkept {
    Empty(Arc<Answer>),
    Failed(Error),
}

impl Cache {
    pub fn new(ttl: Duration, bytes: u64) -> Self {
        const OVERHEAD: usize = 512;
        const LONGEST_TTL: Duration = Duration::from_secs(365 * 24 * 3600);
        let weigh = |key: &Key, answer: &Arc<Answer>| {
            u32::try_from(OVERHEAD + key.subject.len() + key.query.bytes() + answer.bytes())
                .unwrap_or(u32::MAX)
        };
        // By frequency, outdated replies that were once popular would keep new ones out.
        let builder = moka::future::Cache::builder().eviction_policy(EvictionPolicy::lru());
        Self(
            builder
                .max_capacity(bytes)
                .weigher(weigh)
                .time_to_live(ttl.min(LONGEST_TTL))
                .build(),
        )
    }

    pub async fn get(&self, key: &Key) -> Option<Arc<Answer>> {
        self.0.get(key).await
    }

    /// Reads, unless an equal read is under way. Then it waits for that one's answer.
    pub async fn fill(
        &self,
        key: Key,
        read: impl Future<Output = Result<Answer, Error>>,
    ) -> Result<Arc<Answer>, Error> {
        let read = async {
            let answer = Arc::new(read.await.map_err(Unkept::Failed)?);
            if answer.is_empty {
                Err(Unkept::Empty(answer))
            } else {
                Ok(answer)
            }
        };
        self.0
            .try_get_with(key, read)
            .await
            .or_else(|unkept| match &*unkept {
                Unkept::Empty(answer) => Ok(answer.clone()),
                Unkept::Failed(error) => Err(error.clone()),
            })
    }

    pub fn usage(&self) -> CacheUsage {
        CacheUsage {
            entries: self.0.entry_count(),
            bytes: self.0.weighted_size(),
        }
    }
}
