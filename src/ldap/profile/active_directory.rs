//! Active Directory, on Windows and on Samba.

use super::capabilities::{
    Cause, DisableCheck, PasswordMethod, Profile, SchemaSource, UniqueScope,
};
use super::password_fault::PasswordFault;
use super::setup::{AccessRules, Setup};

/// LDAP_CAP_ACTIVE_DIRECTORY_OID (MS-ADTS 3.1.1.3.4.3.1).
pub const CAPABILITY: &str = "1.2.840.113556.1.4.800";

pub static WINDOWS: Profile = COMMON;

pub static SAMBA: Profile = Profile {
    name: "Samba AD",
    setup: Setup {
        access_rules: AccessRules::SambaTool,
        ..COMMON.setup
    },
    ..COMMON
};

const COMMON: Profile = Profile {
    name: "Active Directory",
    fixed_id_attribute: Some("objectGUID"),
    dn_attribute: None,
    updates_dn_references: true,
    maintains_member_of: true,
    has_security_identifiers: true,
    only_membership_attribute: Some("member"),
    login_attributes: &["sAMAccountName", "userPrincipalName"],
    address_attributes: &[("mail", ""), ("proxyAddresses", "smtp:")],
    unique_scope: UniqueScope::NamingContext,
    unique_attributes: &["sAMAccountName"],
    max_rdn_bytes: None,
    ignores_accents: true,
    principal_name_attribute: Some("userPrincipalName"),
    password_method: PasswordMethod::UnicodePwd,
    // `pwdLastSet` stays 0 through resets that demand a change at the next logon.
    password_change_attributes: &["pwdLastSet", "msDS-KeyVersionNumber"],
    // Only Samba names the rule.
    password_faults: &[
        ("too short", PasswordFault::TooShort(None)),
        ("complexity criteria", PasswordFault::TooSimple),
        ("already used", PasswordFault::UsedBefore),
        ("too young", PasswordFault::TooSoon),
    ],
    disable_check: DisableCheck::None,
    schema_source: SchemaSource::SchemaPartition,
    implied_values: &[
        ("user", "objectClass", "person"),
        ("user", "objectClass", "organizationalPerson"),
        ("user", "objectCategory", "person"),
        ("user", "objectCategory", "user"),
        ("user", "sAMAccountType", "805306368"),
        ("user", "primaryGroupID", "513"),
        ("group", "objectCategory", "group"),
        ("group", "sAMAccountType", "268435456"),
        ("group", "groupType", "-2147483646"),
    ],
    read_before_write: &[
        "sAMAccountName",
        "userPrincipalName",
        "pwdLastSet",
        "objectSid",
        "primaryGroupID",
    ],
    // A diagnostic starts with a Win32 error number. Samba words some refusals in its own way.
    diagnostics: &[
        ("0000052D", Cause::PasswordPolicy),
        ("00000524", Cause::AccountNameTaken),
        ("000021C8", Cause::ValueTaken),
        ("already in use", Cause::ValueTaken),
        ("not unique", Cause::ValueTaken),
        ("00000523", Cause::AccountNameInvalid),
        ("00002082", Cause::ValueTooLong),
        ("0000055E", Cause::PrimaryGroup),
        ("0000055F", Cause::PrimaryGroup),
        ("00002141", Cause::GroupScope),
        ("00002142", Cause::GroupScope),
        ("00002143", Cause::GroupScope),
        ("00002144", Cause::GroupScope),
        ("00002145", Cause::GroupScope),
        ("00000561", Cause::NotAMember),
        ("already deleted", Cause::NotAMember),
        ("0000001F", Cause::PasswordNeedsEncryption),
    ],
    setup: Setup {
        built_in_mapping: Some("active-directory"),
        user_filter: "(&(sAMAccountType=805306368)(!(isCriticalSystemObject=TRUE)))",
        group_filter: "(&(objectClass=group)(!(isCriticalSystemObject=TRUE)))",
        stock_groups: &["DnsAdmins", "DnsUpdateProxy"],
        has_fixed_classes: true,
        supplied_attributes: &[
            "instanceType",
            "nTSecurityDescriptor",
            "objectCategory",
            "objectSid",
            "sAMAccountName",
            "groupType",
        ],
        access_rules: AccessRules::Dsacls,
        shows_effective_rights: true,
        limits_paged_searches: false,
        size_limit_advice: "Lift the limits on paged searches for {account}.",
        index_advice: "If clients search by it, set bit 1 of searchFlags on {attribute} \
                       in the schema.",
    },
};
