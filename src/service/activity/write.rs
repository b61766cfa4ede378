//! What each write of a request did, or would have done.

use uuid::Uuid;

use super::size::size_of_step;
use crate::api::WriteAttempt;
use crate::ldap::{Dn, Step};
use crate::mapping::Summary;
use crate::scim::Error;

/// The most memory that the steps of one request's writes may take.
const MAX_STEP_BYTES: usize = 256 << 10;

/// The writes of one request, of which a Bulk request has many.
#[derive(Clone, Default)]
pub struct Writes {
    pub all: Vec<Write>,
    step_bytes: usize,
}

/// One attempt to write. It does not implement `Debug`, because its steps hold secrets.
#[derive(Clone)]
pub struct Write {
    pub method: String,
    pub resource_type: Option<String>,
    pub id: Option<Uuid>,
    pub dn: Option<Dn>,
    /// The `userName` or `displayName` that a create asked for.
    pub requested_name: Option<String>,
    /// What the request asked `active` to become.
    pub asked_active: Option<bool>,
    pub summary: Summary,
    /// In a preview, the error that a live client would have got.
    pub error: Option<Error>,
    pub is_preview: bool,
    /// Whether the directory, or in a preview the simulation, accepted a step.
    pub has_written: bool,
    /// Whether a step was refused or never answered.
    pub has_failed_step: bool,
    /// The accepted steps. `None` if they were too large to keep.
    pub steps: Option<Vec<Step>>,
}

impl Writes {
    pub fn push(&mut self, attempt: &WriteAttempt<'_>, is_preview: bool) {
        let record = attempt.record;
        let (steps, error) = match &record.previewed {
            Some(steps) => (steps, record.previewed_error.as_ref()),
            None => (&record.journal.done, attempt.error),
        };

        let step_bytes = self.step_bytes + steps.iter().map(size_of_step).sum::<usize>();
        let mut kept_steps = None;
        if step_bytes <= MAX_STEP_BYTES {
            self.step_bytes = step_bytes;
            kept_steps = Some(steps.clone());
        }

        self.all.push(Write {
            method: attempt.method.to_owned(),
            resource_type: attempt.resource_type.map(str::to_owned),
            id: record.id.or(attempt.asked.account),
            asked_active: attempt.asked.active,
            dn: record.dn.clone(),
            requested_name: record.requested_name.clone(),
            summary: record.summary.clone(),
            error: error.cloned(),
            is_preview,
            has_written: !steps.is_empty(),
            has_failed_step: !record.journal.failed.is_empty(),
            steps: kept_steps,
        });
    }

    /// An estimate of the memory that the writes hold.
    pub(super) fn size(&self) -> usize {
        /// A generous guess at a write's DN, names and error.
        const TEXT_BYTES: usize = 1024;

        self.step_bytes + self.all.len() * (size_of::<Write>() + TEXT_BYTES)
    }
}

impl Write {
    pub fn is_of_person(&self) -> bool {
        self.resource_type.as_deref() == Some("User")
    }

    /// Whether some of the write stands. A request that fails can have effects, as a disable does.
    pub fn has_effect(&self) -> bool {
        !self.summary.effects.is_empty() || (self.has_written && self.error.is_none())
    }
}
