//! Keeps one person's access from passing to another.
//!
//! An old directory is full of groups that still list people who are gone. Whoever gets such a name
//! is in those groups at once.

use super::memberships::{groups_holding, memberships};
use super::primary_groups::inherited_posix_group;
use super::repair::is_unmaintained;
use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Search, ServerInfo};
use crate::mapping::{CREDENTIALS, Draft, Reference};
use crate::scim::{Error, Mutability};

/// The groups that already list one of the names that `renamed` has and the draft's original has not.
pub async fn groups_listing_new_name<'g>(
    finder: &mut Finder<'g>,
    draft: &Draft<'g>,
    renamed: &Entry,
) -> Result<Vec<Dn>, Error> {
    let resource_type = draft.resource_type;
    let server = finder.server_for(resource_type).await?;

    let mut new_keys: Vec<(&Reference, Bytes)> = Vec::new();
    for referrer in memberships(finder, &server, resource_type) {
        let reference = referrer.reference;
        if !is_unmaintained(reference, &server) {
            continue;
        }
        let own_keys = finder.keys_of(reference, resource_type, &draft.original);
        for key in reference.current_keys(renamed) {
            if own_keys.iter().any(|own| reference.is_same(own, &key)) {
                continue;
            }
            // `memberUid` is compared by case, but many machines turn a login into lower case.
            let lower_case = key.to_ascii_lowercase();
            if reference.by.is_some() && lower_case != key && !own_keys.contains(&lower_case) {
                new_keys.push((reference, lower_case));
            }
            new_keys.push((reference, key));
        }
    }

    let groups = groups_holding(finder, &server, &new_keys).await?;
    let mut groups: Vec<Dn> = groups.into_iter().map(|group| group.dn).collect();
    // Every new entry joins the default groups anyway.
    if draft.is_new() {
        groups.retain(|group| !resource_type.default_groups.contains(group));
    }
    Ok(groups)
}

/// What a retired entry still grants after the draft's own steps, in words for the administrator.
pub async fn remaining_access<'g>(
    finder: &mut Finder<'g>,
    draft: &Draft<'g>,
) -> Result<Vec<String>, Error> {
    let resource_type = draft.resource_type;
    let server = finder.server_for(resource_type).await?;
    let entry = &draft.original;

    let mut keys = Vec::new();
    for referrer in memberships(finder, &server, resource_type) {
        for key in referrer.reference.current_keys(entry) {
            keys.push((referrer.reference, key));
        }
    }
    let is_handled = |group: &Dn| {
        resource_type.names_group(group)
            || draft
                .group_steps
                .iter()
                .any(|step| step.required_dn() == Some(group))
    };
    let mut groups = groups_holding(finder, &server, &keys).await?;
    if let Some(filter) = ServerInfo::primary_group_of(entry) {
        let attributes = [ServerInfo::SID];
        let search = Search::subtree(&server.naming_context, filter, &attributes);
        groups.extend(finder.searcher.search(&search).await?);
    }

    let mut remaining = Vec::new();
    for group in groups {
        let is_everyones = ServerInfo::rid_of(&group) == Some(ServerInfo::DOMAIN_USERS_RID);
        if !is_everyones && !is_handled(&group.dn) {
            remaining.push(format!("the group {}", group.dn));
        }
    }

    if let Some(group) = inherited_posix_group(finder, draft).await? {
        remaining.push(format!("the primary group {group}"));
    }

    // The server's name for an attribute may carry an option, as `userCertificate;binary` does.
    let names = CREDENTIALS.map(AttributeName::known);
    let credentials = finder
        .searcher
        .entry(&entry.dn, Filter::Always, &names)
        .await?;
    for (name, values) in credentials.unwrap_or_default().attributes {
        let is_replaced = |value: &Bytes| {
            resource_type.value_mappings().any(|line| {
                let is_same_attribute =
                    line.attribute.includes(&name) && line.attribute.has_same_tags(&name);
                is_same_attribute && line.mutability != Mutability::ReadOnly && line.owns(value)
            })
        };
        if !values.iter().all(is_replaced) {
            remaining.push(name.to_string());
        }
    }
    Ok(remaining)
}
