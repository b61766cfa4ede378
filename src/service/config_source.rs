//! The files that the settings come from.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::config::Snapshot;

/// The configuration file, and what it and the files that it names held at the last reload.
pub struct ConfigSource {
    pub path: PathBuf,
    /// Also set by a reload that failed, so that a broken file is reported once and its repair is
    /// noticed.
    last_read: Mutex<Snapshot>,
}

impl ConfigSource {
    pub fn new(path: &Path, last_read: Snapshot) -> Self {
        Self {
            path: path.to_owned(),
            last_read: Mutex::new(last_read),
        }
    }

    /// A reload holds this lock throughout, or older settings could replace newer ones.
    pub(super) fn lock(&self) -> MutexGuard<'_, Snapshot> {
        self.last_read
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
