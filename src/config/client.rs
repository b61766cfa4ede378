//! `[clients.NAME]`: who may connect, how they prove it, and what they may do.

use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::ExposeSecret;
use toml::Value;

use super::files::has_secret;
use super::value::{self, Digest, sha256};
use super::{Brake, Files, Jwt, directory};
use crate::api::BusyStatus;
use crate::diagnostics::Section;
use crate::gateway::Caller;

const BCRYPT_COSTS: RangeInclusive<u32> = 4..=15;

/// An identity provider or script that may call the gateway.
#[derive(Clone)]
pub struct Client {
    /// The name and the permissions that the engine sees.
    pub caller: Arc<Caller>,
    /// The name of the one directory that the client reaches.
    pub directory: String,
    pub is_enabled: bool,
    pub expires: Option<Timestamp>,
    pub allow_from: Option<Vec<IpNet>>,
    /// Whether a certificate alone is not enough. True when the section has `jwt` or a token key,
    /// even one with an empty list.
    pub needs_credential: bool,
    pub tokens: Vec<Token>,
    /// Whether the client's tokens are accepted only at the OAuth endpoint.
    pub is_oauth_only: bool,
    pub jwt: Option<Jwt>,
    pub certificate: Option<CertificateMatch>,
    /// Requests a second.
    pub rate_limit: Option<NonZeroU32>,
    pub busy_status: BusyStatus,
    pub brake: Option<Brake>,
}

/// One of a client's tokens, known only by its hash.
#[derive(Clone)]
pub struct Token {
    pub hash: TokenHash,
    pub expires: Option<Timestamp>,
}

/// The stored form of a token.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum TokenHash {
    Sha256(Digest),
    Bcrypt(String),
}

/// The TLS certificate that a client must show: one with any of these names or fingerprints.
#[derive(Clone)]
pub struct CertificateMatch {
    pub names: Vec<String>,
    pub fingerprints: Vec<Digest>,
}

impl Client {
    pub fn name(&self) -> &str {
        &self.caller.name
    }

    /// The word that `token list` and the console show for the client.
    pub fn state(&self, now: Timestamp) -> &'static str {
        if !self.is_enabled {
            "disabled"
        } else if self.has_expired(now) {
            "expired"
        } else {
            "enabled"
        }
    }

    /// When the client's last token expires, or the client itself if that is sooner.
    pub fn access_expiry(&self) -> Option<Timestamp> {
        // `None` if any token never expires.
        let expiries: Option<Vec<_>> = self.tokens.iter().map(|token| token.expires).collect();
        let last_token = expiries.and_then(|expiries| expiries.into_iter().max());
        [last_token, self.expires].into_iter().flatten().min()
    }

    /// The tokens that have not expired.
    pub fn valid_tokens(&self, now: Timestamp) -> impl Iterator<Item = &Token> {
        self.tokens
            .iter()
            .filter(move |token| token.expires.is_none_or(|end| end > now))
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|end| end <= now)
    }
}

/// Reads every `[clients.NAME]`, and the top-level `[brake]` that they inherit.
pub fn read_all(root: &mut Section, files: &Files, directories: &[String]) -> Vec<Arc<Client>> {
    let default_brake = Brake::take(root, None);
    let mut parent = root.section("clients");

    let mut clients = Vec::new();
    for (name, table) in parent.rest() {
        let Value::Table(table) = table else {
            parent.note(
                &name,
                format_args!("`{name}` belongs in a section with a name, such as [clients.entra]."),
            );
            continue;
        };
        if let Err(reason) = value::name(&name) {
            parent.note(&name, reason);
        }

        let mut section = parent.below(&name, table);
        let client = read(&mut section, name, files, directories, default_brake);
        clients.push(Arc::new(client));
    }
    clients
}

