//! Makes the two searches that most reads consist of once for all requests that need them at that
//! moment: for whole resources by id or by name, and for their groups. A search costs the directory
//! several times what one more entry in it does.

use uuid::Uuid;

use super::batch::{Batch, Turn};
use crate::gateway::finder::{Finder, MAX_UNPAGED};
use crate::gateway::references::{Target, groups_of};
use crate::ldap::{AttributeName, Entry, Filter};
use crate::mapping::{BackReference, Mapping, ResourceMapping};
use crate::scim::{Error, Path};

/// The attributes that identity providers look resources up by.
const LOOKUP_ATTRIBUTES: [&str; 3] = ["id", "userName", "externalId"];
/// Keeps a shared filter far below what a server accepts.
const MAX_VALUE_BYTES: usize = 256;

/// Combines the lookups of concurrent requests. Each method returns `None` if the caller has to
/// search by itself.
pub struct LookupBatcher {
    lookups: Vec<LookupQueue>,
    groups: Vec<(BackReference, Batch<Entry, Vec<Group>>)>,
}

/// A request for the resources that have one value.
pub struct Lookup {
    attribute: &'static str,
    /// Finds every match, and perhaps more.
    filter: Filter,
    /// The value in the form that [`lookup_values`] gives.
    value: String,
}

/// Each attribute has its own queue, so that one without an index does not slow the others down.
struct LookupQueue {
    type_name: String,
    attribute: &'static str,
    batch: Batch<Lookup, Vec<Entry>>,
}

/// A group's id and label.
type Group = (Uuid, Option<String>);

impl LookupBatcher {
    pub fn new(mapping: &Mapping) -> Self {
        let mut lookups = Vec::new();
        let mut groups = Vec::new();

        for resource_type in &mapping.types {
            // Groups are not batched: nobody should wait for the members of another request's group.
            let has_members = resource_type
                .references
                .iter()
                .any(|reference| reference.is_multi_valued);
            if !has_members {
                lookups.extend(LOOKUP_ATTRIBUTES.map(|attribute| LookupQueue {
                    type_name: resource_type.name().to_owned(),
                    attribute,
                    batch: Batch::new(),
                }));
            }
            for back_reference in &resource_type.back_references {
                groups.push((back_reference.clone(), Batch::new()));
            }
        }
        Self { lookups, groups }
    }

    /// The visible entries that have the value, with all their attributes.
    pub(super) async fn lookup(
        &self,
        finder: &mut Finder<'_>,
        resource_type: &ResourceMapping,
        lookup: Lookup,
    ) -> Option<Result<Vec<Entry>, Error>> {
        let queue = self.lookups.iter().find(|queue| {
            queue.attribute == lookup.attribute && queue.type_name == resource_type.name()
        })?;

        finder.searcher.release();
        match queue.batch.join(lookup).await {
            Turn::Answered(answer) => Some(answer),
            Turn::Leading(leader) => {
                let found =
                    search_for_all(finder, resource_type, queue.attribute, &leader.questions).await;
                leader.answer(found.transpose()?)
            }
            Turn::Alone => None,
        }
    }

    /// The groups that hold the entry.
    pub(super) async fn groups<'g>(
        &self,
        finder: &mut Finder<'g>,
        entry: &Entry,
        back_reference: &'g BackReference,
    ) -> Option<Result<Vec<Target<'g>>, Error>> {
        let (_, batch) = self.groups.iter().find(|(own, _)| own == back_reference)?;
        let resource_type = finder.mapping.named(&back_reference.reference.owner)?;

        finder.searcher.release();
        let answer = match batch.join(membership_part(entry, back_reference)).await {
            Turn::Answered(answer) => answer,
            Turn::Leading(leader) => {
                let to_groups = |targets: Vec<Target<'_>>| {
                    targets
                        .into_iter()
                        .map(|target| (target.id, target.label))
                        .collect()
                };
                let found = groups_of(finder, &leader.questions, back_reference).await;
                leader.answer(found.map(|all| all.into_iter().map(to_groups).collect()))?
            }
            Turn::Alone => return None,
        };

        let to_target = |(id, label): Group| Target {
            resource_type,
            id,
            label,
        };
        Some(answer.map(|groups| groups.into_iter().map(to_target).collect()))
    }
}

