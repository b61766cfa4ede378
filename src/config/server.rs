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

const MIN_SIGNING_KEY_LENGTH: usize = 32;

/// The settings of the SCIM listener.
#[derive(Clone)]
pub struct Server {
    pub listen: SocketAddr,
    pub tls: Option<Tls>,
    /// The URL at which clients reach the gateway, including the SCIM base path.
    pub public_url: Option<Arc<str>>,
    pub trusted_proxies: Vec<IpNet>,
    /// The directory whose discovery documents need no token.
    pub public_discovery: Option<String>,
    pub signing_key: Option<SecretString>,
    pub access_token_lifetime: Duration,
    pub drain_timeout: Duration,
}

/// A listener's TLS settings.
#[derive(Clone)]
pub struct Tls {
    pub config: Arc<ServerConfig>,
    /// When the first certificate of the chain expires.
    pub expires: Timestamp,
    /// The DNS names and the addresses that the certificate is for.
    pub names: Vec<String>,
    /// The verifier for `client_ca`. It also admits callers without a certificate, who may have a
    /// token instead.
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
                "Tokens would cross the network unencrypted. Add \
                 tls = { cert = \"cert.pem\", key = \"key.pem\" }, or allow_plaintext = true \
                 behind a proxy that ends TLS.",
            );
        }

        let signing_key = files.take_secret(section, "signing_key");
        if let Some(key) = &signing_key
            && key.expose_secret().len() < MIN_SIGNING_KEY_LENGTH
        {
            let fix = "Make one with `openssl rand -hex 32`.";
            section.note(
                "signing_key",
                format_args!("The signing key needs {MIN_SIGNING_KEY_LENGTH} characters. {fix}"),
            );
        }

        Self {
            listen,
            tls: Tls::take(section, files),
            public_url: value::take(section, "public_url", public_url),
            trusted_proxies: value::take_list(section, "trusted_proxies", value::network)
                .unwrap_or_default(),
            public_discovery: value::take(section, "public_discovery", |text| {
                public_discovery(text, directories)
            })
            .flatten(),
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
        let names = identity.names().unwrap_or_default();

        let verifier = client_verifier
            .clone()
            .unwrap_or_else(WebPkiClientVerifier::no_client_auth);
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|builder| {
                builder
                    .with_client_cert_verifier(verifier)
                    .with_single_cert(identity.chain, identity.key)
            })
            .map_err(|error| section.note("key", Identity::describe_error(error)))
            .ok()?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];

        Some(Self {
            config: Arc::new(config),
            expires,
            names,
            client_verifier,
        })
    }
}

/// Parses the gateway's public URL, and appends the SCIM base path if it is missing.
pub fn public_url(text: &str) -> Result<Arc<str>, String> {
    let advice = r#"write the address that clients use, such as "https://scim.example.com""#;
    let url = Url::parse(text).ok().filter(is_base_url).ok_or(advice)?;

    let root = url.as_str().trim_end_matches('/');
    let root = root.strip_suffix(BASE_PATH).unwrap_or(root);
    Ok(format!("{root}{BASE_PATH}").into())
}

fn is_base_url(url: &Url) -> bool {
    matches!(url.scheme(), "https" | "http")
        && url.username().is_empty()
        && url.password().is_none()
        && url.query().is_none()
        && url.fragment().is_none()
}

/// Parses `false`, `true` for the only directory, or the name of a directory.
fn public_discovery(text: &str, directories: &[String]) -> Result<Option<String>, String> {
    match value::flag(text) {
        Ok(false) => Ok(None),
        Ok(true) => directory::choose(None, directories).map(Some),
        Err(_) => directory::choose(Some(text), directories).map(Some),
    }
}
