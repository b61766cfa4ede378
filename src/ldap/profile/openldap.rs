//! OpenLDAP. Its memberof and refint overlays are optional, so the gateway relies on neither.

use super::capabilities::{DisableCheck, Profile};
use super::generic::GENERIC;

pub static OPENLDAP: Profile = Profile {
    name: "OpenLDAP",
    dn_attribute: Some("entryDN"),
    disable_check: DisableCheck::AccountUsability,
    ..GENERIC
};
