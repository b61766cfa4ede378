//! The hook by which the brake can refuse a write.

use uuid::Uuid;

use crate::gateway::plan::PlannedWrite;
use crate::ldap::{Dn, EditKind, Step};
use crate::mapping::Effect;
use crate::scim::Error;

/// The brake, as the gateway sees it. It is asked before each plan that takes access away, creates
/// an entry or renames one.
pub trait WriteGuard: Send + Sync {
    /// Whether it limits removals at all. Counting them exactly may take searches.
    fn limits_removals(&self) -> bool;

    /// Whether the people in scope have to be counted before it can judge these counts.
    fn needs_headcount(&self, counts: Counts) -> bool;

    /// Takes the number of people in scope, or `None` if they could not be counted.
    fn note_headcount(&self, people: Option<usize>);

    /// Adds `counts` to what it has admitted. An error refuses the write.
    fn admit(&self, counts: Counts, write: &GuardedWrite<'_>) -> Result<(), Error>;

    /// Takes back admitted counts that did not come about.
    fn refund(&self, counts: Counts);
}

/// How much a write does of each thing that a guard can limit.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    /// Disables, deletes, removed passwords and removals from groups.
    pub removals: usize,
    pub creates: usize,
    pub renames: usize,
}

/// The write that a guard is asked about.
pub struct GuardedWrite<'a> {
    pub resource_type: &'a str,
    pub id: Option<Uuid>,
    /// `None` for an entry that does not exist yet.
    pub existing_dn: Option<&'a Dn>,
    pub planned: &'a PlannedWrite,
}

/// The counts of one request. A request that starts again, or that takes several plans, is counted
/// only once. Dropping the tally refunds what was admitted and not done.
pub struct AdmittedCounts<'g> {
    pub guard: Option<&'g dyn WriteGuard>,
    admitted: Counts,
    done: Counts,
}

impl Counts {
    pub fn of(planned: &PlannedWrite) -> Self {
        let summary = &planned.summary;
        // Anonymizing renames the entry, and a limit on renames must not hold up a leaver.
        let is_rename = summary.has(Effect::Renamed) && !summary.has(Effect::Retired);
        Self {
            removals: planned.removals,
            creates: usize::from(summary.has(Effect::Created)),
            renames: usize::from(is_rename),
        }
    }

    fn is_zero(self) -> bool {
        self == Self::default()
    }

    fn combine(self, other: Self, operation: fn(usize, usize) -> usize) -> Self {
        Self {
            removals: operation(self.removals, other.removals),
            creates: operation(self.creates, other.creates),
            renames: operation(self.renames, other.renames),
        }
    }
}

impl GuardedWrite<'_> {
    /// The entry's DN, or the one that it would get.
    pub fn dn(&self) -> Option<&Dn> {
        let mut steps = self.planned.plan.steps.iter();
        let add = steps.find(|step| matches!(step, Step::Add { .. }));
        add.and_then(Step::written_dn).or(self.existing_dn)
    }

    /// The members that the write takes out of its group, as the group lists them.
    pub fn removed_members(&self) -> Vec<String> {
        let mut members = Vec::new();
        if self.planned.summary.members_removed == 0 {
            return members;
        }

        for step in &self.planned.plan.steps {
            let Step::Modify(modify) = step else { continue };
            for edit in modify.edits.iter() {
                if edit.kind == EditKind::Values {
                    let removed = edit.before.iter();
                    members.extend(removed.map(|key| String::from_utf8_lossy(key).into_owned()));
                }
            }
        }
        members
    }
}

impl<'g> AdmittedCounts<'g> {
    pub fn new(guard: Option<&'g dyn WriteGuard>) -> Self {
        Self {
            guard,
            admitted: Counts::default(),
            done: Counts::default(),
        }
    }

    pub fn limits_removals(&self) -> bool {
        self.guard.is_some_and(WriteGuard::limits_removals)
    }

    pub fn needs_headcount(&self, counts: Counts) -> bool {
        let more = counts.combine(self.admitted, usize::saturating_sub);
        self.guard.is_some_and(|guard| guard.needs_headcount(more))
    }

    pub fn admit(&mut self, counts: Counts, write: &GuardedWrite<'_>) -> Result<(), Error> {
        let more = counts.combine(self.admitted, usize::saturating_sub);
        if let Some(guard) = self.guard
            && !more.is_zero()
        {
            guard.admit(more, write)?;
            self.admitted = self.admitted.combine(counts, usize::max);
        }
        Ok(())
    }

    /// Notes that a plan with these counts has been executed, or may have been.
    pub fn note_done(&mut self, counts: Counts) {
        self.done = self.done.combine(counts, usize::max);
    }
}

impl Drop for AdmittedCounts<'_> {
    fn drop(&mut self) {
        let unused = self.admitted.combine(self.done, usize::saturating_sub);
        if let Some(guard) = self.guard
            && !unused.is_zero()
        {
            guard.refund(unused);
        }
    }
}
