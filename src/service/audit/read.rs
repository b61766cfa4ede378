//! Reads audit logs back, a line at a time.
//!
//! Several files are merged by time, and a line that two of them hold is read once. Whatever is not
//! a record is reported with its place.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap, VecDeque};
use std::fmt;
use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use jiff::Timestamp;
use serde::Serialize;
use serde::de::IgnoredAny;
use twox_hash::XxHash3_64;

use super::record::AuditRecord;
use super::rotation::with_rotated;

/// How every record begins. No value can hold this, because JSON escapes the quotes in strings.
const RECORD_START: &[u8] = br#"{"time":""#;
const BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";
const GZIP_MAGIC: &[u8] = b"\x1F\x8B";
/// How the files of bzip2, xz, zstd, lz4 and zip begin.
const OTHER_COMPRESSION: [&[u8]; 5] = [
    b"BZh",
    b"\xFD7zXZ",
    b"\x28\xB5\x2F\xFD",
    b"\x04\x22\x4D\x18",
    b"PK\x03\x04",
];

/// The records of some files, oldest first.
pub struct AuditReader {
    files: Vec<LogFile>,
    /// The time of each file's next record, with the file's index.
    upcoming: BinaryHeap<Reverse<(Timestamp, usize)>>,
    /// The first file in which each line was seen, by the line's time and hash.
    seen: HashMap<(Timestamp, u64), usize>,
    unreadable: VecDeque<UnreadableLine>,
}

/// A line that is not a record.
#[derive(Clone, Debug, Serialize)]
pub struct UnreadableLine {
    pub file: String,
    pub line: usize,
    pub reason: String,
    /// Whether it looks like another program's line, and not like a damaged record.
    pub is_foreign: bool,
}

struct LogFile {
    path: PathBuf,
    /// `None` at the end, and after an error.
    input: Option<Box<dyn BufRead + Send>>,
    line_number: usize,
    /// The next records, each with the hash of its text.
    records: VecDeque<(AuditRecord, u64)>,
}

impl AuditReader {
    /// Opens each of these logs with its rotated copies. It is an error if a log has no file at all.
    pub fn open(logs: &[PathBuf]) -> Result<Self, String> {
        let mut reader = Self {
            files: Vec::new(),
            upcoming: BinaryHeap::new(),
            seen: HashMap::new(),
            unreadable: VecDeque::new(),
        };

        for log in logs {
            let paths = with_rotated(log).map_err(|error| cannot_read(log, error))?;
            if paths.is_empty() {
                return Err(cannot_read(log, "there is no such file"));
            }
            for path in paths {
                if reader.files.iter().any(|file| file.path == path) {
                    continue;
                }
                let file = LogFile::open(&path).map_err(|error| cannot_read(&path, error))?;
                reader.files.push(file);
                reader.queue(reader.files.len() - 1);
            }
        }
        Ok(reader)
    }

    /// Reads up to a file's next record, and gives the file its place in the order.
    fn queue(&mut self, index: usize) {
        let Some(file) = self.files.get_mut(index) else {
            return;
        };
        while file.records.is_empty() && file.input.is_some() {
            file.read_line(&mut self.unreadable);
        }
        if let Some((record, _)) = file.records.front() {
            self.upcoming.push(Reverse((record.time, index)));
        }
    }
}

impl Iterator for AuditReader {
    type Item = Result<AuditRecord, UnreadableLine>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(line) = self.unreadable.pop_front() {
                return Some(Err(line));
            }

            let Reverse((time, index)) = self.upcoming.pop()?;
            let (record, hash) = self.files.get_mut(index)?.records.pop_front()?;
            self.queue(index);

            // Equal lines within one file are separate attempts, as of one Bulk request.
            if self.files.len() == 1 || *self.seen.entry((time, hash)).or_insert(index) == index {
                return Some(Ok(record));
            }
        }
    }
}

impl fmt::Display for UnreadableLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, line {}: {}", self.file, self.line, self.reason)
    }
}

impl LogFile {
    fn open(path: &Path) -> io::Result<Self> {
        let mut file = BufReader::new(File::open(path)?);
        let start = file.fill_buf()?;
        if OTHER_COMPRESSION
            .iter()
            .any(|magic| start.starts_with(magic))
        {
            return Err(io::Error::other(
                "only gzip is understood, so decompress it first",
            ));
        }

        let input: Box<dyn BufRead + Send> = if start.starts_with(GZIP_MAGIC) {
            Box::new(BufReader::new(MultiGzDecoder::new(file)))
        } else {
            Box::new(file)
        };
        Ok(Self {
            path: path.to_owned(),
            input: Some(input),
            line_number: 0,
            records: VecDeque::new(),
        })
    }

