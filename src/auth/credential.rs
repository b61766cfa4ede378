//! A secret in any of the headers where identity providers put one.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::HeaderMap;
use hyper::header::AUTHORIZATION;

/// The secret that a request presents. The type has no `Debug`, so that it cannot reach a log.
pub struct Credential<'h> {
    /// The client's name, if the request gave one along with the secret.
    pub client: Option<String>,
    pub secret: Cow<'h, str>,
}

impl<'h> Credential<'h> {
    /// Reads `Authorization` or `X-Auth-Token`. A malformed header gives an empty secret, which
    /// matches no client.
    pub fn from_headers(headers: &'h HeaderMap) -> Option<Self> {
        let header = headers
            .get(AUTHORIZATION)
            .or_else(|| headers.get("x-auth-token"))?;
        let text = str::from_utf8(header.as_bytes()).unwrap_or_default().trim();

        Some(match text.split_once(' ') {
            Some((scheme, token)) if scheme.eq_ignore_ascii_case("bearer") => {
                Self::bare(token.trim())
            }
            Some((scheme, pair)) if scheme.eq_ignore_ascii_case("basic") => {
                Self::basic(pair).unwrap_or(Self::bare(""))
            }
            _ => Self::bare(text),
        })
    }

    fn bare(token: &'h str) -> Self {
        Self {
            client: None,
            secret: token.into(),
        }
    }

    fn basic(encoded: &str) -> Option<Self> {
        let pair = String::from_utf8(STANDARD.decode(encoded.trim()).ok()?).ok()?;
        let (client, secret) = pair.split_once(':')?;
        Some(Self {
            client: Some(client.to_owned()),
            secret: secret.to_owned().into(),
        })
    }
}
