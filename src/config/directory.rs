//! `[directories.NAME]`: how to reach a directory, and its mapping.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretSlice};

use super::files::has_secret;
use super::pem::Identity;
use super::value::{self, Digest, sha256};
use super::{Files, trust};
use crate::diagnostics::{Report, Section, suggest};
use crate::directory::{Credentials, Endpoint, Settings};
use crate::ldap::Dn;
use crate::mapping::{LoadError, Mapping};

/// One configured directory: its connection settings and its compiled mapping.
#[derive(Clone)]
pub struct Directory {
    /// Whether its clients are served. The administrator's commands work either way.
    pub is_enabled: bool,
    pub settings: Settings,
    pub mapping: Arc<Mapping>,
    /// The password or the private key: a secret that every replica already has.
    pub credential: SecretSlice<u8>,
    /// A hash of the section and of the files that it names, by which a reload notices a change.
    pub version: Digest,
}

/// Returns the directories that could be read, and the names of all, including those with mistakes.
pub fn read_all(
    root: &mut Section,
    files: &Files,
    report: &Report,
) -> (BTreeMap<String, Directory>, Vec<String>) {
    let mut parent = root.section("directories");
    let mut directories = BTreeMap::new();
    let mut names = Vec::new();

    for (name, table) in parent.rest() {
        let toml::Value::Table(table) = table else {
            parent.note(
                &name,
                format_args!(
                    "`{name}` belongs in a section with a name, such as [directories.corp]."
                ),
            );
            continue;
        };
        if let Err(reason) = value::name(&name) {
            parent.note(&name, reason);
        }

        let text = table.to_string();
        let (directory, named_files) =
            files.record(|| read(parent.below(&name, table), files, report));
        if let Some(mut directory) = directory {
            directory.version = sha256(format!("{text}{named_files:?}").as_bytes());
            directories.insert(name.clone(), directory);
        }
        names.push(name);
    }

    if names.is_empty() {
        root.note(
            "directories",
            "There is no directory. Add a section such as [directories.corp].",
        );
    }
    (directories, names)
}

/// Resolves the directory that a setting or a flag names. The name is optional if there is only one.
pub fn choose(wanted: Option<&str>, names: &[String]) -> Result<String, String> {
    match (wanted, names) {
        // `read_all` reports a configuration without directories, so no other setting repeats it.
        (_, []) => Ok(String::new()),
        (None, [only]) => Ok(only.clone()),
        (None, _) => Err(format!(
            "there are several directories, so name one of {}",
            names.join(", ")
        )),
        (Some(name), _) if names.iter().any(|known| known == name) => Ok(name.to_owned()),
        (Some(name), _) => Err(format!(
            "there is no directory {name:?}. {}",
            suggest(name, names.iter().map(String::as_str))
        )),
    }
}

impl Directory {
    pub(super) fn warnings(&self, name: &str) -> Vec<String> {
        let mut warnings = Vec::new();
        if !self.is_enabled {
            warnings.push(format!(
                "SCIM is off for {name}, so no leaver is disabled there, until \
                 directories.{name}.enabled is true."
            ));
        }
        if is_plaintext(&self.settings.endpoints, self.settings.allow_plaintext) {
            warnings.push(format!(
                "Passwords travel unencrypted until directories.{name}.allow_plaintext is removed."
            ));
        }
        if let Credentials::Password { password, .. } = &self.settings.credentials
            && password.expose_secret().trim() != password.expose_secret()
        {
            warnings.push(format!(
                "The password of directories.{name} starts or ends with a space, which is kept."
            ));
        }
        warnings
    }
}

