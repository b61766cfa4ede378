//! Changes of `members`, `manager` and their like, as adds and deletes of single values. Values
//! that name something outside the scope are never touched.

use std::collections::{HashMap, HashSet};

use serde_json::Value;
use uuid::Uuid;

use crate::gateway::call::Call;
use crate::gateway::find::BATCH;
use crate::gateway::follow::keys_in;
use crate::ldap::{Bytes, Entry, Filter, ServerInfo, Step, identifier};
use crate::mapping::{Draft, Reference, ResourceMapping};
use crate::scim::filter::Filter as ScimFilter;
use crate::scim::patch::{Action, Operation};
use crate::scim::{Error, Mutability, Resource, ScimType, elements};

/// What a request wants of a link, in the client's own words for the targets.
pub enum Wish {
    Exactly(Vec<String>),
    /// Each with whether it is to be there. Its last mention counts.
    Changes(Vec<(String, bool)>),
}

struct Named<'g> {
    resource_type: &'g ResourceMapping,
    id: Uuid,
    entry: Entry,
    is_wanted: bool,
}

impl Wish {
    pub fn exactly(value: Option<&Value>) -> Self {
        Self::Exactly(ids_in(elements(value)).collect())
    }
}

impl<'g> Call<'g> {
    /// Only an operation that is more than an add or a remove of given values reads the list.
    pub(super) async fn wish_of(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        reference: &Reference,
        operations: &[Operation<'g>],
    ) -> Result<Option<Wish>, Error> {
        let own: Vec<&Operation<'_>> = operations
            .iter()
            .filter(|operation| reference.attribute_key.is(&operation.path))
            .collect();
        let Some(first) = own.first() else {
            return Ok(None);
        };
        let is_writable = reference.mutability != Mutability::ReadOnly;
        if let Some(changes) = own
            .iter()
            .map(|operation| changes_of(operation))
            .collect::<Option<Vec<_>>>()
            .filter(|_| reference.is_multi_valued && is_writable)
        {
            return Ok(Some(Wish::Changes(changes.concat())));
        }
        let starts_afresh = first.filter.is_none()
            && first.path.sub.is_none()
            && (matches!(first.action, Action::Replace(_) | Action::Remove)
                || !reference.is_multi_valued);
        let mut resource = if starts_afresh && is_writable {
            Resource::new()
        } else {
            self.current(resource_type, id, &reference.attribute_key)
                .await?
        };
        own.iter()
            .try_for_each(|operation| operation.apply(&mut resource))?;
        Ok(Some(Wish::exactly(reference.attribute_key.get(&resource))))
    }

    /// Call it once the draft has its name, by which it may refer to itself.
    pub(super) async fn draft_link(
        &mut self,
        draft: &mut Draft<'g>,
        reference: &'g Reference,
        wish: Wish,
    ) -> Result<(), Error> {
        if reference.mutability == Mutability::ReadOnly {
            return Ok(());
        }
        let is_whole = matches!(wish, Wish::Exactly(_));
        let mentions = match wish {
            Wish::Exactly(values) => values.into_iter().map(|value| (value, true)).collect(),
            Wish::Changes(changes) => changes,
        };
        let named =
            without_primary_members(draft, reference, self.resolve(reference, &mentions).await?)?;
        // A manager who cannot be found is skipped, which leaves the one that is there.
        if !reference.is_multi_valued && named.is_empty() && !mentions.is_empty() && !draft.is_new()
        {
            return Ok(());
        }
        let key_of = |target: &Named<'_>| reference.key_of(&target.entry);
        let (added, mut removed) = match is_whole {
            true => {
                self.difference(draft, reference, named.iter().filter_map(key_of).collect())
                    .await?
            }
            false => self.missing_and_present(draft, reference, &named).await?,
        };
        let leavers = removed
            .iter()
            .filter(|key| Some(*key) != reference.placeholder.as_ref())
            .count();
        if reference.mutability == Mutability::Immutable
            && !draft.is_new()
            && (leavers > 0 || (reference.is_multi_valued && !added.is_empty()))
        {
            return Err(ScimType::Mutability.error(format!(
                "{} cannot be changed, because the mapping makes it immutable.",
                reference.path
            )));
        }
        // An unchanged value of a replace needs no proof, but a remove that found nothing does.
        let is_added: HashSet<&Bytes> = added.iter().collect();
        let proved: Vec<&Named<'_>> = named
            .iter()
            .filter(|target| {
                target.entry.dn != draft.original.dn
                    && (!is_whole || key_of(target).is_some_and(|key| is_added.contains(&key)))
            })
            .collect();
        self.prove_unmoved(draft, &proved);

        let own_key = reference
            .key_of(&draft.original)
            .filter(|_| !draft.is_new() && reference.targets.contains(&reference.owner));
        let mut added: Vec<Bytes> = added
            .into_iter()
            .filter_map(|key| {
                if Some(&key) == own_key.as_ref() {
                    reference.key_of(&draft.entry)
                } else {
                    Some(key)
                }
            })
            .collect();
        if !reference.is_multi_valued {
            if draft.is_new() || !added.is_empty() || leavers > 0 {
                draft.set_reference(reference, added.pop().or(named.first().and_then(key_of)));
            }
            return Ok(());
        }
        if added.is_empty() {
            removed.retain(|key| Some(key) != reference.placeholder.as_ref());
            added.extend(reference.placeholder.clone().filter(|_| draft.is_new()));
        }
        self.progress.planned += leavers;
        draft.change_reference(reference, added, removed);
        Ok(())
    }

    /// What the client's values name, each once. Those that name nothing are skipped.
    async fn resolve(
        &mut self,
        reference: &'g Reference,
        mentions: &[(String, bool)],
    ) -> Result<Vec<Named<'g>>, Error> {
        let mut ids: Vec<Option<Uuid>> = mentions
            .iter()
            .map(|(value, _)| identifier::parse(value))
            .collect();
        let distinct: Vec<Uuid> = ids
            .iter()
            .flatten()
            .copied()
            .collect::<HashSet<_>>()
            .into_iter()
            .collect();
        let mut found = self.link_targets(reference, &distinct).await?;
        for ((value, is_wanted), id) in mentions.iter().zip(&mut ids) {
            if !id.is_some_and(|id| found.contains_key(&id)) {
                *id = self.match_by(reference, value).await?;
                found.extend(self.link_targets(reference, id.as_slice()).await?);
            }
            if id.is_none() && *is_wanted {
                self.skipped.note(format_args!(
                    "{} {}",
                    reference.attribute_key,
                    Error::quote(value)
                ));
            }
        }
        let last_words: HashMap<Uuid, bool> = ids
            .iter()
            .zip(mentions)
            .filter_map(|(id, (_, is_wanted))| Some(((*id)?, *is_wanted)))
            .collect();
        let named = ids.iter().flatten().filter_map(|id| {
            found.remove(id).map(|(resource_type, entry)| Named {
                resource_type,
                id: *id,
                entry,
                is_wanted: last_words.get(id) == Some(&true),
            })
        });
        Ok(named.collect())
    }

