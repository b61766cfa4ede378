//! Fills in the attributes that name other resources, for a whole page at once.

use std::collections::HashSet;

use crate::gateway::Access;
use crate::gateway::call::Call;
use crate::gateway::follow::{Target, keys_in};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search};
use crate::mapping::{Inverse, Link, Mark, ResourceMapping, Roles, Selection};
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
        for link in &selection.links {
            let kinds: Vec<&ResourceMapping> = self.mapping.targets(link).collect();
            let found = self
                .named_in(entries, &link.attribute, &kinds, link.by.as_ref())
                .await?;
            for (resource, targets) in resources.iter_mut().zip(found) {
                let mut shown = targets
                    .into_iter()
                    .map(|target| self.link_element(link, target));
                resource.push_at(
                    &link.address,
                    if link.is_multi_valued {
                        Some(Json::List(shown.collect()))
                    } else {
                        shown.next()
                    },
                );
            }
        }
        for inverse in &selection.inverses {
            for (resource, groups) in resources
                .iter_mut()
                .zip(self.shown_groups(entries, inverse).await?)
            {
                let shown: Vec<Json<'_>> = groups
                    .into_iter()
                    .map(|group| self.element(group, true, Some("direct")))
                    .collect();
                resource.push_at(
                    &inverse.address,
                    (!shown.is_empty()).then_some(Json::List(shown)),
                );
            }
        }
        if let Some(roles) = selection.roles {
            for ((resource, entry), held) in resources
                .iter_mut()
                .zip(entries)
                .zip(self.roles_of(entries, selection.kind, roles).await?)
            {
                let marked = selection.kind.marks.get(entry, &Mark::Primary(Roles::NAME));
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
        kind: &ResourceMapping,
        roles: &'g Roles,
    ) -> Result<Vec<Vec<&'g str>>, Error> {
        let Some(link) = self.mapping.membership() else {
            return Ok(Vec::new());
        };
        let server = self.server_for(kind).await?;
        let member_of = kind.inverses.iter().find_map(|inverse| {
            inverse
                .attribute
                .as_ref()
                .filter(|_| inverse.link.owner == link.owner && server.is_active_directory())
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
                    .map(|entry| link.keys_of(entry, &kind.marks))
                    .collect();
                self.holders(link, &search, &keys)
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
        inverse: &'g Inverse,
    ) -> Result<Vec<Vec<Target<'g>>>, Error> {
        if let [entry] = entries
            && let Some(groups) = self.groups_in_company(entry, inverse).await
        {
            return Ok(vec![groups?]);
        }
        self.groups_of(entries, inverse).await
    }

    /// Only Active Directory always keeps `memberOf`. Elsewhere an entry that shows no group in it
    /// may lie on a server without the overlay, so the groups are asked.
    pub(super) async fn groups_of(
        &mut self,
        entries: &[Entry],
        inverse: &'g Inverse,
    ) -> Result<Vec<Vec<Target<'g>>>, Error> {
        let link = &inverse.link;
        let Some(owner) = self.mapping.named(&link.owner) else {
            return Ok(Vec::new());
        };
        let mut all = match &inverse.attribute {
            Some(attribute) => self.named_in(entries, attribute, &[owner], None).await?,
            None => vec![Vec::new(); entries.len()],
        };
        if inverse.attribute.is_some() && self.server_for(owner).await?.is_active_directory() {
            return Ok(all);
        }
        let (keys, mut open): (Vec<Vec<Bytes>>, Vec<&mut Vec<Target<'g>>>) = entries
            .iter()
            .zip(&mut all)
            .filter(|(_, groups)| groups.is_empty())
            .map(|(entry, groups)| (link.current_keys(entry), groups))
            .unzip();
        if keys.is_empty() {
            return Ok(all);
        }
        let attributes = owner.label_attributes();
        for base in owner.bases() {
            let found = self
                .holders(
                    link,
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
        kinds: &[&'g ResourceMapping],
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
        let targets = self.follow(kinds, by, &keys).await?;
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

    fn link_element(&self, link: &Link, target: Target<'g>) -> Json<'g> {
        let name = target.kind.name();
        self.element(
            target,
            link.is_multi_valued && self.caller.may(Access::Read, name),
            link.is_multi_valued.then_some(name),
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
        element.push("$ref", self.location(target.kind, target.id));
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
