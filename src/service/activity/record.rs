//! One answered request, unformatted.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use jiff::Timestamp;

use crate::config::Client;
use crate::directory::{Action, Operation};
use crate::gateway::Trace;
use crate::ldap::{Modify, Step};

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
        size_of::<Self>() + texts + operations + self.request.size() + self.reply.size()
    }
}

fn size_of_operation(operation: &Operation) -> usize {
    /// A generous guess at the memory of a parsed DN.
    const DN_BYTES: usize = 512;

    DN_BYTES
        + match &operation.action {
            Action::Search { filter, .. } => filter.len(),
            Action::Write(
                Step::Add { edits, .. }
                | Step::Modify(Modify { edits, .. })
                | Step::Delete { held: edits, .. },
            ) => {
                let values = edits
                    .iter()
                    .flat_map(|edit| edit.before.iter().chain(&edit.after));
                values.map(|value| size_of_val(value) + value.len()).sum()
            }
            Action::Write(Step::VerifyUnmoved { dns, .. }) => dns.len() * DN_BYTES,
            Action::Write(_) => DN_BYTES,
        }
}
