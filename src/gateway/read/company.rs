//! The two searches that most reads consist of, each made once for all requests that need it at that
//! moment: for whole resources by id or by name, and for their groups. A search costs the directory
//! several times what one more entry in it does.

use uuid::Uuid;

use super::batch::{Batch, Turn};
use crate::gateway::call::Call;
use crate::gateway::find::FEW;
use crate::gateway::follow::Target;
use crate::ldap::{AttributeName, Entry, Filter, Search};
use crate::mapping::{BackReference, Mapping, ResourceMapping};
use crate::scim::{Error, Path};

/// What identity providers look resources up by.
const KEYS: [&str; 3] = ["id", "userName", "externalId"];
/// Keeps a shared filter far below what a server accepts.
const LONGEST_VALUE: usize = 256;

pub struct Company {
    lookups: Vec<Lookups>,
    groups: Vec<(BackReference, Batch<Entry, Vec<Group>>)>,
}

pub struct Lookup {
    by: &'static str,
    /// Finds every match, and perhaps more.
    filter: Filter,
    /// As [`keys_of`] gives it.
    key: String,
}

/// Each key has its own, so that one without an index does not slow the others down.
struct Lookups {
    type_name: String,
    by: &'static str,
    batch: Batch<Lookup, Vec<Entry>>,
}

/// Its id and its label.
type Group = (Uuid, Option<String>);

impl Company {
    pub fn new(mapping: &Mapping) -> Self {
        // Nobody should wait for the members of another request's large group.
        let small = mapping.types.iter().filter(|resource_type| {
            resource_type
                .references
                .iter()
                .all(|reference| !reference.is_multi_valued)
        });
        let lookups = |resource_type: &ResourceMapping, by: &'static str| Lookups {
            type_name: resource_type.name().to_owned(),
            by,
            batch: Batch::new(),
        };
        let back_references = mapping
            .types
            .iter()
            .flat_map(|resource_type| &resource_type.back_references);
        Self {
            lookups: small
                .flat_map(|resource_type| KEYS.map(|by| lookups(resource_type, by)))
                .collect(),
            groups: back_references
                .map(|back_reference| (back_reference.clone(), Batch::new()))
                .collect(),
        }
    }
}

impl Lookup {
    pub fn by_id(resource_type: &ResourceMapping, id: Uuid) -> Self {
        Self {
            by: "id",
            filter: resource_type.ids.filter(id),
            key: id.to_string(),
        }
    }

    /// `pushed` is what the directory makes of `path eq value`.
    pub fn by_value(path: &Path<'_>, value: &str, pushed: &Filter) -> Option<Self> {
        let by = KEYS
            .into_iter()
            .find(|by| *by != "id" && path.attribute.name == *by && path.extension.is_none())?;
        let is_narrow =
            matches!(pushed, Filter::Equal(..) | Filter::Or(_)) && value.len() <= LONGEST_VALUE;
        is_narrow.then(|| Self {
            by,
            filter: pushed.clone(),
            key: path.attribute.fold(value).into_owned(),
        })
    }
}

impl<'g> Call<'g> {
    /// The visible entries that have the value, with all their attributes. `None` leaves the search to the caller.
    pub(super) async fn look_up_in_company(
        &mut self,
        resource_type: &ResourceMapping,
        lookup: Lookup,
    ) -> Option<Result<Vec<Entry>, Error>> {
        let mut all = self.company()?.lookups.iter();
        let Lookups { batch, by, .. } =
            all.find(|own| own.by == lookup.by && own.type_name == resource_type.name())?;
        self.searcher.release();
        match batch.join(lookup).await {
            Turn::Answered(answer) => Some(answer),
            Turn::Leading(leader) => {
                let found = self
                    .look_up_each(resource_type, by, &leader.questions)
                    .await
                    .transpose()?;
                leader.answer(found)
            }
            Turn::Alone => None,
        }
    }

    pub(super) async fn groups_in_company(
        &mut self,
        entry: &Entry,
        back_reference: &'g BackReference,
    ) -> Option<Result<Vec<Target<'g>>, Error>> {
        let (_, batch) = self
            .company()?
            .groups
            .iter()
            .find(|(own, _)| own == back_reference)?;
        let resource_type = self.mapping.named(&back_reference.reference.owner)?;
        let is_needed = |name: &AttributeName| {
            back_reference
                .attribute
                .iter()
                .chain(&back_reference.reference.by)
                .any(|own| own == name)
        };
        let attributes = entry
            .attributes
            .iter()
            .filter(|(name, _)| is_needed(name))
            .cloned()
            .collect();
        self.searcher.release();
        let groups = match batch
            .join(Entry {
                dn: entry.dn.clone(),
                attributes,
                linked_ids: entry.linked_ids.clone(),
            })
            .await
        {
            Turn::Answered(answer) => answer,
            Turn::Leading(leader) => {
                let owned = |groups: Vec<Target<'_>>| {
                    groups
                        .into_iter()
                        .map(|group| (group.id, group.label))
                        .collect()
                };
                let found = self.groups_of(&leader.questions, back_reference).await;
                leader.answer(found.map(|all| all.into_iter().map(owned).collect()))?
            }
            Turn::Alone => return None,
        };
        Some(groups.map(|groups| {
            groups
                .into_iter()
                .map(|(id, label)| Target {
                    resource_type,
                    id,
                    label,
                })
                .collect()
        }))
    }

    /// A write reads through its own connection, and a dry run shows only its own searches.
    fn company(&self) -> Option<&'g Company> {
        (self.request.method == "GET" && !self.request.is_dry_run).then_some(&self.gateway.company)
    }

    /// `None` if there are too many for one reply of the directory.
    async fn look_up_each(
        &mut self,
        resource_type: &ResourceMapping,
        by: &str,
        lookups: &[Lookup],
    ) -> Result<Option<Vec<Vec<Entry>>>, Error> {
        self.server_for(resource_type).await?;
        let mut answers = vec![Vec::new(); lookups.len()];
        for base in resource_type.bases() {
            let filter = Filter::any(lookups.iter().map(|lookup| lookup.filter.clone()))
                .and(resource_type.visible());
            let Some(entries) = self
                .searcher
                .search_few(
                    &Search::subtree(base, filter, resource_type.all_attributes()),
                    FEW,
                )
                .await?
            else {
                return Ok(None);
            };
            for entry in entries {
                let keys = keys_of(resource_type, by, &entry)?;
                let askers = lookups
                    .iter()
                    .zip(&mut answers)
                    .filter(|(lookup, _)| keys.contains(&lookup.key));
                let answers: Vec<&mut Vec<Entry>> = askers.map(|(_, answer)| answer).collect();
                std::iter::repeat_n(entry, answers.len())
                    .zip(answers)
                    .for_each(|(entry, answer)| answer.push(entry));
            }
        }
        Ok(Some(answers))
    }
}

/// The values that an entry is found by, in the form in which SCIM compares them.
fn keys_of(resource_type: &ResourceMapping, by: &str, entry: &Entry) -> Result<Vec<String>, Error> {
    let Some((field, path)) = resource_type.field(by).zip(resource_type.scim.resolve(by)) else {
        resource_type.id_of(entry)?;
        return Ok(resource_type
            .ids
            .read_all(entry)
            .map(|id| id.to_string())
            .collect());
    };
    let values = field
        .value_mappings()
        .flat_map(|value_mapping| value_mapping.values(entry, &resource_type.marks));
    Ok(values
        .filter_map(|value| Some(path.attribute.fold(value.as_str()?).into_owned()))
        .collect())
}
