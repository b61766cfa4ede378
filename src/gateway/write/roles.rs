//! The groups that an entry joins and leaves through its own requests: roles, default groups, and
//! all of them when it is retired.

use std::collections::HashSet;

use serde_json::Value;

use crate::gateway::call::Call;
use crate::ldap::{Bytes, Dn, Entry, Filter, Search, ServerInfo};
use crate::mapping::{Draft, Mark, Reference, Roles};
use crate::scim::normalize::is_primary;
use crate::scim::{Error, ErrorKind, Mutability, ScimType, elements};

impl<'g> Call<'g> {
    pub(super) async fn draft_roles(
        &mut self,
        draft: &mut Draft<'g>,
        sent: &Value,
    ) -> Result<(), Error> {
        let Some(roles) = &draft.resource_type.roles else {
            return Ok(());
        };
        let wanted = self.role_groups(draft, roles, Some(sent));
        let primary_group = self.primary_group(&draft.original).await?;
        let mut seen = HashSet::new();
        for (role, group) in roles.groups.iter().filter(|(_, group)| seen.insert(group)) {
            let is_wanted = wanted.contains(&group);
            if !is_wanted && primary_group.as_ref() == Some(group) {
                return Err(ScimType::Mutability.error(format!(
                    "roles must include {}, because its group is this user's primary group. To take the role \
                     away, give them another primary group in Active Directory first.",
                    Error::quote(role)
                )));
            }
            self.draft_membership(draft, group, is_wanted).await?;
        }
        Ok(())
    }

    async fn primary_group(&mut self, user: &Entry) -> Result<Option<Dn>, Error> {
        let Some(filter) = ServerInfo::primary_group_of(user) else {
            return Ok(None);
        };
        let server = self.searcher.server().await?;
        let mut found = self
            .searcher
            .search(&Search::subtree(&server.naming_context, filter, &[]))
            .await?;
        Ok(found.pop().map(|group| group.dn))
    }

    /// Those of a new entry. A revived one starts with no others either.
    pub(super) async fn draft_first_groups(
        &mut self,
        draft: &mut Draft<'g>,
        sent: Option<&Value>,
    ) -> Result<(), Error> {
        let resource_type = draft.resource_type;
        let mut groups: Vec<&Dn> = Vec::new();
        if let Some(roles) = &resource_type.roles {
            groups = self.role_groups(draft, roles, sent);
            if groups.is_empty() {
                groups.extend(
                    roles
                        .default
                        .as_ref()
                        .and_then(|default| roles.find(default))
                        .map(|(_, group)| group),
                );
            }
        }
        groups.extend(&resource_type.default_groups);
        let mut seen = HashSet::new();
        groups.retain(|group| seen.insert(*group));
        if !draft.is_new() {
            self.draft_leaving(draft, &groups).await?;
        }
        for group in groups {
            self.draft_membership(draft, group, true).await?;
        }
        Ok(())
    }

    /// Leaves every group that the gateway manages, but for those to stay in.
    pub(super) async fn draft_leaving(
        &mut self,
        draft: &mut Draft<'g>,
        staying: &[&Dn],
    ) -> Result<(), Error> {
        let resource_type = draft.resource_type;
        let mut handled: HashSet<Dn> = staying.iter().map(|group| (*group).clone()).collect();
        let lists = self
            .mapping
            .references_to(resource_type)
            .filter(|(owner, reference)| {
                reference.is_multi_valued
                    && !owner.is_read_only
                    && reference.mutability != Mutability::ReadOnly
            });
        for (owner, reference) in lists.collect::<Vec<_>>() {
            for key in reference.keys_of(&draft.original, &resource_type.marks) {
                for group in self
                    .search(
                        owner,
                        reference.holding(&key).and(owner.filter.clone()),
                        &[],
                    )
                    .await?
                {
                    if !staying.contains(&&group.dn) {
                        draft.group_steps.push(reference.modify(
                            &group.dn,
                            Vec::new(),
                            vec![key.clone()],
                        ));
                        handled.insert(group.dn);
                    }
                }
            }
        }
        // These may lie outside the scope.
        let named: Vec<&Dn> = resource_type
            .roles
            .iter()
            .flat_map(|roles| &roles.groups)
            .map(|(_, group)| group)
            .chain(&resource_type.default_groups)
            .collect();
        for group in named {
            if handled.insert(group.clone()) {
                self.draft_membership(draft, group, false).await?;
            }
        }
        Ok(())
    }

