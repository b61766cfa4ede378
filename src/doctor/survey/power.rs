//! Groups in scope whose members hold power, so that a client's token could hand that out.

use std::collections::HashMap;

use super::advice::{CHECK, quoted_list};
use super::inventory::{ADMIN_COUNT, COMMON_NAME, GROUP_NUMBER, Inventory};
use crate::doctor::protection::is_protected;
use crate::doctor::report::listed;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::login::is_privileged_group_name;
use crate::ldap::{AttributeName, Dn, Entry};

const SUDO_USER: AttributeName = AttributeName::known("sudoUser");
const NESTING_ATTRIBUTES: [AttributeName; 2] = [
    AttributeName::known("member"),
    AttributeName::known("uniqueMember"),
];
const ADMIN_WORDS: [&str; 7] = [
    "admin",
    "admins",
    "administrators",
    "sysadmin",
    "sysadmins",
    "sudo",
    "sudoers",
];
const MAX_NAMED_GROUPS: usize = 20;

/// `trustees` holds each group that access rules name, with the entry that has those rules.
pub async fn check_groups(
    check: &mut ServerCheck<'_>,
    inventory: &Inventory,
    trustees: &HashMap<Dn, Dn>,
) {
    let Some(group_type) = check.mapping.named("Group") else {
        return;
    };
    if group_type.is_read_only {
        return;
    }
    let reasons = powerful_groups(inventory, trustees);

    // A group that the filter hides counts too, since the account's rights reach it, and a client
    // can take over its members.
    let mut exposed = Vec::new();
    for group in inventory.groups() {
        let Some(reason) = reasons.get(&group.dn) else {
            continue;
        };
        if !group_type.contains(&group.dn)
            || group_type.marks.is_hidden(group)
            || check.mapping.protection.covers_dn(&group.dn)
        {
            continue;
        }
        if let Some(id) = group_type.ids.read(group)
            && is_protected(check, group_type, &id.to_string()).await
        {
            continue;
        }
        exposed.push((&group.dn, reason));
    }
    if exposed.is_empty() {
        return;
    }

    let named = exposed.iter().take(MAX_NAMED_GROUPS);
    let message = format!(
        "Groups in scope that grant power, and that [protect] does not cover: {} ({}).",
        exposed.len(),
        listed(named.map(|(dn, reason)| format!("{dn} {reason}")), "; ")
    );
    let protected = check.mapping.protection.entries.iter();
    let fix = format!(
        "These lines make the groups and their members read-only, so clients cannot adopt or \
         disable those members either. To shield only a group itself, list it in `exclude` of \
         [Group] instead.\n[protect]\nentries = {}",
        quoted_list(protected.chain(exposed.iter().map(|(dn, _)| *dn)))
    );
    check.report.warn(CHECK, message, fix);
}

/// The groups anywhere that grant power, each with the end of a sentence that says why.
fn powerful_groups<'i>(
    inventory: &'i Inventory,
    trustees: &HashMap<Dn, Dn>,
) -> HashMap<&'i Dn, String> {
    let mut sudo_rules = HashMap::new();
    for rule in &inventory.entries {
        for group in rule
            .texts(&SUDO_USER)
            .filter_map(|user| user.strip_prefix('%'))
        {
            sudo_rules.insert(group.to_lowercase(), &rule.dn);
        }
    }

    let mut reasons = HashMap::new();
    let mut pending = Vec::new();
    for group in inventory.groups() {
        if let Some(reason) = own_power(group, &sudo_rules, trustees) {
            reasons.insert(&group.dn, reason);
            pending.push(group);
        }
    }

    let groups: HashMap<&Dn, &Entry> = inventory.groups().map(|group| (&group.dn, group)).collect();
    while let Some(outer) = pending.pop() {
        let members = NESTING_ATTRIBUTES.map(|attribute| outer.values(&attribute));
        for member in members.into_iter().flatten() {
            let inner = Dn::from_bytes(member).and_then(|dn| groups.get(&dn).copied());
            if let Some(inner) = inner
                && !reasons.contains_key(&inner.dn)
            {
                reasons.insert(&inner.dn, format!("is a member of {}", outer.dn));
                pending.push(inner);
            }
        }
    }
    reasons
}

fn own_power(
    group: &Entry,
    sudo_rules: &HashMap<String, &Dn>,
    trustees: &HashMap<Dn, Dn>,
) -> Option<String> {
    let names: Vec<String> = group.texts(&COMMON_NAME).map(str::to_lowercase).collect();
    let number = group.text(&GROUP_NUMBER).map(|number| format!("#{number}"));
    let mut words = names
        .iter()
        .flat_map(|name| name.split(|character: char| !character.is_alphanumeric()));

    if let Some(rule) = names
        .iter()
        .chain(&number)
        .find_map(|key| sudo_rules.get(key))
    {
        Some(format!("is named by the sudo rule {rule}"))
    } else if let Some(holder) = trustees.get(&group.dn) {
        Some(format!("has delegated rights on {holder}"))
    } else if group.text(&ADMIN_COUNT) == Some("1") {
        Some("is marked by adminCount".to_owned())
    } else if names.iter().any(|name| is_privileged_group_name(name)) {
        Some("is privileged on Unix machines".to_owned())
    } else if words.any(|word| ADMIN_WORDS.contains(&word)) {
        Some("is named like a group of administrators".to_owned())
    } else {
        None
    }
}
