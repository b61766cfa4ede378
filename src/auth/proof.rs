//! Which of its configured credentials a client has shown.

use jiff::Timestamp;

use crate::config::{Client, Token};

/// One of a client's credentials. An OAuth access token counts as the token that it was traded for.
#[derive(Clone, Copy)]
pub enum Proof<'c> {
    Token(&'c Token),
    Jwt,
    Certificate,
}

impl<'c> Proof<'c> {
    /// Each of the client's credentials that has not expired.
    pub fn all_of(client: &'c Client, now: Timestamp) -> impl Iterator<Item = Self> {
        client
            .valid_tokens(now)
            .map(Self::Token)
            .chain(client.jwt.is_some().then_some(Self::Jwt))
            .chain(client.certificate.is_some().then_some(Self::Certificate))
    }
}
