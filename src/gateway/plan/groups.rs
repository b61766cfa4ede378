//! Plans the groups that an entry joins and leaves through its own requests: roles, default groups,
//! and all of them when it is retired.

use std::collections::HashSet;

use serde_json::Value;

use super::memberships::{Referrer, further_member_lists, memberships};
use super::planned::WriteDraft;
use super::planner::Planner;
use super::protect::refuse_protected;
use crate::gateway::finder::Finder;
use crate::gateway::references::holds_each;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search, ServerInfo, Step};
use crate::mapping::{Draft, Mark, Reference, ResourceMapping, Roles};
use crate::scim::normalize::{Skipped, is_primary};
use crate::scim::{Error, ErrorKind, Mutability, ScimType, elements};

/// Makes an existing entry a member of the groups of exactly these roles.
pub async fn draft_roles<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    sent: &Value,
) -> Result<(), Error> {
    let Some(roles) = &planner.resource_type.roles else {
        return Ok(());
    };
    let wanted = role_groups(
        &mut write.draft,
        roles,
        Some(sent),
        &mut planner.notes.skipped,
    );
    let primary_group = primary_group(planner.finder, &write.draft.original).await?;

    let mut seen = HashSet::new();
    for (role, group) in roles.groups.iter().filter(|(_, group)| seen.insert(group)) {
        let is_wanted = wanted.contains(&group);
        if !is_wanted && primary_group.as_ref() == Some(group) {
            return Err(ScimType::Mutability.error(format!(
                "roles must include {}, because its group is this user's primary group. To take \
                 the role away, give them another primary group in Active Directory first.",
                Error::quote(role)
            )));
        }
        draft_membership(planner.finder, write, group, is_wanted).await?;
    }
    Ok(())
}

/// Adds an adopted entry to the groups of these roles. It keeps the groups that it has, except
/// that a single role replaces the others.
pub async fn draft_added_roles<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    sent: Option<&Value>,
) -> Result<(), Error> {
    let Some(roles) = &planner.resource_type.roles else {
        return Ok(());
    };
    let mut groups = role_groups(&mut write.draft, roles, sent, &mut planner.notes.skipped);
    let mut seen = HashSet::new();
    groups.retain(|group| seen.insert(*group));

    if let Some(sent) = sent
        && planner.resource_type.has_single_role
        && !groups.is_empty()
    {
        return draft_roles(planner, write, sent).await;
    }
    for group in groups {
        draft_membership(planner.finder, write, group, true).await?;
    }
    Ok(())
}

/// Puts a new or revived entry into the groups of its roles and the default groups, and no others.
pub async fn draft_first_groups<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    sent_roles: Option<&Value>,
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let mut groups: Vec<&Dn> = Vec::new();
    if let Some(roles) = &resource_type.roles {
        groups = role_groups(
            &mut write.draft,
            roles,
            sent_roles,
            &mut planner.notes.skipped,
        );
        if groups.is_empty()
            && let Some((_, group)) = roles.default.as_ref().and_then(|role| roles.find(role))
        {
            groups.push(group);
        }
    }
    groups.extend(&resource_type.default_groups);
    let mut seen = HashSet::new();
    groups.retain(|group| seen.insert(*group));

    if !write.draft.is_new() {
        draft_leaving(planner, write, &groups).await?;
    }
    for group in groups {
        draft_membership(planner.finder, write, group, true).await?;
    }
    Ok(())
}

/// Takes the entry out of every group in scope, of whatever kind, except those in `staying`.
pub async fn draft_leaving<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    staying: &[&Dn],
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let finder = &mut *planner.finder;
    let server = finder.server_for(resource_type).await?;
    let group_type = finder.mapping.named("Group").filter(|group_type| {
        group_type
            .references
            .iter()
            .all(|reference| reference.mutability != Mutability::ReadOnly)
    });

    let mut handled: HashSet<Dn> = staying.iter().copied().cloned().collect();
    for Referrer { owner, reference } in memberships(finder, &server, resource_type) {
        let Some(holder_type) = owner.or(group_type) else {
            continue;
        };
        if holder_type.is_read_only || reference.mutability == Mutability::ReadOnly {
            continue;
        }
        let is_served = owner.map_or(Filter::Always, |owner| owner.filter.clone());

        for key in finder.keys_of(reference, resource_type, &write.draft.original) {
            let filter = reference.holders_filter(&key).and(is_served.clone());
            for group in finder.search(holder_type, filter, &[]).await? {
                if staying.contains(&&group.dn) {
                    continue;
                }
                let mut step = reference.modify(&group.dn, Vec::new(), vec![key.clone()]);
                // The gateway may never have been given rights to a kind that it does not serve.
                if let Step::Modify(modify) = &mut step {
                    modify.is_optional = owner.is_none();
                }
                write.draft.group_steps.push(step);
                if owner.is_some() {
                    handled.insert(group.dn);
                }
            }
        }
    }

    // The groups that the mapping names may lie outside the scope.
    let role_groups = resource_type
        .roles
        .iter()
        .flat_map(|roles| &roles.groups)
        .map(|(_, group)| group);
    let named: Vec<&Dn> = role_groups.chain(&resource_type.default_groups).collect();
    for group in named {
        if handled.insert(group.clone()) {
            draft_membership(finder, write, group, false).await?;
        }
    }
    Ok(())
}

