//! Keeps privileged entries read-only, so that a stolen token cannot take over the directory.
//!
//! Each write walks up through the entry's groups, because Active Directory's `adminCount` comes up
//! to an hour late.

use std::collections::HashSet;

use crate::gateway::finder::{BATCH_SIZE, Finder};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};
use crate::scim::{Error, ErrorKind};

/// Refuses a write to the entry if it is protected. The entry has to come with
/// [`ServerInfo::SECURITY_FACTS`].
pub async fn refuse_protected(finder: &mut Finder<'_>, entry: &Entry) -> Result<(), Error> {
    let server = finder.searcher.server().await?;
    let reason = if server.own_dn.as_ref() == Some(&entry.dn) {
        "it is the gateway's own account"
    } else {
        match protected_by(finder, entry, &server).await? {
            Some(dn) if dn == entry.dn => "the mapping's `protect` rule covers it",
            Some(_) => "it is a member of a group that the mapping's `protect` rule covers",
            None => return Ok(()),
        }
    };

    Err(ErrorKind::Forbidden.error(format!(
        "{} is protected, because {reason}. Nothing was changed; make this change in the \
         directory itself.",
        entry.dn
    )))
}

/// The entry itself or the one of its groups that the `protect` rule covers.
async fn protected_by(
    finder: &mut Finder<'_>,
    entry: &Entry,
    server: &ServerInfo,
) -> Result<Option<Dn>, Error> {
    let rule = &finder.mapping.protection;
    if rule.entries.is_empty() && rule.filter.is_none() && rule.rids.is_empty() {
        return Ok(None);
    }

    let candidates = with_all_groups(finder, entry, server).await?;
    let is_listed = |entry: &&Entry| {
        let has_rid = ServerInfo::rid_of(entry).is_some_and(|rid| rule.rids.contains(&rid));
        has_rid || rule.entries.contains(&entry.dn)
    };
    if let Some(covered) = candidates.iter().find(is_listed) {
        return Ok(Some(covered.dn.clone()));
    }

    let Some(filter) = &rule.filter else {
        return Ok(None);
    };
    for batch in candidates.chunks(BATCH_SIZE) {
        let any_candidate = Filter::any(batch.iter().map(|entry| server.finding(&entry.dn)));
        let search = Search::subtree(
            &server.naming_context,
            filter.clone().and(any_candidate),
            &[],
        );
        let found = finder.searcher.search(&search).await?;

        let is_found = |entry: &&Entry| found.iter().any(|other| other.dn == entry.dn);
        if let Some(covered) = batch.iter().find(is_found) {
            return Ok(Some(covered.dn.clone()));
        }
    }
    Ok(None)
}

/// The entry, and every group that it is in at any depth, anywhere in the directory.
async fn with_all_groups(
    finder: &mut Finder<'_>,
    entry: &Entry,
    server: &ServerInfo,
) -> Result<Vec<Entry>, Error> {
    let membership = finder.mapping.membership();
    let holding = |entry: &Entry| match membership {
        Some(reference) => Filter::any(
            reference
                .current_keys(entry)
                .iter()
                .map(|key| reference.holding(key)),
        ),
        None => Filter::equal(&AttributeName::known("member"), entry.dn.to_bytes()),
    };

    let mut all = vec![entry.clone()];
    let mut seen = HashSet::from([entry.dn.clone()]);
    let mut searched = 0;
    while searched < all.len() {
        let members: Vec<&Entry> = all.iter().skip(searched).take(BATCH_SIZE).collect();
        searched += members.len();

        let primary_groups = members
            .iter()
            .copied()
            .filter_map(ServerInfo::primary_group_of);
        let filter = Filter::any(members.iter().copied().map(holding).chain(primary_groups));
        let attributes = [ServerInfo::SID];
        let search = Search::subtree(&server.naming_context, filter, &attributes);
        let groups = finder.searcher.search(&search).await?;
        all.extend(
            groups
                .into_iter()
                .filter(|group| seen.insert(group.dn.clone())),
        );
    }
    Ok(all)
}
