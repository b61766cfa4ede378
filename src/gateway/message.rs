//! What goes into the gateway and what comes out, with nothing of the transport left.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::Value;

use super::Caller;
use crate::directory::Log;
use crate::ldap::{Dn, Step};
use crate::scim::Error;

pub struct Request {
    /// In upper case.
    pub method: String,
    /// What follows the base path, still percent-encoded and as untidy as it came.
    pub path: String,
    /// Without its question mark.
    pub query: String,
    /// Null when there was none.
    pub body: Value,
    pub if_match: Option<String>,
    pub if_none_match: Option<String>,
    /// Ends in the base path.
    pub base_url: Arc<str>,
    pub caller: Arc<Caller>,
    pub oversight: Option<Arc<dyn Oversight>>,
    /// Plans and traces every write, and sends none. The cache is passed by.
    pub is_dry_run: bool,
}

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

/// What a request did, for logs and metrics.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// A resource type's name or a fixed word such as `Bulk`, never the client's own text.
    pub resource: Option<String>,
    pub ldap: Log,
    /// Attributes that are not mapped, and references that name nothing.
    pub skipped: Vec<String>,
    /// `None` when the cache was not asked.
    pub is_cache_hit: Option<bool>,
}

/// Watches the writes of one request, of which a Bulk request has many.
pub trait Oversight: Send + Sync {
    /// Asked before a write that disables, deletes or removes from a group that many. An error refuses it.
    fn admit(&self, removals: usize) -> Result<(), Error>;

    /// Told of each attempt to write when it has ended, also of one that was refused.
    fn record(&self, attempt: &Attempt<'_>);
}

#[derive(Debug)]
pub struct Attempt<'a> {
    pub method: &'a str,
    pub resource_type: &'a str,
    pub id: Option<String>,
    pub dn: Option<&'a Dn>,
    /// The steps that the directory accepted, in order, with those that undid others.
    pub done: &'a [Step],
    /// The steps that it refused or never answered.
    pub failed: &'a [Step],
    /// How many admitted removals did not come about.
    pub unused_removals: usize,
    pub status: u16,
    pub error: Option<&'a Error>,
}

impl Request {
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
            oversight: None,
            is_dry_run: false,
        }
    }
}

impl Reply {
    /// The `detail` of an error.
    pub fn detail(&self) -> Option<&str> {
        self.error.as_ref().map(|error| error.detail.as_str())
    }

    pub fn json(status: u16, body: &Value) -> Self {
        // Writing a `Value` into memory cannot fail.
        Self::with_body(status, serde_json::to_vec(body).unwrap_or_default())
    }

    pub fn with_body(status: u16, mut body: Vec<u8>) -> Self {
        // The cache counts a body by its length.
        body.shrink_to_fit();
        Self {
            status,
            body: body.into(),
            ..Self::default()
        }
    }

    pub fn empty(status: u16) -> Self {
        Self {
            status,
            ..Self::default()
        }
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
