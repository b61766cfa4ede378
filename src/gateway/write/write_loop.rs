//! The one write loop: plan from a fresh read, ask the guard, execute, and start again if another
//! writer got in between.

use std::mem::{replace, take};

use tokio::sync::MutexGuard;
use uuid::Uuid;

use super::guard::{AdmittedCounts, Counts, GuardedWrite, WriteGuard};
use super::request::{PlanObserver, WriteRecord};
use super::retry::Retry;
use crate::directory::{self, Executor, Failure, Refusal};
use crate::gateway::commit::{CommitObserver, CommitOutcome};
use crate::gateway::coordination::Coordination;
use crate::gateway::error::is_password_refused;
use crate::gateway::finder::Finder;
use crate::gateway::plan::{
    self, Creation, Decision, EarlierAttempts, Job, PlannedWrite, Planner, PlanningNotes,
};
use crate::gateway::read::ReadContext;
use crate::ldap::{Dn, Entry, Filter, Step};
use crate::mapping::{ComputedSource, ResourceMapping};
use crate::scim::{Error, ErrorKind, Resource, ScimType};

/// Runs the jobs of one write request.
pub struct WriteLoop<'a, 'g> {
    pub finder: &'a mut Finder<'g>,
    pub context: ReadContext<'g>,
    pub resource_type: &'g ResourceMapping,
    pub coordination: &'g Coordination,
    pub notes: PlanningNotes,
    /// Whether a job of this request has changed the directory.
    pub has_written: bool,
    /// The directory's answer, if its policy has refused a password.
    pub password_refusal: Option<Refusal>,
    executor: &'a mut Executor,
    admitted: AdmittedCounts<'g>,
    plan_observer: Option<&'a dyn PlanObserver>,
    commit_observer: Option<&'a dyn CommitObserver>,
}

/// How far the write loop got with a job.
enum Outcome {
    /// It has the entry if the plan reads one back.
    Done(Option<Entry>),
    /// Nothing was written, because this group of a role has to be made first.
    LacksGroup(Dn),
}

impl<'a, 'g> WriteLoop<'a, 'g> {
    pub fn new(
        finder: &'a mut Finder<'g>,
        executor: &'a mut Executor,
        context: ReadContext<'g>,
        resource_type: &'g ResourceMapping,
        coordination: &'g Coordination,
        guard: Option<&'g dyn WriteGuard>,
        plan_observer: Option<&'a dyn PlanObserver>,
    ) -> Self {
        Self {
            finder,
            context,
            resource_type,
            coordination,
            notes: PlanningNotes::default(),
            has_written: false,
            password_refusal: None,
            executor,
            admitted: AdmittedCounts::new(guard),
            plan_observer,
            commit_observer: None,
        }
    }

    pub fn reporting_to(mut self, observer: Option<&'a dyn CommitObserver>) -> Self {
        self.commit_observer = observer;
        self
    }

    /// Runs the job to its end. Returns the entry if its plan reads one back.
    pub async fn run(&mut self, job: &Job<'_, 'g>) -> Result<Option<Entry>, Error> {
        loop {
            match self.attempt(job).await? {
                Outcome::Done(entry) => return Ok(entry),
                Outcome::LacksGroup(group) => Box::pin(self.create_role_group(group)).await?,
            }
        }
    }

    /// Whether the gateway has retired the entry, or has not finished making it.
    pub async fn is_hidden(&mut self, id: Uuid) -> Result<bool, Error> {
        let resource_type = self.resource_type;
        let earlier = EarlierAttempts::default();
        let mut planner = self.planner(&earlier);

        let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
        Ok(resource_type.marks.is_hidden(&entry) && !planner.is_falsely_pending(&entry).await?)
    }

