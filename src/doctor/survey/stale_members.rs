//! Groups that list a name which no entry has.

use std::collections::HashSet;

use super::advice::{CHECK, counted};
use super::inventory::Inventory;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, GroupKind, fold_name};

pub fn check_members(check: &mut ServerCheck<'_>, inventory: &Inventory) {
    if check.server.profile.updates_dn_references {
        return;
    }

    let login = check.server.login_attribute();
    let mut dns = HashSet::new();
    let mut logins = HashSet::new();
    for entry in &inventory.entries {
        dns.insert(&entry.dn);
        logins.extend(entry.texts(&login).map(fold_name));
    }
    let is_stale = |kind: &GroupKind, member: &str| {
        if kind.by.is_some() {
            return is_login(member) && !logins.contains(&fold_name(member));
        }
        // The survey has not read what lies outside `base_dn`, so it cannot judge that.
        let dn = without_unique_id(member).parse::<Dn>();
        dn.is_ok_and(|dn| !dn.is_root() && dn.is_within(&inventory.base) && !dns.contains(&dn))
    };

    let mut stale = Vec::new();
    for entry in &inventory.entries {
        for kind in GroupKind::ALL {
            for member in entry.texts(&AttributeName::known(kind.attribute)) {
                if is_stale(kind, member) {
                    stale.push(format!("{member} in {}", entry.dn));
                }
            }
        }
    }

    if !stale.is_empty() {
        let message = format!(
            "Stale members, which name no entry that the gateway can see: {}.",
            counted(&stale)
        );
        let fix = "Remove those who have left from the groups, and keep local Unix accounts. The \
                   gateway gives none of these names to anyone, since the access would go with it.";
        check.report.warn(CHECK, message, fix);
    }
}

/// A sudo rule can also name everyone, a group, a netgroup, a number or an exception.
fn is_login(member: &str) -> bool {
    member != "ALL" && !member.starts_with(['%', '+', '#', '!'])
}

/// RFC 4517 3.3.21: a `uniqueMember` may end in a bit string, as in `#'0101'B`.
fn without_unique_id(member: &str) -> &str {
    match member.rsplit_once("#'") {
        Some((dn, bits)) if bits.ends_with("'B") => dn,
        _ => member,
    }
}
