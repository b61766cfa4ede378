//! Creates, rotates, revokes, enables and disables clients in the configuration file.
//!
//! Each function blocks, changes the file in one step or not at all, and keeps its comments. Only
//! hashes are stored. A running gateway reloads the file as after any other edit.

mod error;
mod file;

use std::path::Path;

use aws_lc_rs::rand;
use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::SecretString;
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, TableLike, Value};

pub use error::Error;

use super::{Config, TokenHash, directory, environment, sha256, value};
use crate::diagnostics::suggest;
use crate::gateway::Scope;

const TOKEN_KEYS: [&str; 4] = ["token_sha256", "token_bcrypt", "token", "token_file"];

/// A generated token: 256 random bits after a prefix that secret scanners can recognise.
pub struct NewToken {
    pub secret: SecretString,
    /// The value for `token_sha256`.
    pub hash: String,
}

/// The keys that `create` writes beside the token. An empty field leaves the file's key as it is.
#[derive(Default)]
pub struct ClientSettings {
    pub directory: Option<String>,
    pub scopes: Vec<Scope>,
    pub allow_from: Vec<IpNet>,
    pub expires: Option<Timestamp>,
}

impl NewToken {
    pub fn generate() -> Result<Self, Error> {
        let mut bytes = [0; 32];
        rand::fill(&mut bytes)
            .map_err(|_| Error::Failed("The system gave no random numbers.".to_owned()))?;
        let secret = format!("s2l_{}", hex::encode(bytes));
        Ok(Self {
            hash: hex::encode(sha256(secret.as_bytes())),
            secret: secret.into(),
        })
    }
}

/// Adds a client, or gives a token to one that has none, such as a revoked one.
pub fn create(path: &Path, name: &str, settings: &ClientSettings) -> Result<NewToken, Error> {
    value::name(name).map_err(Error::Refused)?;
    refuse_if_overridden(name, "token")?;
    let token = NewToken::generate()?;

    file::change(path, |document| {
        let directories = keys_of(document, "directories");
        let client = add_client(document, name)?;
        if has_token(client) {
            return Err(Error::Refused(format!(
                "{name} has a token. Replace it with `scim2ldap token rotate {name}`."
            )));
        }
        if settings.directory.is_some() || !client.contains_key("directory") {
            directory::choose(settings.directory.as_deref(), &directories).map_err(|reason| {
                Error::Refused(format!("Cannot choose the client's --directory: {reason}"))
            })?;
        }

        // `revoke` leaves an empty `token_sha256` and `enabled = false`. A new token undoes both.
        if client.contains_key("token_sha256") {
            client.remove("enabled");
        }
        set(client, "token_sha256", &token.hash);
        write_settings(client, settings);
        Ok(())
    })?;
    Ok(token)
}

/// Replaces a client's tokens. The old ones end now, or at `keep_until` unless they end sooner.
pub fn rotate(
    path: &Path,
    name: &str,
    keep_until: Option<Timestamp>,
    now: Timestamp,
) -> Result<NewToken, Error> {
    refuse_if_overridden(name, "token")?;
    let token = NewToken::generate()?;

    file::change(path, |document| {
        let client = find_client(document, name)?;
        if !has_token(client) {
            return Err(Error::Refused(format!(
                "{name} has no token in this file. Run `scim2ldap token create {name}`."
            )));
        }

        let kept = match keep_until {
            Some(keep_until) => KeptTokens::load(path, name, keep_until, now)?,
            None => KeptTokens::default(),
        };
        if kept.sha256.is_empty() {
            replace_tokens(client, Value::from(&token.hash));
        } else {
            let mut hashes = Array::from_iter([&token.hash]);
            for entry in kept.sha256 {
                hashes.push(entry);
            }
            replace_tokens(client, hashes.into());
        }
        if !kept.bcrypt.is_empty() {
            set(client, "token_bcrypt", Array::from_iter(kept.bcrypt));
        }
        Ok(())
    })?;
    Ok(token)
}

/// Removes a client's tokens for good. It also disables the client, to block the credentials
/// that this edit cannot remove: a token in the gateway's environment, a JWT or a certificate.
pub fn revoke(path: &Path, name: &str) -> Result<(), Error> {
    refuse_if_overridden(name, "enabled")?;
    file::change(path, |document| {
        let client = find_client(document, name)?;
        replace_tokens(client, Array::new().into());
        set(client, "enabled", false);
        Ok(())
    })
}

