//! `[server]`: the listener that identity providers reach.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use jiff::Timestamp;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use secrecy::{ExposeSecret, SecretString};
use url::Url;

use super::pem::{self, Identity};
use super::{Files, directory, value};
use crate::diagnostics::Section;
use crate::scim::BASE_PATH;

const SHORTEST_SIGNING_KEY: usize = 32;

pub struct Server {
    pub listen: SocketAddr,
    pub tls: Option<Tls>,
    /// Ends in the base path.
    pub public_url: Option<Arc<str>>,
    pub trusted_proxies: Vec<IpNet>,
    /// The directory whose discovery documents need no token.
    pub public_discovery: Option<String>,
    pub signing_key: Option<SecretString>,
    pub access_token_lifetime: Duration,
    pub drain_timeout: Duration,
}

pub struct Tls {
    pub config: Arc<ServerConfig>,
    pub expires: Timestamp,
    /// Present with `client_ca`. It lets a caller without a certificate go on to show a token.
    pub client_verifier: Option<Arc<dyn ClientCertVerifier>>,
}

impl Server {
    pub(super) fn read(mut section: Section, files: &Files, directories: &[String]) -> Self {
        let section = &mut section;
        let listen = value::take(section, "listen", value::address)
            .unwrap_or((Ipv4Addr::LOCALHOST, 8443).into());
        let allow_plaintext = value::take(section, "allow_plaintext", value::flag).unwrap_or(false);
        if !section.has("tls") && !allow_plaintext && !listen.ip().is_loopback() {
            section.note(
                "listen",
                "Tokens would cross the network unencrypted. Add tls = { cert = \"cert.pem\", key = \"key.pem\" }, \
                 or allow_plaintext = true behind a proxy that ends TLS.",
            );
        }
        let signing_key = files.take_secret(section, "signing_key");
        if signing_key
            .as_ref()
            .is_some_and(|key| key.expose_secret().len() < SHORTEST_SIGNING_KEY)
        {
            let fix = "Make one with `openssl rand -hex 32`.";
            section.note(
                "signing_key",
                format_args!("The signing key needs {SHORTEST_SIGNING_KEY} characters. {fix}"),
            );
        }
        let discovered = |text: &str| match value::flag(text) {
            Ok(false) => Ok(None),
            Ok(true) => directory::choose(None, directories).map(Some),
            Err(_) => directory::choose(Some(text), directories).map(Some),
        };
        Self {
            listen,
            tls: Tls::take(section, files),
            public_url: value::take(section, "public_url", public_url),
            trusted_proxies: value::take_list(section, "trusted_proxies", value::network)
                .unwrap_or_default(),
            public_discovery: value::take(section, "public_discovery", discovered).flatten(),
            signing_key,
            access_token_lifetime: value::take(section, "access_token_lifetime", value::timeout)
                .unwrap_or(Duration::from_hours(1)),
            drain_timeout: value::take(section, "drain_timeout", value::timeout)
                .unwrap_or(Duration::from_secs(25)),
        }
    }
}

impl Tls {
    pub(super) fn take(parent: &mut Section, files: &Files) -> Option<Self> {
        let is_set = parent.has("tls");
        let section = &mut parent.section("tls");
        if !is_set {
            return None;
        }
        let provider = Arc::new(aws_lc_rs::default_provider());
        let client_verifier = files.take(section, "client_ca", |bytes| {
            let builder = WebPkiClientVerifier::builder_with_provider(
                pem::authorities(bytes)?.into(),
                provider.clone(),
            );
            builder
                .allow_unauthenticated()
                .build()
                .map_err(|error| error.to_string())
        });
        let identity = Identity::take(section, files)?;
        let expires = identity.expires();
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|b| {
                let verifier = client_verifier
                    .clone()
                    .unwrap_or_else(WebPkiClientVerifier::no_client_auth);
                b.with_client_cert_verifier(verifier)
                    .with_single_cert(identity.chain, identity.key)
            });
        let mut config = config
            .map_err(|error| section.note("key", Identity::explain(error)))
            .ok()?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Some(Self {
            config: Arc::new(config),
            expires,
            client_verifier,
        })
    }
}

pub fn public_url(text: &str) -> Result<Arc<str>, String> {
    let is_plain = |url: &Url| {
        let has_extras = url.query().or(url.fragment()).or(url.password()).is_some()
            || !url.username().is_empty();
        matches!(url.scheme(), "https" | "http") && !has_extras
    };
    let unreadable = r#"write the address that clients use, such as "https://scim.example.com""#;
    let url = Url::parse(text).ok().filter(is_plain).ok_or(unreadable)?;
    let root = url.as_str().trim_end_matches('/');
    Ok(format!(
        "{}{BASE_PATH}",
        root.strip_suffix(BASE_PATH).unwrap_or(root)
    )
    .into())
}
