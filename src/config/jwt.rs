//! A client's `jwt`: the issuer whose signed tokens authenticate the client.

use std::sync::Arc;

use url::{Host, Url};

use super::{Files, trust, value};
use crate::diagnostics::Section;

/// What a client's JWTs must claim, and where their issuer publishes its keys.
#[derive(Clone)]
pub struct Jwt {
    pub issuer: String,
    pub audience: String,
    pub jwks_url: Url,
    /// Further claims that must have, or list, these values.
    pub claims: Vec<(String, String)>,
    /// How the server at `jwks_url` is verified.
    pub tls: Arc<rustls::ClientConfig>,
}

impl Jwt {
    pub(super) fn take(parent: &mut Section, files: &Files) -> Option<Self> {
        let is_set = parent.has("jwt");
        let section = &mut parent.section("jwt");
        if !is_set {
            return None;
        }

        value::require(section, "issuer", r#""https://login.example.com/""#);
        value::require(section, "audience", r#""scim2ldap""#);
        value::require(section, "jwks_url", r#""https://login.example.com/keys""#);

        let issuer = value::take(section, "issuer", value::text);
        let audience = value::take(section, "audience", value::text);
        let jwks_url = value::take(section, "jwks_url", jwks_url);
        let claims = read_claims(section.section("claims"));
        let tls = Arc::new(trust::take(section, files)?.with_no_client_auth());

        Some(Self {
            issuer: issuer?,
            audience: audience?,
            jwks_url: jwks_url?,
            claims,
            tls,
        })
    }
}

fn read_claims(mut section: Section) -> Vec<(String, String)> {
    let mut claims = Vec::new();
    for (name, raw) in section.rest() {
        if let Some(text) = value::convert(&section, &name, &raw, value::text) {
            claims.push((name, text));
        }
    }
    claims
}

fn jwks_url(text: &str) -> Result<Url, String> {
    match Url::parse(text) {
        Ok(url) if is_protected(&url) && url.password().is_none() => Ok(url),
        _ => Err("write an https:// address without a password".to_owned()),
    }
}

/// Whether the URL is HTTPS or loopback. Anyone who could alter the keys in transit could sign tokens.
pub(super) fn is_protected(url: &Url) -> bool {
    match (url.scheme(), url.host()) {
        ("https", _) | ("http", Some(Host::Domain("localhost"))) => true,
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    }
}