    fn read_line(&mut self, unreadable: &mut VecDeque<UnreadableLine>) {
        let Some(input) = &mut self.input else { return };
        let mut line = Vec::new();
        self.line_number += 1;
        match input.read_until(b'\n', &mut line) {
            Ok(0) => self.input = None,
            Ok(_) => {}
            Err(error) => {
                self.input = None;
                let reason = format!("the rest of the file cannot be read: {error}");
                unreadable.push_back(self.unreadable(reason, false));
                return;
            }
        }

        for text in split_records(without_padding(&line)) {
            match serde_json::from_slice(text) {
                Ok(record) => self.records.push_back((record, XxHash3_64::oneshot(text))),
                Err(error) => unreadable.push_back(self.explain(text, &error)),
            }
        }
    }

    fn explain(&self, text: &[u8], error: &serde_json::Error) -> UnreadableLine {
        let is_json = serde_json::from_slice::<IgnoredAny>(text).is_ok();
        let is_ours = contains(text, b"failed_changes")
            || contains(text, br#""changes""#)
            || text.contains(&0)
            || (!is_json && text.starts_with(b"{"));
        if !is_ours {
            return self.unreadable("not an audit record".to_owned(), true);
        }

        let reason = if error.is_eof() {
            "the record is cut off".to_owned()
        } else {
            format!("the record is damaged: {error}")
        };
        self.unreadable(reason, false)
    }

    fn unreadable(&self, reason: String, is_foreign: bool) -> UnreadableLine {
        UnreadableLine {
            file: self.path.display().to_string(),
            line: self.line_number,
            reason,
            is_foreign,
        }
    }
}

/// Drops a byte-order mark, the line end, and the zeros that `copytruncate` can leave in front.
fn without_padding(line: &[u8]) -> &[u8] {
    let line = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
    let zeros = line.iter().take_while(|byte| **byte == 0).count();
    line.get(zeros..).unwrap_or_default().trim_ascii()
}

/// Separates a torn record from those that were appended to its line. A record that follows other
/// text is not taken, since another log could be quoting a client there.
fn split_records(line: &[u8]) -> Vec<&[u8]> {
    let mut parts = Vec::new();
    let mut rest = line;
    while let Some((before, record)) = split_at_last_record(rest) {
        parts.push(record);
        rest = before;
    }
    if !rest.is_empty() && !RECORD_START.starts_with(rest) {
        return vec![line];
    }

    if !rest.is_empty() {
        parts.push(rest);
    }
    parts.reverse();
    parts
}

fn split_at_last_record(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut windows = text.windows(RECORD_START.len());
    text.split_at_checked(windows.rposition(|window| window == RECORD_START)?)
}

fn contains(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len()).any(|window| window == part)
}

fn cannot_read(path: &Path, reason: impl fmt::Display) -> String {
    format!("Cannot read the audit log {}: {reason}", path.display())
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;

    use flate2::write::GzEncoder;

    use super::*;

    fn released_lines() -> Vec<String> {
        let log = fs::read_to_string("tests/releases/v1/every-key/audit.jsonl").unwrap();
        log.lines().map(|line| format!("{line}\n")).collect()
    }

    fn read(log: PathBuf) -> (Vec<Timestamp>, Vec<(usize, bool)>) {
        let mut times = Vec::new();
        let mut unreadable = Vec::new();
        for item in AuditReader::open(&[log]).unwrap() {
            match item {
                Ok(record) => times.push(record.time),
                Err(line) => unreadable.push((line.line, line.is_foreign)),
            }
        }
        (times, unreadable)
    }

    #[test]
    fn rotated_files_are_read_in_order_and_no_line_twice() {
        let lines = released_lines();
        let folder = tempfile::tempdir().unwrap();
        let path = |name: &str| folder.path().join(name);
        let mut gzip = GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(lines[..5].concat().as_bytes()).unwrap();
        fs::write(path("audit.log.10.gz"), gzip.finish().unwrap()).unwrap();
        fs::write(path("audit.log.2"), lines[3..9].concat()).unwrap();
        fs::write(path("audit.log-20260101"), lines[9..15].concat()).unwrap();
        fs::write(path("audit.log"), lines[15..].concat()).unwrap();
        fs::write(path("audit.log.notes"), "not a rotated copy").unwrap();

        let (times, unreadable) = read(path("audit.log"));

        assert_eq!(times.len(), lines.len());
        assert!(times.is_sorted());
        assert_eq!(unreadable, []);
    }

    #[test]
    fn each_line_that_is_no_record_is_named() {
        let lines = released_lines();
        let torn = lines[1].get(..90).unwrap();
        let text = [
            format!("\u{feff}{}\r\n\n", lines[0].trim_end()),
            format!("{torn}{}", lines[2]),
            "{\"level\":\"INFO\"}\n".to_owned(),
            format!("WARN a client sent {}", lines[3]),
            torn.to_owned(),
        ];
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text.concat()).unwrap();

        let (times, unreadable) = read(file.path().to_owned());

        assert_eq!(times.len(), 2);
        assert_eq!(unreadable, [(3, false), (4, true), (5, false), (6, false)]);
    }
}
