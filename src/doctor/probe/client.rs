//! The probe as a client of the gateway: it sends each write, and reports how the step ended.

use std::fmt::Display;
use std::sync::Arc;

use serde_json::Value;
use tokio_util::sync::CancellationToken;

use super::clean_up::CreatedEntries;
use crate::directory::{Action, code};
use crate::doctor::server_check::ServerCheck;
use crate::gateway::{Caller, WriteTarget, Written};
use crate::ldap::{AttributeName, Entry, Filter, identifier};
use crate::mapping::ResourceMapping;
use crate::scim::normalize::{self, Skipped};
use crate::scim::patch::{self, Operation};
use crate::scim::{BASE_PATH, Query, Resource};

pub const CHECK: &str = "probe";

/// One run of the probe. A `step` names what is tried, in words that fit after "could not".
pub struct Probe<'c, 'a> {
    pub check: &'c mut ServerCheck<'a>,
    pub created: CreatedEntries,
    interruption: &'c CancellationToken,
}

/// A user or a group that the probe has created.
pub struct ProbeResource<'a> {
    pub resource_type: &'a ResourceMapping,
    pub id: String,
}

/// The probe ends early. The reason has been reported.
pub struct Stopped;

enum Write<'r, 'a> {
    Create(&'a ResourceMapping, Resource),
    Patch(&'r ProbeResource<'a>, Vec<Operation<'a>>),
    Delete(&'r ProbeResource<'a>),
}

impl<'c, 'a> Probe<'c, 'a> {
    pub fn new(check: &'c mut ServerCheck<'a>, interruption: &'c CancellationToken) -> Self {
        Self {
            check,
            created: CreatedEntries::default(),
            interruption,
        }
    }

    pub async fn create(
        &mut self,
        resource_type: &'a ResourceMapping,
        body: &Value,
    ) -> Result<ProbeResource<'a>, Stopped> {
        let step = format!("create a {}", resource_type.name().to_lowercase());
        let resource = normalize::resource(&resource_type.scim, body, &mut Skipped::default())
            .map_err(|error| self.stop(&step, error))?;

        let written = self
            .send(&step, Write::Create(resource_type, resource))
            .await?;
        Ok(ProbeResource {
            resource_type,
            id: written.id.to_string(),
        })
    }

    pub async fn patch(
        &mut self,
        step: &str,
        resource: &ProbeResource<'a>,
        changes: Vec<(&str, patch::Action)>,
    ) -> Result<(), Stopped> {
        let mut operations = Vec::new();
        for (path, action) in changes {
            let operation = Operation::on(&resource.resource_type.scim, path, action);
            operations.push(operation.map_err(|error| self.stop(step, error))?);
        }

        self.send(step, Write::Patch(resource, operations)).await?;
        Ok(())
    }

    pub async fn delete(&mut self, resource: &ProbeResource<'a>) -> Result<(), Stopped> {
        let step = format!("delete the {}", resource.noun());
        self.send(&step, Write::Delete(resource)).await?;
        Ok(())
    }

    /// Finds the resource's entry by its id, since renames and moves change its DN.
    pub async fn read_entry(
        &mut self,
        resource: &ProbeResource<'_>,
        attributes: &[AttributeName],
    ) -> Result<Entry, Stopped> {
        let step = format!("find the {}", resource.noun());
        let filter = match identifier::parse(&resource.id) {
            Some(id) => resource.resource_type.ids.filter(id),
            None => Filter::Never,
        };

        for search in resource.resource_type.searches(filter, attributes) {
            match self.check.searcher.any(&search).await {
                Ok(Some(entry)) => return Ok(entry),
                Ok(None) => {}
                Err(error) => return Err(self.stop(&step, error)),
            }
        }
        Err(self.stop(&step, "a search by its id finds nothing"))
    }

    pub fn pass(&mut self, step: &str) {
        self.check.report.pass(CHECK, format!("Probe: {step}."));
    }

    /// Reports that the step failed.
    pub fn stop(&mut self, step: &str, reason: impl Display) -> Stopped {
        let message = format!("Probe: could not {step}: {reason}.");
        if self.check.lacks_rights {
            self.check.deny(CHECK, message);
        } else {
            let fix = "Mend that and run it again: the later steps were not tried.";
            self.check.report.fail(CHECK, message, fix);
        }
        Stopped
    }

    async fn send(&mut self, step: &str, write: Write<'_, 'a>) -> Result<Written, Stopped> {
        if self.interruption.is_cancelled() {
            return Err(self.stop(step, "doctor was interrupted"));
        }

        // The gateway needs a connection, and the pool may have only the one that the check holds.
        self.check.searcher.release();
        let caller = Caller::default();
        let base_url: Arc<str> = BASE_PATH.into();
        let query = Query::default();
        let mut session = self.check.gateway.session(&caller, &base_url, None);
        let outcome = match write {
            Write::Create(resource_type, resource) => {
                session.create(resource_type, resource.into(), &query).await
            }
            Write::Patch(resource, operations) => {
                let target = resource.target();
                session.patch(target, operations.into(), Some(&query)).await
            }
            Write::Delete(resource) => session.delete(resource.target()).await,
        };

        for operation in session.into_trace().ldap.operations {
            self.check.lacks_rights |= operation.code == Some(code::INSUFFICIENT_ACCESS_RIGHTS);
            if let Action::Write(write) = operation.action {
                self.created.record(write, operation.code);
            }
        }

        let written =
            outcome.map_err(|error| self.stop(step, error.detail.trim_end_matches('.')))?;
        self.pass(step);
        Ok(written)
    }
}

impl<'a> ProbeResource<'a> {
    /// "user" or "group".
    pub fn noun(&self) -> String {
        self.resource_type.name().to_lowercase()
    }

    fn target(&self) -> WriteTarget<'_, 'a> {
        WriteTarget {
            resource_type: self.resource_type,
            id: &self.id,
            if_match: None,
        }
    }
}