    /// The groups of the roles that were sent. It also notes which role is primary.
    fn role_groups(
        &mut self,
        draft: &mut Draft<'g>,
        roles: &'g Roles,
        sent: Option<&Value>,
    ) -> Vec<&'g Dn> {
        let (mut groups, mut primary) = (Vec::new(), None);
        for element in elements(sent) {
            let value = element
                .get("value")
                .and_then(Value::as_str)
                .unwrap_or_default();
            match roles.find(value) {
                Some((role, group)) => {
                    groups.push(group);
                    primary = primary.or(is_primary(element).then_some(role));
                }
                None => self
                    .skipped
                    .note(format_args!("roles {}", Error::quote(value))),
            }
        }
        let first = roles
            .groups
            .iter()
            .find(|(_, group)| groups.contains(&group))
            .map(|(role, _)| role);
        draft.resource_type.marks.set(
            &mut draft.entry,
            &Mark::Primary(Roles::NAME),
            primary.filter(|_| primary != first).map(String::as_str),
        );
        groups
    }

    async fn draft_membership(
        &mut self,
        draft: &mut Draft<'g>,
        group: &Dn,
        is_wanted: bool,
    ) -> Result<(), Error> {
        let Some(reference) = self.mapping.membership() else {
            return Ok(());
        };
        let member = if draft.is_new() {
            &draft.entry
        } else {
            &draft.original
        };
        let keys: Vec<Bytes> = reference.keys_of(member, &draft.resource_type.marks);
        let held = self.held(group, reference, &keys, false).await?;
        let present: Vec<Bytes> = keys
            .into_iter()
            .zip(held)
            .filter(|(_, is_held)| *is_held)
            .map(|(key, _)| key)
            .collect();
        if present.is_empty() != is_wanted {
            return Ok(());
        }
        let entry = self.named_group(group).await?;
        // The directory refuses to add anyone to their own primary group.
        if is_wanted && is_primary_group(&entry, draft) {
            return Ok(());
        }
        self.refuse_protected(&entry).await?;
        let step = match is_wanted {
            true => reference.modify(
                group,
                reference.key_of(member).into_iter().collect(),
                self.placeholder_in(group, reference).await?,
            ),
            false => reference.modify(group, Vec::new(), present),
        };
        self.progress.planned += usize::from(!is_wanted);
        draft.group_steps.push(step);
        Ok(())
    }

    async fn named_group(&mut self, group: &Dn) -> Result<Entry, Error> {
        let missing = || {
            ErrorKind::Configuration.error(format!(
                "The mapping names the group {group}, which does not exist. Create it, or correct \
                     `roles` and `default_groups`."
            ))
        };
        self.searcher
            .entry(group, Filter::Always, &ServerInfo::SECURITY_FACTS)
            .await?
            .ok_or_else(missing)
    }

    async fn placeholder_in(
        &mut self,
        group: &Dn,
        reference: &Reference,
    ) -> Result<Vec<Bytes>, Error> {
        let is_held = self
            .held(group, reference, reference.placeholder.as_slice(), false)
            .await?
            .contains(&true);
        Ok(reference
            .placeholder
            .clone()
            .filter(|_| is_held)
            .into_iter()
            .collect())
    }
}

fn is_primary_group(group: &Entry, draft: &Draft<'_>) -> bool {
    const DOMAIN_USERS: u32 = 513;
    let primary = if draft.is_new() {
        Some(DOMAIN_USERS)
    } else {
        ServerInfo::primary_rid_of(&draft.original)
    };
    ServerInfo::rid_of(group).is_some_and(|rid| Some(rid) == primary)
}
