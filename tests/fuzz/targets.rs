//! What must hold for any input. A target panics when it does not.

mod cursor;
mod dn;
mod entry;
mod filter;
mod mapping;
mod matching;
mod patch;
mod sample;

/// A fuzz target: it takes any input, and panics if a property does not hold.
pub type Check = fn(&[u8]);

pub const ALL: [(&str, Check); 6] = [
    ("cursor", cursor::check),
    ("dn", dn::check),
    ("entry", entry::check),
    ("filter", filter::check),
    ("mapping", mapping::check),
    ("patch", patch::check),
];
