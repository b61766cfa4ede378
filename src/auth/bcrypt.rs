//! Checks tokens against bcrypt hashes without letting wrong ones tie up the processor.
//!
//! Once a hash has matched, its token's SHA-256 is known and bcrypt never runs for it again. Until
//! then checks take turns, and each that fails is followed by a rest, so they use a quarter of a core.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use subtle::ConstantTimeEq;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::config::{Client, Digest, Token, TokenHash, sha256};
use crate::scim::Error;

const LONGEST_WAIT: Duration = Duration::from_secs(3);
const REST_FACTOR: u32 = 3;
const MOST_MISSES_KEPT: u64 = 1024;

pub struct Checker {
    matched: Mutex<HashMap<String, Digest>>,
    /// So that a client which keeps sending an old token costs one check.
    missed: moka::sync::Cache<(String, Digest), ()>,
    turn: Arc<Semaphore>,
}

impl Default for Checker {
    fn default() -> Self {
        Self {
            matched: Mutex::default(),
            missed: moka::sync::Cache::new(MOST_MISSES_KEPT),
            turn: Semaphore::new(1).into(),
        }
    }
}

impl Checker {
    pub async fn find<'c>(
        self: &Arc<Self>,
        clients: impl Iterator<Item = &'c Arc<Client>>,
        secret: &str,
    ) -> Result<Option<(&'c Arc<Client>, &'c Token)>, Error> {
        let digest = sha256(secret.as_bytes());
        let mut undecided = Vec::new();
        for client in clients.filter(|_| !secret.is_empty()) {
            for token in &client.tokens {
                let TokenHash::Bcrypt(hash) = &token.hash else {
                    continue;
                };
                match self.recall(hash, digest) {
                    Some(true) => return Ok(Some((client, token))),
                    Some(false) => {}
                    None => undecided.push((client, token, hash.clone())),
                }
            }
        }
        if undecided.is_empty() {
            return Ok(None);
        }
        let busy = || {
            Error::unavailable(
                "Too many unknown tokens are waiting for a bcrypt check. Try again.",
                5,
            )
        };
        let turn = tokio::time::timeout(LONGEST_WAIT, self.turn.clone().acquire_owned()).await;
        let turn = turn.ok().and_then(Result::ok).ok_or_else(busy)?;
        let hashes: Vec<String> = undecided.iter().map(|(_, _, hash)| hash.clone()).collect();
        let (checker, secret) = (self.clone(), secret.to_owned());
        let position =
            tokio::task::spawn_blocking(move || checker.check(&hashes, &secret, turn)).await;
        let found = position
            .map_err(|_| busy())?
            .and_then(|position| undecided.get(position));
        Ok(found.map(|(client, token, _)| (*client, *token)))
    }

    /// Owns the turn, so that hanging up does not hand it on early.
    fn check(&self, hashes: &[String], secret: &str, turn: OwnedSemaphorePermit) -> Option<usize> {
        let (start, digest) = (Instant::now(), sha256(secret.as_bytes()));
        let compute = |hash: &String| {
            let is_match = bcrypt::verify(secret, hash).unwrap_or(false);
            if is_match {
                self.matched
                    .lock()
                    .unwrap_or_else(PoisonError::into_inner)
                    .insert(hash.clone(), digest);
            } else {
                self.missed.insert((hash.clone(), digest), ());
            }
            is_match
        };
        let position = hashes
            .iter()
            .position(|hash| self.recall(hash, digest).unwrap_or_else(|| compute(hash)));
        if position.is_none() {
            let rest = start.elapsed() * REST_FACTOR;
            tokio::spawn(async move {
                tokio::time::sleep(rest).await;
                drop(turn);
            });
        }
        position
    }

    fn recall(&self, hash: &str, digest: Digest) -> Option<bool> {
        let known = self
            .matched
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(hash)
            .copied();
        match known {
            Some(known) => Some(known.ct_eq(&digest).into()),
            None => self.missed.get(&(hash.to_owned(), digest)).map(|()| false),
        }
    }
}
