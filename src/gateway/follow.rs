//! Follows the links between entries, in both directions and many at once.

use std::collections::HashMap;
use std::ops::Range;

use uuid::Uuid;

use super::call::Call;
use super::find::{BATCH, FEW};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search};
use crate::mapping::{Reference, ResourceMapping};
use crate::scim::Error;

/// A resource as another one shows it.
#[derive(Clone)]
pub struct Target<'g> {
    pub resource_type: &'g ResourceMapping,
    pub id: Uuid,
    pub label: Option<String>,
}

impl<'g> Target<'g> {
    pub fn of(resource_type: &'g ResourceMapping, entry: &Entry) -> Result<Self, Error> {
        Ok(Self {
            resource_type,
            id: resource_type.id_of(entry)?,
            label: resource_type.label(entry),
        })
    }
}

impl<'g> Call<'g> {
    /// What the values of a link name. Those outside the scope, or retired, are left out.
    /// The keys are as [`keys_in`] gives them.
    pub async fn follow(
        &mut self,
        resource_types: &[&'g ResourceMapping],
        by: Option<&AttributeName>,
        keys: &[(&'_ Bytes, Option<Uuid>)],
    ) -> Result<HashMap<Bytes, Target<'g>>, Error> {
        let mut targets = HashMap::new();
        for resource_type in resource_types {
            let attributes: Vec<AttributeName> = resource_type
                .label_attributes()
                .into_iter()
                .chain(by.cloned())
                .collect();
            let open: Vec<&(&Bytes, Option<Uuid>)> = keys
                .iter()
                .filter(|(key, _)| !targets.contains_key(*key))
                .collect();
            for batch in open.chunks(BATCH) {
                let found = match by {
                    Some(by) => {
                        self.follow_values(resource_type, by, batch, &attributes)
                            .await?
                    }
                    None => self.follow_dns(resource_type, batch, &attributes).await?,
                };
                targets.extend(found);
            }
        }
        Ok(targets)
    }

    /// For each list of keys, the entries below `base` whose link holds one of them. Asking for many
    /// at once settles most lists in one search, and no list of members is ever read.
    pub async fn holders(
        &mut self,
        reference: &Reference,
        search: &Search<'_>,
        keys: &[Vec<Bytes>],
    ) -> Result<Vec<Vec<Entry>>, Error> {
        let mut holders = vec![Vec::new(); keys.len()];
        let mut open: Vec<Range<usize>> = split(0..keys.len(), keys.len().div_ceil(BATCH * 2));
        while let Some(range) = open.pop() {
            let held = Filter::any(
                keys.get(range.clone())
                    .into_iter()
                    .flatten()
                    .flatten()
                    .map(|key| reference.holding(key)),
            );
            let search = Search {
                filter: held.and(search.filter.clone()),
                ..*search
            };
            let few = self.searcher.search_few(&search, FEW).await?;
            match (few, holders.get_mut(range.clone())) {
                (Some(few), Some([only])) => *only = few,
                (None, Some([only])) => *only = self.searcher.search(&search).await?,
                (Some(few), _) if few.is_empty() => {}
                _ => open.extend(split(range, 10)),
            }
        }
        Ok(holders)
    }

    /// Which of the values the entry's link holds, found without reading the others. It takes one
    /// search for each batch that is as expected.
    pub async fn held(
        &mut self,
        dn: &Dn,
        reference: &Reference,
        keys: &[Bytes],
        is_expected: bool,
    ) -> Result<Vec<bool>, Error> {
        let mut held = vec![is_expected; keys.len()];
        let mut open: Vec<Range<usize>> = split(0..keys.len(), keys.len().div_ceil(BATCH * 2));
        while let Some(range) = open.pop() {
            let tests = keys
                .get(range.clone())
                .into_iter()
                .flatten()
                .map(|key| reference.holding(key));
            let filter = if is_expected {
                Filter::all(tests)
            } else {
                Filter::any(tests)
            };
            if self.searcher.entry(dn, filter, &[]).await?.is_some() != is_expected {
                match held.get_mut(range.clone()) {
                    Some([only]) => *only = !is_expected,
                    _ => open.extend(split(range, 10)),
                }
            }
        }
        Ok(held)
    }

    async fn follow_values(
        &mut self,
        resource_type: &'g ResourceMapping,
        by: &AttributeName,
        keys: &[&(&Bytes, Option<Uuid>)],
        attributes: &[AttributeName],
    ) -> Result<Vec<(Bytes, Target<'g>)>, Error> {
        let filter = Filter::any(keys.iter().map(|(key, _)| Filter::equal(by, key)))
            .and(resource_type.visible());
        let mut targets = Vec::new();
        for entry in self.search(resource_type, filter, attributes).await? {
            let target = Target::of(resource_type, &entry)?;
            targets.extend(
                entry
                    .values(by)
                    .iter()
                    .map(|key| (key.clone(), target.clone())),
            );
        }
        Ok(targets)
    }

    async fn follow_dns(
        &mut self,
        resource_type: &'g ResourceMapping,
        keys: &[&(&Bytes, Option<Uuid>)],
        attributes: &[AttributeName],
    ) -> Result<Vec<(Bytes, Target<'g>)>, Error> {
        let server = self.server_for(resource_type).await?;
        let parsed = keys
            .iter()
            .filter_map(|(key, guid)| Some((*key, *guid, Dn::from_bytes(key)?)));
        let inside: Vec<(&Bytes, Option<Uuid>, Dn)> = parsed
            .filter(|(_, _, dn)| resource_type.contains(dn))
            .collect();
        let found = match inside.as_slice() {
            [] => Vec::new(),
            [(_, None, dn)] => self
                .searcher
                .entry(dn, resource_type.visible(), attributes)
                .await?
                .into_iter()
                .collect(),
            _ => {
                let each = inside.iter().map(|(_, guid, dn)| {
                    guid.map_or_else(|| server.finding(dn), |guid| resource_type.ids.filter(guid))
                });
                self.search(
                    resource_type,
                    Filter::any(each).and(resource_type.visible()),
                    attributes,
                )
                .await?
            }
        };
        let mut targets = Vec::new();
        for entry in &found {
            let target = Target::of(resource_type, entry)?;
            let names_it = inside.iter().filter(|(_, guid, dn)| {
                guid.map_or_else(|| *dn == entry.dn, |guid| guid == target.id)
            });
            targets.extend(names_it.map(|(key, ..)| ((*key).clone(), target.clone())));
        }
        Ok(targets)
    }
}

/// The values of an attribute, each with the id that Active Directory sent beside it.
pub fn keys_in<'e>(entry: &'e Entry, attribute: &AttributeName) -> Vec<(&'e Bytes, Option<Uuid>)> {
    entry
        .values(attribute)
        .iter()
        .map(|key| (key, entry.linked_ids.get(key).copied()))
        .collect()
}

fn split(range: Range<usize>, parts: usize) -> Vec<Range<usize>> {
    let size = range.len().div_ceil(parts.max(1)).max(1);
    range
        .clone()
        .step_by(size)
        .map(|start| start..range.end.min(start + size))
        .collect()
}
