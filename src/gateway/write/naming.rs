//! The parts of a draft that depend on what else is in the directory: unique values, free names,
//! and containers.

use uuid::Uuid;

use super::Retry;
use crate::gateway::call::Call;
use crate::gateway::fault::missing_container;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Entry, Filter, Search, ServerInfo, Step};
use crate::mapping::{Computed, Draft, Source, UniqueValue, Uniqueness, UnresolvedValue};
use crate::scim::{Error, ScimType};

impl<'g> Call<'g> {
    /// Returns the retired or unfinished entry that has the draft's name, if nothing else is in its way.
    pub(super) async fn check_claims(
        &mut self,
        draft: &Draft<'g>,
        unique_values: &[UniqueValue<'g>],
    ) -> Result<Option<Uuid>, Error> {
        let resource_type = draft.resource_type;
        let mut hidden = None;
        // The name comes first, since the other values may be taken by the same entry.
        let (names, others): (Vec<&UniqueValue<'_>>, Vec<&UniqueValue<'_>>) = unique_values
            .iter()
            .partition(|unique_value| unique_value.value_mapping.is_required);
        for unique_value in names.into_iter().chain(others) {
            for holder in self.claimants(draft, unique_value).await? {
                let id = resource_type.ids.read(&holder).filter(|_| {
                    resource_type.contains(&holder.dn) && resource_type.marks.is_hidden(&holder)
                });
                if id.is_none()
                    || (id != hidden
                        && (hidden.is_some() || !unique_value.value_mapping.is_required))
                {
                    return Err(taken(draft, unique_value, &holder));
                }
                hidden = id;
            }
        }
        Ok(hidden)
    }

    pub(super) async fn refuse_taken(
        &mut self,
        draft: &Draft<'g>,
        unique_values: &[UniqueValue<'g>],
    ) -> Result<(), Error> {
        for unique_value in unique_values {
            if let Some(holder) = self.claimants(draft, unique_value).await?.first() {
                return Err(taken(draft, unique_value, holder));
            }
        }
        Ok(())
    }

    /// Places and names the entry, and adds the proofs that its unique values stayed unique.
    pub(super) async fn settle_name(
        &mut self,
        draft: &mut Draft<'g>,
        unique_values: &[UniqueValue<'g>],
        retry: &Retry,
    ) -> Result<(), Error> {
        let server = self.server_for(draft.resource_type).await?;
        let parent = draft.choose_parent()?;
        if parent != draft.original.dn.parent() || draft.is_new() {
            draft.containers = self.missing_containers(draft, &parent).await?;
        }
        let mut unproven: Vec<(Dn, Filter)> = Vec::new();
        for UnresolvedValue { computed, stem } in draft.compute(&parent)? {
            let text = match &computed.source {
                Source::Allocate(range) => self
                    .allocate(draft.resource_type, &computed.attribute, range)
                    .await?
                    .to_string(),
                Source::Template(_) => {
                    let text = self
                        .free_name(draft, computed, &parent, &stem, retry)
                        .await?;
                    // Active Directory keeps account names unique by itself.
                    if computed.attribute != draft.resource_type.rdn
                        && !computed.attribute.is("sAMAccountName")
                    {
                        unproven.push((
                            self.whole_directory(&server).clone(),
                            Filter::equal(&computed.attribute, computed.stored(&text)),
                        ));
                    }
                    text
                }
            };
            computed.write(&mut draft.entry, &text);
        }
        draft.name(&parent)?;
        let is_flat = draft.resource_type.container.is_none()
            && draft.resource_type.disabled_container.is_none()
            && parent == draft.resource_type.base;
        for unique_value in unique_values.iter().filter(|unique_value| {
            !is_flat
                || draft
                    .entry
                    .naming_value(&unique_value.value_mapping.attribute)
                    .is_none()
        }) {
            unproven.extend(self.claim_searches(draft, unique_value, &server));
        }
        let proofs = unproven
            .into_iter()
            .map(|(base, filter)| Step::VerifyUnique {
                dn: draft.entry.dn.clone(),
                base,
                filter,
            });
        draft.later_steps.extend(proofs);
        Ok(())
    }

    async fn claimants(
        &mut self,
        draft: &Draft<'g>,
        unique_value: &UniqueValue<'g>,
    ) -> Result<Vec<Entry>, Error> {
        let server = self.server_for(draft.resource_type).await?;
        let attributes: Vec<AttributeName> = draft
            .resource_type
            .ids
            .0
            .iter()
            .chain(&draft.resource_type.marks.0)
            .cloned()
            .collect();
        let mut holders = Vec::new();
        for (base, filter) in self.claim_searches(draft, unique_value, &server) {
            holders.extend(
                self.searcher
                    .search(&Search::subtree(&base, filter, &attributes))
                    .await?,
            );
        }
        // By id, since another writer may have renamed the entry to this very name.
        let own = draft.resource_type.ids.read(&draft.original);
        holders.retain(|holder| own.is_none() || draft.resource_type.ids.read(holder) != own);
        Ok(holders)
    }

    fn claim_searches(
        &self,
        draft: &Draft<'g>,
        unique_value: &UniqueValue<'g>,
        server: &ServerInfo,
    ) -> Vec<(Dn, Filter)> {
        let filter = unique_value.value_mapping.equal(&unique_value.value);
        match unique_value.value_mapping.uniqueness {
            Some(Uniqueness::Directory) => vec![(self.whole_directory(server).clone(), filter)],
            _ => draft
                .resource_type
                .bases()
                .map(|base| {
                    (
                        base.clone(),
                        filter.clone().and(draft.resource_type.filter.clone()),
                    )
                })
                .collect(),
        }
    }

    fn whole_directory<'a>(&'a self, server: &'a ServerInfo) -> &'a Dn {
        if server.is_active_directory() {
            &server.naming_context
        } else {
            self.base_dn()
        }
    }

    /// Tries the stem, then numbers. After lost races it draws them, so that rivals part ways.
    async fn free_name(
        &mut self,
        draft: &Draft<'g>,
        computed: &Computed,
        parent: &Dn,
        stem: &str,
        retry: &Retry,
    ) -> Result<String, Error> {
        let server = self.server_for(draft.resource_type).await?;
        let fallback = draft.resource_type.name().to_lowercase();
        let stem = if stem.is_empty() { &fallback } else { stem };
        let counted = (1..10)
            .map(|number| {
                if number == 1 {
                    String::new()
                } else {
                    number.to_string()
                }
            })
            .filter(|_| retry.taken < 3);
        let drawn = std::iter::repeat_with(|| fastrand::u32(10..100_000).to_string()).take(20);
        for text in counted
            .chain(drawn)
            .map(|suffix| computed.with_suffix(stem, &suffix))
            .collect::<Vec<_>>()
        {
            let holders = match computed.attribute == draft.resource_type.rdn {
                true => self
                    .searcher
                    .entry(
                        &parent.child(vec![(computed.attribute.clone(), text.clone())]),
                        Filter::Always,
                        &[],
                    )
                    .await?
                    .into_iter()
                    .collect(),
                false => {
                    let base = self.whole_directory(&server).clone();
                    self.searcher
                        .search(&Search::subtree(
                            &base,
                            Filter::equal(&computed.attribute, computed.stored(&text)),
                            &[],
                        ))
                        .await?
                }
            };
            if holders
                .iter()
                .all(|holder: &Entry| holder.dn == draft.original.dn)
            {
                return Ok(text);
            }
        }
        Err(ScimType::Uniqueness.error(format!(
            "No free {} could be made from {}.",
            computed.attribute,
            Error::quote(stem)
        )))
    }

    /// The organisational units to make between the type's base and `parent`, from the top down.
    async fn missing_containers(
        &mut self,
        draft: &Draft<'g>,
        parent: &Dn,
    ) -> Result<Vec<Step>, Error> {
        const UNIT: AttributeName = AttributeName::known("ou");
        let (mut steps, mut dn) = (Vec::new(), parent.clone());
        while dn != draft.resource_type.base
            && dn.is_within(&draft.resource_type.base)
            && self
                .searcher
                .entry(&dn, Filter::Always, &[])
                .await?
                .is_none()
        {
            let [(attribute, name)] = dn.rdn() else {
                return Err(missing_container(&dn));
            };
            if *attribute != UNIT {
                return Err(missing_container(&dn));
            }
            let values = [
                (&AttributeName::OBJECT_CLASS, "organizationalUnit"),
                (&UNIT, name.as_str()),
            ];
            let edits = values
                .into_iter()
                .map(|(attribute, value)| {
                    Edit::new(
                        EditKind::Overwrite,
                        attribute,
                        Vec::new(),
                        vec![value.into()],
                    )
                })
                .collect();
            steps.insert(
                0,
                Step::Add {
                    dn: dn.clone(),
                    edits,
                },
            );
            dn = dn.parent();
        }
        Ok(steps)
    }
}

/// It names the other entry only where the client could have seen it.
fn taken(draft: &Draft<'_>, unique_value: &UniqueValue<'_>, holder: &Entry) -> Error {
    let (resource_type, path) = (draft.resource_type, &unique_value.value_mapping.path);
    let value = unique_value
        .value
        .as_str()
        .map_or_else(|| unique_value.value.to_string(), Error::quote);
    ScimType::Uniqueness.error(match resource_type.contains(&holder.dn) {
        true if resource_type.marks.is_hidden(holder) => format!(
            "The {path} {value} belongs to the retired entry {}. Choose another, or rename or remove that entry.",
            holder.dn
        ),
        true => format!("Another {} already has the {path} {value}.", resource_type.name()),
        false => format!("An entry outside the gateway's scope already has the {path} {value}."),
    })
}
