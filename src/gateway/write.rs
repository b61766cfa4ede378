//! Turns each write request into jobs, and runs them under the resource's lock.

mod guard;
mod request;
mod retry;
mod runner;

use std::hash::Hash;
use std::time::Duration;

use tokio::sync::MutexGuard;
use uuid::Uuid;

pub use guard::WriteGuard;
pub use request::{Parsed, WriteRecord, WriteTarget, Written};
pub use runner::Runner;

use super::caller::Access;
use super::finder::not_found;
use super::plan::{Change, Findings, Job};
use super::read::{View, represent, represent_by_id};
use crate::ldap::identifier;
use crate::mapping::OnDelete;
use crate::scim::patch::{Action, Operation};
use crate::scim::{Error, ErrorKind, Query, Resource};

/// Carries out one write request.
pub struct Writer<'a, 'g> {
    pub runner: Runner<'a, 'g>,
    /// How long to wait for earlier writes to the same resource.
    pub lock_timeout: Duration,
}

impl<'g> Writer<'_, 'g> {
    pub async fn create(
        &mut self,
        parsed: Parsed<Resource>,
        query: &Query,
    ) -> Result<Written, Error> {
        let resource_type = self.runner.resource_type;
        let context = self.runner.context;
        context
            .caller
            .require(Access::Write, resource_type.name())?;
        self.runner.findings.skipped = parsed.skipped;
        let resource = parsed.value?;

        let name = ["userName", "displayName"]
            .iter()
            .find_map(|name| resource.get(*name)?.as_str());
        let _lock = self.lock(name.map(str::to_lowercase)).await?;

        let view = View::new(resource_type, context.caller, query);
        let job = Job::Create {
            resource: &resource,
            read_back: &view.selection.attributes,
        };
        let Some(entry) = self.runner.run(&job).await? else {
            return Ok(Written::default());
        };

        let id = resource_type.id_of(&entry)?;
        self.runner.findings.id = Some(id);
        let representation = represent(self.runner.finder, context, &entry, &view).await?;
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
        self.runner.findings.skipped = parsed.skipped;
        let if_match = target.if_match;

        let outcome = match &parsed.value {
            Ok(change) => self
                .runner
                .run(&Job::Update {
                    id,
                    change,
                    if_match,
                })
                .await
                .map(drop),
            Err(error) => Err(error.clone()),
        };
        if let Err(error) = outcome {
            if !parsed.asks_to_disable || !spares_the_disable(&error) {
                return Err(error);
            }
            self.runner.run(&Job::Disable { id, if_match }).await?;
            return Err(despite_disable(error));
        }

        let Some(query) = query else {
            return Ok(Written {
                id,
                representation: None,
            });
        };
        let runner = &mut self.runner;
        let representation = represent_by_id(
            runner.finder,
            runner.context,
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

        if self.runner.is_hidden(id).await? {
            // This may be the retry of a retirement that broke off at its very end.
            if resource_type.retires() {
                self.runner.run(&Job::KeepRetired { id }).await?;
            }
            return Err(not_found(resource_type, &id.to_string()));
        }

        if resource_type.on_delete == OnDelete::Delete {
            self.runner.run(&Job::Remove { id, if_match }).await?;
        } else {
            // The disable comes first and stands alone, whatever becomes of the rest.
            self.runner.run(&Job::Disable { id, if_match }).await?;
            self.finish_deprovisioning(id)
                .await
                .map_err(despite_disable)?;
        }
        Ok(Written {
            id,
            representation: None,
        })
    }

    /// Ends the request, and returns what its planning found.
    pub fn into_findings(self) -> Findings {
        self.runner.findings
    }

    /// The part of a DELETE that follows the disable.
    async fn finish_deprovisioning(&mut self, id: Uuid) -> Result<(), Error> {
        let resource_type = self.runner.resource_type;

        if resource_type.retires() {
            self.runner.run(&Job::Retire { id }).await?;
            self.runner.run(&Job::KeepRetired { id }).await?;
        } else if resource_type.disabled_container.is_some() {
            // An update that says `active: false` moves the entry into that container.
            let disable =
                Operation::on(&resource_type.scim, "active", Action::Replace(false.into()))?;
            let change = &Change::Patch(vec![disable]);
            self.runner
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
        self.runner.findings.id = id;

        self.runner
            .context
            .caller
            .require(Access::Write, target.resource_type.name())?;
        id.ok_or_else(|| not_found(target.resource_type, target.id))
    }

    /// Waits until the other writes with this key have ended.
    async fn lock(&mut self, key: impl Hash) -> Result<MutexGuard<'g, ()>, Error> {
        self.runner.finder.searcher.release();
        self.runner.coordination.lock(key, self.lock_timeout).await
    }
}

/// Whether a disable alone could still be made after a request has failed with this error. A client
/// sends the whole request again after an outage.
fn spares_the_disable(error: &Error) -> bool {
    !matches!(
        error.kind,
        ErrorKind::NotFound
            | ErrorKind::VersionMismatch
            | ErrorKind::Unsupported
            | ErrorKind::Unavailable
    )
}

fn despite_disable(error: Error) -> Error {
    Error {
        detail: format!(
            "The account is disabled, but the rest of the request failed. {}",
            error.detail
        ),
        ..error
    }
}