    /// A value that fits several resources names none.
    async fn match_by(
        &mut self,
        reference: &'g Reference,
        value: &str,
    ) -> Result<Option<Uuid>, Error> {
        let mut ids = Vec::new();
        for resource_type in self
            .mapping
            .targets(reference)
            .filter(|_| !reference.match_by.is_empty())
            .collect::<Vec<_>>()
        {
            ids.extend(
                self.find_by_value(resource_type, &reference.match_by, value)
                    .await?,
            );
        }
        Ok(ids.pop().filter(|_| ids.is_empty()))
    }

    /// The values to add and to remove so that the visible ones are exactly those wanted.
    async fn difference(
        &mut self,
        draft: &Draft<'g>,
        reference: &'g Reference,
        mut wanted: Vec<Bytes>,
    ) -> Result<(Vec<Bytes>, Vec<Bytes>), Error> {
        let listed;
        let holder = if reference.is_multi_valued && !draft.is_new() {
            let found = self
                .searcher
                .entry(
                    &draft.original.dn,
                    Filter::Always,
                    std::slice::from_ref(&reference.attribute),
                )
                .await?;
            listed = found.ok_or(crate::directory::Error::Raced)?;
            &listed
        } else {
            &draft.original
        };
        let mut absent: HashSet<Bytes> =
            wanted.iter().map(|key| reference.comparable(key)).collect();
        let mut others = keys_in(holder, &reference.attribute);
        others.retain(|(key, _)| !absent.remove(&reference.comparable(key)));
        wanted.retain(|key| absent.contains(&reference.comparable(key)));
        if others.is_empty() {
            return Ok((wanted, Vec::new()));
        }
        let resource_types: Vec<&ResourceMapping> = self.mapping.targets(reference).collect();
        let visible = self
            .follow(&resource_types, reference.by.as_ref(), &others)
            .await?;
        let is_placeholder = |key: &Bytes| {
            reference
                .placeholder
                .as_ref()
                .is_some_and(|placeholder| reference.is_same(key, placeholder))
        };
        let removed = others.into_iter().filter_map(|(key, _)| {
            if is_placeholder(key) {
                reference.placeholder.clone()
            } else {
                visible.contains_key(key).then(|| key.clone())
            }
        });
        Ok((wanted, removed.collect()))
    }

