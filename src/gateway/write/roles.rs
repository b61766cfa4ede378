//! The groups that an entry joins and leaves through its own requests: roles, default groups, and
//! all of them when it is retired.

use std::collections::HashSet;

use serde_json::Value;

use crate::gateway::call::Call;
use crate::ldap::{Bytes, Dn, Entry, Filter, Search, Server};
use crate::mapping::{Draft, Link, Mark, Roles};
use crate::scim::normalize::is_primary;
use crate::scim::{Error, Mutability, ScimType, elements};

impl<'g> Call<'g> {
    pub(super) async fn draft_roles(
        &mut self,
        draft: &mut Draft<'g>,
        sent: &Value,
    ) -> Result<(), Error> {
        let Some(roles) = &draft.kind.roles else {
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
        let Some(filter) = Server::primary_group_of(user) else {
            return Ok(None);
        };
        let server = self.session.server().await?;
        let mut found = self
            .session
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
        let kind = draft.kind;
        let mut groups: Vec<&Dn> = Vec::new();
        if let Some(roles) = &kind.roles {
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
        groups.extend(&kind.default_groups);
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
        let kind = draft.kind;
        let mut handled: HashSet<Dn> = staying.iter().map(|group| (*group).clone()).collect();
        let lists = self.mapping.links_to(kind).filter(|(owner, link)| {
            link.is_multi_valued && !owner.is_read_only && link.mutability != Mutability::ReadOnly
        });
        for (owner, link) in lists.collect::<Vec<_>>() {
            for key in link.keys_of(&draft.original, &kind.marks) {
                for group in self
                    .search(owner, link.holding(&key).and(owner.filter.clone()), &[])
                    .await?
                {
                    if !staying.contains(&&group.dn) {
                        draft.group_steps.push(link.modify(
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
        let named: Vec<&Dn> = kind
            .roles
            .iter()
            .flat_map(|roles| &roles.groups)
            .map(|(_, group)| group)
            .chain(&kind.default_groups)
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
        draft.kind.marks.set(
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
        let Some(link) = self.mapping.membership() else {
            return Ok(());
        };
        let member = if draft.is_new() {
            &draft.entry
        } else {
            &draft.original
        };
        let keys: Vec<Bytes> = link.keys_of(member, &draft.kind.marks);
        let held = self.held(group, link, &keys, false).await?;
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
            true => link.modify(
                group,
                link.key_of(member).into_iter().collect(),
                self.placeholder_in(group, link).await?,
            ),
            false => link.modify(group, Vec::new(), present),
        };
        self.progress.planned += usize::from(!is_wanted);
        draft.group_steps.push(step);
        Ok(())
    }

    async fn named_group(&mut self, group: &Dn) -> Result<Entry, Error> {
        let missing = || {
            Error::new(
                500,
                format!(
                    "The mapping names the group {group}, which does not exist. Create it, or correct \
                     `roles` and `default_groups`."
                ),
            )
        };
        self.session
            .entry(group, Filter::Always, &Server::SECURITY_FACTS)
            .await?
            .ok_or_else(missing)
    }

    async fn placeholder_in(&mut self, group: &Dn, link: &Link) -> Result<Vec<Bytes>, Error> {
        let is_held = self
            .held(group, link, link.placeholder.as_slice(), false)
            .await?
            .contains(&true);
        Ok(link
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
        Server::primary_rid_of(&draft.original)
    };
    Server::rid_of(group).is_some_and(|rid| Some(rid) == primary)
}
