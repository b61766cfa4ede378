//! What a read produces.

use bytes::Bytes;

use super::snapshot::PagingSnapshot;

/// A resource or a list response, as JSON text.
#[derive(Clone, Debug, Default)]
pub struct Representation {
    pub json: Bytes,
    /// The resource's `meta.version`, if the JSON shows one.
    pub version: Option<String>,
}

/// The result of a read, as the cache keeps it.
pub struct Answer {
    pub representation: Representation,
    /// An empty list is not cached, because the client is about to create what it missed.
    pub is_empty_list: bool,
    /// Where the next page starts, with the key that its request will look it up by.
    pub next_page: Option<(String, PagingSnapshot)>,
}

impl Representation {
    pub(super) fn new(mut json: Vec<u8>, version: Option<String>) -> Self {
        // The cache counts a body by its length, so the buffer must not be larger.
        json.shrink_to_fit();
        Self {
            json: json.into(),
            version,
        }
    }
}

impl Answer {
    /// Roughly the memory that the answer takes.
    pub fn bytes(&self) -> usize {
        let next_page = self
            .next_page
            .as_ref()
            .map_or(0, |(key, snapshot)| key.len() + snapshot.bytes());
        self.representation.json.len() + next_page
    }
}
