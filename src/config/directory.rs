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

pub struct Directory {
    pub settings: Settings,
    pub mapping: Arc<Mapping>,
    /// The password or the private key: a secret that every replica already has.
    pub credential: SecretSlice<u8>,
    /// Changes when the section or a file that it names does.
    pub version: Digest,
}

/// Also returns every name, those of sections with mistakes too.
pub fn read_all(
    root: &mut Section,
    files: &Files,
    report: &Report,
) -> (BTreeMap<String, Directory>, Vec<String>) {
    let mut all = root.section("directories");
    let (mut directories, mut names) = (BTreeMap::new(), Vec::new());
    for (name, table) in all.rest() {
        let toml::Value::Table(table) = table else {
            all.note(
                &name,
                format_args!(
                    "`{name}` belongs in a section with a name, such as [directories.corp]."
                ),
            );
            continue;
        };
        if let Err(reason) = value::name(&name) {
            all.note(&name, reason);
        }
        let written = table.to_string();
        let (directory, named_files) =
            files.watching(|| read(all.below(&name, table), files, report));
        let version = sha256(format!("{written}{named_files:?}").as_bytes());
        directories.extend(directory.map(|directory| {
            (
                name.clone(),
                Directory {
                    version,
                    ..directory
                },
            )
        }));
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

/// The directory that a setting means. It needs no name while there is only one.
pub fn choose(wanted: Option<&str>, names: &[String]) -> Result<String, String> {
    match (wanted, names) {
        // Having no directory is reported once, and not by all that need one.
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
    value::insist(section, "base_dn", r#""dc=example,dc=com""#);
    let base_dn: Option<Dn> = value::take(section, "base_dn", |text| value::text(text)?.parse());
    let mapping = take_mapping(section, files, report, &base_dn.clone().unwrap_or_default());
    let endpoints = take_endpoints(section);
    let allow_plaintext = value::take(section, "allow_plaintext", value::flag).unwrap_or(false);
    let pool_size = value::take(section, "pool_size", value::count).unwrap_or(16);
    let mut timeout = |key, seconds| {
        value::take(section, key, value::timeout).unwrap_or(Duration::from_secs(seconds))
    };
    let (connect_timeout, operation_timeout) =
        (timeout("connect_timeout", 3), timeout("timeout", 10));
    let queue_timeout = timeout("queue_timeout", 30);

    let trust = trust::take(section, files);
    let has_certificate = section.has("client_certificate");
    if has_certificate && is_plaintext(&endpoints, allow_plaintext) {
        section.note(
            "client_certificate",
            "A client certificate needs TLS. Remove `allow_plaintext`.",
        );
    }
    let mut certificate = section.section("client_certificate");
    let identity = has_certificate
        .then(|| Identity::take(&mut certificate, files))
        .flatten();
    let credentials = take_credentials(section, files, has_certificate);
    let private_key = identity
        .as_ref()
        .map(|identity| identity.key.secret_der().to_vec());
    let tls = match identity {
        Some(Identity { chain, key }) => trust?.with_client_auth_cert(chain, key),
        None => Ok(trust?.with_no_client_auth()),
    };
    let tls = Arc::new(
        tls.map_err(|error| certificate.note("key", Identity::explain(error)))
            .ok()?,
    );

    let credentials = credentials?;
    let credential = match &credentials {
        Credentials::Password { password, .. } => password.expose_secret().as_bytes().to_vec(),
        Credentials::Certificate => private_key?,
    };
    let settings = Settings {
        endpoints,
        allow_plaintext,
        tls,
        credentials,
        base_dn: base_dn?,
        pool_size,
        connect_timeout,
        operation_timeout,
        queue_timeout,
    };
    Some(Directory {
        settings,
        mapping: Arc::new(mapping?),
        credential: credential.into(),
        version: Digest::default(),
    })
}

fn take_endpoints(section: &mut Section) -> Vec<Endpoint> {
    value::insist(section, "urls", r#"["ldaps://dc1.example.com"]"#);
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
    let is_external = has_certificate && !has_password && !section.has("bind_dn");
    if !is_external {
        value::insist(section, "bind_dn", r#""cn=gateway,dc=example,dc=com""#);
        if !has_password {
            value::insist(section, "password_file", r#""ldap-password""#);
        }
    }
    let (name, password) = (
        value::take(section, "bind_dn", value::text),
        files.take_secret(section, "password"),
    );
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
    value::insist(section, "mapping", r#""active-directory""#);
    let source = value::take(section, "mapping", value::text)?;
    let loaded = Mapping::load(&source, files.folder(), base_dn, &mut |path| {
        files.read(path)
    });
    let note = |error| match error {
        LoadError::NotFound(reason) => section.note("mapping", reason),
        LoadError::Mistakes(problems) => {
            problems.into_iter().for_each(|problem| report.add(problem))
        }
    };
    loaded.map_err(note).ok()
}

fn is_plaintext(endpoints: &[Endpoint], allow_plaintext: bool) -> bool {
    allow_plaintext && endpoints.iter().any(|endpoint| !endpoint.is_ldaps)
}
