//! Follows the references between entries, in both directions and many at once.
//!
//! A reference's values are called keys. A key is the DN of its target, or the target's value of
//! the reference's `by` attribute, as in `memberUid`.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use uuid::Uuid;

use super::finder::{BATCH_SIZE, Finder, MAX_UNPAGED};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search, ServerInfo};
use crate::mapping::{BackReference, Reference, ResourceMapping};
use crate::scim::Error;

/// How many keys one filter tests at first.
const KEYS_PER_SEARCH: usize = BATCH_SIZE * 2;
/// A range of keys that one search does not settle is split into this many.
const SPLIT_FACTOR: usize = 10;

/// A resource as another one shows it.
#[derive(Clone)]
pub struct Target<'g> {
    pub resource_type: &'g ResourceMapping,
    pub id: Uuid,
    pub label: Option<String>,
}

/// A key, with the id of its target where Active Directory sent that beside it.
pub type Key<'e> = (&'e Bytes, Option<Uuid>);

impl<'g> Target<'g> {
    fn of(resource_type: &'g ResourceMapping, entry: &Entry) -> Result<Self, Error> {
        Ok(Self {
            resource_type,
            id: resource_type.id_of(entry)?,
            label: resource_type.label(entry),
        })
    }
}

pub fn keys_in<'e>(entry: &'e Entry, attribute: &AttributeName) -> Vec<Key<'e>> {
    let with_id = |key: &'e Bytes| (key, entry.linked_ids.get(key).copied());
    entry.values(attribute).iter().map(with_id).collect()
}

/// Whether a search also finds retired and pending entries.
#[derive(Clone, Copy)]
pub enum Hidden {
    Included,
    Excluded,
}

impl Hidden {
    pub fn filter(self, resource_type: &ResourceMapping) -> Filter {
        match self {
            Self::Included => resource_type.filter.clone(),
            Self::Excluded => resource_type.visible_filter(),
        }
    }
}

/// The entries that the reference could name by these ids, with what it takes to name them.
pub async fn targets_by_id<'g>(
    finder: &mut Finder<'g>,
    reference: &'g Reference,
    ids: &[Uuid],
    hidden: Hidden,
) -> Result<HashMap<Uuid, (&'g ResourceMapping, Entry)>, Error> {
    let resource_types: Vec<&ResourceMapping> = finder.mapping.targets(reference).collect();
    let mut found = HashMap::new();

    for resource_type in resource_types {
        let mut attributes = resource_type.ids.0.clone();
        attributes.extend(reference.key_attributes().into_iter().cloned());
        attributes.extend(resource_type.marks.0.clone());
        if finder
            .server_for(resource_type)
            .await?
            .profile
            .has_security_identifiers
        {
            attributes.push(ServerInfo::PRIMARY_GROUP);
        }

        let mut missing = ids.to_vec();
        missing.retain(|id| !found.contains_key(id));
        let entries = finder
            .by_ids(
                resource_type,
                &missing,
                &hidden.filter(resource_type),
                &attributes,
            )
            .await?;
        found.extend(
            entries
                .into_iter()
                .map(|(id, entry)| (id, (resource_type, entry))),
        );
    }
    Ok(found)
}

/// The resources that the keys name. Those outside the scope are left out.
pub async fn resolve<'g>(
    finder: &mut Finder<'g>,
    resource_types: &[&'g ResourceMapping],
    by: Option<&AttributeName>,
    keys: &[Key<'_>],
    hidden: Hidden,
) -> Result<HashMap<Bytes, Target<'g>>, Error> {
    let mut targets = HashMap::new();
    for resource_type in resource_types {
        let mut attributes = resource_type.label_attributes();
        attributes.extend(by.cloned());
        let mut unresolved = keys.to_vec();
        unresolved.retain(|(key, _)| !targets.contains_key(*key));

        for batch in unresolved.chunks(BATCH_SIZE) {
            targets.extend(match by {
                Some(by) => {
                    resolve_names(finder, resource_type, by, batch, hidden, &attributes).await?
                }
                None => resolve_dns(finder, resource_type, batch, hidden, &attributes).await?,
            });
        }
    }
    Ok(targets)
}

