//! Finds out whether someone has made a created entry their own, so that it must not be removed.

use std::collections::HashSet;

use super::locate::{locate, reference_in};
use super::values::{in_slot, is_as_written, key_today};
use crate::gateway::finder::Finder;
use crate::gateway::plan::memberships::{groups_holding, referrers};
use crate::gateway::plan::primary_groups::any_posix_member;
use crate::gateway::reversal::{Creation, Identity, Reversal, slot_of};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, ServerInfo};
use crate::mapping::{Mark, Marks, ResourceMapping, Trigger};
use crate::scim::Error;

/// What servers record of a sign-in, where they are set to.
const SIGN_IN_RECORDS: [&str; 4] = [
    "logonCount",
    "pwdLastSuccess",
    "authTimestamp",
    "lastLoginTime",
];

/// What the entry has that its creation does not explain, in words.
pub async fn signs_of_use<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    dn: &Dn,
    creation: &Creation<Identity>,
    reversal: &Reversal<'_>,
) -> Result<Vec<String>, Error> {
    let server = finder.server_for(resource_type).await?;
    let mut attributes = vec![AttributeName::known("*")];
    attributes.extend(SIGN_IN_RECORDS.map(AttributeName::known));
    attributes.extend(
        creation
            .values
            .iter()
            .map(|change| change.attribute.clone()),
    );
    attributes.extend(
        resource_type
            .active
            .iter()
            .flat_map(|active| active.attributes().cloned()),
    );
    let entry = finder
        .searcher
        .entry(dn, Filter::Always, &attributes)
        .await?;
    let entry = entry.unwrap_or_default();

    let mut signs = Vec::new();
    let mut changed = changed_attributes(
        finder,
        resource_type,
        &server,
        &entry,
        creation,
        reversal.is_in_doubt,
    );
    changed.extend(changed_references(finder, &entry, creation).await?);
    if !changed.is_empty() {
        signs.push(format!("its {} changed", changed.join(", ")));
    }
    for holder in other_holders(finder, resource_type, &entry, creation).await? {
        signs.push(format!("{holder} names it"));
    }
    let is_recorded = |name: &&'static str| {
        entry
            .text(&AttributeName::known(name))
            .is_some_and(|value| value != "0")
    };
    if SIGN_IN_RECORDS.iter().any(is_recorded) {
        signs.push("someone has signed in to it".to_owned());
    }
    if resource_type.marks.has(&entry, &Mark::InvitationUsed)
        || (!reversal.is_password_explained && has_password(finder, resource_type, dn).await?)
    {
        signs.push("someone has chosen its password".to_owned());
    }
    if !resource_type.is_account()
        && let Some(account) = any_posix_member(finder, &entry).await?
    {
        signs.push(format!("it is the primary group of {account}"));
    }
    Ok(signs)
}

/// It is false where the gateway's account may not search for passwords.
async fn has_password(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    dn: &Dn,
) -> Result<bool, Error> {
    if !resource_type.is_account() {
        return Ok(false);
    }
    let filter = Filter::Present(AttributeName::known("userPassword"));
    Ok(finder.searcher.entry(dn, filter, &[]).await?.is_some())
}

fn changed_attributes(
    finder: &Finder<'_>,
    resource_type: &ResourceMapping,
    server: &ServerInfo,
    entry: &Entry,
    creation: &Creation<Identity>,
    is_in_doubt: bool,
) -> Vec<String> {
    let mut bookkeeping =
        Vec::from([Mark::Revision, Mark::FormerName, Mark::Seal].map(|mark| mark.value("")));
    bookkeeping.push(Marks::INVITATIONS.into());
    let is_ignored = |attribute: &AttributeName| {
        let is_flag = resource_type
            .active
            .iter()
            .any(|active| active.attribute == *attribute);
        let mut computed = resource_type.computed.iter();
        *attribute == AttributeName::OBJECT_CLASS
            || server.is_own_attribute(attribute)
            || (attribute.is_secret() && !is_flag)
            || SIGN_IN_RECORDS
                .iter()
                .chain(server.profile.setup.supplied_attributes)
                .any(|name| attribute.is(name))
            || reference_in(finder.mapping, attribute).is_some()
            || computed
                .any(|line| line.attribute == *attribute && line.trigger == Trigger::Password)
    };

    let mut changed: Vec<&AttributeName> = Vec::new();
    for change in &creation.values {
        let current = in_slot(entry, &change.attribute, &change.slot);
        if !bookkeeping.contains(&change.slot) && !is_as_written(&current, change, is_in_doubt) {
            changed.push(&change.attribute);
        }
    }
    for (attribute, values) in &entry.attributes {
        let is_explained = |value: &Bytes| {
            let slot = slot_of(value);
            bookkeeping.iter().any(|mark| mark == slot)
                || creation
                    .values
                    .iter()
                    .any(|change| change.attribute == *attribute && change.slot == slot)
        };
        if !values.iter().all(is_explained) {
            changed.push(attribute);
        }
    }

    let mut seen = HashSet::new();
    changed.retain(|attribute| !is_ignored(attribute) && seen.insert(*attribute));
    changed.into_iter().map(AttributeName::to_string).collect()
}

/// The references that name an entry which the creation did not give them.
async fn changed_references(
    finder: &mut Finder<'_>,
    entry: &Entry,
    creation: &Creation<Identity>,
) -> Result<Vec<String>, Error> {
    let mut changed = Vec::new();
    for (attribute, keys) in &entry.attributes {
        let Some(reference) = reference_in(finder.mapping, attribute) else {
            continue;
        };
        let mut explained: HashSet<Bytes> = reference.placeholder.iter().cloned().collect();
        for (_, target) in creation
            .references
            .iter()
            .filter(|(name, _)| name == attribute)
        {
            let key = key_today(finder, reference, target).await?;
            explained.insert(reference.comparable(&key.unwrap_or_else(|| target.name.to_bytes())));
        }
        if !keys
            .iter()
            .all(|key| explained.contains(&reference.comparable(key)))
        {
            changed.push(attribute.to_string());
        }
    }
    Ok(changed)
}

/// The groups and other entries that name this one, and did not come to by its creation.
async fn other_holders<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
    creation: &Creation<Identity>,
) -> Result<Vec<Dn>, Error> {
    let server = finder.server_for(resource_type).await?;
    let mut explained = HashSet::from([entry.dn.clone()]);
    for group in &creation.groups {
        explained.extend(locate(finder, group).await?.map(|group| group.dn));
    }

    let mut keys = Vec::new();
    for referrer in referrers(finder, &server, resource_type) {
        for key in referrer.reference.current_keys(entry) {
            keys.push((referrer.reference, key));
        }
    }
    let holders = groups_holding(finder, &server, &keys).await?;
    Ok(holders
        .into_iter()
        .map(|holder| holder.dn)
        .filter(|dn| !explained.contains(dn))
        .collect())
}
