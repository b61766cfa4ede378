//! `[clients.NAME]`: who may connect, how they prove it, and what they may do.

use std::collections::{BTreeMap, HashMap};
use std::num::NonZeroU32;
use std::sync::Arc;

use ipnet::IpNet;
use jiff::Timestamp;
use secrecy::ExposeSecret;
use toml::Value;

use super::files::has_secret;
use super::value::{self, Digest, sha256};
use super::{Brake, Config, Directory, Files, Jwt, directory};
use crate::diagnostics::{Report, Section, suggest};
use crate::gateway::Caller;

pub struct Client {
    pub caller: Arc<Caller>,
    pub directory: String,
    pub is_enabled: bool,
    pub expires: Option<Timestamp>,
    pub allow_from: Option<Vec<IpNet>>,
    /// Whether it has a token key, even an empty list, or `jwt`. A certificate is then not enough.
    pub needs_credential: bool,
    pub tokens: Vec<Token>,
    /// Its tokens open the OAuth endpoint and nothing else.
    pub is_oauth_only: bool,
    pub jwt: Option<Jwt>,
    pub certificate: Option<CertificateMatch>,
    /// Requests a second.
    pub rate_limit: Option<NonZeroU32>,
    pub brake: Option<Brake>,
}

pub struct Token {
    pub hash: TokenHash,
    pub expires: Option<Timestamp>,
}

#[derive(PartialEq, Eq, Hash)]
pub enum TokenHash {
    Sha256(Digest),
    Bcrypt(String),
}

/// The TLS certificate that a client must show: one with any of these names or fingerprints.
pub struct CertificateMatch {
    pub names: Vec<String>,
    pub fingerprints: Vec<Digest>,
}

impl Client {
    pub fn name(&self) -> &str {
        &self.caller.name
    }

    pub fn state(&self, now: Timestamp) -> &'static str {
        match (self.is_enabled, self.has_expired(now)) {
            (false, _) => "disabled",
            (true, true) => "expired",
            (true, false) => "enabled",
        }
    }

    /// It lasts as long as its longest-lived token, and no longer than its own date.
    pub fn access_ends(&self) -> Option<Timestamp> {
        let ends: Option<Vec<_>> = self.tokens.iter().map(|token| token.expires).collect();
        ends.and_then(|ends| ends.into_iter().max())
            .into_iter()
            .chain(self.expires)
            .min()
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|end| end <= now)
    }
}

pub fn read_all(root: &mut Section, files: &Files, directories: &[String]) -> Vec<Arc<Client>> {
    let brake = Brake::take(root, None);
    let mut all = root.section("clients");
    let clients = all.rest().into_iter().filter_map(|(name, table)| {
        let Value::Table(table) = table else {
            all.note(
                &name,
                format_args!("`{name}` belongs in a section with a name, such as [clients.entra]."),
            );
            return None;
        };
        if let Err(reason) = value::name(&name) {
            all.note(&name, reason);
        }
        Some(Arc::new(read(
            all.below(&name, table),
            name,
            files,
            directories,
            brake,
        )))
    });
    clients.collect()
}

/// Notes what is wrong only in view of other sections.
pub fn cross_check(config: &Config, report: &Report) {
    let admin_tokens: Vec<TokenHash> = config
        .admin
        .tokens
        .iter()
        .copied()
        .map(TokenHash::Sha256)
        .collect();
    let mut owners: HashMap<_, _> = admin_tokens
        .iter()
        .map(|hash| (hash, "[admin]".to_owned()))
        .collect();
    for client in &config.clients {
        let note = |key: &str, message| {
            report.note(&["clients", client.name(), key].map(str::to_owned), message)
        };
        let title = format!("[clients.{}]", client.name());
        if !client.needs_credential && client.certificate.is_none() {
            let fix = format!(
                "Run `scim2ldap token create {}`, or add `jwt` or `certificate`.",
                client.name()
            );
            note(
                "token_sha256",
                format!("{title} has no way to sign in. {fix}"),
            );
        }
        for token in &client.tokens {
            if let Some(other) = owners
                .insert(&token.hash, title.clone())
                .filter(|other| *other != title)
            {
                note(
                    "token_sha256",
                    format!("{title} has the same token as {other}. Give each its own."),
                );
            }
        }
        let checks_certificates = config
            .server
            .tls
            .as_ref()
            .is_some_and(|tls| tls.client_verifier.is_some());
        if client.certificate.is_some() && !checks_certificates {
            note(
                "certificate",
                "A client's `certificate` needs its authority in server.tls.client_ca.".to_owned(),
            );
        }
        unknown_scopes(client, &config.directories)
            .into_iter()
            .for_each(|message| note("scopes", message));
    }
}

