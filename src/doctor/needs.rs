//! What a mapping asks of the directory, as lists of attributes. Passwords are not among them.

use crate::ldap::{AttributeName, Dn, Filter, Server};
use crate::mapping::{Mapping, Occasion, OnDelete, ResourceMapping, Source};
use crate::scim::Mutability;

pub type Names = Vec<AttributeName>;

pub fn written(kind: &ResourceMapping) -> Names {
    if kind.is_read_only {
        return Vec::new();
    }
    let slots = kind
        .slots()
        .filter(|slot| slot.mutability != Mutability::ReadOnly)
        .map(|slot| &slot.attribute);
    let links = kind
        .links
        .iter()
        .filter(|link| link.mutability != Mutability::ReadOnly)
        .map(|link| &link.attribute);
    let computed = kind.computed.iter().map(|computed| &computed.attribute);
    let active = kind.active.iter().flat_map(|active| active.attributes());
    let erased = kind
        .erase
        .iter()
        .filter(|_| kind.on_delete == OnDelete::Anonymize);
    distinct(
        [&kind.rdn]
            .into_iter()
            .chain(slots)
            .chain(links)
            .chain(computed)
            .chain(active)
            .chain(&kind.marks.0)
            .chain(erased),
    )
}

pub fn read(kind: &ResourceMapping) -> Names {
    let (written, tested) = (written(kind), tested_by(&kind.filter));
    let slots = kind
        .slots()
        .flat_map(|slot| [&slot.attribute].into_iter().chain(&slot.fallback));
    let links = kind.links.iter().map(|link| &link.attribute);
    let inverses = kind.inverses.iter().flat_map(|inverse| &inverse.attribute);
    let active = kind.active.iter().flat_map(|active| active.attributes());
    let own = kind
        .ids
        .0
        .iter()
        .chain(&kind.created)
        .chain(&kind.modified)
        .chain(&kind.marks.0);
    distinct(
        own.chain(&written)
            .chain(&tested)
            .chain(slots)
            .chain(links)
            .chain(inverses)
            .chain(active),
    )
}

/// Those that the gateway does without where the server lacks them.
pub fn optional(kind: &ResourceMapping) -> Names {
    let inverses = kind.inverses.iter().flat_map(|inverse| &inverse.attribute);
    let locks = kind
        .active
        .iter()
        .flat_map(|active| &active.locks)
        .map(|(attribute, _)| attribute);
    let erased = kind
        .erase
        .iter()
        .filter(|attribute| kind.paths_of(attribute).is_empty());
    distinct(
        kind.ids
            .0
            .iter()
            .skip(1)
            .chain(inverses)
            .chain(locks)
            .chain(erased),
    )
}

/// Those that have to hold several values.
pub fn multi_valued(kind: &ResourceMapping) -> Names {
    let slots = kind
        .slots()
        .filter(|slot| slot.is_multi_valued || !slot.prefix.is_empty())
        .map(|slot| &slot.attribute);
    let links = kind
        .links
        .iter()
        .filter(|link| link.is_multi_valued)
        .map(|link| &link.attribute);
    let computed = kind
        .computed
        .iter()
        .filter(|line| !line.prefix.is_empty())
        .map(|line| &line.attribute);
    distinct(slots.chain(links).chain(computed).chain(&kind.marks.0))
}

/// Those that every new entry gets, whatever the client leaves out.
pub fn always_filled(kind: &ResourceMapping) -> Names {
    let slots = kind
        .slots()
        .filter(|slot| slot.is_required || slot.placeholder.is_some())
        .map(|slot| &slot.attribute);
    let links = kind
        .links
        .iter()
        .filter(|link| link.placeholder.is_some())
        .map(|link| &link.attribute);
    let computed = kind
        .computed
        .iter()
        .filter(|line| line.occasion != Occasion::Password)
        .map(|line| &line.attribute);
    distinct(
        [&kind.rdn]
            .into_iter()
            .chain(slots)
            .chain(links)
            .chain(computed),
    )
}

/// Those that are searched for also outside the type's base: references, and values that must be unique.
pub fn searched_everywhere(kind: &ResourceMapping) -> Names {
    let slots = kind
        .slots()
        .filter(|slot| slot.uniqueness.is_some())
        .map(|slot| &slot.attribute);
    let links = kind
        .links
        .iter()
        .flat_map(|link| [&link.attribute].into_iter().chain(&link.by));
    let computed = kind
        .computed
        .iter()
        .filter(|line| line.is_unique || matches!(line.source, Source::Allocate(_)));
    distinct(
        slots
            .chain(links)
            .chain(computed.map(|line| &line.attribute)),
    )
}

/// Those by which single entries are looked up in a day's provisioning.
pub fn looked_up(kind: &ResourceMapping, server: &Server) -> Names {
    let everywhere = searched_everywhere(kind);
    let is_key = |name: &String| {
        ["externalId", "userName"].contains(&name.as_str()) || kind.lookup_by.contains(name)
    };
    let keys = kind
        .fields
        .iter()
        .filter(|field| is_key(&field.address.name))
        .flat_map(|field| field.slots());
    let all = kind
        .ids
        .0
        .iter()
        .chain(keys.map(|slot| &slot.attribute))
        .chain(&everywhere);
    distinct(all.filter(|name| !server.schema.lacks(name)))
}

/// The role groups and the default groups.
pub fn named_groups(mapping: &Mapping) -> Vec<Dn> {
    let roles = mapping
        .types
        .iter()
        .flat_map(|kind| &kind.roles)
        .flat_map(|roles| &roles.groups);
    distinct(
        roles
            .map(|(_, group)| group)
            .chain(mapping.types.iter().flat_map(|kind| &kind.default_groups)),
    )
}

pub fn allocates(kind: &ResourceMapping) -> bool {
    !kind.is_read_only
        && kind
            .computed
            .iter()
            .any(|line| matches!(line.source, Source::Allocate(_)))
}

/// The attributes in a filter. Its text has `(` only as syntax, since values are escaped.
pub fn tested_by(filter: &Filter) -> Names {
    filter
        .to_string()
        .split('(')
        .filter_map(|item| item.split(['=', '<', '>', '~', ':']).next()?.parse().ok())
        .collect()
}

pub fn distinct<'i, T: Clone + PartialEq + 'i>(items: impl IntoIterator<Item = &'i T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(item) {
            kept.push(item.clone());
        }
    }
    kept
}
