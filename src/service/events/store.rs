//! Keeps what the outbox holds in `state_dir/events`, one file for each record.
//!
//! So a record costs the same however many wait, and a damaged file loses only itself. Files are
//! not synced, since a SCIM reply would have to wait for the disk.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::event::Event;
use super::write::OpenWrite;
use crate::service::state_dir::{StateDir, create_private};

const FOLDER: &str = "events";

/// The contents of one file. A later format gets new names here, and keeps reading these.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Record {
    Delivery { hook: String, event: Event },
    Write(Box<OpenWrite>),
}

/// The folder of records. Without a `state_dir` it keeps nothing.
#[derive(Default)]
pub struct Store {
    state_dir: Option<Arc<StateDir>>,
    /// Set once this process has the folder for itself, and has read it.
    folder: Option<PathBuf>,
    /// The records that are only in memory.
    unsaved: BTreeSet<u64>,
    error: Option<String>,
}

impl Store {
    pub fn new(state_dir: Option<Arc<StateDir>>) -> Self {
        Self {
            state_dir,
            ..Self::default()
        }
    }

    /// Takes the folder, and returns its records, oldest first, unless an earlier call has.
    pub fn open(&mut self) -> Vec<(u64, Record)> {
        let Some(state_dir) = &self.state_dir else {
            return Vec::new();
        };
        if self.folder.is_some() && self.error.is_none() {
            return Vec::new();
        }

        let opened = state_dir.claim_folder(FOLDER).and_then(|folder| {
            let records = match self.folder {
                Some(_) => Vec::new(),
                None => read_all(&folder)?,
            };
            Ok((folder, records))
        });
        match opened {
            Ok((folder, records)) => {
                self.folder = Some(folder);
                if self.unsaved.is_empty() {
                    self.error = None;
                }
                records
            }
            Err(error) => {
                self.note_failure(&error);
                Vec::new()
            }
        }
    }

    /// Returns whether the record is on disk. A failure holds up nothing.
    pub fn save(&mut self, number: u64, record: impl FnOnce() -> Record) -> bool {
        if self.state_dir.is_none() {
            return false;
        }
        self.unsaved.insert(number);
        let Some(folder) = &self.folder else {
            return false;
        };

        if let Err(error) = write(&path_of(folder, number), &record()) {
            self.note_failure(&error);
            return false;
        }
        self.unsaved.remove(&number);
        true
    }

    pub fn remove(&mut self, number: u64) {
        if !self.unsaved.remove(&number)
            && let Some(folder) = &self.folder
        {
            // A file that stays is only delivered once more.
            fs::remove_file(path_of(folder, number)).ok();
        }
    }

    pub fn first_unsaved(&self) -> Option<u64> {
        self.unsaved.first().copied()
    }

    /// Why records are not being saved, if they should be.
    pub fn error(&self) -> Option<&str> {
        self.error.as_deref()
    }

    pub fn is_lasting(&self) -> bool {
        self.folder.is_some() && self.unsaved.is_empty()
    }

    fn note_failure(&mut self, error: &io::Error) {
        let reason = format!(
            "Cannot keep events in `state_dir`: {error}. Those that wait will not survive a restart."
        );
        if self.error.as_ref() != Some(&reason) {
            tracing::error!("{reason}");
        }
        self.error = Some(reason);
    }
}

fn path_of(folder: &Path, number: u64) -> PathBuf {
    folder.join(format!("{number}.json"))
}

fn write(path: &Path, record: &Record) -> io::Result<()> {
    let temporary = path.with_extension("new");
    let outcome = create_private(&temporary)
        .and_then(|mut file| file.write_all(&serde_json::to_vec(record)?))
        .and_then(|()| fs::rename(&temporary, path));
    if outcome.is_err() {
        fs::remove_file(&temporary).ok();
    }
    outcome
}

fn read_all(folder: &Path) -> io::Result<Vec<(u64, Record)>> {
    let mut records = Vec::new();
    for file in fs::read_dir(folder)? {
        let path = file?.path();
        let stem = path.file_stem().and_then(|stem| stem.to_str());
        let Some(number) = stem.and_then(|stem| stem.parse().ok()) else {
            continue;
        };

        match path.extension().and_then(|extension| extension.to_str()) {
            Some("json") => records.extend(read(&path).map(|record| (number, record))),
            // A kill has cut this one off. Its write is still open, or was never sent.
            Some("new") => fs::remove_file(&path)?,
            _ => {}
        }
    }
    records.sort_by_key(|(number, _)| *number);
    Ok(records)
}

fn read(path: &Path) -> Option<Record> {
    let record = fs::read(path).and_then(|bytes| Ok(serde_json::from_slice(&bytes)?));
    if let Err(error) = &record {
        let kept = path.with_extension("damaged");
        fs::rename(path, &kept).ok();
        tracing::error!(
            "An event is lost, because its file cannot be read: {error}. It is kept as {}.",
            kept.display()
        );
    }
    record.ok()
}