    async fn attempt(&mut self, job: &Job<'_, 'g>) -> Result<Outcome, Error> {
        let mut retry = Retry::new();
        loop {
            let counters = self.lock_counters(job).await;
            let decision = plan::plan(&mut self.planner(retry.earlier()), job).await?;
            if let Decision::CreateGroupFirst(group) = decision {
                return Ok(Outcome::LacksGroup(group));
            }
            let (Decision::Write(planned)
            | Decision::RepairFirst(planned)
            | Decision::FreeNameFirst(planned)) = &decision
            else {
                drop(counters);
                retry.pause().await?;
                continue;
            };

            // Taking the name from a retired entry renames nobody whom the client can see.
            let counts = match decision {
                Decision::Write(_) => Counts::of(planned),
                _ => Counts {
                    removals: planned.removals,
                    ..Counts::default()
                },
            };
            self.ask_guard(counts, planned).await?;

            match self.execute(planned, counts, counters).await {
                Ok(_) if matches!(decision, Decision::RepairFirst(_)) => retry.note_repair(),
                Ok(_) if matches!(decision, Decision::FreeNameFirst(_)) => retry.note_freed_name(),
                Ok(entry) => {
                    self.notes.summary.append(&planned.summary);
                    return Ok(Outcome::Done(entry));
                }
                Err(failure) => {
                    if let directory::Error::Refused(refusal) = &failure.error
                        && is_password_refused(&failure)
                    {
                        self.password_refusal = Some(refusal.clone());
                    }
                    retry.after(*failure, planned, self.resource_type).await?;
                }
            }
        }
    }

    /// Makes a role's group as a POST of it would, so that it gets its computed values and passes
    /// the same checks.
    async fn create_role_group(&mut self, group: Dn) -> Result<(), Error> {
        let mapping = self.finder.mapping;
        let (Some(group_type), Some(name)) =
            (mapping.named("Group"), mapping.name_for_role_group(&group))
        else {
            return Err(ErrorKind::Internal.error(format!("{group} is not a role's group.")));
        };
        let resource = Resource::from_iter([("displayName".to_owned(), name.into())]);
        let job = Job::Create(Creation {
            resource: &resource,
            read_back: &group_type.ids.0,
        });

        let own_type = replace(&mut self.resource_type, group_type);
        let own_notes = take(&mut self.notes);
        let outcome = self.attempt(&job).await;
        self.resource_type = own_type;
        for warning in replace(&mut self.notes, own_notes).warnings {
            self.notes.warn(warning);
        }

        if let Err(error) = outcome {
            // A concurrent request may have made the group.
            let found = self
                .finder
                .searcher
                .entry(&group, Filter::Always, &[])
                .await?;
            if found.is_none() {
                return Err(cannot_create_group(&group, error));
            }
        }
        self.notes.created_groups.push(group);
        Ok(())
    }