impl Lookup {
    pub fn by_id(resource_type: &ResourceMapping, id: Uuid) -> Self {
        Self {
            attribute: "id",
            filter: resource_type.ids.filter(id),
            value: id.to_string(),
        }
    }

    /// The lookup for `path eq value`, if it can be batched. `pushed` is its LDAP filter.
    pub fn by_value(path: &Path<'_>, value: &str, pushed: &Filter) -> Option<Self> {
        let attribute = LOOKUP_ATTRIBUTES
            .into_iter()
            .find(|name| path.attribute.name == *name)?;
        let is_narrow = matches!(pushed, Filter::Equal(..) | Filter::Or(_));
        if attribute == "id"
            || path.extension.is_some()
            || !is_narrow
            || value.len() > MAX_VALUE_BYTES
        {
            return None;
        }

        Some(Self {
            attribute,
            filter: pushed.clone(),
            value: path.attribute.fold(value).into_owned(),
        })
    }
}

/// The entries for each lookup, or `None` if there are too many for one reply of the directory.
async fn search_for_all(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    attribute: &str,
    lookups: &[Lookup],
) -> Result<Option<Vec<Vec<Entry>>>, Error> {
    finder.server_for(resource_type).await?;

    let mut answers = vec![Vec::new(); lookups.len()];
    let any_lookup = Filter::any(lookups.iter().map(|lookup| lookup.filter.clone()));
    let filter = any_lookup.and(resource_type.visible_filter());
    for search in resource_type.searches(filter, resource_type.all_attributes()) {
        let Some(entries) = finder.searcher.search_at_most(&search, MAX_UNPAGED).await? else {
            return Ok(None);
        };

        for entry in entries {
            let values = lookup_values(resource_type, attribute, &entry)?;
            let receivers: Vec<&mut Vec<Entry>> = lookups
                .iter()
                .zip(&mut answers)
                .filter(|(lookup, _)| values.contains(&lookup.value))
                .map(|(_, answer)| answer)
                .collect();

            // `repeat_n` gives the last receiver the entry itself, so most entries are never copied.
            for (copy, answer) in std::iter::repeat_n(entry, receivers.len()).zip(receivers) {
                answer.push(copy);
            }
        }
    }
    Ok(Some(answers))
}

/// The values that an entry is found by, in the form in which SCIM compares them.
fn lookup_values(
    resource_type: &ResourceMapping,
    attribute: &str,
    entry: &Entry,
) -> Result<Vec<String>, Error> {
    let (Some(field), Some(path)) = (
        resource_type.field(attribute),
        resource_type.scim.resolve(attribute),
    ) else {
        // An entry without an id is an error, and must not look like one that nobody asked for.
        resource_type.id_of(entry)?;
        return Ok(resource_type
            .ids
            .read_all(entry)
            .map(|id| id.to_string())
            .collect());
    };

    Ok(field
        .value_mappings()
        .flat_map(|value_mapping| value_mapping.values(entry, &resource_type.marks))
        .filter_map(|value| Some(path.attribute.fold(value.as_str()?).into_owned()))
        .collect())
}

/// A copy of only those attributes that the entry's groups are found by.
fn membership_part(entry: &Entry, back_reference: &BackReference) -> Entry {
    let is_needed = |name: &AttributeName| {
        back_reference.attribute.as_ref() == Some(name)
            || back_reference
                .reference
                .kinds()
                .any(|kind| kind.by.as_ref() == Some(name))
    };
    let needed = entry.attributes.iter().filter(|(name, _)| is_needed(name));

    Entry {
        dn: entry.dn.clone(),
        attributes: needed.cloned().collect(),
        linked_ids: entry.linked_ids.clone(),
    }
}
