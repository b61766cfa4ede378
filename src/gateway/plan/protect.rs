//! Keeps privileged entries read-only, so that a stolen token cannot take over the directory.
//!
//! Each write walks up through the entry's groups, because Active Directory's `adminCount` comes up
//! to an hour late.

use std::collections::HashSet;

use super::memberships::memberships;
use super::primary_groups::posix_group_of;
use crate::gateway::finder::{BATCH_SIZE, Finder};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo, Step, identifier};
use crate::mapping::{Draft, Reference, ResourceMapping};
use crate::scim::{Error, ErrorKind};

/// The SIDs of all security groups that an account is in, those of other domains included.
const TOKEN_GROUPS: AttributeName = AttributeName::known("tokenGroups");

/// Refuses a write to the entry if it is protected. The entry has to come with the attributes of
/// its profile's `read_before_write`.
pub async fn refuse_protected<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
) -> Result<(), Error> {
    const IS_MEMBER: &str = "it is a member of a group that the mapping's `protect` rule covers";

    let server = finder.searcher.server().await?;
    if server.own_dn.as_ref() == Some(&entry.dn) {
        return Err(protected(&entry.dn, "it is the gateway's own account"));
    }
    match protected_by(finder, resource_type, entry, &server).await? {
        Some(dn) if dn == entry.dn => Err(protected(
            &entry.dn,
            "the mapping's `protect` rule covers it",
        )),
        Some(_) => Err(protected(&entry.dn, IS_MEMBER)),
        None if has_protected_token(finder, entry).await? => Err(protected(&entry.dn, IS_MEMBER)),
        None => Ok(()),
    }
}

/// Refuses a draft that would make its entry protected, since nobody could disable it afterwards.
/// Where only the server can evaluate the rule's filter, a step of the plan checks it.
pub fn refuse_becoming_protected(finder: &Finder<'_>, draft: &mut Draft<'_>) -> Result<(), Error> {
    let rule = &finder.mapping.protection;
    let dn = draft.entry.dn.clone();
    let refusal = || {
        ErrorKind::Forbidden.error(format!(
            "This would make {dn} protected by the mapping's `protect` rule, so that no client \
             could change or disable it. Nothing was changed; make this change in the directory \
             itself."
        ))
    };

    if rule.covers_dn(&dn) && !rule.covers_dn(&draft.original.dn) {
        return Err(refusal());
    }
    let Some(filter) = &rule.filter else {
        return Ok(());
    };
    let is_changed = |name: &AttributeName| draft.entry.values(name) != draft.original.values(name);
    if !draft.is_new() && !filter.attributes().iter().any(is_changed) {
        return Ok(());
    }

    match filter.evaluate(&draft.entry) {
        Some(false) => Ok(()),
        Some(true) => Err(refusal()),
        None => {
            let filter = filter.clone();
            draft
                .follow_up_steps
                .push(Step::VerifyUnprotected { dn, filter });
            Ok(())
        }
    }
}

fn protected(dn: &Dn, reason: &str) -> Error {
    ErrorKind::Forbidden.error(format!(
        "{dn} is protected, because {reason}. Nothing was changed; make this change in the \
         directory itself."
    ))
}

/// The entry itself or the one of its groups that the `protect` rule covers.
async fn protected_by<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
    server: &ServerInfo,
) -> Result<Option<Dn>, Error> {
    let rule = &finder.mapping.protection;
    if rule.entries.is_empty() && rule.filter.is_none() && rule.rids.is_empty() {
        return Ok(None);
    }

    let candidates = with_all_groups(finder, resource_type, entry, server).await?;
    let is_listed = |entry: &&Entry| {
        let has_rid = ServerInfo::rid_of(entry).is_some_and(|rid| rule.rids.contains(&rid));
        has_rid || rule.covers_dn(&entry.dn)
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

/// Whether the entry is in a protected group that a search of this domain cannot find, as a child
/// domain's member of Enterprise Admins is.
async fn has_protected_token(finder: &mut Finder<'_>, entry: &Entry) -> Result<bool, Error> {
    let rids = &finder.mapping.protection.rids;
    if rids.is_empty() || ServerInfo::rid_of(entry).is_none() {
        return Ok(false);
    }

    let token = finder
        .searcher
        .entry(&entry.dn, Filter::Always, &[TOKEN_GROUPS])
        .await?;
    let token = token.unwrap_or_default();
    let mut token_rids = token
        .values(&TOKEN_GROUPS)
        .iter()
        .filter_map(|sid| identifier::rid(sid));
    Ok(token_rids.any(|rid| rids.contains(&rid)))
}

/// The entry, and every group of any kind that it is in at any depth, anywhere in the directory.
async fn with_all_groups<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
    server: &ServerInfo,
) -> Result<Vec<Entry>, Error> {
    let references: Vec<&Reference> = memberships(finder, server, resource_type)
        .iter()
        .map(|referrer| referrer.reference)
        .collect();
    let attributes = [ServerInfo::SID];

    let mut all = vec![entry.clone()];
    let mut seen = HashSet::from([entry.dn.clone()]);
    let mut searched = 0;
    while searched < all.len() {
        let members = all.iter().skip(searched).take(BATCH_SIZE);
        let filters: Vec<Filter> = members
            .map(|member| groups_filter(member, &references))
            .collect();
        searched += filters.len();

        let search = Search::subtree(&server.naming_context, Filter::any(filters), &attributes);
        let groups = finder.searcher.search(&search).await?;
        all.extend(
            groups
                .into_iter()
                .filter(|group| seen.insert(group.dn.clone())),
        );
    }
    Ok(all)
}

/// Finds the groups that the entry is directly in. A primary group does not list its members.
fn groups_filter(entry: &Entry, references: &[&Reference]) -> Filter {
    let mut filters = Vec::new();
    for reference in references {
        filters.extend(
            reference
                .current_keys(entry)
                .iter()
                .map(|key| reference.holders_filter(key)),
        );
    }

    filters.extend(ServerInfo::primary_group_of(entry));
    filters.extend(posix_group_of(entry));
    Filter::any(filters)
}