/// Enables or disables a client, and keeps its tokens.
pub fn set_enabled(path: &Path, name: &str, is_enabled: bool) -> Result<(), Error> {
    refuse_if_overridden(name, "enabled")?;
    file::change(path, |document| {
        let client = find_client(document, name)?;
        set(client, "enabled", is_enabled);
        Ok(())
    })
}

/// The old tokens that stay valid after a rotation, each as `{ hash = "...", expires = "..." }`.
#[derive(Default)]
struct KeptTokens {
    sha256: Vec<InlineTable>,
    bcrypt: Vec<InlineTable>,
}

impl KeptTokens {
    fn load(path: &Path, name: &str, keep_until: Timestamp, now: Timestamp) -> Result<Self, Error> {
        let clients = Config::load_clients(path).map_err(Error::Mistakes)?;
        let mut kept = Self::default();
        let Some(client) = clients.iter().find(|client| client.name() == name) else {
            return Ok(kept);
        };

        for token in &client.tokens {
            let expires = match token.expires {
                Some(end) if end <= now => continue,
                Some(end) => end.min(keep_until),
                None => keep_until,
            };
            let entry =
                |hash| InlineTable::from_iter([("hash", hash), ("expires", expires.to_string())]);
            match &token.hash {
                TokenHash::Sha256(digest) => kept.sha256.push(entry(hex::encode(digest))),
                TokenHash::Bcrypt(hash) => kept.bcrypt.push(entry(hash.clone())),
            }
        }
        Ok(kept)
    }
}

/// Refuses to edit a key that the environment sets, since the edit would have no effect.
fn refuse_if_overridden(name: &str, key: &str) -> Result<(), Error> {
    match environment::client_variable(name, key) {
        Some(variable) => Err(Error::Refused(format!(
            "{variable} overrides the file. Change or unset it instead."
        ))),
        None => Ok(()),
    }
}

fn keys_of(document: &DocumentMut, section: &str) -> Vec<String> {
    match document.get(section).and_then(Item::as_table_like) {
        Some(table) => table.iter().map(|(key, _)| key.to_owned()).collect(),
        None => Vec::new(),
    }
}

/// Returns the client's table, and adds an empty one if the file has none.
fn add_client<'d>(
    document: &'d mut DocumentMut,
    name: &str,
) -> Result<&'d mut dyn TableLike, Error> {
    let mut without_heading = Table::new();
    without_heading.set_implicit(true);
    let clients = document.entry("clients").or_insert(without_heading.into());

    let empty = if clients.is_inline_table() {
        InlineTable::new().into()
    } else {
        Table::new().into()
    };
    if let Some(clients) = clients.as_table_like_mut() {
        clients.entry(name).or_insert(empty);
    }
    find_client(document, name)
}

fn find_client<'d>(
    document: &'d mut DocumentMut,
    name: &str,
) -> Result<&'d mut dyn TableLike, Error> {
    let known = keys_of(document, "clients");
    let client = document
        .get_mut("clients")
        .and_then(Item::as_table_like_mut)
        .and_then(|clients| clients.get_mut(name))
        .and_then(Item::as_table_like_mut);

    client.ok_or_else(|| {
        let fix = suggest(name, known.iter().map(String::as_str));
        Error::Refused(format!("The file has no client {name:?}. {fix}"))
    })
}

fn has_token(client: &dyn TableLike) -> bool {
    TOKEN_KEYS
        .iter()
        .filter_map(|key| client.get(key))
        .any(|item| !item.as_array().is_some_and(Array::is_empty))
}

fn replace_tokens(client: &mut dyn TableLike, sha256: Value) {
    for key in TOKEN_KEYS {
        // `token_sha256` is overwritten instead, which keeps its place and its comments.
        if key != "token_sha256" {
            client.remove(key);
        }
    }
    set(client, "token_sha256", sha256);
}

fn write_settings(client: &mut dyn TableLike, settings: &ClientSettings) {
    if let Some(directory) = &settings.directory {
        set(client, "directory", directory);
    }
    if !settings.scopes.is_empty() {
        set(client, "scopes", list(&settings.scopes));
    }
    if !settings.allow_from.is_empty() {
        set(client, "allow_from", list(&settings.allow_from));
    }
    if let Some(expires) = settings.expires {
        set(client, "expires", expires.to_string());
    }
}

/// Sets a key. An existing key keeps its place, and the comments above and beside it.
fn set(client: &mut dyn TableLike, key: &str, value: impl Into<Value>) {
    let mut value = value.into();
    match client.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => {
            client.insert(key, value.into());
        }
    }
}

fn list(values: &[impl ToString]) -> Value {
    values.iter().map(ToString::to_string).collect()
}
