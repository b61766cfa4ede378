//! Keeps references true through renames and deletes. Only Active Directory always does that itself;
//! elsewhere a stale name would pass its memberships to whoever gets that name next.

use std::collections::HashSet;

use crate::directory::{self, code};
use crate::gateway::call::Call;
use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind, Entry, Filter, Search, Step};
use crate::mapping::{Mark, Reference, ResourceMapping};
use crate::scim::Error;

/// An overlay may be mending the same values, and holders may move meanwhile.
const ROUNDS: usize = 4;

impl<'g> Call<'g> {
    /// Follows up a plan that has renamed `original`.
    pub(super) async fn finish_rename(
        &mut self,
        resource_type: &'g ResourceMapping,
        original: &Entry,
        drafted: Entry,
    ) -> Result<(), Error> {
        // Another gateway may have renamed it again since.
        let current = if self.request.is_dry_run {
            Some(drafted)
        } else {
            self.read_names(resource_type, original).await?
        };
        let Some(entry) = current else {
            return Ok(());
        };
        if resource_type.marks.0.is_some() {
            return self.settle_rename(resource_type, &entry).await.map(drop);
        }
        for (owner, reference) in self.unkept_links(resource_type).await? {
            if let Some(old) = reference.key_of(original) {
                self.follow_rename(owner, reference, &old, &entry).await?;
            }
        }
        Ok(())
    }

    /// Points the references to the entry's former names at its present one, and then drops the
    /// marks that record those. Returns whether there were any.
    pub(super) async fn settle_rename(
        &mut self,
        resource_type: &'g ResourceMapping,
        entry: &Entry,
    ) -> Result<bool, Error> {
        let former: Vec<Bytes> = resource_type
            .marks
            .all(entry, &Mark::Was)
            .map(|name| Mark::Was.value(name))
            .collect();
        let Some(marks) = resource_type
            .marks
            .0
            .as_ref()
            .filter(|_| !former.is_empty())
        else {
            return Ok(false);
        };
        for (owner, reference) in self.unkept_links(resource_type).await? {
            for old in reference.former_keys(entry, &resource_type.marks) {
                self.follow_rename(owner, reference, &old, entry).await?;
            }
        }
        let unmark = Step::modify(
            &entry.dn,
            [Edit::new(EditKind::Values, marks, former, Vec::new())]
                .into_iter()
                .collect(),
        );
        match unmark {
            Some(step) => Ok(self.tolerating_races(&step).await.map(|()| true)?),
            None => Ok(true),
        }
    }

    /// The steps that remove the references to an entry from the resources in scope.
    pub(super) async fn unlinking_steps(
        &mut self,
        resource_type: &'g ResourceMapping,
        entry: &Entry,
    ) -> Result<Vec<Step>, Error> {
        let mut steps = Vec::new();
        for (owner, reference) in self
            .unkept_links(resource_type)
            .await?
            .into_iter()
            .filter(|(owner, _)| !owner.is_read_only)
        {
            for key in reference.keys_of(entry, &resource_type.marks) {
                let holders = self
                    .search(
                        owner,
                        reference.holding(&key).and(owner.filter.clone()),
                        &[],
                    )
                    .await?;
                steps.extend(
                    holders
                        .iter()
                        .filter(|holder| holder.dn != entry.dn)
                        .map(|holder| reference.modify(&holder.dn, Vec::new(), vec![key.clone()])),
                );
            }
        }
        Ok(steps)
    }

    /// After a delete: those outside the scope, and any that came meanwhile. The entry is gone, so
    /// a failure here can only be logged.
    pub(super) async fn sweep_references(
        &mut self,
        resource_type: &'g ResourceMapping,
        entry: &Entry,
    ) {
        let sweep = async {
            for (owner, reference) in self.unkept_links(resource_type).await? {
                for key in reference.keys_of(entry, &resource_type.marks) {
                    self.redirect(owner, reference, &key, None).await?;
                }
            }
            Ok::<(), Error>(())
        };
        if let Err(error) = sweep.await {
            tracing::warn!(dn = ?entry.dn.to_string(), error = ?error.detail,
                "references to a deleted entry may be left");
        }
    }

