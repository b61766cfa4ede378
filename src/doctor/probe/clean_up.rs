//! Really removes what the probe made, which a DELETE may only have retired.

use super::Probe;
use crate::directory::{Error, code};
use crate::doctor::needs;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, Step};

impl Probe<'_, '_> {
    /// After a write without an answer, both the old and the new name may exist.
    pub(super) fn keep_track(&mut self, step: Step, result: Option<u32>) {
        if let (Step::Rename { from: dn, .. } | Step::Delete { dn, .. }, Some(code::SUCCESS)) =
            (&step, result)
        {
            self.made.retain(|made| made != dn);
        }
        if let (Step::Add { dn, .. } | Step::Rename { to: dn, .. }, None | Some(code::SUCCESS)) =
            (step, result)
        {
            self.made.push(dn);
            self.has_made_any = true;
        }
    }

    pub(super) async fn clean_up(&mut self) {
        // A counter of numbers stays, since a client may have drawn from it meanwhile.
        let is_counter = |dn: &Dn| {
            dn.rdn()
                .iter()
                .any(|(_, name)| name.starts_with("scim2ldap-next-"))
        };
        let made = needs::distinct(self.made.iter().filter(|dn| !is_counter(dn)));
        let mut is_clean = true;
        for dn in made.iter().rev() {
            if let Err(error) = self.remove(dn).await {
                is_clean = false;
                self.exam.lacks_rights |= error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS);
                let message = format!("Probe: could not remove {dn}: {error}.");
                self.exam.report.fail(
                    "cleanup",
                    message,
                    "Delete that entry, and take it out of any group.",
                );
            }
        }
        if is_clean && self.has_made_any {
            self.exam
                .report
                .pass("cleanup", "Probe: its entries are removed.");
        }
    }

    async fn remove(&mut self, dn: &Dn) -> Result<(), Error> {
        let references = self
            .exam
            .mapping
            .types
            .iter()
            .flat_map(|resource_type| &resource_type.references);
        let keys: Vec<AttributeName> = references
            .filter_map(|reference| reference.by.clone())
            .collect();
        let left_groups = match self.exam.searcher.entry(dn, Filter::Always, &keys).await? {
            Some(entry) => self.leave_groups(&entry).await,
            None => Ok(()),
        };
        // Also an entry that the account cannot see may exist.
        match self
            .execute(Step::Delete {
                dn: dn.clone(),
                held: Default::default(),
            })
            .await
        {
            Err(error) if error.code() != Some(code::NO_SUCH_OBJECT) => Err(error),
            _ => left_groups,
        }
    }

    /// It may have joined default groups, and only Active Directory always drops a deleted member.
    async fn leave_groups(&mut self, entry: &Entry) -> Result<(), Error> {
        let is_left_behind =
            |by: &Option<AttributeName>| by.is_some() || !self.exam.server.is_active_directory();
        let Some(reference) = self
            .exam
            .mapping
            .membership()
            .filter(|reference| is_left_behind(&reference.by))
        else {
            return Ok(());
        };
        let base = &self.exam.gateway.directory().settings().base_dn;
        for key in reference.current_keys(entry) {
            for group in self
                .exam
                .searcher
                .search(&Search::subtree(base, reference.holding(&key), &[]))
                .await?
            {
                self.execute(reference.modify(&group.dn, Vec::new(), vec![key.clone()]))
                    .await?;
            }
        }
        Ok(())
    }
}
