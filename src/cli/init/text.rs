//! What `init` writes and prints. Every value passes through `quoted`, so none can become TOML.

use std::path::Path;

use secrecy::ExposeSecret;
use toml::Value;

use super::access::{Access, Trust};
use super::arguments::Arguments;
use super::folder::{AUTHORITY, CERTIFICATE, KEY, MAPPING, PASSWORD};
use super::layout::{GroupClass, Layout};
use crate::config::edit::NewToken;
use crate::ldap::Dn;

const POSIX_ATTRIBUTES: &str = r#"
[User.computed]
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
homeDirectory = { template = "/home/{{ userName | ascii | file_name }}", unique = true, on = "create" }
loginShell = "/bin/bash"
"#;

const NS_PERSON_ATTRIBUTES: &str = r#"# An nsPerson requires displayName.
displayName = { ldap = "displayName", placeholder = "{{ name.formatted or [name.givenName, name.familyName] | words or userName }}" }
# Its classes have no attributes for these, so businessCategory holds them.
"name.givenName" = { ldap = "businessCategory", prefix = "scim:givenName:" }
"name.familyName" = { ldap = "businessCategory", prefix = "scim:familyName:" }
title = { ldap = "businessCategory", prefix = "scim:title:" }
'phoneNumbers[type eq "fax"].value' = { ldap = "businessCategory", prefix = "scim:fax:", multi_valued = true }
'addresses[type eq "work"].streetAddress' = { ldap = "businessCategory", prefix = "scim:street:", primary = true }
'addresses[type eq "work"].locality' = { ldap = "businessCategory", prefix = "scim:locality:" }
'addresses[type eq "work"].region' = { ldap = "businessCategory", prefix = "scim:region:" }
'addresses[type eq "work"].postalCode' = { ldap = "businessCategory", prefix = "scim:postalCode:" }
'addresses[type eq "work"].formatted' = "roomNumber"
"enterprise:department" = { ldap = "businessCategory", prefix = "scim:department:" }
"#;

const POSIX_GROUPS: &str = r#"classes = ["posixGroup"]
marks = "description"

[Group.attributes]
externalId = { ldap = "description", prefix = "scim:externalId:" }
members = { ldap = "memberUid", refers_to = ["User"], by = "uid" }

[Group.computed]
gidNumber = { allocate = [10000, 59999] }
"#;

const SEARCHED_GROUPS: &str = r#"# memberOf does not follow these groups, so the gateway searches them.
groups = { ldap = false, inverse_of = "Group.members" }
"#;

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

/// The mapping file.
pub fn mapping(layout: &Layout) -> String {
    let ns_person_attributes = if layout.has_ns_persons {
        NS_PERSON_ATTRIBUTES
    } else {
        ""
    };
    let searched_groups = if layout.other_group_class.is_some() {
        SEARCHED_GROUPS
    } else {
        ""
    };

    format!(
        r#"# Only what differs from the built-in mapping. docs/mappings.md describes every key.
extends = {extends}

[User]
base = {user_base}
# What DELETE does: "retire", "disable", "anonymize" or "delete".
on_delete = "retire"
{users}
# On the left stands the SCIM attribute, on the right the directory's. `false` drops an inherited line.
[User.attributes]
#"enterprise:costCenter" = "departmentNumber"
#password = false
{ns_person_attributes}{searched_groups}
[Group]
base = {group_base}
{groups}"#,
        extends = quoted(&layout.extends),
        user_base = quoted(relative(&layout.user_base, &layout.base_dn)),
        group_base = quoted(relative(&layout.group_base, &layout.base_dn)),
        users = user_settings(layout),
        groups = group_settings(layout),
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

/// The rest of the mapping's [User], where the users' classes differ from the built-in mapping's.
fn user_settings(layout: &Layout) -> String {
    let mut classes = if layout.has_ns_persons {
        vec!["nsPerson", "nsAccount", "nsOrgPerson"]
    } else {
        vec!["inetOrgPerson"]
    };
    if layout.adds_posix_accounts {
        classes.push("posixAccount");
    }

    let mut settings = String::new();
    if layout.has_ns_persons || layout.adds_posix_accounts {
        settings += "# New users get the classes that most users here have.\n";
        settings += &format!("classes = {}\n", Value::from(classes));
    }
    if layout.has_ns_persons {
        settings += "filter = \"(&(|(objectClass=nsPerson)(objectClass=inetOrgPerson))(uid=*))\"\n";
    }
    if layout.adds_posix_accounts {
        settings += POSIX_ATTRIBUTES;
    }
    settings
}

/// The rest of the mapping's [Group], where the groups' class differs from the built-in mapping's.
fn group_settings(layout: &Layout) -> String {
    match layout.other_group_class {
        None | Some(GroupClass::Names) => String::new(),
        Some(GroupClass::Posix) => POSIX_GROUPS.to_owned(),
        Some(GroupClass::UniqueNames) => {
            // Only 389 DS lets such a group be empty.
            let placeholder = if layout.extends == "389ds" {
                ""
            } else {
                ", placeholder = \"\""
            };
            format!(
                r#"classes = ["groupOfUniqueNames"]

[Group.attributes]
members = {{ ldap = "uniqueMember", refers_to = ["User", "Group"]{placeholder} }}
"#
            )
        }
    }
}

fn quoted(text: impl ToString) -> Value {
    Value::String(text.to_string())
}

/// A DN without its base. It stays whole where the short form would mean another entry, or none.
fn relative(dn: &Dn, base_dn: &Dn) -> Dn {
    let mut rdns = Vec::new();
    let mut ancestor = dn.clone();
    while ancestor != *base_dn && !ancestor.is_root() {
        rdns.push(ancestor.rdn().to_vec());
        ancestor = ancestor.parent();
    }

    let mut short = Dn::default();
    for rdn in rdns.into_iter().rev() {
        short = short.child(rdn);
    }

    if short.is_root() || short.under(base_dn) != *dn {
        return dn.clone();
    }
    short
}
