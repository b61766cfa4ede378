//! What `init` writes and prints. Every value passes through `quoted`, so none can become TOML.

use std::path::Path;

use secrecy::ExposeSecret;
use toml::Value;

use super::detect::{GroupClass, Layout};
use super::{AUTHORITY, Access, Arguments, CERTIFICATE, KEY, MAPPING, PASSWORD, Tokens, Trust};
use crate::ldap::Dn;

const POSIX_ACCOUNTS: &str = r#"# The users here are posixAccounts.
classes = ["inetOrgPerson", "posixAccount"]

[User.computed]
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
homeDirectory = { template = "/home/{{ userName | ascii | file_name }}", unique = true, on = "create" }
loginShell = "/bin/bash"
"#;

const POSIX_GROUPS: &str = r#"classes = ["posixGroup"]
marks = "description"

[Group.attributes]
externalId = { ldap = "description", prefix = "scim:externalId:" }
members = { ldap = "memberUid", refers_to = ["User"], by = "uid" }

[Group.computed]
gidNumber = { allocate = [10000, 59999] }
"#;

pub fn configuration(
    arguments: &Arguments,
    access: &Access,
    layout: &Layout,
    tokens: &Tokens,
) -> String {
    let public_url = match &arguments.public_url {
        Some(url) => format!("public_url = {}", quoted(url)),
        None => "#public_url = \"https://scim.example.com\"".to_owned(),
    };
    format!(
        r#"# The configuration of scim2ldap. docs/configuration.md describes every key.
# `scim2ldap check` finds mistakes in it, and `scim2ldap doctor` tries it against the directory.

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
"#,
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
    let urls = Value::from(
        access
            .endpoints
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>(),
    );
    let plaintext = if access.allow_plaintext {
        "allow_plaintext = true\n"
    } else {
        "# ldap:// means StartTLS.\n"
    };
    let trust = match &access.trust {
        Trust::System => String::new(),
        Trust::Authority(..) => format!("ca = \"{AUTHORITY}\"\n"),
        Trust::Fingerprints(all) => {
            format!(
                "# Add the new fingerprint before a server's certificate is renewed.\nfingerprint = {}\n",
                Value::from(all.clone())
            )
        }
    };
    format!(
        "# In order of preference.\n{plaintext}urls = {urls}\n{trust}bind_dn = {}\n",
        quoted(&access.bind_dn)
    )
}

pub fn mapping(layout: &Layout) -> String {
    let placeholder = if layout.extends == "389ds" {
        ""
    } else {
        ", placeholder = \"\""
    };
    let groups = match layout.other_groups {
        Some(GroupClass::Posix) => POSIX_GROUPS.to_owned(),
        Some(GroupClass::UniqueNames) => format!(
            "classes = [\"groupOfUniqueNames\"]\n\n[Group.attributes]\n\
             members = {{ ldap = \"uniqueMember\", refers_to = [\"User\", \"Group\"]{placeholder} }}\n"
        ),
        _ => String::new(),
    };
    let inverse = "# memberOf does not follow these groups, so the gateway searches them.\n\
                   groups = { ldap = false, inverse_of = \"Group.members\" }\n";
    format!(
        r#"# Only what differs from the built-in mapping. docs/mappings.md describes every key.
extends = {extends}

[User]
base = {user_base}
# What DELETE does: "retire", "disable", "anonymize" or "delete".
on_delete = "retire"
{accounts}
# On the left stands the SCIM attribute, on the right the directory's. `false` drops an inherited line.
[User.attributes]
#"enterprise:costCenter" = "departmentNumber"
#password = false
{inverse}
[Group]
base = {group_base}
{groups}"#,
        extends = quoted(&layout.extends),
        user_base = quoted(relative(&layout.user_base, &layout.base_dn)),
        accounts = if layout.adds_posix_accounts {
            POSIX_ACCOUNTS
        } else {
            ""
        },
        inverse = if layout.other_groups.is_some() {
            inverse
        } else {
            ""
        },
        group_base = quoted(relative(&layout.group_base, &layout.base_dn)),
    )
}

pub fn next_steps(path: &Path, arguments: &Arguments, tokens: &Tokens) -> String {
    let config = if path == "scim2ldap.toml" {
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
         \x20 scim2ldap doctor --write{config}\n\
         \x20 scim2ldap serve{config}\n",
        arguments.scim_url(),
        tokens.client.secret.expose_secret(),
        arguments.admin_address(),
        tokens.admin.secret.expose_secret(),
    )
}

fn quoted(text: impl ToString) -> Value {
    Value::String(text.to_string())
}

/// The part of a DN above which the base stands. The base itself stays whole.
fn relative(dn: &Dn, base_dn: &Dn) -> Dn {
    let own = std::iter::successors(Some(dn.clone()), |dn| (!dn.is_root()).then(|| dn.parent()));
    let parts: Vec<Dn> = own.take_while(|dn| dn != base_dn).collect();
    let short = parts.iter().rev().fold(Dn::default(), |parent, part| {
        parent.child(part.rdn().to_vec())
    });
    if short.is_root() || short.under(base_dn) != *dn {
        dn.clone()
    } else {
        short
    }
}
