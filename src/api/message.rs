//! A request and its reply, with nothing of the transport left.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

use super::busy_status::BusyStatus;
use super::requested_state::RequestedState;
use crate::gateway::{
    Caller, CommitObserver, PlanObserver, Representation, WriteGuard, WriteRecord,
};
use crate::scim::Error;

/// An authenticated request below the base path.
pub struct Request {
    /// In upper case.
    pub method: String,
    /// What follows the base path, still percent-encoded and as untidy as it came.
    pub path: String,
    /// The query string, without its question mark.
    pub query: String,
    /// Null when there was none.
    pub body: Value,
    pub if_match: Option<String>,
    pub if_none_match: Option<String>,
    /// Ends in the base path.
    pub base_url: Arc<str>,
    pub caller: Arc<Caller>,
    /// Applies to the results of a Bulk request. The transport applies it to the reply itself.
    pub busy_status: BusyStatus,
    pub guard: Option<Arc<dyn WriteGuard>>,
    pub observer: Option<Arc<dyn WriteObserver>>,
}

/// The status, the body and the headers that depend on the request.
#[derive(Clone, Debug, Default)]
pub struct Reply {
    pub status: u16,
    /// SCIM JSON, or empty.
    pub body: Bytes,
    pub etag: Option<String>,
    pub location: Option<String>,
    pub allow: Option<&'static str>,
    pub retry_after_seconds: Option<u64>,
    /// The error that the body describes.
    pub error: Option<Error>,
}

/// Is told of each attempt to write when it has ended. A Bulk request has one for each operation.
pub trait WriteObserver: Send + Sync {
    /// Is told that an attempt starts. Returns whoever wants to hear of its plans before they are sent.
    fn begin(
        self: Arc<Self>,
        _method: &str,
        _resource_type: &str,
    ) -> Option<Arc<dyn PlanObserver>> {
        None
    }

    /// Whoever wants to hear what the attempt's plans change.
    fn commit_observer(&self) -> Option<Arc<dyn CommitObserver>> {
        None
    }

    fn record(&self, attempt: &WriteAttempt<'_>);
}

/// One attempt to write: what was asked, what the directory was sent, and what was answered.
#[derive(Debug)]
pub struct WriteAttempt<'a> {
    pub method: &'a str,
    /// `None` if the request named no resource type.
    pub resource_type: Option<&'a str>,
    pub asked: RequestedState,
    pub record: &'a WriteRecord,
    pub status: u16,
    pub error: Option<&'a Error>,
}

impl Request {
    /// A request without a body. `path` may hold a query string.
    pub fn new(method: &str, path: &str, base_url: Arc<str>, caller: Arc<Caller>) -> Self {
        let (path, query) = path.split_once('?').unwrap_or((path, ""));
        Self {
            method: method.to_ascii_uppercase(),
            path: path.to_owned(),
            query: query.to_owned(),
            body: Value::Null,
            if_match: None,
            if_none_match: None,
            base_url,
            caller,
            busy_status: BusyStatus::default(),
            guard: None,
            observer: None,
        }
    }
}

impl Reply {
    pub fn json(status: u16, body: &Value) -> Self {
        // Writing a `Value` into memory cannot fail.
        Self::with_body(status, serde_json::to_vec(body).unwrap_or_default())
    }

    pub fn with_body(status: u16, body: Vec<u8>) -> Self {
        Self {
            body: body.into(),
            ..Self::empty(status)
        }
    }

    pub fn with_representation(status: u16, representation: Representation) -> Self {
        Self {
            body: representation.json,
            etag: representation.version,
            ..Self::empty(status)
        }
    }

    pub fn empty(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
    }

    /// The `detail` of an error.
    pub fn detail(&self) -> Option<&str> {
        self.error.as_ref().map(|error| error.detail.as_str())
    }
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        let reply = Self::json(error.status(), &error.to_json());
        Self {
            retry_after_seconds: error.retry_after_seconds,
            error: Some(error),
            ..reply
        }
    }
}
