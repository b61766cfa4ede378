//! The files that the settings come from, and how far a change of them has been taken up.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::config::{Client, Snapshot};

/// The configuration file, and the state of its reloading.
pub struct ConfigSource {
    pub path: PathBuf,
    state: Mutex<ReloadState>,
}

/// What one look at the files passes on to the next.
pub(super) struct ReloadState {
    /// The files when they were last put into force as a whole.
    pub applied: Snapshot,
    /// The files when they were last read, also in vain, so that a broken file is reported once and
    /// its repair is noticed.
    pub last_read: Snapshot,
    /// When the files last changed, if that change is waiting for them to be still.
    pub waiting_since: Option<Instant>,
    /// The clients that a change has removed since `applied`. They may only be missing from a
    /// half-written file, and then they must not have to wait like new clients.
    pub removed_clients: Vec<Arc<Client>>,
}

impl ConfigSource {
    /// `applied` is what the files held when the service's first configuration was read.
    pub fn new(path: &Path, applied: Snapshot) -> Self {
        let state = ReloadState {
            last_read: applied.clone(),
            applied,
            waiting_since: None,
            removed_clients: Vec::new(),
        };
        Self {
            path: path.to_owned(),
            state: Mutex::new(state),
        }
    }

    /// A reload holds this lock throughout, or older settings could replace newer ones.
    pub(super) fn lock(&self) -> MutexGuard<'_, ReloadState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
