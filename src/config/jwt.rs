//! A client's `jwt`: whose signed tokens stand for it.

use std::sync::Arc;

use url::{Host, Url};

use super::{Files, trust, value};
use crate::diagnostics::Section;

pub struct Jwt {
    pub issuer: String,
    pub audience: String,
    pub jwks_url: Url,
    /// Further claims that must have, or list, these values.
    pub claims: Vec<(String, String)>,
    pub tls: Arc<rustls::ClientConfig>,
}

impl Jwt {
    pub(super) fn take(parent: &mut Section, files: &Files) -> Option<Self> {
        let is_set = parent.has("jwt");
        let section = &mut parent.section("jwt");
        if !is_set {
            return None;
        }
        value::insist(section, "issuer", r#""https://login.example.com/""#);
        value::insist(section, "audience", r#""scim2ldap""#);
        value::insist(section, "jwks_url", r#""https://login.example.com/keys""#);
        let issuer = value::take(section, "issuer", value::text);
        let audience = value::take(section, "audience", value::text);
        let jwks_url = value::take(section, "jwks_url", jwks_url);
        let mut wanted = section.section("claims");
        let claims = wanted.rest().into_iter().filter_map(|(name, raw)| {
            let text = value::convert(&wanted, &name, &raw, value::text)?;
            Some((name, text))
        });
        let claims = claims.collect();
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

/// Whoever can change the keys on their way can sign tokens.
fn jwks_url(text: &str) -> Result<Url, String> {
    let is_protected = |url: &Url| match (url.scheme(), url.host()) {
        ("https", _) | ("http", Some(Host::Domain("localhost"))) => true,
        ("http", Some(Host::Ipv4(address))) => address.is_loopback(),
        ("http", Some(Host::Ipv6(address))) => address.is_loopback(),
        _ => false,
    };
    let url = Url::parse(text)
        .ok()
        .filter(|url| is_protected(url) && url.password().is_none());
    url.ok_or_else(|| "write an https:// address without a password".to_owned())
}
