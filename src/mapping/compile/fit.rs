//! Reads the options that say what a line does with a value that the directory cannot hold.

use super::key::Key;
use super::setting::optional;
use crate::diagnostics::Section;
use crate::ldap::AttributeName;
use crate::mapping::fit::{Fit, Meaning};
use crate::mapping::{ResourceMapping, ValueMapping};
use crate::scim::{Kind, Mutability};

/// The SCIM attributes by which clients know a resource.
const NEVER_ALTERED: [&str; 2] = ["userName", "externalId"];
const LOGIN_ATTRIBUTES: [&str; 3] = ["uid", "sAMAccountName", "userPrincipalName"];
const ADDRESS_ATTRIBUTES: [&str; 5] = [
    "mail",
    "otherMailbox",
    "proxyAddresses",
    "mailAlternateAddress",
    "mailLocalAddress",
];
const IDENTIFIER_ATTRIBUTES: [&str; 3] = ["c", "employeeID", "employeeNumber"];
/// The standard attributes and sub-attributes whose start alone would mean something else.
const IDENTIFIERS: [&str; 9] = [
    "value",
    "employeeNumber",
    "costCenter",
    "country",
    "postalCode",
    "locale",
    "timezone",
    "preferredLanguage",
    "profileUrl",
];

/// A line fits its values unless it has a `max`, or its type has no marks to keep what was sent.
pub fn read(
    resource_type: &ResourceMapping,
    key: &Key,
    value_mapping: &ValueMapping,
    line: &mut Section<'_>,
) -> Option<Fit> {
    let is_wanted: Option<bool> = line.take("fit");
    let overflow: Option<AttributeName> = optional(line, "overflow");
    let keeps_other_types = line.take("other_types").unwrap_or(false);
    if overflow.as_ref().is_some_and(AttributeName::is_secret) {
        line.note("overflow", "`overflow` cannot be a password's attribute.");
    }

    if !may_alter(key, value_mapping) {
        if is_wanted == Some(true) && is_identity(key, value_mapping) {
            let path = &value_mapping.path;
            line.note(
                "fit",
                format_args!("{path} says who someone is, so it is never altered. Remove `fit`."),
            );
        }
        return None;
    }
    let by_default = value_mapping.max_characters.is_none() && resource_type.marks.0.is_some();
    if !is_wanted.unwrap_or(by_default) {
        return None;
    }

    let is_naming = value_mapping.attribute == resource_type.rdn;
    Some(Fit {
        meaning: meaning(key, value_mapping, is_naming),
        is_naming,
        overflow,
        keeps_other_types,
    })
}

fn may_alter(key: &Key, value_mapping: &ValueMapping) -> bool {
    matches!(value_mapping.kind, Kind::String | Kind::Reference)
        && value_mapping.translations.is_empty()
        && value_mapping.mutability == Mutability::ReadWrite
        && !is_identity(key, value_mapping)
}

fn is_identity(key: &Key, value_mapping: &ValueMapping) -> bool {
    let attribute_key = &key.attribute_key;
    let is_core = attribute_key.extension.is_none();
    (is_core && NEVER_ALTERED.contains(&attribute_key.name.as_str()))
        || is_one_of(&value_mapping.attribute, &LOGIN_ATTRIBUTES)
}

fn meaning(key: &Key, value_mapping: &ValueMapping, is_naming: bool) -> Meaning {
    let name = key.attribute_key.name.as_str();
    let leaf = key.sub_attribute.as_deref().unwrap_or(name);
    let is_unique = value_mapping.uniqueness.is_some();
    let is_identifier = value_mapping.kind == Kind::Reference
        || IDENTIFIERS.contains(&leaf)
        || is_one_of(&value_mapping.attribute, &IDENTIFIER_ATTRIBUTES);

    if name == "emails" || is_one_of(&value_mapping.attribute, &ADDRESS_ATTRIBUTES) {
        Meaning::Email
    } else if name == "phoneNumbers" {
        Meaning::Phone
    } else if is_naming || (is_unique && value_mapping.is_required) {
        Meaning::Name
    } else if is_unique || is_identifier {
        Meaning::Identifier
    } else {
        Meaning::Text
    }
}

fn is_one_of(attribute: &AttributeName, names: &[&str]) -> bool {
    names.iter().any(|name| attribute.is(name))
}
