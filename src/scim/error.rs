//! The error reply of RFC 7644 3.12.

use serde::Serialize;
use serde_json::{Value, json};

/// An error as the client sees it. Identity providers show `detail`, so it says what to do.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    pub kind: ErrorKind,
    pub scim_type: Option<ScimType>,
    pub detail: String,
    pub retry_after_seconds: Option<u64>,
}

/// What went wrong, and whose fault it is. Code branches on the kind, and only the reply turns it
/// into an HTTP status.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ErrorKind {
    BadRequest,
    Unauthenticated,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    RequestTimeout,
    Conflict,
    /// The resource no longer has the version that `If-Match` names.
    VersionMismatch,
    TooLarge,
    UnsupportedMediaType,
    RateLimited,
    /// The operator has to correct the configuration, the mapping or the directory.
    Configuration,
    /// The gateway or its machine failed.
    Internal,
    /// The gateway cannot do this with this mapping or this directory.
    Unsupported,
    /// The same request may succeed later.
    Unavailable,
}

/// The `scimType` keywords of RFC 7644 3.12 and RFC 9865.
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

impl ErrorKind {
    pub fn error(self, detail: impl Into<String>) -> Error {
        Error {
            kind: self,
            scim_type: None,
            detail: detail.into(),
            retry_after_seconds: None,
        }
    }

    pub fn status(self) -> u16 {
        match self {
            Self::BadRequest => 400,
            Self::Unauthenticated => 401,
            Self::Forbidden => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::RequestTimeout => 408,
            Self::Conflict => 409,
            Self::VersionMismatch => 412,
            Self::TooLarge => 413,
            Self::UnsupportedMediaType => 415,
            Self::RateLimited => 429,
            Self::Configuration | Self::Internal => 500,
            Self::Unsupported => 501,
            Self::Unavailable => 503,
        }
    }
}

impl ScimType {
    pub fn error(self, detail: impl Into<String>) -> Error {
        let kind = match self {
            Self::Uniqueness => ErrorKind::Conflict,
            _ => ErrorKind::BadRequest,
        };
        Error {
            scim_type: Some(self),
            ..kind.error(detail)
        }
    }
}

impl Error {
    pub fn unavailable(detail: impl Into<String>, retry_after_seconds: u64) -> Self {
        Self {
            retry_after_seconds: Some(retry_after_seconds),
            ..ErrorKind::Unavailable.error(detail)
        }
    }

    /// The HTTP status of the reply.
    pub fn status(&self) -> u16 {
        self.kind.status()
    }

    pub fn to_json(&self) -> Value {
        let mut body = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
            "status": self.status().to_string(),
            "detail": self.detail,
        });
        if let (Some(scim_type), Some(body)) = (self.scim_type, body.as_object_mut()) {
            body.insert("scimType".into(), json!(scim_type));
        }
        body
    }

    /// A client's text as it may stand in `detail`: quoted, escaped and of bounded length.
    pub fn quote(text: &str) -> String {
        const MAX_CHARACTERS: usize = 120;

        let start: String = text.chars().take(MAX_CHARACTERS).collect();
        let ellipsis = if start.len() < text.len() { "..." } else { "" };
        format!("{start:?}{ellipsis}")
    }
}
