//! The one write loop: plan from a fresh read, ask the guard, execute, and start again if another
//! writer got in between.

use tokio::sync::MutexGuard;
use uuid::Uuid;

use super::guard::{RemovalTally, WriteGuard};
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
    executor: &'a mut Executor,
    removals: RemovalTally<'g>,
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
            executor,
            removals: RemovalTally::new(guard),
        }
    }

    /// Runs the job to its end. Returns the entry if its plan reads one back.
    pub async fn run(&mut self, job: &Job<'_, 'g>) -> Result<Option<Entry>, Error> {
        let mut retry = Retry::new();
        loop {
            let counters = self.lock_counters(job).await;
            let decision = plan::plan(&mut self.planner(retry.earlier()), job).await?;
            let (Decision::Write(planned) | Decision::RepairFirst(planned)) = &decision else {
                drop(counters);
                retry.pause().await?;
                continue;
            };

            self.removals.admit(planned.removals)?;

            match self.execute(planned, counters).await {
                Ok(_) if matches!(decision, Decision::RepairFirst(_)) => retry.note_repair(),
                Ok(entry) => return Ok(entry),
                Err(failure) => retry.after(*failure, planned, self.resource_type).await?,
            }
        }
    }

    /// Whether the entry is retired or pending.
    pub async fn is_hidden(&mut self, id: Uuid) -> Result<bool, Error> {
        let scope = self.resource_type.filter.clone();
        let entry = self
            .planner(&EarlierAttempts::default())
            .read_entry(id, scope)
            .await?;
        Ok(self.resource_type.marks.is_hidden(&entry))
    }

    fn planner<'p>(&'p mut self, earlier: &'p EarlierAttempts) -> Planner<'p, 'g> {
        Planner {
            finder: self.finder,
            context: self.context,
            resource_type: self.resource_type,
            earlier,
            findings: &mut self.findings,
        }
    }

    /// Takes this process's turn at the number counters, if the job will need a number.
    async fn lock_counters(&mut self, job: &Job<'_, 'g>) -> Option<MutexGuard<'g, ()>> {
        let allocates = self
            .resource_type
            .computed
            .iter()
            .any(|computed| matches!(computed.source, Source::Allocate(_)));
        if !allocates || !matches!(job, Job::Create { .. }) {
            return None;
        }

        self.finder.searcher.release();
        Some(self.coordination.allocation.lock().await)
    }

    async fn execute(
        &mut self,
        planned: &PlannedWrite,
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
            self.removals.note_done(planned.removals);
        }
        if outcome.is_ok() {
            for step in &planned.plan.steps {
                if let Step::Rename { to, .. } = step {
                    self.findings.dn = Some(to.clone());
                }
            }
        }
        outcome
    }
}