fn read(
    section: &mut Section,
    name: String,
    files: &Files,
    directories: &[String],
    default_brake: Option<Brake>,
) -> Client {
    let needs_credential = has_secret(section, "token")
        || section.has("token_sha256")
        || section.has("token_bcrypt")
        || section.has("jwt");
    let directory = take_directory(section, directories);

    Client {
        caller: Arc::new(Caller {
            name,
            scopes: value::take_list(section, "scopes", str::parse),
            is_strict: value::take(section, "strict", value::flag).unwrap_or(false),
            group_patch_reply: section.take("group_patch_reply").unwrap_or_default(),
            hides_pagination: value::take(section, "advertise_pagination", value::flag)
                == Some(false),
            mode: section.take("mode").unwrap_or_default(),
        }),
        directory: directory.unwrap_or_default(),
        is_enabled: value::take(section, "enabled", value::flag).unwrap_or(true),
        expires: value::take(section, "expires", value::time),
        allow_from: value::take_list(section, "allow_from", value::network),
        needs_credential,
        tokens: take_tokens(section, files),
        is_oauth_only: value::take(section, "oauth_only", value::flag).unwrap_or(false),
        jwt: Jwt::take(section, files),
        certificate: take_certificate(section),
        rate_limit: value::take(section, "rate_limit", rate_limit).and_then(NonZeroU32::new),
        busy_status: value::take(section, "busy_status", str::parse).unwrap_or_default(),
        brake: Brake::take(section, default_brake),
    }
}

fn take_directory(section: &mut Section, directories: &[String]) -> Option<String> {
    let wanted = value::take(section, "directory", value::text);
    directory::choose(wanted.as_deref(), directories)
        .inspect_err(|reason| section.note("directory", format!("`directory`: {reason}")))
        .ok()
}

fn take_tokens(section: &mut Section, files: &Files) -> Vec<Token> {
    let mut tokens = take_hashes(section, "token_sha256", sha256_hash);
    tokens.extend(take_hashes(section, "token_bcrypt", bcrypt_hash));

    if let Some(token) = files.take_secret(section, "token") {
        // HTTP drops the spaces around a header's value, so a token cannot have any.
        let digest = sha256(token.expose_secret().trim().as_bytes());
        tokens.push(Token {
            hash: TokenHash::Sha256(digest),
            expires: None,
        });
    }
    tokens
}

/// Takes one entry or a list. An entry is a hash, or `{ hash = "...", expires = "..." }` for a
/// token that is being phased out.
fn take_hashes(
    section: &mut Section,
    key: &str,
    parse: fn(&str) -> Result<TokenHash, String>,
) -> Vec<Token> {
    let entries = section.raw(key).map(value::one_or_many).unwrap_or_default();
    let read_entry = |entry| match entry {
        Value::Table(table) => {
            let entry = &mut section.below(key, table);
            value::require(entry, "hash", r#""9f86d081884c7d65...""#);
            let expires = value::take(entry, "expires", value::time);
            let hash = value::take(entry, "hash", parse)?;
            Some(Token { hash, expires })
        }
        hash => Some(Token {
            hash: value::convert(section, key, &hash, parse)?,
            expires: None,
        }),
    };
    entries.into_iter().filter_map(read_entry).collect()
}

fn take_certificate(parent: &mut Section) -> Option<CertificateMatch> {
    let is_set = parent.has("certificate");
    let section = &mut parent.section("certificate");
    if is_set && section.has("name") == section.has("fingerprint") {
        parent.note(
            "certificate",
            r#"`certificate` takes either `name` or `fingerprint`, as in { name = "idp" }."#,
        );
    }

    let names = value::take_list(section, "name", value::text).unwrap_or_default();
    let fingerprints = value::take_list(section, "fingerprint", value::hash).unwrap_or_default();
    is_set.then_some(CertificateMatch {
        names,
        fingerprints,
    })
}

fn sha256_hash(text: &str) -> Result<TokenHash, String> {
    value::hash(text).map(TokenHash::Sha256)
}

fn bcrypt_hash(text: &str) -> Result<TokenHash, String> {
    match text.parse::<bcrypt::HashParts>() {
        Ok(parts) if BCRYPT_COSTS.contains(&parts.get_cost()) => {
            Ok(TokenHash::Bcrypt(text.to_owned()))
        }
        _ => Err(
            "write a bcrypt hash with a cost from 4 to 15, which starts like $2b$10$".to_owned(),
        ),
    }
}

fn rate_limit(text: &str) -> Result<u32, String> {
    u32::try_from(value::count(text)?).map_err(|error| error.to_string())
}
