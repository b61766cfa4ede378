//! The parts of a draft that depend on what else is in the directory: unique values, free names,
//! and containers.

use uuid::Uuid;

use super::Retry;
use crate::gateway::call::Call;
use crate::gateway::fault::missing_container;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Entry, Filter, Search, Server, Step};
use crate::mapping::{Claim, Computed, Draft, Source, Uniqueness, Unsettled};
use crate::scim::{Error, ScimType};

impl<'g> Call<'g> {
    /// Returns the retired or unfinished entry that has the draft's name, if nothing else is in its way.
    pub(super) async fn check_claims(
        &mut self,
        draft: &Draft<'g>,
        claims: &[Claim<'g>],
    ) -> Result<Option<Uuid>, Error> {
        let kind = draft.kind;
        let mut hidden = None;
        // The name comes first, since the other values may be taken by the same entry.
        let (names, others): (Vec<&Claim<'_>>, Vec<&Claim<'_>>) =
            claims.iter().partition(|claim| claim.slot.is_required);
        for claim in names.into_iter().chain(others) {
            for holder in self.claimants(draft, claim).await? {
                let id = kind
                    .ids
                    .read(&holder)
                    .filter(|_| kind.contains(&holder.dn) && kind.marks.is_hidden(&holder));
                if id.is_none() || (id != hidden && (hidden.is_some() || !claim.slot.is_required)) {
                    return Err(taken(draft, claim, &holder));
                }
                hidden = id;
            }
        }
        Ok(hidden)
    }

    pub(super) async fn refuse_taken(
        &mut self,
        draft: &Draft<'g>,
        claims: &[Claim<'g>],
    ) -> Result<(), Error> {
        for claim in claims {
            if let Some(holder) = self.claimants(draft, claim).await?.first() {
                return Err(taken(draft, claim, holder));
            }
        }
        Ok(())
    }

    /// Places and names the entry, and adds the proofs that its unique values stayed unique.
    pub(super) async fn settle_name(
        &mut self,
        draft: &mut Draft<'g>,
        claims: &[Claim<'g>],
        retry: &Retry,
    ) -> Result<(), Error> {
        let server = self.server_for(draft.kind).await?;
        let parent = draft.choose_parent()?;
        if parent != draft.original.dn.parent() || draft.is_new() {
            draft.containers = self.missing_containers(draft, &parent).await?;
        }
        let mut unproven: Vec<(Dn, Filter)> = Vec::new();
        for Unsettled { computed, stem } in draft.compute(&parent)? {
            let text = match &computed.source {
                Source::Allocate(range) => self
                    .allocate(draft.kind, &computed.attribute, range)
                    .await?
                    .to_string(),
                Source::Template(_) => {
                    let text = self
                        .free_name(draft, computed, &parent, &stem, retry)
                        .await?;
                    // Active Directory keeps account names unique by itself.
                    if computed.attribute != draft.kind.rdn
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
        let is_flat = draft.kind.container.is_none()
            && draft.kind.disabled_container.is_none()
            && parent == draft.kind.base;
        for claim in claims
            .iter()
            .filter(|claim| !is_flat || draft.entry.naming_value(&claim.slot.attribute).is_none())
        {
            unproven.extend(self.claim_searches(draft, claim, &server));
        }
        let proofs = unproven
            .into_iter()
            .map(|(base, filter)| Step::ProveUnique {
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
        claim: &Claim<'g>,
    ) -> Result<Vec<Entry>, Error> {
        let server = self.server_for(draft.kind).await?;
        let attributes: Vec<AttributeName> = draft
            .kind
            .ids
            .0
            .iter()
            .chain(&draft.kind.marks.0)
            .cloned()
            .collect();
        let mut holders = Vec::new();
        for (base, filter) in self.claim_searches(draft, claim, &server) {
            holders.extend(
                self.session
                    .search(&Search::subtree(&base, filter, &attributes))
                    .await?,
            );
        }
        // By id, since another writer may have renamed the entry to this very name.
        let own = draft.kind.ids.read(&draft.original);
        holders.retain(|holder| own.is_none() || draft.kind.ids.read(holder) != own);
        Ok(holders)
    }

    fn claim_searches(
        &self,
        draft: &Draft<'g>,
        claim: &Claim<'g>,
        server: &Server,
    ) -> Vec<(Dn, Filter)> {
        let filter = claim.slot.equal(&claim.value);
        match claim.slot.uniqueness {
            Some(Uniqueness::Directory) => vec![(self.whole_directory(server).clone(), filter)],
            _ => draft
                .kind
                .bases()
                .map(|base| (base.clone(), filter.clone().and(draft.kind.filter.clone())))
                .collect(),
        }
    }

    fn whole_directory<'a>(&'a self, server: &'a Server) -> &'a Dn {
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
        let server = self.server_for(draft.kind).await?;
        let fallback = draft.kind.name().to_lowercase();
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
            let holders = match computed.attribute == draft.kind.rdn {
                true => self
                    .session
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
                    self.session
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
        while dn != draft.kind.base
            && dn.is_within(&draft.kind.base)
            && self
                .session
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
fn taken(draft: &Draft<'_>, claim: &Claim<'_>, holder: &Entry) -> Error {
    let (kind, path) = (draft.kind, &claim.slot.path);
    let value = claim
        .value
        .as_str()
        .map_or_else(|| claim.value.to_string(), Error::quote);
    ScimType::Uniqueness.error(match kind.contains(&holder.dn) {
        true if kind.marks.is_hidden(holder) => format!(
            "The {path} {value} belongs to the retired entry {}. Choose another, or rename or remove that entry.",
            holder.dn
        ),
        true => format!("Another {} already has the {path} {value}.", kind.name()),
        false => format!("An entry outside the gateway's scope already has the {path} {value}."),
    })
}
