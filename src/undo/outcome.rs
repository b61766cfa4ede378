//! What a run of undo did or would do, as data and as text.

use std::fmt::{self, Write};

use jiff::Timestamp;
use serde::Serialize;

use crate::diagnostics::text::printable;
use crate::service::audit::UnreadableLine;

/// The result of one run.
#[derive(Debug, Default, Serialize)]
pub struct Outcome {
    /// Whether the directory was written. Otherwise this foretells what would happen.
    pub applied: bool,
    pub summary: Counts,
    /// Newest first, without those that an earlier run has undone.
    pub writes: Vec<WriteOutcome>,
    /// Each may have held a write that is not undone.
    pub damaged_lines: Vec<UnreadableLine>,
    /// How many lines are not the gateway's, and the first of them.
    pub foreign_lines: usize,
    pub first_foreign_line: Option<UnreadableLine>,
    /// Why the run stopped early, if it did.
    pub stopped: Option<String>,
}

/// How many of the selected writes ended in each way.
#[derive(Debug, Default, Serialize)]
pub struct Counts {
    pub undone: usize,
    pub partly_undone: usize,
    pub left_alone: usize,
    pub already_back: usize,
    pub irreversible: usize,
    pub undone_earlier: usize,
    pub not_reached: usize,
    /// Not writes, but the things that cannot come back.
    pub losses: usize,
}

/// What became of one write.
#[derive(Debug, Serialize)]
pub struct WriteOutcome {
    pub time: Timestamp,
    pub request_id: String,
    pub client: String,
    pub summary: String,
    pub status: Status,
    pub entries: Vec<EntryOutcome>,
}

/// What became of the changes of one write to one entry, each in a sentence.
#[derive(Debug, Default, Serialize)]
pub struct EntryOutcome {
    pub dn: String,
    pub reversed: Vec<String>,
    pub left_alone: Vec<String>,
    pub cannot_come_back: Vec<String>,
}

/// How far a write was taken back.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    /// All that can come back has.
    Undone,
    PartlyUndone,
    LeftAlone,
    /// Someone else has reversed it, or it never took effect.
    AlreadyBack,
    /// It changed only what cannot come back.
    Irreversible,
}

impl Outcome {
    /// Whether all that can come back has, as far as the log could be read.
    pub fn is_complete(&self) -> bool {
        let counts = &self.summary;
        counts.partly_undone + counts.left_alone + counts.not_reached == 0
            && self.damaged_lines.is_empty()
            && self.stopped.is_none()
    }

    /// Gives each write its status, and counts them.
    pub(super) fn count(&mut self) {
        for write in &mut self.writes {
            let total = |list: fn(&EntryOutcome) -> &Vec<String>| {
                write
                    .entries
                    .iter()
                    .map(|entry| list(entry).len())
                    .sum::<usize>()
            };
            let losses = total(|entry| &entry.cannot_come_back);
            let counts = &mut self.summary;
            counts.losses += losses;

            let (status, count) = match (
                total(|entry| &entry.reversed),
                total(|entry| &entry.left_alone),
            ) {
                (0, 0) if losses > 0 => (Status::Irreversible, &mut counts.irreversible),
                (0, 0) => (Status::AlreadyBack, &mut counts.already_back),
                (0, _) => (Status::LeftAlone, &mut counts.left_alone),
                (_, 0) => (Status::Undone, &mut counts.undone),
                _ => (Status::PartlyUndone, &mut counts.partly_undone),
            };
            *count += 1;
            write.status = status;
        }
    }

    fn summary_line(&self) -> String {
        let counts = &self.summary;
        let verb = if self.applied { "Undid" } else { "Would undo" };
        let noun = if counts.undone == 1 {
            "write"
        } else {
            "writes"
        };
        let mut line = format!("{verb} {} {noun}.", counts.undone);
        for (count, label) in [
            (counts.partly_undone, "Only in part"),
            (counts.left_alone, "Left alone"),
            (counts.irreversible, "Irreversible"),
            (counts.already_back, "Already as before"),
            (counts.undone_earlier, "Undone earlier"),
            (counts.not_reached, "Not reached"),
            (counts.losses, "Things that cannot come back"),
            (self.damaged_lines.len(), "Damaged lines in the log"),
        ] {
            if count > 0 {
                let _infallible = write!(line, " {label}: {count}.");
            }
        }
        line
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for write in &self.writes {
            let heading = format!(
                "{:.0}  {}  {}  (request {})",
                write.time, write.client, write.summary, write.request_id
            );
            writeln!(f, "{}", printable(&heading))?;
            if write.status == Status::AlreadyBack {
                writeln!(f, "  Nothing to undo: the directory is as it was before.")?;
            }
            for entry in &write.entries {
                writeln!(f, "  {}", printable(&entry.dn))?;
                for (label, sentences) in [
                    ("undo", &entry.reversed),
                    ("left alone", &entry.left_alone),
                    ("lost", &entry.cannot_come_back),
                ] {
                    for sentence in sentences {
                        writeln!(f, "    {label:<10}  {}", printable(sentence))?;
                    }
                }
            }
            writeln!(f)?;
        }

        for line in &self.damaged_lines {
            writeln!(
                f,
                "Damaged: {}. Its write is not undone.",
                printable(&line.to_string())
            )?;
        }
        if let Some(first) = &self.first_foreign_line {
            writeln!(
                f,
                "Lines that are not audit records: {}. The first is line {} of {}.",
                self.foreign_lines,
                first.line,
                printable(&first.file)
            )?;
        }
        if let Some(reason) = &self.stopped {
            writeln!(f, "Stopped: {}", printable(reason))?;
        }
        writeln!(f, "{}", self.summary_line())?;
        if !self.applied && self.summary.undone + self.summary.partly_undone > 0 {
            writeln!(f, "Nothing was written. Add --apply to do it.")?;
        }
        Ok(())
    }
}
