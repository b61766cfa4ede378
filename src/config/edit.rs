//! Creates, rotates, revokes, enables and disables clients in the configuration file.
//!
//! Each function blocks, changes the file in one step or not at all, and keeps its comments. Only
//! hashes are stored. A running gateway takes the change up as it does any other.

mod file;

use std::path::Path;

use aws_lc_rs::rand;
use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::SecretString;
use toml_edit::{Array, DocumentMut, InlineTable, Item, Table, TableLike, Value};

use super::{Config, Token, TokenHash, directory, environment, sha256, value};
use crate::diagnostics::{Problem, suggest};
use crate::gateway::Scope;

const TOKEN_KEYS: [&str; 4] = ["token_sha256", "token_bcrypt", "token", "token_file"];

#[derive(Debug)]
pub enum Error {
    /// The file cannot be read as it stands.
    Mistakes(Vec<Problem>),
    /// The change makes no sense, or would have no effect.
    Refused(String),
    /// The file or its folder is read-only, for one.
    Failed(String),
}

/// 256 random bits. The prefix lets a secret scanner know them.
pub struct NewToken {
    pub secret: SecretString,
    /// The value for `token_sha256`.
    pub hash: String,
}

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
        let directories = names(document, "directories");
        let client = add_client(document, name)?;
        if has_token(client) {
            return Err(Error::Refused(format!(
                "{name} has a token. Replace it with `scim2ldap token rotate {name}`."
            )));
        }
        if settings.directory.is_some() || !client.contains_key("directory") {
            let chosen = directory::choose(settings.directory.as_deref(), &directories);
            chosen.map_err(|reason| {
                Error::Refused(format!("Cannot choose the client's --directory: {reason}"))
            })?;
        }
        // An empty list is what `revoke` leaves, along with `enabled = false`.
        if client.contains_key("token_sha256") {
            client.remove("enabled");
        }
        set(client, "token_sha256", &token.hash);
        let written = [
            ("directory", settings.directory.as_ref().map(Value::from)),
            ("scopes", list(&settings.scopes)),
            ("allow_from", list(&settings.allow_from)),
            (
                "expires",
                settings.expires.map(|time| time.to_string().into()),
            ),
        ];
        written
            .into_iter()
            .for_each(|(key, value)| value.into_iter().for_each(|value| set(client, key, value)));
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
        let (mut sha256, mut bcrypt) = (Array::from_iter([&token.hash]), Array::new());
        if let Some(limit) = keep_until {
            let clients = Config::load_clients(path).map_err(Error::Mistakes)?;
            let old = clients
                .iter()
                .filter(|client| client.name() == name)
                .flat_map(|client| &client.tokens);
            for Token { hash, expires } in
                old.filter(|token| token.expires.is_none_or(|end| end > now))
            {
                let (kept, hash) = match hash {
                    TokenHash::Sha256(digest) => (&mut sha256, hex::encode(digest)),
                    TokenHash::Bcrypt(text) => (&mut bcrypt, text.clone()),
                };
                let end = expires.map_or(limit, |end| end.min(limit));
                kept.push(InlineTable::from_iter([
                    ("hash", hash),
                    ("expires", end.to_string()),
                ]));
            }
        }
        replace_tokens(
            client,
            if sha256.len() == 1 {
                Value::from(&token.hash)
            } else {
                sha256.into()
            },
        );
        if !bcrypt.is_empty() {
            set(client, "token_bcrypt", bcrypt);
        }
        Ok(())
    })?;
    Ok(token)
}

/// Removes a client's tokens for good. It also disables the client, which shuts the ways in that
/// the file cannot take away: a token in the gateway's environment, a JWT or a certificate.
pub fn revoke(path: &Path, name: &str) -> Result<(), Error> {
    refuse_if_overridden(name, "enabled")?;
    file::change(path, |document| {
        let client = find_client(document, name)?;
        replace_tokens(client, Array::new().into());
        set(client, "enabled", false);
        Ok(())
    })
}

pub fn set_enabled(path: &Path, name: &str, is_enabled: bool) -> Result<(), Error> {
    refuse_if_overridden(name, "enabled")?;
    file::change(path, |document| {
        find_client(document, name).map(|client| set(client, "enabled", is_enabled))
    })
}

fn refuse_if_overridden(name: &str, key: &str) -> Result<(), Error> {
    match environment::client_variable(name, key) {
        Some(variable) => Err(Error::Refused(format!(
            "{variable} overrides the file. Change or unset it instead."
        ))),
        None => Ok(()),
    }
}

fn names(document: &DocumentMut, section: &str) -> Vec<String> {
    let table = document.get(section).and_then(Item::as_table_like);
    table
        .into_iter()
        .flat_map(TableLike::iter)
        .map(|(name, _)| name.to_owned())
        .collect()
}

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
    clients
        .as_table_like_mut()
        .map(|clients| clients.entry(name).or_insert(empty));
    find_client(document, name)
}

fn find_client<'d>(
    document: &'d mut DocumentMut,
    name: &str,
) -> Result<&'d mut dyn TableLike, Error> {
    let known = names(document, "clients");
    let clients = document
        .get_mut("clients")
        .and_then(Item::as_table_like_mut);
    clients
        .and_then(|clients| clients.get_mut(name)?.as_table_like_mut())
        .ok_or_else(|| {
            Error::Refused(format!(
                "The file has no client {name:?}. {}",
                suggest(name, known.iter().map(String::as_str))
            ))
        })
}

fn has_token(client: &dyn TableLike) -> bool {
    TOKEN_KEYS
        .iter()
        .filter_map(|key| client.get(key))
        .any(|item| !item.as_array().is_some_and(Array::is_empty))
}

fn replace_tokens(client: &mut dyn TableLike, sha256: Value) {
    TOKEN_KEYS
        .iter()
        .filter(|key| **key != "token_sha256")
        .for_each(|key| drop(client.remove(key)));
    set(client, "token_sha256", sha256);
}

/// Keeps the key's place, and the comments above and beside it.
fn set(client: &mut dyn TableLike, key: &str, value: impl Into<Value>) {
    let mut value = value.into();
    match client.get_mut(key).and_then(Item::as_value_mut) {
        Some(old) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        None => drop(client.insert(key, value.into())),
    }
}

fn list(values: &[impl ToString]) -> Option<Value> {
    (!values.is_empty()).then(|| values.iter().map(ToString::to_string).collect())
}
