//! The refusals that several methods of authentication share.

use crate::scim::{Error, ErrorKind};

/// The refusal of a token that matches no client. It reveals nothing about the clients.
pub fn invalid_token() -> Error {
    unauthorized(
        "The token is not valid. Check that it was copied whole, or make one with `scim2ldap token`.",
    )
}

/// The refusal of a credential that matches several clients. Choosing one of them could put the
/// caller into the wrong directory.
pub fn ambiguous_credential() -> Error {
    unauthorized("The credential fits several clients. Make their `jwt` or `certificate` differ.")
}

pub fn unauthorized(detail: impl Into<String>) -> Error {
    ErrorKind::Unauthenticated.error(detail)
}
