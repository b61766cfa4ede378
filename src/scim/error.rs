//! The error reply of RFC 7644 3.12.

use serde::Serialize;
use serde_json::{Value, json};

/// An error as the client sees it. Identity providers show `detail`, so it says what to do.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub status: u16,
    pub scim_type: Option<ScimType>,
    pub detail: String,
    pub retry_after_seconds: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum ScimType {
    InvalidFilter,
    Uniqueness,
    Mutability,
    InvalidSyntax,
    InvalidPath,
    NoTarget,
    InvalidValue,
    InvalidCursor,
    ExpiredCursor,
    InvalidCount,
}

impl ScimType {
    pub fn error(self, detail: impl Into<String>) -> Error {
        let status = if self == Self::Uniqueness { 409 } else { 400 };
        Error {
            scim_type: Some(self),
            ..Error::new(status, detail)
        }
    }
}

impl Error {
    pub fn new(status: u16, detail: impl Into<String>) -> Self {
        Self {
            status,
            scim_type: None,
            detail: detail.into(),
            retry_after_seconds: None,
        }
    }

    pub fn unavailable(detail: impl Into<String>, retry_after_seconds: u64) -> Self {
        Self {
            retry_after_seconds: Some(retry_after_seconds),
            ..Self::new(503, detail)
        }
    }

    pub fn to_json(&self) -> Value {
        let mut body = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
            "status": self.status.to_string(),
            "detail": self.detail,
        });
        if let (Some(scim_type), Some(body)) = (self.scim_type, body.as_object_mut()) {
            body.insert("scimType".into(), json!(scim_type));
        }
        body
    }

    /// A client's text as it may stand in `detail`: quoted, escaped and of bounded length.
    pub fn quote(text: &str) -> String {
        const LONGEST: usize = 120;
        let start: String = text.chars().take(LONGEST).collect();
        let ellipsis = if start.len() < text.len() { "..." } else { "" };
        format!("{start:?}{ellipsis}")
    }
}