/// For each entry, the resources that the values of its attribute name, in a stable order.
pub async fn targets_of<'g>(
    finder: &mut Finder<'g>,
    entries: &[Entry],
    attribute: &AttributeName,
    resource_types: &[&'g ResourceMapping],
    by: Option<&AttributeName>,
) -> Result<Vec<Vec<Target<'g>>>, Error> {
    let mut seen = HashSet::new();
    let all_keys = entries.iter().flat_map(|entry| keys_in(entry, attribute));
    let keys: Vec<Key<'_>> = all_keys.filter(|(key, _)| seen.insert(*key)).collect();
    if keys.is_empty() {
        return Ok(vec![Vec::new(); entries.len()]);
    }

    let resolved = resolve(finder, resource_types, by, &keys, Hidden::Excluded).await?;
    let targets_of_entry = |entry: &Entry| {
        let keys = entry.values(attribute).iter();
        let mut targets: Vec<Target<'g>> =
            keys.filter_map(|key| resolved.get(key).cloned()).collect();
        targets.sort_unstable_by_key(|target| target.id);
        targets.dedup_by_key(|target| target.id);
        targets
    };
    Ok(entries.iter().map(targets_of_entry).collect())
}

/// For each entry, the groups that hold it.
///
/// Where the server may not maintain `memberOf`, an entry that shows no group in it proves nothing,
/// so the groups are searched.
pub async fn groups_of<'g>(
    finder: &mut Finder<'g>,
    entries: &[Entry],
    back_reference: &'g BackReference,
) -> Result<Vec<Vec<Target<'g>>>, Error> {
    let reference = &back_reference.reference;
    let Some(group_type) = finder.mapping.named(&reference.owner) else {
        return Ok(Vec::new());
    };

    let mut all = vec![Vec::new(); entries.len()];
    if let Some(member_of) = &back_reference.attribute {
        all = targets_of(finder, entries, member_of, &[group_type], None).await?;
        if finder
            .server_for(group_type)
            .await?
            .profile
            .maintains_member_of
        {
            return Ok(all);
        }
    }

    let mut filters = Vec::new();
    let mut unknown = Vec::new();
    for (entry, groups) in entries.iter().zip(&mut all) {
        if groups.is_empty() {
            filters.push(reference.naming(entry));
            unknown.push(groups);
        }
    }
    if filters.is_empty() {
        return Ok(all);
    }

    let attributes = group_type.label_attributes();
    for search in group_type.searches(group_type.visible_filter(), &attributes) {
        let found = holders(finder, &search, &filters).await?;
        for (groups, holders) in unknown.iter_mut().zip(found) {
            for holder in &holders {
                groups.push(Target::of(group_type, holder)?);
            }
            groups.sort_unstable_by_key(|group| group.id);
        }
    }
    Ok(all)
}

/// For each of the filters, the entries that both it and `search` find.
///
/// No list of members is ever read. Asking for many filters at once settles all of them in one
/// search if none matches, and otherwise the range is split.
pub async fn holders(
    finder: &mut Finder<'_>,
    search: &Search<'_>,
    filters: &[Filter],
) -> Result<Vec<Vec<Entry>>, Error> {
    let mut holders = vec![Vec::new(); filters.len()];
    let mut unsettled = split(0..filters.len(), filters.len().div_ceil(KEYS_PER_SEARCH));

    while let Some(range) = unsettled.pop() {
        let holds_any = Filter::any(filters.get(range.clone()).unwrap_or_default().to_vec());
        let search = Search {
            filter: holds_any.and(search.filter.clone()),
            ..*search
        };

        let found = finder.searcher.search_at_most(&search, MAX_UNPAGED).await?;
        match (found, holders.get_mut(range.clone())) {
            (Some(found), Some([only])) => *only = found,
            (None, Some([only])) => *only = finder.searcher.search(&search).await?,
            (Some(found), _) if found.is_empty() => {}
            _ => unsettled.extend(split(range, SPLIT_FACTOR)),
        }
    }
    Ok(holders)
}

