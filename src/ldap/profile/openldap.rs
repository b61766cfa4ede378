//! OpenLDAP. Its memberof and refint overlays are optional, so the gateway relies on neither.

use super::capabilities::{DisableCheck, Profile};
use super::generic::GENERIC;
use super::password_fault::PasswordFault;
use super::setup::{AccessRules, Setup};

pub static OPENLDAP: Profile = Profile {
    name: "OpenLDAP",
    dn_attribute: Some("entryDN"),
    // The mdb back end keeps a name in one LMDB key, which has at most 511 bytes.
    max_rdn_bytes: Some(245),
    password_change_attributes: &["pwdChangedTime"],
    password_faults: &[
        ("quality checking", PasswordFault::TooShortOrSimple),
        ("history of old passwords", PasswordFault::UsedBefore),
        ("not being changed", PasswordFault::UsedBefore),
        ("too young", PasswordFault::TooSoon),
    ],
    disable_check: DisableCheck::AccountUsability,
    setup: Setup {
        built_in_mapping: Some("openldap"),
        access_rules: AccessRules::OlcAccess,
        size_limit_advice: "Add to the database: \
                            olcLimits: dn.exact=\"{account}\" size.prtotal=unlimited",
        index_advice: "Add to the database: olcDbIndex: {attribute} eq",
        ..GENERIC.setup
    },
    ..GENERIC
};
