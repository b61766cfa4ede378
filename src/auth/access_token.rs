//! The access tokens of our OAuth endpoint: `s2l-access~CLIENT~EXPIRY~SIGNATURE`.
//!
//! Nothing is stored, so every replica accepts them. The signature also covers the hash of the token
//! that was exchanged, so an access token stops working when that token leaves the configuration.

use aws_lc_rs::hmac;
use jiff::Timestamp;

use super::error::{invalid_token, unauthorized};
use crate::config::{Client, Token, TokenHash};
use crate::scim::Error;

const PREFIX: &str = "s2l-access~";

/// A parsed access token. Nothing in it can be trusted until `verify` succeeds.
pub struct AccessToken<'t> {
    pub client: &'t str,
    expires: i64,
    signature: Vec<u8>,
}

/// Makes an access token in exchange for the client's `token`.
pub fn issue(key: &hmac::Key, client: &Client, token: &Token, expires: Timestamp) -> String {
    let name = client.name();
    let expires = expires.as_second();
    let signature = hmac::sign(key, &signed_message(name, expires, token));
    format!("{PREFIX}{name}~{expires}~{}", hex::encode(signature))
}

impl<'t> AccessToken<'t> {
    pub fn parse(text: &'t str) -> Option<Self> {
        let (client, rest) = text.strip_prefix(PREFIX)?.split_once('~')?;
        let (expires, signature) = rest.split_once('~')?;
        Some(Self {
            client,
            expires: expires.parse().ok()?,
            signature: hex::decode(signature).ok()?,
        })
    }

    /// Checks the signature and the expiry, and returns the token that was exchanged for this one.
    pub fn verify<'c>(
        &self,
        key: &hmac::Key,
        client: &'c Client,
        now: Timestamp,
    ) -> Result<&'c Token, Error> {
        let was_exchanged = |token: &&Token| {
            let message = signed_message(self.client, self.expires, token);
            hmac::verify(key, &message, &self.signature).is_ok()
        };
        let token = client
            .tokens
            .iter()
            .find(was_exchanged)
            .ok_or_else(invalid_token)?;

        if self.expires <= now.as_second() {
            return Err(unauthorized(
                "The access token has expired. Get another at /oauth/token.",
            ));
        }
        Ok(token)
    }
}

fn signed_message(client: &str, expires: i64, token: &Token) -> Vec<u8> {
    let hash: &[u8] = match &token.hash {
        TokenHash::Sha256(digest) => digest,
        TokenHash::Bcrypt(text) => text.as_bytes(),
    };
    [format!("{client}~{expires}~").as_bytes(), hash].concat()
}
