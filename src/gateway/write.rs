//! POST, PUT, PATCH and DELETE. A write is always: read fresh, draft a plan, check it, execute it,
//! and start again if another writer got in between.

mod allocate;
mod create;
mod delete;
mod naming;
mod password;
mod protect;
mod references;
mod repair;
mod retry;
mod roles;
mod update;

use serde_json::Value;
use tokio::sync::MutexGuard;
use uuid::Uuid;

use super::call::Call;
use super::find::not_found;
use super::read::View;
use super::{Access, Attempt, Reply};
use crate::ldap::{Dn, Entry, Filter, identifier};
use crate::mapping::{Draft, Reference, ResourceMapping};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, ErrorKind, Query, ScimType, version};
pub use password::random as random_password;
use retry::Retry;

pub struct Order<'a, 'g> {
    pub method: &'a str,
    pub resource_type: &'g ResourceMapping,
    pub id: Option<&'a str>,
    pub query: &'a str,
    pub body: &'a Value,
    pub if_match: Option<&'a str>,
}

/// What is known of the write in progress, for whoever oversees it.
#[derive(Default)]
pub struct Progress {
    id: Option<Uuid>,
    dn: Option<Dn>,
    /// The removals that the plan in the making holds.
    planned: usize,
    admitted: usize,
    done: usize,
}

impl<'g> Call<'g> {
    pub async fn write(&mut self, order: &Order<'_, 'g>) -> Result<Reply, Error> {
        let outcome = {
            // Also a write that changes nothing has read something newer than the cache may hold.
            let _writing = self.gateway.coordination.writing();
            self.carry_out(order).await
        };
        let (progress, journal) = (
            std::mem::take(&mut self.progress),
            std::mem::take(&mut self.searcher.journal),
        );
        let room = Skipped::MOST.saturating_sub(self.trace.skipped.len());
        self.trace.skipped.extend(
            std::mem::take(&mut self.skipped)
                .names()
                .iter()
                .take(room)
                .cloned(),
        );
        if let Some(oversight) = &self.request.oversight {
            oversight.record(&Attempt {
                method: order.method,
                resource_type: order.resource_type.name(),
                id: progress
                    .id
                    .or(order.id.and_then(identifier::parse))
                    .map(|id| id.to_string()),
                dn: progress.dn.as_ref(),
                done: &journal.done,
                failed: &journal.failed,
                unused_removals: progress.admitted.saturating_sub(progress.done),
                status: outcome
                    .as_ref()
                    .map_or_else(|error| error.status(), |reply| reply.status),
                error: outcome.as_ref().err(),
            });
        }
        outcome
    }

    async fn carry_out(&mut self, order: &Order<'_, 'g>) -> Result<Reply, Error> {
        self.caller
            .require(Access::Write, order.resource_type.name())?;
        let Some(written_id) = order.id else {
            return Box::pin(self.create(order)).await;
        };
        let id = identifier::parse(written_id)
            .ok_or_else(|| not_found(order.resource_type, written_id))?;
        let _lock = self.lock(id).await?;
        match order.method {
            "DELETE" => Box::pin(self.delete(order, id)).await,
            _ => Box::pin(self.update(order, id)).await,
        }
    }

