//! The configuration that `init` writes, and what it prints.

use std::path::Path;

use secrecy::ExposeSecret;
use toml::Value;

use super::access::{Access, Trust};
use super::arguments::Arguments;
use super::folder::{AUTHORITY, CERTIFICATE, KEY, MAPPING, PASSWORD};
use super::layout::Layout;
use super::mapping_lines::quoted;
use super::safeguards;
use crate::config::edit::NewToken;

/// The first client's token and the administrator's.
pub struct Tokens {
    pub client: NewToken,
    pub admin: NewToken,
}

/// The configuration file.
pub fn configuration(
    arguments: &Arguments,
    access: &Access,
    layout: &Layout,
    tokens: &Tokens,
    folder: &Path,
) -> String {
    let safeguards = if layout.adopts() {
        safeguards::sections(folder, layout.people)
    } else {
        String::new()
    };
    let state_dir = if layout.adopts() {
        safeguards::state_dir(folder)
    } else {
        String::new()
    };
    let public_url = match &arguments.public_url {
        Some(url) => format!("public_url = {}", quoted(url)),
        None => "#public_url = \"https://scim.example.com\"".to_owned(),
    };

    format!(
        r#"# The configuration of scim2ldap. docs/configuration.md describes every key.
# `scim2ldap check` finds mistakes in it, and `scim2ldap doctor` tries it against the directory.
{state_dir}
[server]
# "0.0.0.0:8443" lets other machines connect.
listen = {listen}
# Self-signed. An identity provider in the cloud needs one from a public authority.
tls = {{ cert = "{CERTIFICATE}", key = "{KEY}" }}
# The address that identity providers use.
{public_url}

[directories.{directory}]
{connection}password_file = "{PASSWORD}"
base_dn = {base_dn}
mapping = "{MAPPING}"

# Only a token's hash is kept. `scim2ldap token` adds clients and replaces tokens.
[clients.{client}]
token_sha256 = "{client_hash}"

# Probes, metrics and the console. `scim2ldap token generate` makes a new token and its hash.
[admin]
listen = {admin}
token_sha256 = "{admin_hash}"
{safeguards}"#,
        listen = quoted(arguments.listen),
        directory = toml_edit::Key::new(&arguments.directory),
        connection = connection(access),
        base_dn = quoted(&layout.base_dn),
        client = toml_edit::Key::new(&arguments.client),
        client_hash = tokens.client.hash,
        admin = quoted(arguments.admin_address()),
        admin_hash = tokens.admin.hash,
    )
}

/// The keys of a directory's section that say how to reach it.
pub fn connection(access: &Access) -> String {
    let urls: Vec<String> = access.endpoints.iter().map(ToString::to_string).collect();
    let urls = Value::from(urls);
    let plaintext = if access.allow_plaintext {
        "allow_plaintext = true\n"
    } else {
        "# ldap:// means StartTLS.\n"
    };
    let trust = match &access.trust {
        Trust::System => String::new(),
        Trust::Authority { .. } => format!("ca = \"{AUTHORITY}\"\n"),
        Trust::Fingerprints(fingerprints) => format!(
            "# Add the new fingerprint before a server's certificate is renewed.\n\
             fingerprint = {}\n",
            Value::from(fingerprints.clone())
        ),
    };

    format!(
        "# In order of preference.\n{plaintext}urls = {urls}\n{trust}bind_dn = {}\n",
        quoted(&access.bind_dn)
    )
}

/// What `init` prints last: the URLs, the tokens and the commands to run.
pub fn next_steps(path: &Path, arguments: &Arguments, tokens: &Tokens) -> String {
    let config_flag = if path == "scim2ldap.toml" {
        String::new()
    } else {
        format!(" --config \"{}\"", path.display())
    };

    format!(
        "Paste these into the identity provider. The tokens are shown only now.\n\
         \x20 SCIM URL:     {}\n\
         \x20 Token:        {}\n\n\
         For the administrator:\n\
         \x20 Console:      http://{}/\n\
         \x20 Admin token:  {}\n\n\
         Next, prove that writing and disabling work, and start the gateway:\n\
         \x20 scim2ldap doctor --write{config_flag}\n\
         \x20 scim2ldap serve{config_flag}\n",
        arguments.scim_url(),
        tokens.client.secret.expose_secret(),
        arguments.admin_address(),
        tokens.admin.secret.expose_secret(),
    )
}
