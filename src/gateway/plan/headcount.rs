//! Counts people for the brake: all in scope, and those who lose access when members leave a group.

use std::collections::HashSet;

use super::planner::Planner;
use crate::gateway::finder::{BATCH_SIZE, Finder};
use crate::ldap::{Bytes, Dn, Filter};
use crate::mapping::Reference;
use crate::scim::Error;

/// How many users clients can see. It reads their DNs alone, page by page.
pub async fn people_in_scope(finder: &mut Finder<'_>) -> Result<usize, Error> {
    let Some(users) = finder.mapping.named("User") else {
        return Ok(0);
    };
    finder.server_for(users).await?;

    let mut people = 0;
    for search in users.searches(users.visible_filter(), &[]) {
        people += finder
            .searcher
            .fold(&search, |count: &mut usize, page| *count += page.len())
            .await?;
    }
    Ok(people)
}

/// How many people these keys stand for. A nested group stands for all who are in it, and for at
/// least one.
pub async fn people_behind(
    planner: &mut Planner<'_, '_>,
    reference: &Reference,
    keys: &[Bytes],
) -> Result<usize, Error> {
    let is_placeholder = |key: &Bytes| reference.placeholder.as_ref() == Some(key);
    let mut unresolved: Vec<Bytes> = keys
        .iter()
        .filter(|key| !is_placeholder(key))
        .cloned()
        .collect();
    let direct = unresolved.len();

    let can_nest = reference.by.is_none() && reference.targets.contains(&reference.owner);
    if !planner.counts_people || !can_nest {
        return Ok(direct);
    }
    let Some(group_type) = planner.finder.mapping.named(&reference.owner) else {
        return Ok(direct);
    };

    let server = planner.finder.server_for(group_type).await?;
    let attributes = std::slice::from_ref(&reference.attribute);
    let mut seen: HashSet<Dn> = HashSet::new();
    let mut groups = 0;
    while !unresolved.is_empty() {
        let mut level: Vec<Dn> = unresolved
            .drain(..)
            .filter_map(|key| Dn::from_bytes(&key))
            .collect();
        level.retain(|dn| !dn.is_root() && seen.insert(dn.clone()) && group_type.contains(dn));

        for batch in level.chunks(BATCH_SIZE) {
            let any_dn = Filter::any(batch.iter().map(|dn| server.finding(dn)));
            let filter = any_dn.and(group_type.filter.clone());
            for group in planner
                .finder
                .search(group_type, filter, attributes)
                .await?
            {
                if batch.contains(&group.dn) {
                    groups += 1;
                    unresolved.extend_from_slice(group.values(&reference.attribute));
                }
            }
        }
    }
    Ok(seen.len().saturating_sub(groups).max(direct.min(1)))
}
