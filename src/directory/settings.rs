//! How to reach a directory.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use secrecy::SecretString;
use serde::Deserialize;
use url::{Host, Url};

use crate::ldap::Dn;

/// The servers of one directory, the gateway's account there, and the limits on using them.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The servers in order of preference. There is at least one.
    pub endpoints: Vec<Endpoint>,
    /// Whether `ldap://` goes without StartTLS.
    pub allow_plaintext: bool,
    pub tls: Arc<rustls::ClientConfig>,
    pub credentials: Credentials,
    pub base_dn: Dn,
    pub pool_size: usize,
    /// The time allowed for dialling one server, TLS and the bind.
    pub connect_timeout: Duration,
    /// The time allowed for one search page. A write gets three times as long, since giving up
    /// leaves its outcome unknown.
    pub operation_timeout: Duration,
    /// How long a request waits for a free connection.
    pub queue_timeout: Duration,
}

/// How the gateway proves who it is.
#[derive(Clone, Debug)]
pub enum Credentials {
    /// `name` is a DN or, on Active Directory, also `user@domain` or `DOMAIN\user`.
    Password {
        name: String,
        password: SecretString,
    },
    /// The client certificate of the TLS configuration, with SASL EXTERNAL where that is needed.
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

impl Endpoint {
    fn from_url(url: &Url) -> Option<Self> {
        let (is_ldaps, default_port) = match url.scheme() {
            "ldaps" => (true, 636),
            "ldap" => (false, 389),
            _ => return None,
        };
        let host = match url.host()? {
            Host::Ipv6(address) => address.to_string(),
            other => other.to_string(),
        };

        let has_user = !url.username().is_empty() || url.password().is_some();
        if host.is_empty() || has_user || url.path().len() > 1 {
            return None;
        }
        Some(Self {
            is_ldaps,
            host,
            port: url.port().unwrap_or(default_port),
        })
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        // The text stays out of the message, since a URL can hold a password.
        const ADVICE: &str =
            "give only a scheme, a host and perhaps a port, as in \"ldaps://dc1.example.com\"";

        let endpoint = Url::parse(text).ok().and_then(|url| Self::from_url(&url));
        endpoint.ok_or_else(|| ADVICE.to_owned())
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
        if self.host.contains(':') {
            write!(f, "{scheme}://[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{scheme}://{}:{}", self.host, self.port)
        }
    }
}
