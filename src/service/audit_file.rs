//! Appends lines to the audit log, and keeps an interrupted write from corrupting it.
//!
//! The file is opened anew for each line, so that it can be rotated.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::config::Audit;

/// How much is read at a time while searching backwards for the start of a line.
const CHUNK_BYTES: u64 = 64 << 10;

/// Whether the last write to standard output failed, and so may have ended in mid-line.
static HAS_STDOUT_FAILED: AtomicBool = AtomicBool::new(false);

/// Appends `line`, which includes its line end. An empty one tests that the log can be opened.
pub fn append(target: &Audit, line: &[u8]) -> Result<(), String> {
    // Standard output's lock also keeps this process's lines for the file apart.
    let mut stdout = io::stdout().lock();
    match target {
        Audit::StandardOutput => append_to_stdout(&mut stdout, line)
            .map_err(|error| format!("Cannot write the audit log: {error}")),
        Audit::File(path) => append_to_file(path, line)
            .map_err(|error| format!("Cannot write the audit log {}: {error}", path.display())),
    }
}

fn append_to_stdout(stdout: &mut impl Write, line: &[u8]) -> io::Result<()> {
    if HAS_STDOUT_FAILED.load(Relaxed) {
        stdout.write_all(b"\n")?;
    }
    let outcome = stdout.write_all(line);
    HAS_STDOUT_FAILED.store(outcome.is_err(), Relaxed);
    outcome
}

fn append_to_file(path: &Path, line: &[u8]) -> io::Result<()> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let mut file = options.append(true).create(true).open(path)?;
    // The line of another gateway that shares the file must not be taken for an unfinished one.
    // Not every file system has locks, and the log must work without them.
    #[cfg(unix)]
    file.lock().ok();

    repair_last_line(&mut file, path)?;
    let outcome = file.write_all(line);
    if outcome.is_err() {
        // If this repair fails too, it is tried again before the next line.
        repair_last_line(&mut file, path).ok();
    }
    outcome
}

/// Makes the file end in a line end. Part of a record is moved to the gateway's log.
fn repair_last_line(file: &mut File, path: &Path) -> io::Result<()> {
    let metadata = file.metadata()?;
    if !metadata.is_file() {
        return Ok(());
    }
    // The gateway may be allowed to append to the file but not to read it.
    let Ok(tail) = unterminated_tail(path, metadata.len()) else {
        return Ok(());
    };
    if tail.is_empty() {
        return Ok(());
    }

    // Text that does not start like a record is not the gateway's to remove. After a power cut, a
    // file can end in zeros.
    let is_partial_record = matches!(tail.first(), Some(b'{' | 0))
        && serde_json::from_slice::<serde::de::IgnoredAny>(&tail).is_err();
    if is_partial_record && file.set_len(metadata.len() - tail.len() as u64).is_ok() {
        let text = String::from_utf8_lossy(&tail);
        tracing::error!(partial_record = ?text, "removed an unfinished line from the audit log");
        return Ok(());
    }
    file.write_all(b"\n")
}

/// What follows the last line end in the first `length` bytes of the file.
fn unterminated_tail(path: &Path, length: u64) -> io::Result<Vec<u8>> {
    let mut file = File::open(path)?;
    let mut chunks = Vec::new();
    let mut end = length;
    // The last byte is nearly always a line end, so it is read alone.
    let mut chunk_bytes = 1;
    while end > 0 {
        let start = end.saturating_sub(chunk_bytes);
        let mut chunk = vec![0; (end - start) as usize];
        file.seek(SeekFrom::Start(start))?;
        file.read_exact(&mut chunk)?;

        if let Some(line_end) = chunk.iter().rposition(|byte| *byte == b'\n') {
            chunks.push(chunk.split_off(line_end + 1));
            break;
        }
        chunks.push(chunk);
        end = start;
        chunk_bytes = CHUNK_BYTES;
    }

    chunks.reverse();
    Ok(chunks.concat())
}
