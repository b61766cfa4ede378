//! A server that is known only to follow the RFCs. The other profiles start from this one.

use super::capabilities::{
    Cause, DisableCheck, PasswordMethod, Profile, SchemaSource, UniqueScope,
};
use super::setup::{AccessRules, Setup};

pub const GENERIC: Profile = Profile {
    name: "an LDAP server of an unknown kind",
    fixed_id_attribute: None,
    dn_attribute: None,
    updates_dn_references: false,
    maintains_member_of: false,
    has_security_identifiers: false,
    only_membership_attribute: None,
    login_attributes: &["uid"],
    address_attributes: &[
        ("mail", ""),
        ("mailAlternateAddress", ""),
        ("mailLocalAddress", ""),
    ],
    unique_scope: UniqueScope::BaseDn,
    unique_attributes: &[],
    max_rdn_bytes: None,
    ignores_accents: false,
    principal_name_attribute: None,
    password_method: PasswordMethod::Operation,
    password_change_attributes: &[],
    password_faults: &[],
    disable_check: DisableCheck::None,
    schema_source: SchemaSource::Subschema,
    implied_values: &[],
    read_before_write: &["entryCSN", "objectClass", "uid", "gidNumber"],
    // OpenLDAP and 389 DS share these with the other descendants of their common ancestor.
    diagnostics: &[
        ("not unique", Cause::ValueTaken),
        ("non-unique", Cause::ValueTaken),
        ("already in use", Cause::ValueTaken),
        ("same attribute value already exists", Cause::ValueTaken),
        ("must supply old password", Cause::OldPasswordRequired),
        ("7-bit", Cause::ValueNotAscii),
        ("requires attribute", Cause::RequiredAttributeMissing),
        ("missing attribute", Cause::RequiredAttributeMissing),
    ],
    setup: Setup {
        built_in_mapping: None,
        user_filter: "(objectClass=inetOrgPerson)",
        group_filter: "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)\
                       (objectClass=posixGroup))",
        stock_groups: &[],
        has_fixed_classes: false,
        supplied_attributes: &[],
        access_rules: AccessRules::Unknown,
        shows_effective_rights: false,
        limits_paged_searches: true,
        size_limit_advice: "Lift the limits on paged searches for {account}.",
        index_advice: "Add an equality index on {attribute}.",
    },
};