/// The groups of the roles that were sent. Which role is primary is noted in the draft's marks.
fn role_groups<'g>(
    draft: &mut Draft<'g>,
    roles: &'g Roles,
    sent: Option<&Value>,
    skipped: &mut Skipped,
) -> Vec<&'g Dn> {
    let mut groups = Vec::new();
    let mut primary = None;
    for element in elements(sent) {
        let value = element
            .get("value")
            .and_then(Value::as_str)
            .unwrap_or_default();
        let Some((role, group)) = roles.find(value) else {
            skipped.note(format_args!("roles {}", Error::quote(value)));
            continue;
        };
        groups.push(group);
        if primary.is_none() && is_primary(element) {
            primary = Some(role.as_str());
        }
    }

    // The role that comes first in the mapping is primary without a mark.
    let first = roles
        .groups
        .iter()
        .find(|(_, group)| groups.contains(&group));
    let marked = primary.filter(|primary| first.is_none_or(|(first, _)| first != primary));
    draft
        .resource_type
        .marks
        .set(&mut draft.entry, &Mark::Primary(Roles::NAME), marked);
    groups
}

/// Adds the step that makes the entry join or leave one group, unless that is how it already is.
async fn draft_membership<'g>(
    finder: &mut Finder<'g>,
    write: &mut WriteDraft<'g>,
    group: &Dn,
    is_wanted: bool,
) -> Result<(), Error> {
    let (Some(group_type), Some(membership)) =
        (finder.mapping.named("Group"), finder.mapping.membership())
    else {
        return Ok(());
    };
    let mut kinds = vec![&**membership];
    let server = finder.server_for(group_type).await?;
    let may_have_further_lists = !is_wanted && server.profile.only_membership_attribute.is_none();
    if may_have_further_lists || !membership.other_kinds.is_empty() {
        let classes = finder
            .searcher
            .entry(group, Filter::Always, &[AttributeName::OBJECT_CLASS])
            .await?;
        if let Some(classes) = classes {
            kinds = membership.kinds_of(&classes);
            if !is_wanted {
                kinds.extend(further_member_lists(
                    finder.mapping,
                    &server,
                    membership,
                    &classes,
                ));
            }
        }
    }

    let mut has_left = false;
    for kind in kinds {
        let draft = &write.draft;
        let member = if draft.is_new() {
            &draft.entry
        } else {
            &draft.original
        };
        let keys = finder.keys_of(kind, draft.resource_type, member);
        let present = keys_held(finder, group, kind, keys).await?;
        let is_member = !present.is_empty();
        if is_member == is_wanted {
            continue;
        }

        let found = finder
            .searcher
            .entry(group, Filter::Always, &ServerInfo::SECURITY_FACTS)
            .await?;
        let Some(group_entry) = found else {
            if !is_wanted {
                continue;
            }
            if finder.mapping.name_for_role_group(group).is_none() {
                return Err(missing_group(draft.resource_type, group));
            }
            let placeholder = Vec::from_iter(kind.placeholder.clone());
            let step = kind.modify(group, Vec::from_iter(kind.key_of(member)), placeholder);
            write.draft.group_steps.push(step);
            write.missing_groups.push(group.clone());
            continue;
        };
        // The directory refuses to add anyone to their own primary group.
        if is_wanted && is_primary_group(&group_entry, draft) {
            continue;
        }
        refuse_protected(finder, group_type, &group_entry).await?;

        let step = if is_wanted {
            let placeholder = Vec::from_iter(kind.placeholder.clone());
            let removed = keys_held(finder, group, kind, placeholder).await?;
            kind.modify(group, Vec::from_iter(kind.key_of(member)), removed)
        } else {
            has_left = true;
            kind.modify(group, Vec::new(), present)
        };
        write.draft.group_steps.push(step);
    }
    write.removals += usize::from(has_left);
    Ok(())
}

/// Those of the keys that the group holds.
async fn keys_held(
    finder: &mut Finder<'_>,
    group: &Dn,
    membership: &Reference,
    keys: Vec<Bytes>,
) -> Result<Vec<Bytes>, Error> {
    let are_held = holds_each(finder, group, membership, &keys, false).await?;
    Ok(keys
        .into_iter()
        .zip(are_held)
        .filter_map(|(key, is_held)| is_held.then_some(key))
        .collect())
}

/// A client can do without a role, but not without a default group, which only the operator names.
fn missing_group(resource_type: &ResourceMapping, group: &Dn) -> Error {
    match resource_type
        .roles
        .as_ref()
        .and_then(|roles| roles.role_of(group))
    {
        Some(role) => ScimType::InvalidValue.error(format!(
            "The role {} cannot be given, because its group {group} does not exist. Create the \
             group, or correct the mapping's `roles`.",
            Error::quote(role)
        )),
        None => ErrorKind::Configuration.error(format!(
            "The mapping names the group {group}, which does not exist. Create it, or correct \
             `roles` and `default_groups`."
        )),
    }
}

async fn primary_group(finder: &mut Finder<'_>, user: &Entry) -> Result<Option<Dn>, Error> {
    let Some(filter) = ServerInfo::primary_group_of(user) else {
        return Ok(None);
    };
    let server = finder.searcher.server().await?;
    let search = Search::subtree(&server.naming_context, filter, &[]);
    Ok(finder
        .searcher
        .search(&search)
        .await?
        .pop()
        .map(|group| group.dn))
}

fn is_primary_group(group: &Entry, draft: &Draft<'_>) -> bool {
    let primary_rid = if draft.is_new() {
        Some(ServerInfo::DOMAIN_USERS_RID)
    } else {
        ServerInfo::primary_rid_of(&draft.original)
    };
    primary_rid.is_some() && ServerInfo::rid_of(group) == primary_rid
}
