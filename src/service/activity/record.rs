//! One answered request, unformatted.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;

use super::size::size_of_operation;
use super::write::Writes;
use crate::config::Client;
use crate::gateway::Trace;

const MAX_BODY_BYTES: usize = 64 << 10;

/// A request and its reply. It does not implement `Debug`, because it holds secrets.
pub struct Record {
    pub request_id: String,
    pub time: Timestamp,
    pub client: Option<Arc<Client>>,
    pub source: IpAddr,
    pub method: &'static str,
    /// The path with its query.
    pub target: String,
    pub request: Payload,
    pub status: u16,
    pub detail: Option<String>,
    pub reply: Payload,
    pub elapsed: Duration,
    pub trace: Trace,
    pub writes: Writes,
}

/// A body, or the size of one that was not kept.
#[derive(Clone, Default)]
pub enum Payload {
    #[default]
    Empty,
    Json(Bytes),
    TooLarge(usize),
    /// Invalid JSON is not kept, because the secrets in it cannot be found and masked.
    Unreadable(usize),
}

impl Payload {
    pub fn of(json: &Bytes) -> Self {
        match json.len() {
            0 => Self::Empty,
            1..=MAX_BODY_BYTES => Self::Json(json.clone()),
            size => Self::TooLarge(size),
        }
    }

    fn size(&self) -> usize {
        if let Self::Json(bytes) = self {
            bytes.len()
        } else {
            0
        }
    }
}

impl Record {
    /// An estimate of the memory that the record holds.
    pub(super) fn size(&self) -> usize {
        let skipped: usize = self.trace.skipped.iter().map(String::len).sum();
        let detail = self.detail.as_ref().map_or(0, String::len);
        let texts = skipped + detail + self.target.len();
        let operations: usize = self
            .trace
            .ldap
            .operations
            .iter()
            .map(size_of_operation)
            .sum();
        let bodies = self.request.size() + self.reply.size();
        size_of::<Self>() + texts + operations + bodies + self.writes.size()
    }
}