    /// Of those that are to join, the ones that are missing, and of those that are to leave, the ones that are present.
    async fn missing_and_present(
        &mut self,
        draft: &Draft<'g>,
        reference: &Reference,
        named: &[Named<'g>],
    ) -> Result<(Vec<Bytes>, Vec<Bytes>), Error> {
        let dn = &draft.original.dn;
        let mut joining: Vec<Bytes> = named
            .iter()
            .filter(|target| target.is_wanted)
            .filter_map(|target| reference.key_of(&target.entry))
            .collect();
        let count = joining.len();
        joining.extend(reference.placeholder.clone().filter(|_| count > 0));
        let leaving: Vec<Bytes> = named
            .iter()
            .filter(|target| !target.is_wanted)
            .flat_map(|target| reference.keys_of(&target.entry, &target.resource_type.marks))
            .collect();
        let (are_in, are_still_in) = (
            self.held(dn, reference, &joining, false).await?,
            self.held(dn, reference, &leaving, true).await?,
        );
        let placeholder = reference
            .placeholder
            .clone()
            .filter(|_| are_in.get(count) == Some(&true));
        let missing = joining
            .into_iter()
            .zip(are_in)
            .take(count)
            .filter(|(_, is_in)| !is_in)
            .map(|(key, _)| key);
        let present = leaving
            .into_iter()
            .zip(are_still_in)
            .filter(|(_, is_in)| *is_in)
            .map(|(key, _)| key);
        Ok((missing.collect(), present.chain(placeholder).collect()))
    }

    /// A rename or a delete between our read and our write would make the change miss, unnoticed.
    fn prove_unmoved(&self, draft: &mut Draft<'g>, targets: &[&Named<'_>]) {
        for batch in targets.chunks(BATCH) {
            let of_kind = |resource_type: &ResourceMapping| {
                let ids = batch
                    .iter()
                    .filter(|target| target.resource_type.name() == resource_type.name())
                    .map(|target| resource_type.ids.filter(target.id));
                Filter::any(ids).and(resource_type.visible())
            };
            let own = draft
                .resource_type
                .ids
                .read(&draft.original)
                .map(|id| (draft.entry.dn.clone(), draft.resource_type.ids.filter(id)));
            let (own_dn, own_filter) = own.unzip();
            let dns = batch
                .iter()
                .map(|target| target.entry.dn.clone())
                .chain(own_dn)
                .collect();
            let filter = Filter::any(self.mapping.types.iter().map(of_kind).chain(own_filter));
            draft.later_steps.push(Step::VerifyUnmoved {
                dns,
                base: self.base_dn().clone(),
                filter,
            });
        }
    }
}

/// Active Directory keeps a user's primary group on the user. They are in it already, and no change
/// to the group takes them out.
fn without_primary_members<'g>(
    draft: &Draft<'_>,
    reference: &Reference,
    named: Vec<Named<'g>>,
) -> Result<Vec<Named<'g>>, Error> {
    let Some(rid) =
        ServerInfo::rid_of(&draft.original).filter(|_| reference.attribute.is("member"))
    else {
        return Ok(named);
    };
    let (inside, others): (Vec<Named<'_>>, _) = named
        .into_iter()
        .partition(|target| ServerInfo::primary_rid_of(&target.entry) == Some(rid));
    match inside.iter().find(|target| !target.is_wanted) {
        Some(leaver) => Err(ScimType::Mutability.error(format!(
            "The member {} cannot leave, because this is their primary group. Give them another primary \
             group in Active Directory first.",
            leaver.id
        ))),
        None => Ok(others),
    }
}

fn changes_of(operation: &Operation<'_>) -> Option<Vec<(String, bool)>> {
    let (values, is_wanted): (Vec<String>, bool) =
        match (&operation.action, &operation.filter, operation.path.sub) {
            (Action::Add(added), None, None) => (ids_in(elements(Some(added))).collect(), true),
            (Action::RemoveListed(listed), None, None) => (ids_in(listed).collect(), false),
            (Action::Remove, Some(filter), sub) if sub.is_none_or(|sub| sub.name == "value") => (
                ScimFilter::listed_values(filter)?
                    .into_iter()
                    .map(str::to_owned)
                    .collect(),
                false,
            ),
            _ => return None,
        };
    Some(values.into_iter().map(|value| (value, is_wanted)).collect())
}

fn ids_in(elements: &[Value]) -> impl Iterator<Item = String> {
    elements
        .iter()
        .filter_map(|element| element.get("value")?.as_str())
        .map(str::to_owned)
}
