//! One directory's gateway, and the keys that sign its cursors and access tokens.

use std::num::NonZeroU32;
use std::sync::Arc;

use aws_lc_rs::{hmac, pbkdf2};
use secrecy::ExposeSecret;

use crate::config::{self, Config, Digest, sha256};
use crate::directory::Directory;
use crate::gateway::{Coordination, Gateway, Settings};

/// The key is stretched because a client sees signatures, and could test guesses at the directory's
/// password against them.
const PBKDF2_ITERATIONS: NonZeroU32 = NonZeroU32::MIN.saturating_add(99_999);

/// One configured directory. It survives a reload that does not change its settings.
pub struct Tenant {
    pub name: String,
    pub gateway: Gateway,
    pub(super) access_token_key: hmac::Key,
    /// A digest of the settings that the tenant was built from.
    version: Digest,
}

impl Tenant {
    pub fn new(
        name: &str,
        directory: &config::Directory,
        config: &Config,
        coordination: Arc<Coordination>,
    ) -> Self {
        let root = root_key(name, directory, config);
        let key = |purpose: &str| {
            let derived = hmac::sign(&root, format!("{purpose}/{name}").as_bytes());
            hmac::Key::new(hmac::HMAC_SHA256, derived.as_ref())
        };

        let settings = Settings {
            cache_ttl: config.cache.ttl,
            cache_bytes: config.cache.max_size as u64,
            bulk: config.limits.bulk,
            cursor_key: key("cursor"),
            invitations: config.invitation_mode(),
        };
        let connections = Directory::new(directory.settings.clone());
        Self {
            name: name.to_owned(),
            gateway: Gateway::new(
                connections,
                directory.mapping.clone(),
                settings,
                coordination,
            ),
            access_token_key: key("access-token"),
            version: version(directory, config),
        }
    }

    pub(super) fn is_built_from(&self, directory: &config::Directory, config: &Config) -> bool {
        self.version == version(directory, config)
    }
}

/// Replicas share their configuration, so they arrive at the same key with no further set-up.
fn root_key(name: &str, directory: &config::Directory, config: &Config) -> hmac::Key {
    if let Some(key) = &config.server.signing_key {
        return hmac::Key::new(hmac::HMAC_SHA256, key.expose_secret().as_bytes());
    }

    let salt = format!(
        "scim2ldap/{name}/{}",
        directory.settings.base_dn.comparable()
    );
    let secret = directory.credential.expose_secret();
    let mut key = Digest::default();
    pbkdf2::derive(
        pbkdf2::PBKDF2_HMAC_SHA256,
        PBKDF2_ITERATIONS,
        salt.as_bytes(),
        secret,
        &mut key,
    );
    hmac::Key::new(hmac::HMAC_SHA256, &key)
}

fn version(directory: &config::Directory, config: &Config) -> Digest {
    let signing_key = config
        .server
        .signing_key
        .as_ref()
        .map(ExposeSecret::expose_secret);
    let settings = (
        directory.version,
        config.cache,
        config.limits.bulk,
        signing_key,
        config.invitation_mode(),
    );
    sha256(format!("{settings:?}").as_bytes())
}
