//! How to reach a directory.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use secrecy::SecretString;
use serde::Deserialize;
use url::{Host, Url};

use crate::ldap::Dn;

#[derive(Clone, Debug)]
pub struct Settings {
    /// In order of preference, and not empty.
    pub endpoints: Vec<Endpoint>,
    /// Whether `ldap://` goes without StartTLS.
    pub allow_plaintext: bool,
    pub tls: Arc<rustls::ClientConfig>,
    pub credentials: Credentials,
    pub base_dn: Dn,
    pub pool_size: usize,
    /// For dialling one server, TLS and the bind.
    pub connect_timeout: Duration,
    /// For one search page. A write gets three times as long, since giving up leaves its outcome unknown.
    pub operation_timeout: Duration,
    /// How long a request waits for a free connection.
    pub queue_timeout: Duration,
}

#[derive(Clone, Debug)]
pub enum Credentials {
    /// `name` is a DN or, on Active Directory, also `user@domain` or `DOMAIN\user`.
    Password {
        name: String,
        password: SecretString,
    },
    /// SASL EXTERNAL, with the client certificate of the TLS configuration.
    Certificate,
}

/// An `ldap://` or `ldaps://` URL that is known to have a host.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Endpoint {
    pub is_ldaps: bool,
    /// A name or an address, without brackets.
    pub host: String,
    pub port: u16,
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let read = |url: Url| {
            let (is_ldaps, default_port) = match url.scheme() {
                "ldaps" => (true, 636),
                "ldap" => (false, 389),
                _ => return None,
            };
            let host = match url.host()? {
                Host::Ipv6(address) => address.to_string(),
                other => other.to_string(),
            };
            let is_bare =
                url.username().is_empty() && url.password().is_none() && url.path().len() <= 1;
            (is_bare && !host.is_empty()).then(|| Self {
                is_ldaps,
                host,
                port: url.port().unwrap_or(default_port),
            })
        };
        // The text stays out of the message, since a URL can hold a password.
        let unreadable = || {
            "give only a scheme, a host and perhaps a port, as in \"ldaps://dc1.example.com\""
                .to_owned()
        };
        Url::parse(text).ok().and_then(read).ok_or_else(unreadable)
    }
}

impl TryFrom<String> for Endpoint {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_ldaps { "ldaps" } else { "ldap" };
        match self.host.contains(':') {
            true => write!(f, "{scheme}://[{}]:{}", self.host, self.port),
            false => write!(f, "{scheme}://{}:{}", self.host, self.port),
        }
    }
}