    pub fn planner<'p>(&'p mut self, earlier: &'p EarlierAttempts) -> Planner<'p, 'g> {
        Planner {
            finder: self.finder,
            context: self.context,
            resource_type: self.resource_type,
            counts_people: self.admitted.limits_removals(),
            describes_commits: self.commit_observer.is_some(),
            earlier,
            notes: &mut self.notes,
        }
    }

    async fn ask_guard(&mut self, counts: Counts, planned: &PlannedWrite) -> Result<(), Error> {
        if self.admitted.needs_headcount(counts) {
            Box::pin(self.supply_headcount(counts)).await;
        }

        let write = GuardedWrite {
            resource_type: self.resource_type.name(),
            id: self.notes.id,
            existing_dn: self.notes.dn.as_ref(),
            planned,
        };
        self.admitted.admit(counts, &write)
    }

    /// Counts the people for the guard, unless another request does so meanwhile.
    async fn supply_headcount(&mut self, counts: Counts) {
        self.finder.searcher.release();
        let _lock = self.coordination.headcount.lock().await;

        if let Some(guard) = self.admitted.guard
            && self.admitted.needs_headcount(counts)
        {
            let people = plan::people_in_scope(self.finder).await;
            if let Err(error) = &people {
                let reason = &error.detail;
                self.notes
                    .warn(format!("The brake cannot count the people. {reason}"));
            }
            guard.note_headcount(people.ok());
        }
    }

    /// Takes this process's turn at the number counters, if the job will need a number.
    async fn lock_counters(&mut self, job: &Job<'_, 'g>) -> Option<MutexGuard<'g, ()>> {
        let allocates = self
            .resource_type
            .computed
            .iter()
            .any(|computed| matches!(computed.source, ComputedSource::Allocate(_)));
        if !allocates || !matches!(job, Job::Create(_)) {
            return None;
        }

        self.finder.searcher.release();
        Some(self.coordination.allocation.lock().await)
    }

    fn announce(&self, planned: &PlannedWrite) {
        let Some(observer) = self.plan_observer else {
            return;
        };
        let mut record = WriteRecord {
            id: self.notes.id,
            dn: self.notes.dn.clone(),
            summary: self.notes.summary.clone(),
            references: self.notes.references.clone(),
            ..WriteRecord::default()
        };
        record.summary.append(&planned.summary);

        let writes = planned
            .plan
            .steps
            .iter()
            .filter(|step| step.written_dn().is_some());
        record.journal.failed = writes.cloned().collect();
        if !record.journal.failed.is_empty() && !self.finder.searcher.is_simulated() {
            observer.before_sending(&record);
        }
    }

    async fn execute(
        &mut self,
        planned: &PlannedWrite,
        counts: Counts,
        counters: Option<MutexGuard<'g, ()>>,
    ) -> Result<Option<Entry>, Box<Failure>> {
        let searcher = &mut self.finder.searcher;
        self.executor
            .execute(searcher, &planned.reservations)
            .await?;
        drop(counters);
        self.announce(planned);
        let outcome = self.execute_and_report(planned).await;

        let searcher = &mut self.finder.searcher;
        let may_be_in_force = match &outcome {
            Ok(_) => true,
            Err(failure) => failure.may_be_in_force(),
        };
        if may_be_in_force {
            self.admitted.note_done(counts);
        } else {
            // This fails if someone has taken the next number, and then the unused one stays a gap.
            self.executor
                .execute(searcher, &planned.counter_rollback)
                .await
                .ok();
        }
        if outcome.is_ok() {
            self.has_written |= planned
                .plan
                .steps
                .iter()
                .any(|step| step.written_dn().is_some());
            for step in &planned.plan.steps {
                if let Step::Rename { to, .. } = step {
                    self.notes.dn = Some(to.clone());
                }
            }
        }
        outcome
    }

    async fn execute_and_report(
        &mut self,
        planned: &PlannedWrite,
    ) -> Result<Option<Entry>, Box<Failure>> {
        let mut report = None;
        if let (Some(observer), Some(commit)) = (self.commit_observer, &planned.commit) {
            let lock = self.coordination.lock_dns(&commit.comparable_dns()).await;
            report = Some((observer, observer.begin(commit), lock));
        }

        let searcher = &mut self.finder.searcher;
        let outcome = self.executor.execute(searcher, &planned.plan).await;

        if let Some((observer, number, _lock)) = report {
            let ids = &self.resource_type.ids;
            let ending = match &outcome {
                Ok(entry) => CommitOutcome::Done(entry.as_ref().and_then(|entry| ids.read(entry))),
                Err(failure) if failure.may_be_in_force() => CommitOutcome::InDoubt,
                Err(_) => CommitOutcome::Refused,
            };
            observer.end(number, ending);
        }
        outcome
    }
}

/// A 409 would tell the client that the user exists, so a lasting refusal becomes a 400.
fn cannot_create_group(group: &Dn, error: Error) -> Error {
    let detail = format!(
        "The role's group {group} does not exist, and could not be made. {}",
        error.detail
    );
    match error.kind {
        ErrorKind::Conflict | ErrorKind::Configuration => ScimType::InvalidValue.error(detail),
        _ => Error { detail, ..error },
    }
}
