//! Bounds the memory that the bodies of all requests take together.
//!
//! A body is charged as it arrives, so a slow sender holds only what it has sent. A body that does
//! not fit is refused at once, because waiting would hold up the other streams of its HTTP/2
//! connection.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::config::Limits;
use crate::scim::{Error, ErrorKind};

/// The first bytes of each body are not charged, so large bodies never keep an ordinary write out.
const UNCHARGED_BYTES: usize = 64 << 10;
/// The budget, as a multiple of the largest body allowed. A list of members takes about 13 times
/// its length once it is parsed.
const BUDGET_FACTOR: usize = 16;
const MIN_BUDGET_BYTES: usize = 16 << 20;

/// What all bodies are charged now. It is global because memory is shared by every tenant and
/// across reloads.
static RESERVED_BYTES: AtomicUsize = AtomicUsize::new(0);

/// One body's part of the budget, which is given back when this is dropped.
pub struct Reservation {
    budget: usize,
    /// The estimated memory of what has arrived, once it is parsed.
    size: usize,
}

impl Reservation {
    pub fn new(limits: &Limits) -> Self {
        let max_body = limits.body_size.max(limits.bulk.bytes);
        Self {
            budget: max_body.saturating_mul(BUDGET_FACTOR).max(MIN_BUDGET_BYTES),
            size: 0,
        }
    }

    /// Reserves memory for the next chunk of the body, and for the values that it will parse into.
    pub fn grow(&mut self, chunk: &[u8]) -> Result<(), Error> {
        let size = chunk.iter().fold(self.size, |sum, byte| {
            sum.saturating_add(parsed_size(*byte))
        });
        if size > self.budget {
            return Err(ErrorKind::TooLarge
                .error("The body holds too many values. Split it up, or raise limits.body_size."));
        }

        let extra = charge(size) - charge(self.size);
        let reserve = |reserved: usize| {
            reserved
                .checked_add(extra)
                .filter(|total| *total <= self.budget)
        };
        if extra > 0
            && RESERVED_BYTES
                .fetch_update(Relaxed, Relaxed, reserve)
                .is_err()
        {
            return Err(Error::unavailable(
                "The gateway is busy with other large bodies. Send this one again.",
                5,
            ));
        }

        self.size = size;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        RESERVED_BYTES.fetch_sub(charge(self.size), Relaxed);
    }
}

fn charge(size: usize) -> usize {
    size.saturating_sub(UNCHARGED_BYTES)
}

/// Roughly what serde_json allocates for one byte of JSON. Punctuation inside strings counts too,
/// which errs on the safe side.
fn parsed_size(byte: u8) -> usize {
    match byte {
        b'{' | b'[' => 400,
        b',' => 150,
        _ => 2,
    }
}
