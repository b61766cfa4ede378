//! Notes a write's steps on disk before they are sent, so that a crash leaves a trace of them.
//!
//! The audit log has one line for each attempt, written when it has ended. So the notes are kept in
//! hidden files beside it, one for each write under way. A process keeps its files locked, and
//! empties and reuses them. A file that has notes and no lock is what a crash has left, and it
//! becomes a line of the log.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::runtime::{Handle, RuntimeFlavor};

use super::audit::{self, AuditRecord, Fields};
use super::audit_file;
use crate::config::Audit;

const MAX_IDLE_FILES: usize = 16;
/// How much of the log's end is searched for the line of a write whose notes outlasted it.
const MAX_TAIL_BYTES: u64 = 16 << 20;

const INTERRUPTED: &str =
    "The gateway stopped during this write. Any of its steps may have taken effect.";

/// The files of one process that are ready for the next write.
#[derive(Clone, Default)]
pub struct InFlight {
    idle: Arc<Mutex<Vec<Notes>>>,
    /// Whether the last note could not be written, so that a lasting fault is logged once.
    is_failing: Arc<AtomicBool>,
}

/// The locked file of one write. Dropping it with notes in it counts as a crash.
pub struct Notes {
    log: PathBuf,
    path: PathBuf,
    file: File,
}

impl InFlight {
    /// Adds a note, and returns once it is on disk. `line` is an audit line whose `failed_changes`
    /// are the steps. A write goes ahead without its note, as it does without its line.
    pub fn note(&self, log: &Path, notes: &mut Option<Notes>, line: Fields) {
        let text = audit::to_line(as_interrupted(line));
        let outcome = blocking(|| {
            let notes = match notes {
                Some(notes) => notes,
                None => notes.insert(self.take_file(log)?),
            };
            notes.file.write_all(text.as_bytes())?;
            notes.file.sync_data()
        });

        let was_failing = self.is_failing.swap(outcome.is_err(), Ordering::Relaxed);
        if let Err(error) = outcome
            && !was_failing
        {
            tracing::warn!(%error, "cannot note writes in the audit log's folder, so a crash would leave \
                no trace of those under way");
        }
    }

    /// Discards the notes of a write whose line has been appended. That waits for the line to reach
    /// the disk, which the client need not do.
    pub fn finish(&self, notes: Notes) {
        let pool = self.clone();
        let discard = move || pool.discard(notes);
        match multi_threaded_runtime() {
            Some(runtime) => drop(runtime.spawn_blocking(discard)),
            None => discard(),
        }
    }

    fn discard(&self, mut notes: Notes) {
        if let Ok(log) = OpenOptions::new().append(true).open(&notes.log) {
            log.sync_data().ok();
        }
        if notes.file.set_len(0).is_err() || notes.file.rewind().is_err() {
            return;
        }
        let mut idle = self.idle();
        if idle.len() < MAX_IDLE_FILES {
            idle.push(notes);
        }
    }

    fn take_file(&self, log: &Path) -> io::Result<Notes> {
        // A reload may have named another log, and someone may have cleaned the folder.
        while let Some(notes) = self.pop_idle() {
            if notes.log == log && notes.path.exists() {
                return Ok(notes);
            }
        }

        if log.starts_with("/dev") || fs::metadata(log).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("the audit log is not a regular file"));
        }
        loop {
            let path = beside(log, &format!("in-flight.{:016x}", fastrand::u64(..)));
            let file = private_file().create_new(true).open(&path)?;
            file.lock().ok();
            // Another process that starts now may have removed the file before it was locked.
            if path.exists() {
                if let Ok(folder) = File::open(folder_of(log)) {
                    folder.sync_all().ok();
                }
                return Ok(Notes {
                    log: log.to_owned(),
                    path,
                    file,
                });
            }
        }
    }

    fn pop_idle(&self) -> Option<Notes> {
        self.idle().pop()
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Notes>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Notes {
    fn drop(&mut self) {
        if self
            .file
            .metadata()
            .is_ok_and(|metadata| metadata.len() == 0)
        {
            fs::remove_file(&self.path).ok();
        }
    }
}

/// Appends a line for each write that a crash has cut off, and removes its notes.
pub fn recover(log: &Path) -> Result<(), String> {
    for leftover in leftovers(log)? {
        if let Some((line, _)) = &leftover.unlogged {
            audit_file::append(
                &Audit::File(log.to_owned()),
                audit::to_line(line.clone()).as_bytes(),
            )?;
            if let Ok(file) = OpenOptions::new().append(true).open(log) {
                file.sync_data().ok();
            }
            tracing::warn!("the audit log has a new line for a write that was cut off");
        }
        fs::remove_file(&leftover.path).map_err(|error| cannot_read(&leftover.path, &error))?;
    }
    Ok(())
}

/// The lines that [`recover`] would append.
pub fn interrupted(log: &Path) -> Result<Vec<AuditRecord>, String> {
    let unlogged = leftovers(log)?
        .into_iter()
        .filter_map(|leftover| leftover.unlogged);
    Ok(unlogged.map(|(_, record)| record).collect())
}

/// Keeps other runs of undo, and clean-ups, from this log for as long as the result lives.
pub fn lock_for_undo(log: &Path) -> Result<Option<File>, String> {
    // Undo must also work where only the log itself may be written.
    let Ok(file) = private_file()
        .create(true)
        .truncate(false)
        .open(beside(log, "undo-lock"))
    else {
        return Ok(None);
    };
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => {
            Err("Another undo or clean-up is running. Wait for it to end.".to_owned())
        }
        _ => Ok(Some(file)),
    }
}

