//! Turns each write request into jobs, and runs them under the resource's lock.

mod guard;
mod invitation;
mod request;
mod retry;
mod write_loop;

use std::hash::Hash;
use std::time::Duration;

use secrecy::SecretString;
use tokio::sync::MutexGuard;
use uuid::Uuid;

pub use guard::{Counts, GuardedWrite, WriteGuard};
pub use invitation::Acceptance;
pub use request::{Parsed, PlanObserver, WriteRecord, WriteTarget, Written};
pub use write_loop::WriteLoop;

use super::caller::Access;
use super::finder::not_found;
use super::leavers::Cleanup;
use super::link::Invitation;
use super::plan::{Change, Creation, Job, PlanningNotes};
use super::read::{View, represent, represent_by_id};
use super::reversal::{Reversal, Verdict};
use crate::ldap::identifier;
use crate::mapping::{OnDelete, keep_one_role};
use crate::scim::patch::{Action, Operation};
use crate::scim::{Error, ErrorKind, Query, Resource};

/// Carries out one write request.
pub struct Writer<'a, 'g> {
    pub write_loop: WriteLoop<'a, 'g>,
    /// How long to wait for earlier writes to the same resource.
    pub lock_timeout: Duration,
}

impl<'g> Writer<'_, 'g> {
    pub async fn create(
        &mut self,
        parsed: Parsed<Resource>,
        query: &Query,
    ) -> Result<Written, Error> {
        let resource_type = self.write_loop.resource_type;
        let context = self.write_loop.context;
        context
            .caller
            .require(Access::Write, resource_type.name())?;
        self.write_loop.notes.skipped = parsed.skipped;
        let mut resource = parsed.value?;
        keep_one_role(
            resource_type,
            &mut resource,
            &mut self.write_loop.notes.skipped,
        );

        let name = ["userName", "displayName"]
            .iter()
            .find_map(|name| resource.get(*name)?.as_str());
        let _lock = self.lock(name.map(str::to_lowercase)).await?;

        let mut view = View::new(resource_type, context.caller, query);
        let job = Job::Create(Creation {
            resource: &resource,
            read_back: &view.selection.attributes,
        });
        let Some(entry) = self.write_loop.run(&job).await? else {
            return Ok(Written::default());
        };

        let id = resource_type.id_of(&entry)?;
        self.write_loop.notes.id = Some(id);
        invitation::finish_first_link(&mut self.write_loop, id).await;
        if self.write_loop.notes.is_in_no_group {
            view.selection
                .back_references
                .retain(|back| !back.reference.is_multi_valued);
        }
        let representation = represent(self.write_loop.finder, context, &entry, &view).await?;
        Ok(Written {
            id,
            representation: Some(representation),
        })
    }

    /// Applies a PUT or a PATCH. With a query, the resource is read back as that projects it.
    pub async fn update(
        &mut self,
        target: WriteTarget<'_, 'g>,
        parsed: Parsed<Change<'g>>,
        query: Option<&Query>,
    ) -> Result<Written, Error> {
        let id = self.authorize(target)?;
        let _lock = self.lock(id).await?;
        self.write_loop.notes.skipped = parsed.skipped;

        if parsed.asks_to_disable {
            self.disable_and_update(id, target.if_match, parsed.value)
                .await?;
        } else {
            let change = &parsed.value?;
            self.write_loop
                .run(&Job::Update {
                    id,
                    change,
                    if_match: target.if_match,
                })
                .await?;
            invitation::finish_first_link(&mut self.write_loop, id).await;
        }

        let Some(query) = query else {
            return Ok(Written {
                id,
                representation: None,
            });
        };
        let write_loop = &mut self.write_loop;
        let representation = represent_by_id(
            write_loop.finder,
            write_loop.context,
            target.resource_type,
            id,
            query,
        )
        .await?;
        Ok(Written {
            id,
            representation: Some(representation),
        })
    }

    /// Does what the type's `on_delete` says.
    pub async fn delete(&mut self, target: WriteTarget<'_, 'g>) -> Result<Written, Error> {
        let WriteTarget {
            resource_type,
            if_match,
            ..
        } = target;
        let id = self.authorize(target)?;
        let _lock = self.lock(id).await?;

        if self.write_loop.is_hidden(id).await? {
            // This may be the retry of a retirement that broke off at its very end.
            let job = if resource_type.retires() {
                Job::RevokeLateGrants { id }
            } else {
                Job::Disable { id, if_match }
            };
            self.write_loop.run(&job).await?;
            return Err(not_found(resource_type, &id.to_string()));
        }

        if resource_type.on_delete == OnDelete::Delete {
            self.write_loop.run(&Job::Remove { id, if_match }).await?;
        } else if resource_type.retires() && !resource_type.is_account() {
            self.retire(id, if_match).await?;
        } else {
            // The disable comes first and stands alone, whatever becomes of the rest.
            self.disable(id, if_match).await?;
            self.finish_deprovisioning(id)
                .await
                .map_err(despite_disable)?;
        }
        Ok(Written {
            id,
            representation: None,
        })
    }

    pub async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<Vec<Verdict>, Error> {
        let _lock = self.lock(reversal.entry.id.unwrap_or_default()).await?;
        let outcome = self.write_loop.run(&Job::Revert(reversal)).await;

        let notes = &mut self.write_loop.notes;
        match outcome {
            Ok(Some(added)) => notes.id = self.write_loop.resource_type.ids.read(&added),
            Ok(None) => {}
            // Only an administrator reads this error, so it may name any entry.
            Err(mut error) => {
                for warning in notes.warnings.drain(..) {
                    error.detail = format!("{} {warning}", error.detail);
                }
                return Err(error);
            }
        }
        Ok(std::mem::take(&mut notes.verdicts))
    }

    pub async fn clean_up(&mut self, id: Uuid, cleanup: Cleanup) -> Result<(), Error> {
        let _lock = self.lock(id).await?;
        let job = match cleanup {
            Cleanup::Purge(rule) => Job::Purge { id, rule },
            Cleanup::ExpireShadow => Job::ExpireShadow { id },
        };
        self.write_loop.run(&job).await?;
        Ok(())
    }

    pub async fn invite(&mut self, id: Uuid) -> Result<Invitation, Error> {
        let _lock = self.lock(id).await?;
        invitation::invite(&mut self.write_loop, id).await
    }

    /// It takes the lock because an attempt with a refused password removes the link's mark briefly.
    pub async fn logins(&mut self, invitation: &Invitation) -> Result<Vec<String>, Error> {
        let _lock = self.lock(invitation.account).await?;
        invitation::logins(&mut self.write_loop, invitation).await
    }

    pub async fn accept(
        &mut self,
        invitation: &Invitation,
        password: &SecretString,
    ) -> Result<Acceptance, Error> {
        let _lock = self.lock(invitation.account).await?;
        invitation::accept(&mut self.write_loop, invitation, password).await
    }

    /// Ends the request, and returns what its planning found.
    pub fn into_notes(self) -> PlanningNotes {
        self.write_loop.notes
    }

    /// Disables the account by a plan of its own, which nothing else in the request can prevent, and
    /// then applies the rest.
    async fn disable_and_update(
        &mut self,
        id: Uuid,
        if_match: Option<&str>,
        change: Result<Change<'g>, Error>,
    ) -> Result<(), Error> {
        let resource_type = self.write_loop.resource_type;
        self.disable(id, if_match).await?;
        if self.write_loop.notes.is_hidden {
            return Err(not_found(resource_type, &id.to_string()));
        }

        let change = &change.map_err(despite_disable)?;
        let is_done = change.names_only_active()
            && resource_type.disabled_container.is_none()
            && self.write_loop.notes.skipped.names().is_empty();
        if !is_done {
            // The disable has met the condition, and has changed the version.
            let if_match = if self.write_loop.has_written {
                None
            } else {
                if_match
            };
            self.write_loop
                .run(&Job::Update {
                    id,
                    change,
                    if_match,
                })
                .await
                .map_err(despite_disable)?;
        }
        Ok(())
    }

    /// The flag and the expiry go in one write. If the directory refuses that, they go one by one.
    async fn disable(&mut self, id: Uuid, if_match: Option<&str>) -> Result<(), Error> {
        self.write_loop.run(&Job::Disable { id, if_match }).await?;
        if self.write_loop.notes.has_omitted_shadow {
            let expiry = self.write_loop.run(&Job::ExpireShadow { id }).await;
            expiry.map_err(|error| Error {
                detail: format!(
                    "The account is disabled, but its shadowExpire could not be set, so its SSH \
                     keys still work. {}",
                    error.detail
                ),
                ..error
            })?;
        }
        Ok(())
    }

    async fn retire(&mut self, id: Uuid, if_match: Option<&str>) -> Result<(), Error> {
        self.write_loop.run(&Job::Retire { id, if_match }).await?;
        self.write_loop.run(&Job::RevokeLateGrants { id }).await?;
        Ok(())
    }

    /// The part of a DELETE that follows the disable.
    async fn finish_deprovisioning(&mut self, id: Uuid) -> Result<(), Error> {
        let resource_type = self.write_loop.resource_type;

        if resource_type.retires() {
            self.retire(id, None).await?;
        } else if resource_type.disabled_container.is_some() {
            // An update that says `active: false` moves the entry into that container.
            let disable =
                Operation::on(&resource_type.scim, "active", Action::Replace(false.into()))?;
            let change = &Change::Patch(vec![disable]);
            self.write_loop
                .run(&Job::Update {
                    id,
                    change,
                    if_match: None,
                })
                .await?;
        }
        Ok(())
    }

    /// Checks the caller's scope, and returns the target's id.
    fn authorize(&mut self, target: WriteTarget<'_, 'g>) -> Result<Uuid, Error> {
        let id = identifier::parse(target.id);
        self.write_loop.notes.id = id;

        self.write_loop
            .context
            .caller
            .require(Access::Write, target.resource_type.name())?;
        id.ok_or_else(|| not_found(target.resource_type, target.id))
    }

    /// Waits until the other writes with this key have ended.
    async fn lock(&mut self, key: impl Hash) -> Result<MutexGuard<'g, ()>, Error> {
        self.write_loop.finder.searcher.release();
        self.write_loop
            .coordination
            .lock(key, self.lock_timeout)
            .await
    }
}

fn despite_disable(error: Error) -> Error {
    // This kind says that the disable has no effect.
    if error.kind == ErrorKind::Unsupported {
        return error;
    }
    Error {
        detail: format!(
            "The account is disabled, but the rest of the request failed. {}",
            error.detail
        ),
        ..error
    }
}
