//! Bounds the memory that the bodies of all requests take together.
//!
//! A body is charged as it arrives, so a slow sender holds only what it has sent. One that does not
//! fit is refused at once: made to wait, it would hold up the other streams of its HTTP/2 connection.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::config::Limits;
use crate::scim::{Error, ErrorKind};

/// What each body may take uncounted, so that large ones never keep an ordinary write out.
const FREE: usize = 64 << 10;
/// A list of members takes about 13 times its length once it is parsed.
const ROOM_PER_BYTE: usize = 16;
const LEAST_ROOM: usize = 16 << 20;

/// Memory belongs to the process, whatever its tenants and across reloads.
static TAKEN: AtomicUsize = AtomicUsize::new(0);

/// One body's share of the room, which is given back when this is dropped.
pub struct Reservation {
    room: usize,
    weight: usize,
}

impl Reservation {
    pub fn new(limits: &Limits) -> Self {
        Self {
            room: limits
                .body_size
                .max(limits.bulk.bytes)
                .saturating_mul(ROOM_PER_BYTE)
                .max(LEAST_ROOM),
            weight: 0,
        }
    }

    /// Makes room for more of the body, and for what parsing will make of it.
    pub fn grow(&mut self, json: &[u8]) -> Result<(), Error> {
        let weight = json
            .iter()
            .fold(self.weight, |sum, byte| sum.saturating_add(weigh(*byte)));
        if weight > self.room {
            return Err(ErrorKind::TooLarge
                .error("The body holds too many values. Split it up, or raise limits.body_size."));
        }
        let more = counted(weight) - counted(self.weight);
        let take = |taken: usize| taken.checked_add(more).filter(|taken| *taken <= self.room);
        if more > 0 && TAKEN.fetch_update(Relaxed, Relaxed, take).is_err() {
            return Err(Error::unavailable(
                "The gateway is busy with other large bodies. Send this one again.",
                5,
            ));
        }
        self.weight = weight;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        TAKEN.fetch_sub(counted(self.weight), Relaxed);
    }
}

fn counted(weight: usize) -> usize {
    weight.saturating_sub(FREE)
}

/// Roughly the bytes that serde_json allocates. Punctuation inside strings counts too, which errs on the safe side.
fn weigh(byte: u8) -> usize {
    match byte {
        b'{' | b'[' => 400,
        b',' => 150,
        _ => 2,
    }
}
