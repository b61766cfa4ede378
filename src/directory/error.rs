//! How an LDAP operation can fail.

use crate::ldap::{AttributeName, Dn};

const MAX_DIAGNOSTIC_CHARACTERS: usize = 400;

/// Why an operation failed, and whether the directory may have changed.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// No server answered, and nothing was changed.
    #[error("{0}")]
    Unreachable(String),
    #[error("every connection to the directory is in use")]
    Busy,
    /// A write was sent and not answered. It may have been committed.
    #[error("{0}")]
    OutcomeUnknown(String),
    #[error("{0}")]
    Refused(Refusal),
    /// The server would still accept a bind, or cannot show that it would not.
    #[error("{flag} does not disable this account: {reason}")]
    DisableUnverified {
        flag: AttributeName,
        reason: &'static str,
    },
    /// The entry that was written does not match the filter that it has to.
    #[error("the entry does not match the filter")]
    FilterNotMatched,
    /// The entry that was written matches the filter of the mapping's `protect` rule.
    #[error("it would make the entry protected by the mapping's `protect` rule")]
    Protected,
    /// The entry was added, and a search does not find it.
    #[error("{0} was created, but the directory does not show it")]
    NotReadable(Dn),
    /// A check found that another writer got in between.
    #[error("another writer changed the directory at the same moment")]
    Raced,
    /// The server takes no writes, and another is now in use. The write has to be planned again,
    /// since it rests on what a replica showed.
    #[error("the server is read-only, so the gateway has changed to another")]
    ServerChanged,
}

/// A server's answer with a result code other than success.
#[derive(Clone, Debug, thiserror::Error)]
#[error("LDAP result {code}{}{diagnostic}", if diagnostic.is_empty() { "" } else { ": " })]
pub struct Refusal {
    pub code: u32,
    /// The server's message, on one line and of bounded length.
    pub diagnostic: String,
    /// The entry that was written, or the base of the search.
    pub dn: Dn,
}

/// Result codes (RFC 4511 appendix A).
pub mod code {
    pub const SUCCESS: u32 = 0;
    pub const TIME_LIMIT_EXCEEDED: u32 = 3;
    pub const SIZE_LIMIT_EXCEEDED: u32 = 4;
    pub const STRONGER_AUTH_REQUIRED: u32 = 8;
    pub const REFERRAL: u32 = 10;
    pub const ADMIN_LIMIT_EXCEEDED: u32 = 11;
    pub const UNAVAILABLE_CRITICAL_EXTENSION: u32 = 12;
    pub const CONFIDENTIALITY_REQUIRED: u32 = 13;
    pub const NO_SUCH_ATTRIBUTE: u32 = 16;
    pub const UNDEFINED_ATTRIBUTE_TYPE: u32 = 17;
    pub const CONSTRAINT_VIOLATION: u32 = 19;
    pub const ATTRIBUTE_OR_VALUE_EXISTS: u32 = 20;
    pub const INVALID_ATTRIBUTE_SYNTAX: u32 = 21;
    pub const NO_SUCH_OBJECT: u32 = 32;
    pub const INVALID_DN_SYNTAX: u32 = 34;
    pub const INVALID_CREDENTIALS: u32 = 49;
    pub const INSUFFICIENT_ACCESS_RIGHTS: u32 = 50;
    pub const BUSY: u32 = 51;
    pub const UNAVAILABLE: u32 = 52;
    pub const UNWILLING_TO_PERFORM: u32 = 53;
    pub const NAMING_VIOLATION: u32 = 64;
    pub const OBJECT_CLASS_VIOLATION: u32 = 65;
    pub const NOT_ALLOWED_ON_NON_LEAF: u32 = 66;
    pub const ENTRY_ALREADY_EXISTS: u32 = 68;
    pub const ASSERTION_FAILED: u32 = 122;
}

impl Error {
    pub fn code(&self) -> Option<u32> {
        match self {
            Self::Refused(refusal) => Some(refusal.code),
            _ => None,
        }
    }
}

impl Refusal {
    pub(super) fn new(code: u32, diagnostic: &str, dn: &Dn) -> Self {
        let words: Vec<&str> = diagnostic
            .split(|c: char| c.is_control() || c == ' ')
            .filter(|word| !word.is_empty())
            .collect();
        Self {
            code,
            diagnostic: words
                .join(" ")
                .chars()
                .take(MAX_DIAGNOSTIC_CHARACTERS)
                .collect(),
            dn: dn.clone(),
        }
    }

    /// Whether this refusal of a write suggests that the server takes none, as a replica does.
    pub fn is_read_only(&self) -> bool {
        // OpenLDAP says the first two for a replica and for `readonly on`, and 389 DS the third.
        const PHRASES: [&str; 4] = [
            "shadow context",
            "operation restricted",
            "read-only",
            "read only",
        ];

        match self.code {
            code::REFERRAL => true,
            code::UNWILLING_TO_PERFORM => PHRASES.iter().any(|phrase| self.mentions(phrase)),
            _ => false,
        }
    }

    /// Whether the diagnostic holds this text, in any letter case.
    pub fn mentions(&self, text: &str) -> bool {
        self.diagnostic
            .to_ascii_lowercase()
            .contains(&text.to_ascii_lowercase())
    }

    /// Whether the diagnostic names the attribute, other than inside a DN.
    pub fn names(&self, attribute: &AttributeName) -> bool {
        self.diagnostic
            .split(|c: char| !c.is_ascii_alphanumeric() && !"-=".contains(c))
            .any(|word| attribute.is(word))
    }
}
