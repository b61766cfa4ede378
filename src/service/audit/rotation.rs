//! Finds the files that logrotate and its like have made of an audit log.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::{fs, io};

/// The endings of compressed files. Only gzip can be read, and the reader names the others.
const COMPRESSED: [&str; 6] = [".gz", ".bz2", ".xz", ".zst", ".lz4", ".zip"];

/// A number this small counts rotations, and a larger one is a date.
const MAX_ROTATION_COUNT: u32 = 99_999;

/// Returns the log and its rotated copies in the same folder, oldest first, as far as they exist.
/// For `audit.log` those are names such as `audit.log.1`, `audit.log-20260101.gz` and `audit.1.log`.
pub fn with_rotated(log: &Path) -> io::Result<Vec<PathBuf>> {
    let name = log.file_name().unwrap_or_default().to_string_lossy();
    let folder = match log.parent() {
        Some(parent) if !parent.as_os_str().is_empty() => parent,
        _ => Path::new("."),
    };

    let mut rotated = Vec::new();
    for file in fs::read_dir(folder)? {
        let file = file?;
        if let Some(stamp) = rotation_stamp(&name, &file.file_name().to_string_lossy()) {
            let count = stamp
                .parse::<u32>()
                .ok()
                .filter(|n| *n <= MAX_ROTATION_COUNT);
            rotated.push((Reverse(count), stamp, file.path()));
        }
    }
    rotated.sort();

    let mut files: Vec<PathBuf> = rotated.into_iter().map(|(_, _, path)| path).collect();
    if log.try_exists()? {
        files.push(log.to_owned());
    }
    Ok(files)
}

/// The number or the date that `candidate` adds to the log's name, if it is a rotated copy.
fn rotation_stamp(log: &str, candidate: &str) -> Option<String> {
    let uncompressed = COMPRESSED
        .iter()
        .find_map(|end| candidate.strip_suffix(end));
    if uncompressed == Some(log) {
        return Some(String::new());
    }

    let candidate = uncompressed.unwrap_or(candidate);
    let addition = candidate.strip_prefix(log).or_else(|| {
        let (stem, extension) = log.rsplit_once('.')?;
        let rest = candidate.strip_prefix(stem)?.strip_suffix(extension)?;
        rest.strip_suffix('.')
    })?;
    let stamp = addition.strip_prefix(['.', '-', '_'])?;

    let is_stamp = stamp.starts_with(|c: char| c.is_ascii_digit())
        && stamp
            .chars()
            .all(|c| c.is_ascii_digit() || "-_.:TZ".contains(c));
    is_stamp.then(|| stamp.to_owned())
}
