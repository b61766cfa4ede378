//! What a clean-up did or would do. The names of the fields are those of its JSON.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;

use crate::diagnostics::text::printable;
use crate::gateway::{Cleanup, Leaver};

/// The result of one run. Its `Display` is the text for a terminal.
#[derive(Serialize)]
pub struct Outcome {
    pub directory: String,
    pub applied: bool,
    pub entries: Vec<Row>,
    pub summary: Counts,
    /// Why the run ended early.
    pub stopped: Option<String>,
    #[serde(skip)]
    cleanup: Cleanup,
}

/// One entry, and what became of it.
#[derive(Serialize)]
pub struct Row {
    resource: String,
    name: String,
    dn: String,
    id: String,
    retired: Option<Timestamp>,
    modified: Option<Timestamp>,
    status: Status,
    reason: Option<String>,
}

/// What became of an entry.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// `--apply` would do it.
    Due,
    Done,
    /// The gateway leaves it as it is.
    Kept,
    /// The directory refused, or did not answer.
    Failed,
}

/// How many entries have each status, and how many are not listed.
#[derive(Default, Serialize)]
pub struct Counts {
    pub due: usize,
    pub done: usize,
    pub kept: usize,
    pub failed: usize,
    pub too_recent: usize,
    pub not_reached: usize,
}

impl Outcome {
    pub(super) fn new(directory: &str, cleanup: Cleanup, applied: bool) -> Self {
        Self {
            directory: directory.to_owned(),
            applied,
            entries: Vec::new(),
            summary: Counts::default(),
            stopped: None,
            cleanup,
        }
    }

    pub(super) fn add(&mut self, row: Row) {
        let count = match row.status {
            Status::Due => &mut self.summary.due,
            Status::Done => &mut self.summary.done,
            Status::Kept => &mut self.summary.kept,
            Status::Failed => &mut self.summary.failed,
        };
        *count += 1;
        self.entries.push(row);
    }

    fn word_for(&self, status: Status) -> &'static str {
        match (status, self.cleanup) {
            (Status::Due, Cleanup::Purge(_)) => "to remove",
            (Status::Done, Cleanup::Purge(_)) => "removed",
            (Status::Due, Cleanup::ExpireShadow) => "to expire",
            (Status::Done, Cleanup::ExpireShadow) => "expired",
            (Status::Kept, _) => "kept",
            (Status::Failed, _) => "failed",
        }
    }

    fn totals(&self) -> String {
        let counts = &self.summary;
        let main = if self.applied {
            format!("{} {}", counts.done, self.word_for(Status::Done))
        } else {
            format!("{} {}", counts.due, self.word_for(Status::Due))
        };

        let mut totals = vec![main];
        for (count, word) in [
            (counts.kept, "kept"),
            (counts.failed, "failed"),
            (counts.too_recent, "retired too recently"),
            (counts.not_reached, "not reached"),
        ] {
            if count > 0 {
                totals.push(format!("{count} {word}"));
            }
        }
        totals.join(", ")
    }
}

impl Row {
    pub(super) fn new(leaver: &Leaver<'_>, status: Status, reason: Option<String>) -> Self {
        Self {
            resource: leaver.resource_type.name().to_owned(),
            name: leaver.name.clone(),
            dn: leaver.dn.to_string(),
            id: leaver.id.to_string(),
            retired: leaver.age.retired,
            modified: leaver.age.modified,
            status,
            reason,
        }
    }

    fn age(&self) -> String {
        match (self.retired, self.modified) {
            (Some(time), _) => format!("  (retired {})", time.strftime("%F")),
            (None, Some(time)) => format!("  (last changed {})", time.strftime("%F")),
            (None, None) => String::new(),
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for row in &self.entries {
            let word = self.word_for(row.status);
            writeln!(f, "{word:<10} {}{}", printable(&row.dn), row.age())?;
            if let Some(reason) = &row.reason {
                writeln!(f, "{:<10} {}", "", printable(reason))?;
            }
        }
        if !self.entries.is_empty() {
            writeln!(f)?;
        }

        writeln!(f, "{}.", self.totals())?;
        if let Some(reason) = &self.stopped {
            writeln!(f, "Stopped: {}", printable(reason))?;
        } else if self.summary.due > 0 {
            writeln!(f, "Nothing was written. Run it again with --apply.")?;
        }
        Ok(())
    }
}
