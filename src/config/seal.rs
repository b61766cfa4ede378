//! Tells a file that `token` commands wrote in one step from one that may still be being written.
//!
//! The contents cannot tell: a new client without `scopes` looks like a client whose `scopes` are
//! yet to come. So the fraction of a second in the file's modification time is set to a number
//! derived from its contents. Any other write resets that time. On a file system with coarse times
//! no file counts as sealed, which only delays a reload.

use std::fs::{self, File};
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::value::Digest;

/// The resolution of file times on Windows.
const TICK_NANOS: u32 = 100;
const TICKS_PER_SECOND: u32 = 1_000_000_000 / TICK_NANOS;

/// Marks `file`, whose contents have this digest, as completely written.
pub fn seal(file: &File, digest: &Digest) -> io::Result<()> {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    // The previous second is used so that the time is never in the future.
    let seconds = now.as_secs().saturating_sub(1);
    file.set_modified(UNIX_EPOCH + Duration::new(seconds, nanos_for(digest)))
}

/// Whether the file at `path` was sealed with contents that have this digest.
pub fn is_sealed(path: &Path, digest: &Digest) -> bool {
    let Ok(modified) = fs::metadata(path).and_then(|metadata| metadata.modified()) else {
        return false;
    };
    modified
        .duration_since(UNIX_EPOCH)
        .is_ok_and(|time| time.subsec_nanos() == nanos_for(digest))
}

fn nanos_for(digest: &Digest) -> u32 {
    let [a, b, c, d, ..] = *digest;
    u32::from_be_bytes([a, b, c, d]) % TICKS_PER_SECOND * TICK_NANOS
}
