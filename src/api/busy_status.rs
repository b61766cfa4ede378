//! The status that tells a client to try again later.

use std::str::FromStr;

use crate::scim::{Error, ErrorKind};

/// The wait to ask for when an error names none.
const DEFAULT_RETRY_AFTER_SECONDS: u64 = 5;

/// How a client is told of an outage, the brake or overload. Okta retries only after a 429.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum BusyStatus {
    #[default]
    ServiceUnavailable,
    TooManyRequests,
}

impl BusyStatus {
    /// Whether the client is told of `error` with another status than the error's own.
    pub fn changes(self, error: &Error) -> bool {
        self == Self::TooManyRequests && error.kind == ErrorKind::Unavailable
    }

    /// Returns `error` as the client is to see it.
    pub fn apply(self, error: Error) -> Error {
        if !self.changes(&error) {
            return error;
        }

        let seconds = error
            .retry_after_seconds
            .unwrap_or(DEFAULT_RETRY_AFTER_SECONDS);
        Error {
            kind: ErrorKind::RateLimited,
            retry_after_seconds: Some(seconds.max(1)),
            ..error
        }
    }
}

impl FromStr for BusyStatus {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "503" => Ok(Self::ServiceUnavailable),
            "429" => Ok(Self::TooManyRequests),
            _ => Err("write 503 or 429".to_owned()),
        }
    }
}
