//! Fills in the attributes that name other resources, for a whole page at once.

use std::collections::HashSet;

use crate::gateway::Access;
use crate::gateway::call::Call;
use crate::gateway::follow::{Target, keys_in};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search};
use crate::mapping::{BackReference, Mark, Reference, ResourceMapping, Roles, Selection};
use crate::scim::{Error, Json, Object};

impl<'g> Call<'g> {
    pub(super) async fn add_references<'a>(
        &mut self,
        entries: &[Entry],
        resources: &mut [Object<'a>],
        selection: &Selection<'g>,
    ) -> Result<(), Error>
    where
        'g: 'a,
    {
        for reference in &selection.references {
            let resource_types: Vec<&ResourceMapping> = self.mapping.targets(reference).collect();
            let found = self
                .named_in(
                    entries,
                    &reference.attribute,
                    &resource_types,
                    reference.by.as_ref(),
                )
                .await?;
            for (resource, targets) in resources.iter_mut().zip(found) {
                let mut shown = targets
                    .into_iter()
                    .map(|target| self.link_element(reference, target));
                resource.push_at(
                    &reference.attribute_key,
                    if reference.is_multi_valued {
                        Some(Json::List(shown.collect()))
                    } else {
                        shown.next()
                    },
                );
            }
        }
        for back_reference in &selection.back_references {
            for (resource, groups) in resources
                .iter_mut()
                .zip(self.shown_groups(entries, back_reference).await?)
            {
                let shown: Vec<Json<'_>> = groups
                    .into_iter()
                    .map(|group| self.element(group, true, Some("direct")))
                    .collect();
                resource.push_at(
                    &back_reference.attribute_key,
                    (!shown.is_empty()).then_some(Json::List(shown)),
                );
            }
        }
        if let Some(roles) = selection.roles {
            for ((resource, entry), held) in resources.iter_mut().zip(entries).zip(
                self.roles_of(entries, selection.resource_type, roles)
                    .await?,
            ) {
                let marked = selection
                    .resource_type
                    .marks
                    .get(entry, &Mark::Primary(Roles::NAME));
                let primary = held
                    .iter()
                    .find(|role| Some(**role) == marked)
                    .or(held.first());
                let shown = held.iter().map(|role| {
                    let flag = (Some(role) == primary).then_some(("primary", Json::Bool(true)));
                    Object(
                        [("value", Json::from(*role))]
                            .into_iter()
                            .chain(flag)
                            .collect(),
                    )
                    .into()
                });
                resource
                    .0
                    .extend((!held.is_empty()).then(|| (Roles::NAME, Json::List(shown.collect()))));
            }
        }
        Ok(())
    }

