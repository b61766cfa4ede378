//! The access tokens of our OAuth endpoint: `s2l-access~CLIENT~EXPIRY~SIGNATURE`.
//!
//! Nothing is stored, so every replica accepts them. The signature also covers the hash of the token
//! that was traded in, so an access token dies when that token leaves the configuration.

use aws_lc_rs::hmac;
use jiff::Timestamp;

use super::{unauthorized, unknown};
use crate::config::{Client, Token, TokenHash};
use crate::scim::Error;

const PREFIX: &str = "s2l-access~";

/// What an access token says of itself, before its signature is checked.
pub struct Claim<'t> {
    pub client: &'t str,
    expires: i64,
    signature: Vec<u8>,
}

pub fn issue(key: &hmac::Key, client: &Client, token: &Token, expires: Timestamp) -> String {
    let (client, expires) = (client.name(), expires.as_second());
    format!(
        "{PREFIX}{client}~{expires}~{}",
        hex::encode(hmac::sign(key, &signed(client, expires, token)))
    )
}

impl<'t> Claim<'t> {
    pub fn read(text: &'t str) -> Option<Self> {
        let (client, rest) = text.strip_prefix(PREFIX)?.split_once('~')?;
        let (expires, signature) = rest.split_once('~')?;
        Some(Self {
            client,
            expires: expires.parse().ok()?,
            signature: hex::decode(signature).ok()?,
        })
    }

    /// Returns the token that was traded for this one.
    pub fn verify<'c>(
        &self,
        key: &hmac::Key,
        client: &'c Client,
        now: Timestamp,
    ) -> Result<&'c Token, Error> {
        let was_traded = |token: &&Token| {
            hmac::verify(
                key,
                &signed(self.client, self.expires, token),
                &self.signature,
            )
            .is_ok()
        };
        let token = client.tokens.iter().find(was_traded).ok_or_else(unknown)?;
        if self.expires <= now.as_second() {
            return Err(unauthorized(
                "The access token has expired. Get another at /oauth/token.",
            ));
        }
        Ok(token)
    }
}

fn signed(client: &str, expires: i64, token: &Token) -> Vec<u8> {
    let hash: &[u8] = match &token.hash {
        TokenHash::Sha256(digest) => digest,
        TokenHash::Bcrypt(text) => text.as_bytes(),
    };
    [format!("{client}~{expires}~").as_bytes(), hash].concat()
}