fn read(mut section: Section, files: &Files, report: &Report) -> Option<Directory> {
    let section = &mut section;
    value::require(section, "base_dn", r#""dc=example,dc=com""#);
    let base_dn: Option<Dn> = value::take(section, "base_dn", |text| value::text(text)?.parse());
    let mapping = take_mapping(section, files, report, &base_dn.clone().unwrap_or_default());
    let endpoints = take_endpoints(section);
    let allow_plaintext = value::take(section, "allow_plaintext", value::flag).unwrap_or(false);
    let is_enabled = value::take(section, "enabled", value::flag).unwrap_or(true);
    let pool_size = value::take(section, "pool_size", value::count).unwrap_or(16);
    let mut take_timeout = |key, default_seconds| {
        value::take(section, key, value::timeout).unwrap_or(Duration::from_secs(default_seconds))
    };
    let connect_timeout = take_timeout("connect_timeout", 3);
    let operation_timeout = take_timeout("timeout", 10);
    let queue_timeout = take_timeout("queue_timeout", 30);

    let tls_builder = trust::take(section, files);
    let has_certificate = section.has("client_certificate");
    if has_certificate && is_plaintext(&endpoints, allow_plaintext) {
        section.note(
            "client_certificate",
            "A client certificate needs TLS. Remove `allow_plaintext`.",
        );
    }
    let mut certificate = section.section("client_certificate");
    let identity = if has_certificate {
        Identity::take(&mut certificate, files)
    } else {
        None
    };
    let credentials = take_credentials(section, files, has_certificate);

    // Every key has been taken, so an early return from here on reports none as unknown.
    let tls_builder = tls_builder?;
    let private_key = identity
        .as_ref()
        .map(|identity| identity.key.secret_der().to_vec());
    let tls = match identity {
        Some(Identity { chain, key }) => tls_builder
            .with_client_auth_cert(chain, key)
            .map_err(|error| certificate.note("key", Identity::describe_error(error)))
            .ok()?,
        None => tls_builder.with_no_client_auth(),
    };

    let credentials = credentials?;
    let credential = match &credentials {
        Credentials::Password { password, .. } => password.expose_secret().as_bytes().to_vec(),
        Credentials::Certificate => private_key?,
    };

    let settings = Settings {
        endpoints,
        allow_plaintext,
        tls: Arc::new(tls),
        credentials,
        base_dn: base_dn?,
        pool_size,
        connect_timeout,
        operation_timeout,
        queue_timeout,
    };
    Some(Directory {
        is_enabled,
        settings,
        mapping: Arc::new(mapping?),
        credential: credential.into(),
        version: Digest::default(), // `read_all` sets it.
    })
}

fn take_endpoints(section: &mut Section) -> Vec<Endpoint> {
    value::require(section, "urls", r#"["ldaps://dc1.example.com"]"#);
    let urls = section.raw("urls").map(value::one_or_many);
    if urls.as_ref().is_some_and(Vec::is_empty) {
        section.note(
            "urls",
            r#"`urls` is empty. List a server, as in ["ldaps://dc1.example.com"]."#,
        );
    }

    urls.iter()
        .flatten()
        .filter_map(|url| value::convert(section, "urls", url, str::parse))
        .collect()
}

fn take_credentials(
    section: &mut Section,
    files: &Files,
    has_certificate: bool,
) -> Option<Credentials> {
    let has_password = has_secret(section, "password");
    // With a certificate and no account, the bind is SASL EXTERNAL.
    let is_external = has_certificate && !has_password && !section.has("bind_dn");
    if !is_external {
        value::require(section, "bind_dn", r#""cn=gateway,dc=example,dc=com""#);
        if !has_password {
            value::require(section, "password_file", r#""ldap-password""#);
        }
    }

    let name = value::take(section, "bind_dn", value::text);
    let password = files.take_secret(section, "password");
    if is_external {
        return Some(Credentials::Certificate);
    }
    Some(Credentials::Password {
        name: name?,
        password: password?,
    })
}

fn take_mapping(
    section: &mut Section,
    files: &Files,
    report: &Report,
    base_dn: &Dn,
) -> Option<Mapping> {
    value::require(section, "mapping", r#""active-directory""#);
    let source = value::take(section, "mapping", value::text)?;
    let loaded = Mapping::load(&source, files.folder(), base_dn, &mut |path| {
        files.read(path)
    });

    match loaded {
        Ok(mapping) => Some(mapping),
        Err(LoadError::NotFound(reason)) => {
            section.note("mapping", reason);
            None
        }
        Err(LoadError::Mistakes(problems)) => {
            for problem in problems {
                report.add(problem);
            }
            None
        }
    }
}

fn is_plaintext(endpoints: &[Endpoint], allow_plaintext: bool) -> bool {
    allow_plaintext && endpoints.iter().any(|endpoint| !endpoint.is_ldaps)
}