/// A file whose process has ended.
struct Leftover {
    path: PathBuf,
    /// Holds the lock, so that two processes do not both recover it.
    _file: File,
    /// The line that the notes stand for, unless the log has one for the write.
    unlogged: Option<(Fields, AuditRecord)>,
}

/// Oldest first.
fn leftovers(log: &Path) -> Result<Vec<Leftover>, String> {
    let prefix = beside(log, "in-flight.");
    let prefix = prefix.file_name().unwrap_or_default().as_encoded_bytes();
    let Ok(listing) = fs::read_dir(folder_of(log)) else {
        return Ok(Vec::new());
    };

    let mut found = Vec::new();
    for item in listing
        .flatten()
        .filter(|item| item.file_name().as_encoded_bytes().starts_with(prefix))
    {
        let path = item.path();
        let mut file = match File::open(&path) {
            Ok(file) => file,
            Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
            Err(error) => return Err(cannot_read(&path, &error)),
        };
        if file.try_lock().is_err() || !path.exists() {
            continue;
        }

        let mut text = Vec::new();
        file.read_to_end(&mut text)
            .map_err(|error| cannot_read(&path, &error))?;
        let unlogged = merge_notes(&text).filter(|(_, record)| !is_logged(log, record));
        found.push(Leftover {
            path,
            _file: file,
            unlogged,
        });
    }
    found.sort_by_key(|leftover| leftover.unlogged.as_ref().map(|(_, record)| record.time));
    Ok(found)
}

/// One line with the steps of all notes. A torn note is dropped, since its steps were never sent.
fn merge_notes(text: &[u8]) -> Option<(Fields, AuditRecord)> {
    let mut steps = Vec::new();
    let mut last = None;
    for line in text.split(|byte| *byte == b'\n') {
        if let Ok(mut note) = serde_json::from_slice::<Fields>(line)
            && let Some(Value::Array(own)) = note.get_mut("failed_changes")
        {
            steps.append(own);
            last = Some(note);
        }
    }

    let mut line = last?;
    line.insert("failed_changes".to_owned(), Value::Array(steps));
    let record = AuditRecord::deserialize(Value::Object(line.clone())).ok()?;
    Some((line, record))
}

/// Whether the process ended between appending the write's line and discarding its notes.
fn is_logged(log: &Path, noted: &AuditRecord) -> bool {
    let mut tail = Vec::new();
    let read = File::open(log).and_then(|mut file| {
        let length = file.metadata()?.len();
        file.seek(SeekFrom::Start(length.saturating_sub(MAX_TAIL_BYTES)))?;
        file.read_to_end(&mut tail)
    });
    if read.is_err() {
        return false;
    }

    let text = String::from_utf8_lossy(&tail);
    let of_request = text.lines().filter(|line| line.contains(&noted.request_id));
    let mut records = of_request.filter_map(|line| serde_json::from_str::<AuditRecord>(line).ok());
    // The operations of one request follow each other, so a later line means that this one ended.
    records.any(|record| {
        record.request_id == noted.request_id
            && (record.time > noted.time || (record.time == noted.time && record.dn == noted.dn))
    })
}

/// Released readers of the log know only three outcomes, so the line says `failed`, with its steps
/// among those that were never answered.
fn as_interrupted(mut line: Fields) -> Fields {
    let summary = line
        .get("summary")
        .and_then(Value::as_str)
        .unwrap_or_default();
    let changes = [
        ("summary", json!(format!("Interrupted: {summary}"))),
        ("effects", json!([])),
        ("outcome", json!("failed")),
        ("status", json!(503)),
        ("error", json!(INTERRUPTED)),
        ("interrupted", json!(true)),
    ];
    // A note knows the steps, but not what was asked for.
    line.retain(|key, _| !key.starts_with("asked_to_"));
    line.extend(changes.map(|(key, value)| (key.to_owned(), value)));
    line
}

/// A hidden name, which no pattern for the log's rotated copies matches.
fn beside(log: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(log.file_name().unwrap_or_default());
    name.push(format!(".{suffix}"));
    folder_of(log).join(name)
}

fn folder_of(log: &Path) -> &Path {
    match log.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    }
}

fn private_file() -> OpenOptions {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true);
    options
}

/// Waits for the disk without holding up the other requests of this thread.
fn blocking<T>(work: impl FnOnce() -> T) -> T {
    match multi_threaded_runtime() {
        Some(_) => tokio::task::block_in_place(work),
        None => work(),
    }
}

fn multi_threaded_runtime() -> Option<Handle> {
    let runtime = Handle::try_current().ok();
    runtime.filter(|runtime| runtime.runtime_flavor() == RuntimeFlavor::MultiThread)
}

fn cannot_read(path: &Path, error: &io::Error) -> String {
    format!(
        "Cannot use the notes of unfinished writes in {}: {error}",
        path.display()
    )
}
