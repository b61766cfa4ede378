//! Sees to it that each value in an entry has one line that owns it.

use crate::ldap::AttributeName;
use crate::mapping::{Marks, ResourceMapping};
use crate::scim::Mutability;
use crate::source::Report;

/// A line that writes a directory attribute, or its values with a prefix.
struct Owner<'m> {
    table: &'static str,
    key: String,
    attribute: &'m AttributeName,
    prefix: &'m str,
}

pub fn check(kind: &ResourceMapping, report: &Report<'_>) {
    let owners = owners(kind);
    for (position, owner) in owners.iter().enumerate() {
        let overlaps = |prefix: &str| match (owner.prefix, prefix) {
            ("", _) | (_, "") => owner.prefix == prefix,
            _ => owner.prefix.starts_with(prefix) || prefix.starts_with(owner.prefix),
        };
        let keys = [kind.name(), owner.table, &owner.key].map(str::to_owned);
        if let Some(earlier) = owners
            .iter()
            .take(position)
            .find(|other| other.attribute == owner.attribute && overlaps(other.prefix))
        {
            report.note(
                &keys,
                format!(
                    "{} and {} both write {}. Give each a `prefix` of its own, or move one to another attribute.",
                    earlier.key, owner.key, owner.attribute
                ),
            );
        }
        let wipes = owner.prefix.is_empty() && !kind.slots().any(|slot| slot.path == owner.key);
        if kind.marks.0.as_ref() == Some(owner.attribute)
            && (wipes || Marks::RESERVED.iter().any(|reserved| overlaps(reserved)))
        {
            report.note(
                &keys,
                format!(
                    "{} would overwrite the gateway's marks in {}. Give it another `prefix`.",
                    owner.key, owner.attribute
                ),
            );
        }
    }
}

fn owners(kind: &ResourceMapping) -> Vec<Owner<'_>> {
    let whole = |key: &str, attribute| Owner {
        table: "attributes",
        key: key.to_owned(),
        attribute,
        prefix: "",
    };
    let links = kind
        .links
        .iter()
        .filter(|link| link.mutability != Mutability::ReadOnly)
        .map(|link| whole(&link.path, &link.attribute));
    let active = kind
        .active
        .iter()
        .map(|active| whole("active", &active.attribute));
    let slots = kind
        .slots()
        .filter(|slot| slot.mutability != Mutability::ReadOnly)
        .map(|slot| Owner {
            prefix: &slot.prefix,
            ..whole(&slot.path, &slot.attribute)
        });
    let computed = kind.computed.iter().map(|computed| Owner {
        table: "computed",
        prefix: &computed.prefix,
        ..whole(computed.attribute.as_str(), &computed.attribute)
    });
    links.chain(active).chain(slots).chain(computed).collect()
}

/// A line without a prefix leaves alone the values that have one.
pub fn tell_slots_of_their_neighbours(kind: &mut ResourceMapping) {
    let marks =
        kind.marks.0.iter().flat_map(|attribute| {
            Marks::RESERVED.map(|prefix| (attribute.clone(), prefix.to_owned()))
        });
    let lines = kind
        .slots()
        .map(|slot| (&slot.attribute, &slot.prefix))
        .chain(
            kind.computed
                .iter()
                .map(|computed| (&computed.attribute, &computed.prefix)),
        );
    let prefixes: Vec<(AttributeName, String)> = lines
        .filter(|(_, prefix)| !prefix.is_empty())
        .map(|(attribute, prefix)| (attribute.clone(), prefix.clone()))
        .chain(marks)
        .collect();
    let slots = kind
        .fields
        .iter_mut()
        .flat_map(|field| &mut field.bindings)
        .flat_map(|binding| &mut binding.slots);
    for (_, slot) in slots.filter(|(_, slot)| slot.prefix.is_empty()) {
        slot.foreign_prefixes = prefixes
            .iter()
            .filter(|(attribute, _)| *attribute == slot.attribute)
            .map(|(_, prefix)| prefix.clone())
            .collect();
    }
}
