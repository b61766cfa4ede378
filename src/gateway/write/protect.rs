//! Keeps privileged entries read-only, so that a stolen token cannot take over the directory.
//!
//! It walks up through the groups at each write, since `adminCount` comes up to an hour late.

use std::collections::HashSet;

use crate::gateway::call::Call;
use crate::gateway::find::BATCH;
use crate::ldap::{Dn, Entry, Filter, Search, ServerInfo, identifier};
use crate::scim::{Error, ErrorKind};

impl Call<'_> {
    /// The entry has to come with [`ServerInfo::SECURITY_FACTS`].
    pub(super) async fn refuse_protected(&mut self, entry: &Entry) -> Result<(), Error> {
        let server = self.searcher.server().await?;
        let reason = match self.protected_by(entry, &server).await? {
            _ if server.own_dn.as_ref() == Some(&entry.dn) => "it is the gateway's own account",
            Some(dn) if dn == entry.dn => "the mapping's `protect` rule covers it",
            Some(_) => "it is a member of a group that the mapping's `protect` rule covers",
            None => return Ok(()),
        };
        Err(ErrorKind::Forbidden.error(format!(
                "{} is protected, because {reason}. Nothing was changed; make this change in the directory itself.",
                entry.dn
            ),
        ))
    }

    async fn protected_by(
        &mut self,
        entry: &Entry,
        server: &ServerInfo,
    ) -> Result<Option<Dn>, Error> {
        let rule = &self.mapping.protection;
        if rule.entries.is_empty() && rule.filter.is_none() && rule.rids.is_empty() {
            return Ok(None);
        }
        let lineage = self.with_groups_above(entry, server).await?;
        let has_rid = |entry: &Entry| {
            entry
                .values(&ServerInfo::SID)
                .iter()
                .filter_map(|sid| identifier::rid(sid))
                .any(|rid| rule.rids.contains(&rid))
        };
        if let Some(covered) = lineage
            .iter()
            .find(|entry| has_rid(entry) || rule.entries.contains(&entry.dn))
        {
            return Ok(Some(covered.dn.clone()));
        }
        for batch in lineage.chunks(BATCH) {
            let filter = rule
                .filter
                .clone()
                .unwrap_or(Filter::Never)
                .and(Filter::any(
                    batch.iter().map(|entry| server.finding(&entry.dn)),
                ));
            let found = self
                .searcher
                .search(&Search::subtree(&server.naming_context, filter, &[]))
                .await?;
            if let Some(covered) = batch
                .iter()
                .find(|entry| found.iter().any(|other| other.dn == entry.dn))
            {
                return Ok(Some(covered.dn.clone()));
            }
        }
        Ok(None)
    }

    /// The entry, and every group that it is in at any depth, anywhere in the directory.
    async fn with_groups_above(
        &mut self,
        entry: &Entry,
        server: &ServerInfo,
    ) -> Result<Vec<Entry>, Error> {
        let reference = self.mapping.membership();
        let member = crate::ldap::AttributeName::known("member");
        let holding = |entry: &Entry| match reference {
            Some(reference) => Filter::any(
                reference
                    .current_keys(entry)
                    .iter()
                    .map(|key| reference.holding(key)),
            ),
            None => Filter::equal(&member, entry.dn.to_bytes()),
        };
        let (mut lineage, mut seen, mut done) =
            (vec![entry.clone()], HashSet::from([entry.dn.clone()]), 0);
        while done < lineage.len() {
            let level: Vec<&Entry> = lineage.iter().skip(done).take(BATCH).collect();
            done += level.len();
            let filter = Filter::any(
                level.iter().map(|entry| holding(entry)).chain(
                    level
                        .iter()
                        .copied()
                        .filter_map(ServerInfo::primary_group_of),
                ),
            );
            let groups = self
                .searcher
                .search(&Search::subtree(
                    &server.naming_context,
                    filter,
                    &[ServerInfo::SID],
                ))
                .await?;
            lineage.extend(
                groups
                    .into_iter()
                    .filter(|group| seen.insert(group.dn.clone())),
            );
        }
        Ok(lineage)
    }
}
