//! Checks tokens against bcrypt hashes without letting wrong ones tie up the processor.
//!
//! Once a hash has matched, its token's SHA-256 is known and bcrypt never runs for it again. Until
//! then checks run one at a time, and a pause follows each failure, so wrong tokens use at most a
//! quarter of a core.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use subtle::ConstantTimeEq;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::config::{Client, Digest, Token, TokenHash, sha256};
use crate::scim::Error;

const QUEUE_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_AFTER_SECONDS: u64 = 5;
/// The pause after a failed check, as a multiple of the time that the check took.
const PAUSE_FACTOR: u32 = 3;
const MAX_CACHED_MISSES: u64 = 1024;

/// Runs bcrypt checks one at a time, and caches their results.
pub struct Checker {
    /// The SHA-256 of the token that matched each bcrypt hash.
    matched: Mutex<HashMap<String, Digest>>,
    /// Failed checks, so that a client which keeps sending an old token costs only one.
    missed: moka::sync::Cache<(String, Digest), ()>,
    semaphore: Arc<Semaphore>,
}

impl Default for Checker {
    fn default() -> Self {
        Self {
            matched: Mutex::default(),
            missed: moka::sync::Cache::new(MAX_CACHED_MISSES),
            semaphore: Semaphore::new(1).into(),
        }
    }
}

impl Checker {
    /// The client and the token whose bcrypt hash matches `secret`.
    pub async fn find<'c>(
        self: &Arc<Self>,
        clients: impl Iterator<Item = &'c Arc<Client>>,
        secret: &str,
    ) -> Result<Option<(&'c Arc<Client>, &'c Token)>, Error> {
        if secret.is_empty() {
            return Ok(None);
        }

        let digest = sha256(secret.as_bytes());
        let mut undecided = Vec::new();
        for client in clients {
            for token in &client.tokens {
                let TokenHash::Bcrypt(hash) = &token.hash else {
                    continue;
                };
                match self.cached_result(hash, digest) {
                    Some(true) => return Ok(Some((client, token))),
                    Some(false) => {}
                    None => undecided.push((client, token, hash.clone())),
                }
            }
        }
        if undecided.is_empty() {
            return Ok(None);
        }

        let hashes = undecided.iter().map(|(_, _, hash)| hash.clone()).collect();
        let position = self.queue_check(hashes, secret.to_owned()).await?;
        let found = position.and_then(|position| undecided.get(position));
        Ok(found.map(|(client, token, _)| (*client, *token)))
    }

    /// Waits for the permit, then runs `check` on a blocking thread.
    async fn queue_check(
        self: &Arc<Self>,
        hashes: Vec<String>,
        secret: String,
    ) -> Result<Option<usize>, Error> {
        let acquire = self.semaphore.clone().acquire_owned();
        let Ok(Ok(permit)) = tokio::time::timeout(QUEUE_TIMEOUT, acquire).await else {
            return Err(busy());
        };

        let checker = self.clone();
        tokio::task::spawn_blocking(move || checker.check(&hashes, &secret, permit))
            .await
            .map_err(|_| busy())
    }

    /// The position of the first hash that matches `secret`.
    ///
    /// The check owns the permit, so that a caller who disconnects does not release it early.
    fn check(
        &self,
        hashes: &[String],
        secret: &str,
        permit: OwnedSemaphorePermit,
    ) -> Option<usize> {
        let start = Instant::now();
        let position = hashes.iter().position(|hash| self.verify(hash, secret));

        if position.is_none() {
            let pause = start.elapsed() * PAUSE_FACTOR;
            tokio::spawn(async move {
                tokio::time::sleep(pause).await;
                drop(permit);
            });
        }
        position
    }

    /// Runs bcrypt and caches the result, unless an earlier check in the queue has done so.
    fn verify(&self, hash: &str, secret: &str) -> bool {
        let digest = sha256(secret.as_bytes());
        if let Some(is_match) = self.cached_result(hash, digest) {
            return is_match;
        }

        let is_match = bcrypt::verify(secret, hash).unwrap_or(false);
        if is_match {
            self.lock_matched().insert(hash.to_owned(), digest);
        } else {
            self.missed.insert((hash.to_owned(), digest), ());
        }
        is_match
    }

    /// Whether the token with this SHA-256 matches `hash`, or `None` if only bcrypt can tell.
    fn cached_result(&self, hash: &str, digest: Digest) -> Option<bool> {
        let known = self.lock_matched().get(hash).copied();
        match known {
            Some(known) => Some(known.ct_eq(&digest).into()),
            None => self.missed.get(&(hash.to_owned(), digest)).map(|()| false),
        }
    }

    fn lock_matched(&self) -> MutexGuard<'_, HashMap<String, Digest>> {
        self.matched.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn busy() -> Error {
    Error::unavailable(
        "Too many unknown tokens are waiting for a bcrypt check. Try again.",
        RETRY_AFTER_SECONDS,
    )
}