    /// The links to this type whose values the server leaves as they are.
    pub(super) async fn unkept_links(
        &mut self,
        resource_type: &'g ResourceMapping,
    ) -> Result<Vec<(&'g ResourceMapping, &'g Reference)>, Error> {
        let keeps_dns = self.server_for(resource_type).await?.is_active_directory();
        Ok(self
            .mapping
            .references_to(resource_type)
            .map(|(owner, reference)| (owner, &**reference))
            .filter(|(_, reference)| !keeps_dns || reference.by.is_some())
            .collect())
    }

    async fn read_names(
        &mut self,
        resource_type: &'g ResourceMapping,
        original: &Entry,
    ) -> Result<Option<Entry>, Error> {
        let references = self.unkept_links(resource_type).await?;
        let attributes: Vec<AttributeName> = references
            .iter()
            .flat_map(|(_, reference)| &reference.by)
            .chain(&resource_type.marks.0)
            .cloned()
            .collect();
        self.find(
            resource_type,
            resource_type.id_of(original)?,
            Filter::Always,
            &attributes,
        )
        .await
    }

    /// A name that an entry has again, be it this one or another, keeps its references.
    async fn follow_rename(
        &mut self,
        owner: &ResourceMapping,
        reference: &Reference,
        old: &Bytes,
        entry: &Entry,
    ) -> Result<(), Error> {
        let is_in_use = match (&reference.by, Dn::from_bytes(old)) {
            (Some(by), _) => {
                let namesakes = self
                    .searcher
                    .search(&Search::subtree(
                        self.base_dn(),
                        Filter::equal(by, old),
                        std::slice::from_ref(by),
                    ))
                    .await?;
                namesakes
                    .iter()
                    .any(|namesake| namesake.values(by).contains(old))
            }
            (None, Some(dn)) => self
                .searcher
                .entry(&dn, Filter::Always, &[])
                .await?
                .is_some(),
            (None, None) => true,
        };
        if is_in_use && !self.request.is_dry_run {
            Ok(())
        } else {
            self.redirect(owner, reference, old, reference.key_of(entry))
                .await
        }
    }

    /// Holders outside the scope are mended as far as the gateway's rights go.
    async fn redirect(
        &mut self,
        owner: &ResourceMapping,
        reference: &Reference,
        old: &Bytes,
        new: Option<Bytes>,
    ) -> Result<(), Error> {
        let server = self.searcher.server().await?;
        // A DN means the same everywhere. A bare name may mean someone else in another tree.
        let base = if reference.by.is_some() {
            self.base_dn()
        } else {
            &server.naming_context
        };
        let mut refused = HashSet::new();
        for _ in 0..ROUNDS {
            let mut holders = self
                .searcher
                .search(&Search::subtree(base, reference.holding(old), &[]))
                .await?;
            holders.retain(|holder| !refused.contains(&holder.dn));
            if holders.is_empty() {
                return Ok(());
            }
            for holder in holders {
                let has_new = self
                    .held(&holder.dn, reference, new.as_slice(), false)
                    .await?
                    .contains(&true);
                let step = reference.modify(
                    &holder.dn,
                    new.clone().filter(|_| !has_new).into_iter().collect(),
                    vec![old.clone()],
                );
                match self.tolerating_races(&step).await {
                    Err(error @ directory::Error::Refused(_))
                        if !owner.contains(&holder.dn) || owner.is_read_only =>
                    {
                        tracing::warn!(holder = ?holder.dn.to_string(), error = ?error.to_string(),
                            "an entry outside the scope keeps a stale reference");
                        refused.insert(holder.dn);
                    }
                    outcome => outcome?,
                }
            }
            if self.request.is_dry_run {
                return Ok(());
            }
        }
        Err(directory::Error::Raced.into())
    }

    async fn tolerating_races(&mut self, step: &Step) -> Result<(), directory::Error> {
        match self.searcher.step(step).await {
            Err(error)
                if error.code().is_some_and(|code| {
                    [
                        code::NO_SUCH_ATTRIBUTE,
                        code::ATTRIBUTE_OR_VALUE_EXISTS,
                        code::NO_SUCH_OBJECT,
                    ]
                    .contains(&code)
                }) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }
}
