//! The one write loop: plan from a fresh read, ask the guard, execute, and start again if another
//! writer got in between.

use tokio::sync::MutexGuard;
use uuid::Uuid;

use super::guard::{Counts, GuardedWrite, Tally, WriteGuard};
use super::retry::Retry;
use crate::directory::{self, Executor, Failure};
use crate::gateway::coordination::Coordination;
use crate::gateway::finder::Finder;
use crate::gateway::plan::{self, Decision, EarlierAttempts, Findings, Job, PlannedWrite, Planner};
use crate::gateway::read::ReadContext;
use crate::ldap::{Entry, Step};
use crate::mapping::{ResourceMapping, Source};
use crate::scim::Error;

/// Runs the jobs of one write request.
pub struct Runner<'a, 'g> {
    pub finder: &'a mut Finder<'g>,
    pub context: ReadContext<'g>,
    pub resource_type: &'g ResourceMapping,
    pub coordination: &'g Coordination,
    pub findings: Findings,
    /// Whether a job of this request has changed the directory.
    pub has_written: bool,
    executor: &'a mut Executor,
    tally: Tally<'g>,
}

impl<'a, 'g> Runner<'a, 'g> {
    pub fn new(
        finder: &'a mut Finder<'g>,
        executor: &'a mut Executor,
        context: ReadContext<'g>,
        resource_type: &'g ResourceMapping,
        coordination: &'g Coordination,
        guard: Option<&'g dyn WriteGuard>,
    ) -> Self {
        Self {
            finder,
            context,
            resource_type,
            coordination,
            findings: Findings::default(),
            has_written: false,
            executor,
            tally: Tally::new(guard),
        }
    }

    /// Runs the job to its end. Returns the entry if its plan reads one back.
    pub async fn run(&mut self, job: &Job<'_, 'g>) -> Result<Option<Entry>, Error> {
        let mut retry = Retry::new();
        loop {
            let counters = self.lock_counters(job).await;
            let decision = plan::plan(&mut self.planner(retry.earlier()), job).await?;
            let (Decision::Write(planned)
            | Decision::RepairFirst(planned)
            | Decision::ReleaseFirst(planned)) = &decision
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
                Ok(_) if matches!(decision, Decision::ReleaseFirst(_)) => retry.note_release(),
                Ok(entry) => {
                    self.findings.summary.append(&planned.summary);
                    return Ok(entry);
                }
                Err(failure) => retry.after(*failure, planned, self.resource_type).await?,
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

    fn planner<'p>(&'p mut self, earlier: &'p EarlierAttempts) -> Planner<'p, 'g> {
        Planner {
            finder: self.finder,
            context: self.context,
            resource_type: self.resource_type,
            counts_people: self.tally.limits_removals(),
            earlier,
            findings: &mut self.findings,
        }
    }

    async fn ask_guard(&mut self, counts: Counts, planned: &PlannedWrite) -> Result<(), Error> {
        if self.tally.needs_headcount(counts) {
            Box::pin(self.supply_headcount(counts)).await;
        }

        let write = GuardedWrite {
            resource_type: self.resource_type.name(),
            id: self.findings.id,
            existing_dn: self.findings.dn.as_ref(),
            planned,
        };
        self.tally.admit(counts, &write)
    }

    /// Counts the people for the guard, unless another request does so meanwhile.
    async fn supply_headcount(&mut self, counts: Counts) {
        self.finder.searcher.release();
        let _turn = self.coordination.headcount.lock().await;

        if let Some(guard) = self.tally.guard
            && self.tally.needs_headcount(counts)
        {
            let people = plan::people_in_scope(self.finder).await;
            if let Err(error) = &people {
                let reason = &error.detail;
                self.findings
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
            .any(|computed| matches!(computed.source, Source::Allocate(_)));
        if !allocates || !matches!(job, Job::Create(_)) {
            return None;
        }

        self.finder.searcher.release();
        Some(self.coordination.allocation.lock().await)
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
        let outcome = self.executor.execute(searcher, &planned.plan).await;

        let may_be_in_force = match &outcome {
            Ok(_) => true,
            Err(failure) => {
                failure.is_partial || matches!(failure.error, directory::Error::OutcomeUnknown(_))
            }
        };
        if may_be_in_force {
            self.tally.note_done(counts);
        } else {
            // This fails if someone has taken the next number, and then the unused one stays a gap.
            self.executor.execute(searcher, &planned.refunds).await.ok();
        }
        if outcome.is_ok() {
            self.has_written |= planned
                .plan
                .steps
                .iter()
                .any(|step| step.written_dn().is_some());
            for step in &planned.plan.steps {
                if let Step::Rename { to, .. } = step {
                    self.findings.dn = Some(to.clone());
                }
            }
        }
        outcome
    }
}
