//! Puts an entry's values and name back, where they are still as the write left them.

use std::collections::HashSet;

use super::locate::locate;
use crate::gateway::finder::Finder;
use crate::gateway::reversal::{Identity, ValueChange, Verdict, slot_of};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, ServerInfo, is_same_name};
use crate::mapping::{Mark, Reference, ResourceMapping, shadow};
use crate::scim::Error;

const MAX_SHOWN_CHARACTERS: usize = 80;

/// Whether the gateway itself can have written the attribute. Undo writes no other, whatever a line
/// of the log says.
pub fn is_written_by_gateway(
    resource_type: &ResourceMapping,
    server: &ServerInfo,
    attribute: &AttributeName,
) -> bool {
    let is_written = !resource_type.paths_of(attribute).is_empty()
        || resource_type
            .computed
            .iter()
            .any(|computed| computed.attribute == *attribute)
        || resource_type
            .active
            .iter()
            .flat_map(|active| &active.locks)
            .any(|(lock, _)| lock == attribute)
        || (resource_type.expires_shadow() && *attribute == shadow::EXPIRE)
        || resource_type.erase.contains(attribute)
        || resource_type.marks.0.as_ref() == Some(attribute)
        || resource_type.rdn == *attribute
        || server
            .profile
            .login_attributes
            .iter()
            .any(|name| attribute.is(name));
    is_written && !attribute.is_secret()
}

pub fn revert_values(
    entry: &mut Entry,
    change: &ValueChange,
    is_blocked: bool,
    is_in_doubt: bool,
) -> Verdict {
    let attribute = &change.attribute;
    let current = in_slot(entry, attribute, &change.slot);
    if is_same_set(&current, &change.before) {
        return Verdict::AlreadyBack;
    }

    if is_blocked || !is_as_written(&current, change, is_in_doubt) {
        // The revision only counts writes, so a later count is no loss.
        if change.slot == Mark::Revision.value("") {
            return Verdict::AlreadyBack;
        }
        return changed_since(attribute, &current, &change.before);
    }

    entry.replace_values(
        attribute,
        |value| slot_of(value) == change.slot,
        change.before.clone(),
    );
    reverted(attribute, &current, &change.before)
}

/// Whether these are the values that the write left, or may have left if it was cut off.
pub fn is_as_written(current: &[Bytes], change: &ValueChange, is_in_doubt: bool) -> bool {
    is_same_set(current, &change.after)
        || (is_in_doubt
            && change
                .stages
                .iter()
                .any(|stage| is_same_set(current, stage)))
}

pub fn in_slot(entry: &Entry, attribute: &AttributeName, slot: &[u8]) -> Vec<Bytes> {
    let values = entry.values(attribute).iter();
    values
        .filter(|value| slot_of(value) == slot)
        .cloned()
        .collect()
}

/// Points a reference with one value at the entry that it named, by that entry's present name.
pub async fn revert_link(
    finder: &mut Finder<'_>,
    entry: &mut Entry,
    reference: &Reference,
    before: &[Identity],
    after: &[Identity],
    is_blocked: bool,
) -> Result<Verdict, Error> {
    let attribute = &reference.attribute;
    let mut wanted = Vec::new();
    let mut missing = None;
    for identity in before {
        match key_today(finder, reference, identity).await? {
            Some(key) => wanted.push(key),
            None => missing = Some(&identity.name),
        }
    }
    let mut written = Vec::new();
    for identity in after {
        let key = key_today(finder, reference, identity).await?;
        written.push(key.unwrap_or_else(|| identity.name.to_bytes()));
    }

    let mut current = entry.values(attribute).to_vec();
    current.retain(|key| Some(key) != reference.placeholder.as_ref());
    let comparable = |keys: &[Bytes]| -> HashSet<Bytes> {
        keys.iter().map(|key| reference.comparable(key)).collect()
    };
    if let Some(name) = missing {
        return Ok(Verdict::LeftAlone(format!(
            "{attribute} is not set back to {name}, because that entry no longer exists."
        )));
    }
    if comparable(&current) == comparable(&wanted) {
        return Ok(Verdict::AlreadyBack);
    }
    if is_blocked || comparable(&current) != comparable(&written) {
        return Ok(changed_since(attribute, &current, &wanted));
    }

    let verdict = reverted(attribute, &current, &wanted);
    if wanted.is_empty() {
        wanted.extend(reference.placeholder.clone());
    }
    entry.set(attribute, wanted);
    Ok(verdict)
}

/// Does to the entry what the server's rename does: the old name's values go, and the new name's
/// come.
pub fn give_name(entry: &mut Entry, dn: Dn) {
    for (attribute, old) in entry.dn.rdn().to_vec() {
        entry.replace_values(&attribute, |value| is_same_name(value, old.as_bytes()), []);
    }
    for (attribute, new) in dn.rdn() {
        let is_repeat = |value: &[u8]| is_same_name(value, new.as_bytes());
        entry.replace_values(attribute, is_repeat, [new.clone().into_bytes()]);
    }
    entry.dn = dn;
}

pub async fn key_today(
    finder: &mut Finder<'_>,
    reference: &Reference,
    identity: &Identity,
) -> Result<Option<Bytes>, Error> {
    let entry = locate(finder, identity).await?;
    Ok(entry.and_then(|entry| reference.key_of(&entry)))
}

pub fn is_same_set(one: &[Bytes], other: &[Bytes]) -> bool {
    one.iter().collect::<HashSet<_>>() == other.iter().collect::<HashSet<_>>()
}

fn reverted(attribute: &AttributeName, from: &[Bytes], to: &[Bytes]) -> Verdict {
    Verdict::Reverted(format!(
        "Set {attribute} from {} back to {}.",
        show(from),
        show(to)
    ))
}

fn changed_since(attribute: &AttributeName, current: &[Bytes], before: &[Bytes]) -> Verdict {
    Verdict::LeftAlone(format!(
        "{attribute} has been changed since. It stays {}, and does not go back to {}.",
        show(current),
        show(before)
    ))
}

fn show(values: &[Bytes]) -> String {
    if values.is_empty() {
        return "nothing".to_owned();
    }
    let show_one = |value: &Bytes| match str::from_utf8(value) {
        Ok(text) if text.chars().count() <= MAX_SHOWN_CHARACTERS => format!("\"{text}\""),
        Ok(text) => format!(
            "\"{}...\"",
            text.chars().take(MAX_SHOWN_CHARACTERS).collect::<String>()
        ),
        Err(_) => format!("{} bytes", value.len()),
    };
    let mut shown: Vec<String> = values.iter().map(show_one).collect();
    shown.sort();
    shown.join(", ")
}
