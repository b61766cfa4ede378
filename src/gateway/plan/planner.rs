//! The start and the end that all jobs share: reading the entry, and checking the finished draft.

use jiff::Timestamp;
use uuid::Uuid;

use super::planned::{Decision, EarlierAttempts, PlannedWrite, WriteDraft};
use super::{protect, repair};
use crate::gateway::finder::{Finder, not_found};
use crate::gateway::read::{ReadContext, represent_by_id};
use crate::ldap::{Dn, Entry, Filter, Plan};
use crate::mapping::{Draft, Intent, ResourceMapping};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, ErrorKind, Query, ScimType, version};

/// All that one attempt at planning may use.
pub struct Planner<'a, 'g> {
    pub finder: &'a mut Finder<'g>,
    pub context: ReadContext<'g>,
    pub resource_type: &'g ResourceMapping,
    pub earlier: &'a EarlierAttempts,
    pub findings: &'a mut Findings,
}

/// What planning has learned about a request. It is logged also when the request fails.
#[derive(Default)]
pub struct Findings {
    pub id: Option<Uuid>,
    pub dn: Option<Dn>,
    pub skipped: Skipped,
}

impl<'g> Planner<'_, 'g> {
    /// The entry with all that a draft needs, if it matches `scope`.
    pub async fn find_entry(&mut self, id: Uuid, scope: Filter) -> Result<Option<Entry>, Error> {
        let server = self.finder.server_for(self.resource_type).await?;
        let attributes = Draft::selection(self.resource_type, &server).attributes;
        let found = self
            .finder
            .by_id(self.resource_type, id, scope, &attributes)
            .await?;

        if let Some(entry) = &found {
            self.findings.id = Some(id);
            self.findings.dn = Some(entry.dn.clone());
        }
        Ok(found)
    }

    /// Like [`Self::find_entry`], but a missing entry is an error.
    pub async fn read_entry(&mut self, id: Uuid, scope: Filter) -> Result<Entry, Error> {
        let found = self.find_entry(id, scope).await?;
        found.ok_or_else(|| not_found(self.resource_type, &id.to_string()))
    }

    /// The plan that has to run first, if an earlier write broke off while it renamed the entry.
    pub(super) async fn pending_rename(
        &mut self,
        entry: &Entry,
    ) -> Result<Option<Decision>, Error> {
        if self.earlier.has_repaired {
            return Ok(None);
        }
        let step = repair::finish_pending_rename(self.finder, self.resource_type, entry).await?;

        Ok(step.map(|step| {
            Decision::RepairFirst(PlannedWrite {
                plan: Plan::of(vec![step]),
                ..PlannedWrite::default()
            })
        }))
    }

    /// Starts a draft from the entry as it was read. A new entry starts from `Entry::default()`.
    pub(super) async fn start_draft(
        &mut self,
        original: Entry,
        intent: Intent,
    ) -> Result<WriteDraft<'g>, Error> {
        let server = self.finder.server_for(self.resource_type).await?;
        Ok(WriteDraft {
            draft: Draft::new(
                self.resource_type,
                original,
                intent,
                server,
                Timestamp::now(),
            ),
            reservations: Vec::new(),
            removals: 0,
            last_steps: Vec::new(),
        })
    }

    /// Checks `If-Match`, and returns whether the write is conditional.
    ///
    /// Call it after reading the entry. A change in between then fails either this check or the
    /// plan's own compare-and-swap.
    pub(super) async fn check_version(
        &mut self,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<bool, Error> {
        let Some(expected) = if_match.filter(|expected| expected.trim() != "*") else {
            return Ok(false);
        };

        let query = Query::default();
        let current =
            represent_by_id(self.finder, self.context, self.resource_type, id, &query).await?;
        let current = current.version.unwrap_or_default();
        if !version::is_named_in(expected, &current) {
            return Err(ErrorKind::VersionMismatch.error(format!(
                "The {} has changed: its version is now {current}. Read it again.",
                self.resource_type.name()
            )));
        }
        Ok(true)
    }

    pub(super) fn refuse_skipped_if_strict(&self) -> Result<(), Error> {
        let skipped = self.findings.skipped.names();
        if self.context.caller.is_strict && !skipped.is_empty() {
            return Err(ScimType::InvalidValue.error(format!(
                "The client is set to `strict`, and these are not mapped or name nothing: {}.",
                skipped.join(", ")
            )));
        }
        Ok(())
    }

    /// Turns the draft into a plan, unless it would change a protected entry.
    pub(super) async fn finish(&mut self, write: WriteDraft<'g>) -> Result<PlannedWrite, Error> {
        let WriteDraft {
            mut draft,
            reservations,
            removals,
            last_steps,
        } = write;
        let original = draft.original.clone();
        let is_new = draft.is_new();
        let removals = removals + usize::from(draft.disables());
        let enables_without_password = draft.enables() && !draft.has_password();

        // Where references outlive their targets, a new name may already stand in a protected group.
        if repair::takes_new_name(self.finder, &draft).await? {
            protect::refuse_protected(self.finder, &draft.entry).await?;
        }
        let repair = repair::after_rename(self.finder, &mut draft).await?;

        let mut plan = draft.plan();
        let writes = plan.steps.iter().any(|step| step.written_dn().is_some());
        if writes && !is_new {
            protect::refuse_protected(self.finder, &original).await?;
        }
        plan.steps.extend(last_steps);
        plan.steps.extend(repair);

        Ok(PlannedWrite {
            reservations: Plan::of(reservations),
            plan,
            removals,
            enables_without_password,
        })
    }
}