fn unknown_scopes(client: &Client, directories: &BTreeMap<String, Directory>) -> Vec<String> {
    let Some(directory) = directories.get(&client.directory) else {
        return Vec::new();
    };
    let known: Vec<&str> = directory
        .mapping
        .resource_types()
        .map(|known| known.name.as_str())
        .collect();
    let named = client
        .caller
        .scopes
        .iter()
        .flatten()
        .map(|scope| &scope.resource_type);
    named
        .filter(|name| !known.iter().any(|known| known.eq_ignore_ascii_case(name)))
        .map(|name| {
            format!(
                "The mapping has no resource type {name:?}. {}",
                suggest(name, known.iter().copied())
            )
        })
        .collect()
}

fn read(
    mut section: Section,
    name: String,
    files: &Files,
    directories: &[String],
    brake: Option<Brake>,
) -> Client {
    let section = &mut section;
    let needs_credential = has_secret(section, "token")
        || ["token_sha256", "token_bcrypt", "jwt"]
            .iter()
            .any(|key| section.has(key));
    let wanted = value::take(section, "directory", value::text);
    let directory = directory::choose(wanted.as_deref(), directories);
    let rate = |text: &str| u32::try_from(value::count(text)?).map_err(|error| error.to_string());
    Client {
        caller: Arc::new(Caller {
            name,
            scopes: value::take_list(section, "scopes", str::parse),
            is_strict: value::take(section, "strict", value::flag).unwrap_or(false),
            group_patch_reply: section.take("group_patch_reply").unwrap_or_default(),
        }),
        directory: directory
            .map_err(|why| section.note("directory", format!("`directory`: {why}")))
            .unwrap_or_default(),
        is_enabled: value::take(section, "enabled", value::flag).unwrap_or(true),
        expires: value::take(section, "expires", value::time),
        allow_from: value::take_list(section, "allow_from", value::network),
        needs_credential,
        tokens: take_tokens(section, files),
        is_oauth_only: value::take(section, "oauth_only", value::flag).unwrap_or(false),
        jwt: Jwt::take(section, files),
        certificate: take_certificate(section),
        rate_limit: value::take(section, "rate_limit", rate).and_then(NonZeroU32::new),
        brake: Brake::take(section, brake),
    }
}

fn take_tokens(section: &mut Section, files: &Files) -> Vec<Token> {
    let mut tokens = take_hashes(section, "token_sha256", |text| {
        value::hash(text).map(TokenHash::Sha256)
    });
    tokens.extend(take_hashes(section, "token_bcrypt", |text| match text
        .parse::<bcrypt::HashParts>()
    {
        Ok(parts) if (4..=15).contains(&parts.get_cost()) => Ok(TokenHash::Bcrypt(text.to_owned())),
        _ => Err(
            "write a bcrypt hash with a cost from 4 to 15, which starts like $2b$10$".to_owned(),
        ),
    }));
    // HTTP drops the spaces around a header's value, so a token cannot have any.
    let plain = files
        .take_secret(section, "token")
        .map(|token| sha256(token.expose_secret().trim().as_bytes()));
    tokens.extend(plain.map(|digest| Token {
        hash: TokenHash::Sha256(digest),
        expires: None,
    }));
    tokens
}

/// Each is a hash, or `{ hash = "...", expires = "..." }` for a token on its way out.
fn take_hashes(
    section: &mut Section,
    key: &str,
    parse: fn(&str) -> Result<TokenHash, String>,
) -> Vec<Token> {
    let entries = section.raw(key).map(value::one_or_many).unwrap_or_default();
    let read = |entry| match entry {
        Value::Table(table) => {
            let entry = &mut section.below(key, table);
            value::insist(entry, "hash", r#""9f86d081884c7d65...""#);
            let expires = value::take(entry, "expires", value::time);
            Some(Token {
                hash: value::take(entry, "hash", parse)?,
                expires,
            })
        }
        hash => Some(Token {
            hash: value::convert(section, key, &hash, parse)?,
            expires: None,
        }),
    };
    entries.into_iter().filter_map(read).collect()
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