    async fn lock(&mut self, key: impl std::hash::Hash) -> Result<MutexGuard<'g, ()>, Error> {
        self.searcher.release();
        self.gateway
            .coordination
            .lock(key, self.gateway.directory.settings().queue_timeout)
            .await
    }

    /// The entry with all that a draft needs.
    async fn read_for_draft(
        &mut self,
        resource_type: &ResourceMapping,
        id: Uuid,
        scope: Filter,
    ) -> Result<Entry, Error> {
        let server = self.server_for(resource_type).await?;
        let found = self
            .find(
                resource_type,
                id,
                scope,
                &Draft::selection(resource_type, &server).attributes,
            )
            .await?;
        let entry = found.ok_or_else(|| not_found(resource_type, &id.to_string()))?;
        (self.progress.id, self.progress.dn, self.progress.planned) =
            (Some(id), Some(entry.dn.clone()), 0);
        Ok(entry)
    }

    /// The same, after finishing a rename that an earlier write broke off.
    async fn read_settled(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        scope: Filter,
    ) -> Result<Entry, Error> {
        let entry = self
            .read_for_draft(resource_type, id, scope.clone())
            .await?;
        if self.settle_rename(resource_type, &entry).await? {
            self.read_for_draft(resource_type, id, scope).await
        } else {
            Ok(entry)
        }
    }

    /// Returns whether the write is conditional. Call it after reading the entry: a change in
    /// between then fails either this check or the draft's own.
    async fn check_version(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<bool, Error> {
        let Some(expected) = if_match.filter(|expected| expected.trim() != "*") else {
            return Ok(false);
        };
        let current = self
            .read_back(resource_type, id, &Query::default())
            .await?
            .etag
            .unwrap_or_default();
        match version::is_named_in(expected, &current) {
            true => Ok(true),
            false => Err(ErrorKind::VersionMismatch.error(format!(
                "The {} has changed: its version is now {current}. Read it again.",
                resource_type.name()
            ))),
        }
    }

    /// Not by the type's filter, which the write may have taken the entry out of.
    async fn read_back(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        query: &Query,
    ) -> Result<Reply, Error> {
        let view = View::new(resource_type, self.caller, query);
        let entry = self
            .find(
                resource_type,
                id,
                Filter::Always,
                &view.selection.attributes,
            )
            .await?;
        self.reply_with(
            200,
            entry.ok_or_else(|| not_found(resource_type, &id.to_string()))?,
            &view,
        )
        .await
    }

    fn refuse_skipped_if_strict(&self) -> Result<(), Error> {
        match self.skipped.names() {
            names @ [_, ..] if self.caller.is_strict => Err(ScimType::InvalidValue.error(format!(
                "The client is set to `strict`, and these are not mapped or name nothing: {}.",
                names.join(", ")
            ))),
            _ => Ok(()),
        }
    }

    /// Checks and executes a draft. `Ok(false)` asks for a new one.
    async fn commit(&mut self, mut draft: Draft<'g>, retry: &mut Retry) -> Result<bool, Error> {
        let (resource_type, original, dn) = (
            draft.resource_type,
            draft.original.clone(),
            draft.entry.dn.clone(),
        );
        let removals = self.progress.planned + usize::from(draft.disables());
        let referring: Vec<&Reference> = self
            .unkept_links(resource_type)
            .await?
            .into_iter()
            .map(|(_, reference)| reference)
            .collect();
        let is_renamed = !draft.is_new()
            && referring
                .iter()
                .any(|reference| reference.key_of(&original) != reference.key_of(&draft.entry));
        // Where references outlive their targets, a new name may already stand in a protected group.
        if is_renamed || (draft.is_new() && !referring.is_empty()) {
            self.refuse_protected(&draft.entry).await?;
        }
        draft.note_former_names(&referring);
        let renamed = is_renamed.then(|| draft.entry.clone());
        let plan = draft.plan();
        if plan.steps.iter().any(|step| step.written_dn().is_some()) && !original.dn.is_root() {
            self.refuse_protected(&original).await?;
        }
        self.admit(removals)?;
        match self.searcher.execute(plan).await {
            Ok(()) => {
                self.progress.done = self.progress.done.max(removals);
                self.progress.dn = Some(dn);
                if let Some(renamed) = renamed {
                    self.finish_rename(resource_type, &original, renamed)
                        .await?;
                }
                Ok(true)
            }
            Err(failure) => {
                if failure.is_partial
                    || matches!(failure.error, crate::directory::Error::OutcomeUnknown(_))
                {
                    self.progress.done = self.progress.admitted;
                }
                retry.after(*failure, resource_type).await.map(|()| false)
            }
        }
    }

    /// A write that starts again, or takes several plans, is admitted only once.
    fn admit(&mut self, removals: usize) -> Result<(), Error> {
        if let Some(oversight) = self
            .request
            .oversight
            .as_ref()
            .filter(|_| removals > self.progress.admitted)
        {
            oversight.admit(removals - self.progress.admitted)?;
            self.progress.admitted = removals;
        }
        Ok(())
    }
}