    /// The roles of each entry, in the mapping's order.
    async fn roles_of(
        &mut self,
        entries: &[Entry],
        resource_type: &ResourceMapping,
        roles: &'g Roles,
    ) -> Result<Vec<Vec<&'g str>>, Error> {
        let Some(reference) = self.mapping.membership() else {
            return Ok(Vec::new());
        };
        let server = self.server_for(resource_type).await?;
        let member_of = resource_type
            .back_references
            .iter()
            .find_map(|back_reference| {
                back_reference.attribute.as_ref().filter(|_| {
                    back_reference.reference.owner == reference.owner
                        && server.is_active_directory()
                })
            });
        let groups: Vec<Vec<Dn>> = match member_of {
            Some(attribute) => entries
                .iter()
                .map(|entry| {
                    entry
                        .values(attribute)
                        .iter()
                        .filter_map(|dn| Dn::from_bytes(dn))
                        .collect()
                })
                .collect(),
            None => {
                let search = Search::subtree(
                    self.base_dn(),
                    Filter::any(roles.groups.iter().map(|(_, group)| server.finding(group))),
                    &[],
                );
                let keys: Vec<Vec<Bytes>> = entries
                    .iter()
                    .map(|entry| reference.keys_of(entry, &resource_type.marks))
                    .collect();
                self.holders(reference, &search, &keys)
                    .await?
                    .into_iter()
                    .map(|groups| groups.into_iter().map(|group| group.dn).collect())
                    .collect()
            }
        };
        Ok(groups
            .iter()
            .map(|own| {
                roles
                    .groups
                    .iter()
                    .filter(|(_, group)| own.contains(group))
                    .map(|(role, _)| role.as_str())
                    .collect()
            })
            .collect())
    }

    async fn shown_groups(
        &mut self,
        entries: &[Entry],
        back_reference: &'g BackReference,
    ) -> Result<Vec<Vec<Target<'g>>>, Error> {
        if let [entry] = entries
            && let Some(groups) = self.groups_in_company(entry, back_reference).await
        {
            return Ok(vec![groups?]);
        }
        self.groups_of(entries, back_reference).await
    }

    /// Only Active Directory always keeps `memberOf`. Elsewhere an entry that shows no group in it
    /// may lie on a server without the overlay, so the groups are asked.
    pub(super) async fn groups_of(
        &mut self,
        entries: &[Entry],
        back_reference: &'g BackReference,
    ) -> Result<Vec<Vec<Target<'g>>>, Error> {
        let reference = &back_reference.reference;
        let Some(owner) = self.mapping.named(&reference.owner) else {
            return Ok(Vec::new());
        };
        let mut all = match &back_reference.attribute {
            Some(attribute) => self.named_in(entries, attribute, &[owner], None).await?,
            None => vec![Vec::new(); entries.len()],
        };
        if back_reference.attribute.is_some() && self.server_for(owner).await?.is_active_directory()
        {
            return Ok(all);
        }
        let (keys, mut open): (Vec<Vec<Bytes>>, Vec<&mut Vec<Target<'g>>>) = entries
            .iter()
            .zip(&mut all)
            .filter(|(_, groups)| groups.is_empty())
            .map(|(entry, groups)| (reference.current_keys(entry), groups))
            .unzip();
        if keys.is_empty() {
            return Ok(all);
        }
        let attributes = owner.label_attributes();
        for base in owner.bases() {
            let found = self
                .holders(
                    reference,
                    &Search::subtree(base, owner.visible(), &attributes),
                    &keys,
                )
                .await?;
            for (groups, holders) in open.iter_mut().zip(found) {
                groups.extend(
                    holders
                        .iter()
                        .map(|holder| Target::of(owner, holder))
                        .collect::<Result<Vec<_>, _>>()?,
                );
                groups.sort_unstable_by_key(|group| group.id);
            }
        }
        Ok(all)
    }

    /// For each entry, what the values of its attribute name, in a stable order.
    async fn named_in(
        &mut self,
        entries: &[Entry],
        attribute: &AttributeName,
        resource_types: &[&'g ResourceMapping],
        by: Option<&AttributeName>,
    ) -> Result<Vec<Vec<Target<'g>>>, Error> {
        let mut seen = HashSet::new();
        let keys: Vec<_> = entries
            .iter()
            .flat_map(|entry| keys_in(entry, attribute))
            .filter(|(key, _)| seen.insert(*key))
            .collect();
        if keys.is_empty() {
            return Ok(vec![Vec::new(); entries.len()]);
        }
        let targets = self.follow(resource_types, by, &keys).await?;
        let of_entry = |entry: &Entry| {
            let mut own: Vec<Target<'g>> = entry
                .values(attribute)
                .iter()
                .filter_map(|key| targets.get(key).cloned())
                .collect();
            own.sort_unstable_by_key(|target| target.id);
            own.dedup_by_key(|target| target.id);
            own
        };
        Ok(entries.iter().map(of_entry).collect())
    }

    fn link_element(&self, reference: &Reference, target: Target<'g>) -> Json<'g> {
        let name = target.resource_type.name();
        self.element(
            target,
            reference.is_multi_valued && self.caller.may(Access::Read, name),
            reference.is_multi_valued.then_some(name),
        )
    }

    fn element(
        &self,
        target: Target<'g>,
        has_label: bool,
        element_type: Option<&'g str>,
    ) -> Json<'g> {
        let mut element = Object::with_capacity(4);
        element.push("value", target.id.to_string());
        element.push("$ref", self.location(target.resource_type, target.id));
        element.0.extend(
            target
                .label
                .filter(|_| has_label)
                .map(|label| ("display", label.into())),
        );
        element
            .0
            .extend(element_type.map(|name| ("type", name.into())));
        element.into()
    }
}
