//! The log on standard error: one line for each event, whatever text the event holds.
//!
//! The lines of routine requests are gathered and written a few times a second by a thread of their
//! own. Any other line is written at once, after those before it. None is ever dropped.

use std::io::{self, Write};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;
use std::{mem, thread};

use tracing::{Level, Metadata};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::MakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, Registry, fmt, reload};

use crate::config::{Log, LogFormat};

/// The target of the line that each request gets.
pub const REQUEST_TARGET: &str = "scim2ldap::request";

const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
/// When more than this is pending, whoever logs waits for standard error, which bounds the memory.
const MAX_PENDING_BYTES: usize = 256 * 1024;

static PENDING: Mutex<Vec<u8>> = Mutex::new(Vec::new());
static FILTER: OnceLock<reload::Handle<Targets, Registry>> = OnceLock::new();

/// Writes the pending lines when it is dropped, which also happens on a panic.
pub struct FlushGuard(());

/// Installs the process's logger, and starts the thread that flushes it.
pub fn start(settings: Log) -> FlushGuard {
    let (filter, handle) = reload::Layer::new(targets(settings.level));
    FILTER.get_or_init(|| handle);

    let layer = fmt::layer()
        .with_writer(MakeLineWriter)
        .with_ansi(false)
        .with_target(false);
    let layer = match settings.format {
        LogFormat::Text => layer.boxed(),
        LogFormat::Json => layer
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .boxed(),
    };
    tracing_subscriber::registry()
        .with(filter)
        .with(layer)
        .init();

    thread::spawn(|| {
        loop {
            thread::sleep(FLUSH_INTERVAL);
            flush();
        }
    });
    FlushGuard(())
}

/// Writes the pending lines to standard error.
pub fn flush() {
    // Locking standard error first keeps the batches in order.
    let mut output = io::stderr().lock();
    let lines = mem::take(&mut *pending());
    // A log that cannot be written has nowhere to say so.
    output.write_all(&lines).ok();
}

pub(super) fn set_level(level: Level) {
    if let Some(filter) = FILTER.get() {
        filter.reload(targets(level)).ok();
    }
}

impl Drop for FlushGuard {
    fn drop(&mut self) {
        flush();
    }
}

/// Libraries stay silent at every level, since their detail includes headers and LDAP messages.
fn targets(level: Level) -> Targets {
    Targets::new().with_target("scim2ldap", level)
}

fn pending() -> MutexGuard<'static, Vec<u8>> {
    PENDING.lock().unwrap_or_else(PoisonError::into_inner)
}

struct MakeLineWriter;

struct LineWriter {
    /// Whether the line may stay pending until the next flush.
    can_wait: bool,
}

impl MakeWriter<'_> for MakeLineWriter {
    type Writer = LineWriter;

    fn make_writer(&self) -> LineWriter {
        LineWriter { can_wait: false }
    }

    fn make_writer_for(&self, event: &Metadata<'_>) -> LineWriter {
        LineWriter {
            can_wait: *event.level() == Level::INFO && event.target() == REQUEST_TARGET,
        }
    }
}

/// tracing-subscriber hands over each event in one piece.
impl Write for LineWriter {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let mut lines = pending();
        append_as_one_line(&mut lines, event);
        let must_flush = !self.can_wait || lines.len() > MAX_PENDING_BYTES;
        drop(lines);

        if must_flush {
            flush();
        }
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn append_as_one_line(lines: &mut Vec<u8>, event: &[u8]) {
    let parts = event
        .trim_ascii_end()
        .split(|byte| matches!(byte, b'\n' | b'\r'));
    for (position, part) in parts.enumerate() {
        if position > 0 {
            lines.extend_from_slice(b"\\n");
        }
        lines.extend_from_slice(part);
    }
    lines.push(b'\n');
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_cannot_start_a_line_of_its_own() {
        let mut lines = Vec::new();
        super::append_as_one_line(&mut lines, b"a\nINFO forged\rb\n");
        assert_eq!(lines, b"a\\nINFO forged\\nb\n");
    }
}
