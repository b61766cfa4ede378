//! Fills in the attributes that name other resources, for a whole page at once.

use super::context::ReadContext;
use crate::gateway::caller::Access;
use crate::gateway::finder::Finder;
use crate::gateway::references::{Target, groups_of, holders, targets_of};
use crate::ldap::{Dn, Entry, Filter, Search};
use crate::mapping::{BackReference, Mark, Reference, ResourceMapping, Roles, Selection};
use crate::scim::{Error, Json, Object};

/// Adds the selected references to each resource. `resources` are in the order of `entries`.
pub async fn add_references<'a, 'g: 'a>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    entries: &[Entry],
    resources: &mut [Object<'a>],
    selection: &Selection<'g>,
) -> Result<(), Error> {
    for reference in &selection.references {
        let all = targets_of_every_kind(finder, entries, reference).await?;
        for (resource, targets) in resources.iter_mut().zip(all) {
            resource.push_at(
                &reference.attribute_key,
                reference_value(context, reference, targets),
            );
        }
    }

    for back_reference in &selection.back_references {
        let all = batched_groups_of(finder, context, entries, back_reference).await?;
        for (resource, groups) in resources.iter_mut().zip(all) {
            resource.push_at(&back_reference.attribute_key, groups_value(context, groups));
        }
    }

    if let Some(roles) = selection.roles {
        let resource_type = selection.resource_type;
        let all = role_groups_of(finder, entries, resource_type, roles).await?;
        for ((resource, entry), groups) in resources.iter_mut().zip(entries).zip(all) {
            let marked_primary = resource_type.marks.get(entry, &Mark::Primary(Roles::NAME));
            if let Some(value) = roles_value(roles, &groups, marked_primary) {
                resource.push(Roles::NAME, value);
            }
        }
    }
    Ok(())
}

async fn targets_of_every_kind<'g>(
    finder: &mut Finder<'g>,
    entries: &[Entry],
    reference: &'g Reference,
) -> Result<Vec<Vec<Target<'g>>>, Error> {
    let mut all = vec![Vec::new(); entries.len()];
    for kind in reference.kinds() {
        let target_types: Vec<&ResourceMapping> = finder.mapping.targets(kind).collect();
        let found = targets_of(
            finder,
            entries,
            &kind.attribute,
            &target_types,
            kind.by.as_ref(),
        )
        .await?;
        for (targets, more) in all.iter_mut().zip(found) {
            targets.extend(more);
            targets.sort_by_key(|target: &Target<'_>| target.id);
            targets.dedup_by_key(|target| target.id);
        }
    }
    Ok(all)
}

async fn batched_groups_of<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    entries: &[Entry],
    back_reference: &'g BackReference,
) -> Result<Vec<Vec<Target<'g>>>, Error> {
    if let [entry] = entries
        && let Some(batcher) = context.batcher
        && let Some(groups) = batcher.groups(finder, entry, back_reference).await
    {
        return Ok(vec![groups?]);
    }
    groups_of(finder, entries, back_reference).await
}

/// For each entry, a list of groups that includes those of its roles.
async fn role_groups_of(
    finder: &mut Finder<'_>,
    entries: &[Entry],
    resource_type: &ResourceMapping,
    roles: &Roles,
) -> Result<Vec<Vec<Dn>>, Error> {
    let Some(membership) = finder.mapping.membership() else {
        return Ok(Vec::new());
    };
    let server = finder.server_for(resource_type).await?;

    let member_of = resource_type
        .back_references
        .iter()
        .filter(|back| back.reference.owner == membership.owner)
        .find_map(|back| back.attribute.as_ref());
    if let Some(member_of) = member_of
        && server.profile.maintains_member_of
    {
        let groups_in = |entry: &Entry| {
            entry
                .values(member_of)
                .iter()
                .filter_map(|dn| Dn::from_bytes(dn))
                .collect()
        };
        return Ok(entries.iter().map(groups_in).collect());
    }

    let any_role = Filter::any(roles.groups.iter().map(|(_, group)| server.finding(group)));
    let search = Search::subtree(finder.base_dn, any_role, &[]);
    let filters: Vec<Filter> = entries
        .iter()
        .map(|entry| membership.naming(entry))
        .collect();

    let all = holders(finder, &search, &filters).await?;
    Ok(all
        .into_iter()
        .map(|groups| groups.into_iter().map(|group| group.dn).collect())
        .collect())
}

/// The value of `members`, `manager` or their like. An empty list is shown, because some clients
/// add nobody to a group without a `members` key.
fn reference_value<'g>(
    context: ReadContext<'_>,
    reference: &Reference,
    targets: Vec<Target<'g>>,
) -> Option<Json<'g>> {
    if !reference.is_multi_valued {
        let target = targets.into_iter().next()?;
        return Some(identify(context, &target).into());
    }

    let member = |target: Target<'g>| {
        let type_name = target.resource_type.name();
        let mut element = identify(context, &target);
        if let Some(label) = target.label
            && context.caller.may(Access::Read, type_name)
        {
            element.push("display", label);
        }
        element.push("type", type_name);
        element.into()
    };
    Some(Json::List(targets.into_iter().map(member).collect()))
}

fn groups_value<'g>(context: ReadContext<'_>, groups: Vec<Target<'g>>) -> Option<Json<'g>> {
    if groups.is_empty() {
        return None;
    }

    let group = |target: Target<'g>| {
        let mut element = identify(context, &target);
        if let Some(label) = target.label {
            element.push("display", label);
        }
        element.push("type", "direct");
        element.into()
    };
    Some(Json::List(groups.into_iter().map(group).collect()))
}

/// The roles that the groups stand for, in the mapping's order.
fn roles_value<'g>(
    roles: &'g Roles,
    groups: &[Dn],
    marked_primary: Option<&str>,
) -> Option<Json<'g>> {
    let held: Vec<&str> = roles
        .groups
        .iter()
        .filter(|(_, group)| groups.contains(group))
        .map(|(role, _)| role.as_str())
        .collect();
    let primary = *held
        .iter()
        .find(|role| Some(**role) == marked_primary)
        .or(held.first())?;

    let element = |role: &'g str| {
        let mut element = Object::with_capacity(2);
        element.push("value", role);
        if role == primary {
            element.push("primary", Json::Bool(true));
        }
        element.into()
    };
    Some(Json::List(held.into_iter().map(element).collect()))
}

/// The `value` and `$ref` that every element of a reference has.
fn identify<'g>(context: ReadContext<'_>, target: &Target<'g>) -> Object<'g> {
    let mut element = Object::with_capacity(4);
    element.push("value", target.id.to_string());
    element.push(
        "$ref",
        target
            .resource_type
            .scim
            .location(context.base_url, target.id),
    );
    element
}
