//! Finds the entries that an earlier write named, and decides which of them undo may change.

use jiff::{SignedDuration, Timestamp};

use crate::gateway::finder::Finder;
use crate::gateway::reversal::{Identity, Name};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo, time};
use crate::mapping::{Mapping, Reference, ResourceMapping};
use crate::scim::Error;

/// How far the directory's clock may be ahead of the gateway's.
const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(2);

/// The entry as it is today, wherever it is. It comes with its id, classes, logins and marks.
pub async fn locate(finder: &mut Finder<'_>, identity: &Identity) -> Result<Option<Entry>, Error> {
    let mapping = finder.mapping;
    let server = finder.searcher.server().await?;
    let mut attributes = vec![AttributeName::OBJECT_CLASS];
    attributes.extend(ServerInfo::SECURITY_FACTS);
    attributes.push(AttributeName::known("gidNumber"));
    attributes.extend(all_references(mapping).filter_map(|reference| reference.by.clone()));
    for resource_type in &mapping.types {
        attributes.extend(resource_type.ids.0.iter().cloned());
        attributes.extend(resource_type.marks.0.clone());
        attributes.extend(resource_type.created.clone());
    }
    let mut seen = std::collections::HashSet::new();
    attributes.retain(|attribute| seen.insert(attribute.clone()));

    let search = match (identity.id, &identity.name) {
        (Some(id), _) => {
            let filter = mapping
                .types
                .first()
                .map_or(Filter::Never, |any| any.ids.filter(id));
            Search::subtree(&server.naming_context, filter, &attributes)
        }
        (None, Name::Login(by, login)) => {
            Search::subtree(finder.base_dn, Filter::equal(by, login), &attributes)
        }
        (None, Name::Dn(dn)) if dn.is_within(&server.naming_context) => {
            return Ok(finder
                .searcher
                .entry(dn, Filter::Always, &attributes)
                .await?);
        }
        (None, Name::Dn(_)) => return Ok(None),
    };
    let mut found = finder.searcher.search(&search).await?;
    if found.len() > 1 {
        return Ok(None);
    }
    Ok(found.pop())
}

/// The resource type whose scope and filter hold the entry.
pub async fn type_of<'g>(
    finder: &mut Finder<'g>,
    dn: &Dn,
) -> Result<Option<&'g ResourceMapping>, Error> {
    for resource_type in finder
        .mapping
        .types
        .iter()
        .filter(|candidate| candidate.contains(dn))
    {
        let filter = resource_type.filter.clone();
        if finder.searcher.entry(dn, filter, &[]).await?.is_some() {
            return Ok(Some(resource_type));
        }
    }
    Ok(None)
}

/// Whether the entry lies in the containers of any resource type.
pub fn is_in_scope(mapping: &Mapping, dn: &Dn) -> bool {
    mapping
        .types
        .iter()
        .any(|resource_type| resource_type.contains(dn))
}

/// Whether the entry is retired, or was never finished.
pub fn is_hidden(mapping: &Mapping, entry: &Entry) -> bool {
    let mut types = mapping.types.iter();
    types.any(|resource_type| {
        resource_type.contains(&entry.dn) && resource_type.marks.is_hidden(entry)
    })
}

/// Whether the directory says that the entry was made after this time.
pub fn is_newer_than(mapping: &Mapping, entry: &Entry, moment: Timestamp) -> bool {
    let mut attributes = mapping
        .types
        .iter()
        .filter_map(|resource_type| resource_type.created.as_ref());
    let created = attributes.find_map(|attribute| time::parse(entry.text(attribute)?));
    created.is_some_and(|created| created.duration_since(moment) > MAX_CLOCK_SKEW)
}

/// The mapping's references of every kind, and then those of the standard kinds of group.
pub fn all_references(mapping: &Mapping) -> impl Iterator<Item = &Reference> {
    let mapped = mapping
        .types
        .iter()
        .flat_map(|resource_type| &resource_type.references);
    mapped
        .flat_map(|reference| reference.kinds())
        .chain(&mapping.standard_groups)
}

/// The reference that is stored in this attribute.
pub fn reference_in<'m>(mapping: &'m Mapping, attribute: &AttributeName) -> Option<&'m Reference> {
    all_references(mapping).find(|reference| reference.attribute == *attribute)
}
