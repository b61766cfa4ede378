//! When each credential was last accepted.
//!
//! A request only notes the time in memory. With `state_dir`, a task saves the changes from time to
//! time, for the next run and for `token list`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;

use super::state_dir::{Persistent, StateDir};
use crate::auth::Proof;
use crate::config::{Client, TokenHash, sha256};

/// How far the saved times may lag, and so how much of them a kill can lose.
const SAVE_INTERVAL: Duration = Duration::from_secs(10);

/// The time of each credential's last use, by client and then by [`key`].
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct LastUses(BTreeMap<String, BTreeMap<String, Timestamp>>);

impl Persistent for LastUses {
    const FILE: &str = "last-use.json";
    const VERSION: u32 = 1;
}

/// Keeps the [`LastUses`] of a running gateway.
pub struct UseTracker {
    state: Mutex<State>,
    state_dir: Option<Arc<StateDir>>,
    /// Ends the wait for the next save.
    first_use: Notify,
    /// Why the last save failed. It stays locked during a save, so that saves keep their order.
    save_error: Mutex<Option<String>>,
}

struct State {
    uses: LastUses,
    is_saved: bool,
}

impl LastUses {
    /// Reads what a gateway has saved in `state_dir`, and changes nothing there.
    pub fn read(state_dir: &Path) -> Result<Self, String> {
        Ok(StateDir::new(state_dir).read()?.unwrap_or_default())
    }

    pub fn of(&self, client: &Client, proof: Proof<'_>) -> Option<Timestamp> {
        self.0.get(client.name())?.get(&key(proof)).copied()
    }

    /// The last use of any of the client's credentials, including those that it no longer has.
    pub fn of_client(&self, client: &Client) -> Option<Timestamp> {
        self.0.get(client.name())?.values().max().copied()
    }

    /// Returns whether this is the credential's first use.
    fn note(&mut self, client: &Client, proof: Proof<'_>, time: Timestamp) -> bool {
        let times = self.0.entry(client.name().to_owned()).or_default();
        times.insert(key(proof), time).is_none()
    }

    /// Forgets the clients that are gone, so that a name can be given out again.
    fn keep_only(&mut self, clients: &[Arc<Client>]) {
        self.0
            .retain(|name, _| clients.iter().any(|client| client.name() == name));
    }
}

impl UseTracker {
    /// Takes up the saved times, if there are any.
    pub fn new(state_dir: Option<Arc<StateDir>>, clients: &[Arc<Client>]) -> Self {
        let mut uses = LastUses::default();
        match state_dir.as_deref().map(StateDir::load) {
            Some(Ok(Some(saved))) => uses = saved,
            Some(Err(reason)) => tracing::warn!("{reason} The tokens' last uses start afresh."),
            Some(Ok(None)) | None => {}
        }
        uses.keep_only(clients);

        Self {
            state: Mutex::new(State {
                uses,
                is_saved: true,
            }),
            state_dir,
            first_use: Notify::new(),
            save_error: Mutex::default(),
        }
    }

    /// Notes that a request has authenticated.
    pub fn note(&self, client: &Client, proof: Proof<'_>, time: Timestamp) {
        let time = Timestamp::from_second(time.as_second()).unwrap_or(time);

        let mut state = self.state();
        state.is_saved = false;
        let is_first = state.uses.note(client, proof, time);
        // A client that has a certificate shows it with every other credential.
        if client.certificate.is_some() {
            state.uses.note(client, Proof::Certificate, time);
        }
        drop(state);

        // An operator who has just handed out a token is waiting to see it in use.
        if is_first {
            self.first_use.notify_one();
        }
    }

    pub fn last_uses(&self) -> LastUses {
        self.state().uses.clone()
    }

    /// Saves the changes for as long as the process runs.
    pub async fn keep_saved(self: Arc<Self>) {
        while self.state_dir.is_some() {
            let first_use = self.first_use.notified();
            tokio::time::timeout(SAVE_INTERVAL, first_use).await.ok();
            self.save().await;
        }
    }

    /// Saves the changes, if there are any. A failure is logged, and the next save tries again.
    pub async fn save(self: &Arc<Self>) {
        let tracker = self.clone();
        let saving = tokio::task::spawn_blocking(move || tracker.save_blocking());
        saving.await.ok();
    }

    fn save_blocking(&self) {
        let Some(state_dir) = &self.state_dir else {
            return;
        };
        let mut save_error = self
            .save_error
            .lock()
            .unwrap_or_else(PoisonError::into_inner);

        // The times are copied, so that no request waits for the disk.
        let uses = {
            let mut state = self.state();
            if state.is_saved {
                return;
            }
            state.is_saved = true;
            state.uses.clone()
        };

        let error = state_dir.save(&uses).err();
        if let Some(reason) = &error {
            self.state().is_saved = false;
            if *save_error != error {
                tracing::error!("{reason} `token list` will not show the tokens' last use.");
            }
        }
        *save_error = error;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Names a credential among those of its client. A token goes by the first four bytes of a hash,
/// which tell a client's few tokens apart and are too few to identify the secret.
fn key(proof: Proof<'_>) -> String {
    match proof {
        Proof::Jwt => "jwt".to_owned(),
        Proof::Certificate => "certificate".to_owned(),
        Proof::Token(token) => {
            let [a, b, c, d, ..] = match &token.hash {
                TokenHash::Sha256(digest) => *digest,
                TokenHash::Bcrypt(text) => sha256(text.as_bytes()),
            };
            format!("token:{:08x}", u32::from_be_bytes([a, b, c, d]))
        }
    }
}