/// For each key, whether the reference of the entry at `dn` holds it. The other values are not
/// read, and a batch of keys that are all as `expected` takes one search.
pub async fn holds_each(
    finder: &mut Finder<'_>,
    dn: &Dn,
    reference: &Reference,
    keys: &[Bytes],
    expected: bool,
) -> Result<Vec<bool>, Error> {
    let mut answers = vec![expected; keys.len()];
    let mut unsettled = split(0..keys.len(), keys.len().div_ceil(KEYS_PER_SEARCH));

    while let Some(range) = unsettled.pop() {
        let tested = keys.get(range.clone()).unwrap_or_default();
        let tests = tested.iter().map(|key| reference.holders_filter(key));
        let filter = if expected {
            Filter::all(tests)
        } else {
            Filter::any(tests)
        };

        let matches = finder.searcher.entry(dn, filter, &[]).await?.is_some();
        if matches != expected {
            match answers.get_mut(range.clone()) {
                Some([only]) => *only = matches,
                _ => unsettled.extend(split(range, SPLIT_FACTOR)),
            }
        }
    }
    Ok(answers)
}

async fn resolve_names<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    by: &AttributeName,
    keys: &[Key<'_>],
    hidden: Hidden,
    attributes: &[AttributeName],
) -> Result<Vec<(Bytes, Target<'g>)>, Error> {
    let any_name = Filter::any(keys.iter().map(|(key, _)| Filter::equal(by, key)));
    let filter = any_name.and(hidden.filter(resource_type));

    let mut targets = Vec::new();
    for entry in finder.search(resource_type, filter, attributes).await? {
        let target = Target::of(resource_type, &entry)?;
        for key in entry.values(by) {
            targets.push((key.clone(), target.clone()));
        }
    }
    Ok(targets)
}

async fn resolve_dns<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    keys: &[Key<'_>],
    hidden: Hidden,
    attributes: &[AttributeName],
) -> Result<Vec<(Bytes, Target<'g>)>, Error> {
    let server = finder.server_for(resource_type).await?;
    let in_scope: Vec<(&Bytes, Option<Uuid>, Dn)> = keys
        .iter()
        .filter_map(|(key, id)| Some((*key, *id, Dn::from_bytes(key)?)))
        .filter(|(_, _, dn)| resource_type.contains(dn))
        .collect();

    let visible = hidden.filter(resource_type);
    let found = match in_scope.as_slice() {
        [] => Vec::new(),
        [(_, None, dn)] => Vec::from_iter(finder.searcher.entry(dn, visible, attributes).await?),
        _ => {
            let any_key = Filter::any(in_scope.iter().map(|(_, id, dn)| match id {
                Some(id) => resource_type.ids.filter(*id),
                None => server.finding(dn),
            }));
            finder
                .search(resource_type, any_key.and(visible), attributes)
                .await?
        }
    };

    let mut targets = Vec::new();
    for entry in &found {
        let target = Target::of(resource_type, entry)?;
        for (key, id, dn) in &in_scope {
            let names_entry = match id {
                Some(id) => *id == target.id,
                None => *dn == entry.dn,
            };
            if names_entry {
                targets.push(((*key).clone(), target.clone()));
            }
        }
    }
    Ok(targets)
}

fn split(range: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let size = range.len().div_ceil(parts.max(1)).max(1);
    range
        .clone()
        .step_by(size)
        .map(|start| start..range.end.min(start + size))
        .collect()
}
