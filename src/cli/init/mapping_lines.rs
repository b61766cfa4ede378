//! The lines that both kinds of mapping file have. Every value passes through `quoted`, so none can
//! become TOML.

use toml::Value;

use super::layout::{GroupClass, Layout};
use crate::ldap::Dn;

pub const NS_PERSON_ATTRIBUTES: &str = r#"# An nsPerson requires displayName.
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

pub fn quoted(text: impl ToString) -> Value {
    Value::String(text.to_string())
}

/// The `base` and `exclude` of one resource type.
pub fn scope(bases: &[Dn], excluded: &[Dn], base_dn: &Dn) -> String {
    let list = |dns: &[Dn]| {
        let mut items = String::new();
        for dn in dns {
            items += &format!("    {},\n", quoted(relative(dn, base_dn)));
        }
        format!("[\n{items}]")
    };

    let mut lines = match bases {
        [only] => format!("base = {}\n", quoted(relative(only, base_dn))),
        _ => format!("# New entries go to the first.\nbase = {}\n", list(bases)),
    };
    if !excluded.is_empty() {
        lines += "# Clients can neither see nor change what lies here.\n";
        lines += &format!("exclude = {}\n", list(excluded));
    }
    lines
}

/// The classes of new users, where they differ from the built-in mapping's.
pub fn user_classes(layout: &Layout) -> String {
    if !layout.has_ns_persons && !layout.adds_posix_accounts {
        return String::new();
    }

    let mut classes = if layout.has_ns_persons {
        vec!["nsPerson", "nsAccount", "nsOrgPerson"]
    } else {
        vec!["inetOrgPerson"]
    };
    if layout.adds_posix_accounts {
        classes.push("posixAccount");
    }
    format!(
        "# New users get the classes that most users here have.\nclasses = {}\n",
        Value::from(classes)
    )
}

/// The options of the `members` line for groups of this class.
pub fn member_options(layout: &Layout, class: GroupClass) -> String {
    let attribute = match class {
        GroupClass::Names => "member",
        GroupClass::UniqueNames => "uniqueMember",
        GroupClass::Posix => {
            return r#"ldap = "memberUid", refers_to = ["User"], by = "uid""#.to_owned();
        }
    };

    // Only 389 DS lets such a group be empty.
    let placeholder = if layout.extends == "389ds" {
        ""
    } else {
        r#", placeholder = """#
    };
    format!(r#"ldap = "{attribute}", refers_to = ["User", "Group"]{placeholder}"#)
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
