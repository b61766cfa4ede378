//! Executes a plan. After a refusal the earlier steps are undone. A step that got no answer is
//! neither repeated nor undone: the plan's order leaves a state from which a retry ends right.

use std::time::Instant;

use super::{Action, Error, Operation, Refusal, Searcher, code};
use crate::ldap::{Dn, Edit, EditKind, Filter, Modify, Plan, Step};

/// The writes that were sent.
#[derive(Debug, Default)]
pub struct Journal {
    pub done: Vec<Step>,
    pub failed: Vec<Step>,
}

#[derive(Debug)]
pub struct Failure {
    pub step: Step,
    pub error: Error,
    /// Whether earlier steps stay in force.
    pub is_partial: bool,
}

impl Searcher<'_> {
    pub async fn execute(&mut self, plan: Plan) -> Result<(), Box<Failure>> {
        let start = self.journal.done.len();
        for step in plan.steps {
            let Err(error) = self.step(&step).await else {
                continue;
            };
            let done = self.journal.done.get(start..).unwrap_or_default().to_vec();
            let is_definite = !matches!(
                error,
                Error::Unreachable(_) | Error::Busy | Error::OutcomeUnknown(_)
            );
            let is_undone =
                done.is_empty() || (is_definite && self.undo(&done, plan.undo_while).await);
            return Err(Box::new(Failure {
                step,
                error,
                is_partial: !is_undone,
            }));
        }
        Ok(())
    }

    /// One step, with no undoing.
    pub async fn step(&mut self, step: &Step) -> Result<(), Error> {
        match step {
            _ if self.is_dry_run => {
                self.log.note(
                    Operation {
                        action: Action::Write(step.clone()),
                        code: None,
                        elapsed: std::time::Duration::ZERO,
                    },
                    true,
                );
                Ok(())
            }
            Step::VerifyDisabled { dn, flag } => self.prove_disable_works(dn, flag).await,
            Step::VerifyUnique { dn, base, filter } => self.prove_unique(dn, base, filter).await,
            Step::VerifyUnmoved { dns, base, filter } => {
                self.prove_unmoved(dns, base, filter).await
            }
            Step::Modify(
                modify @ Modify {
                    filler: Some((attribute, filler)),
                    ..
                },
            ) => match self.send(step).await {
                Err(error) if error.code() == Some(code::OBJECT_CLASS_VIOLATION) => {
                    let mut filled = Modify {
                        filler: None,
                        ..modify.clone()
                    };
                    filled.edits.push(Edit::new(
                        EditKind::Values,
                        attribute,
                        Vec::new(),
                        vec![filler.clone()],
                    ));
                    self.send(&Step::Modify(filled)).await
                }
                outcome => outcome,
            },
            _ => self.send(step).await,
        }
    }

    async fn undo(&mut self, done: &[Step], condition: Option<(Dn, Filter)>) -> bool {
        if let Some((dn, filter)) = condition {
            let is_ours = done.iter().any(|step| step.written_dn() == Some(&dn));
            match self.entry(&dn, filter, &[]).await {
                Ok(None) if is_ours => return true,
                Ok(_) => {}
                Err(_) => return false,
            }
        }
        let mut is_whole = true;
        for step in done.iter().rev().filter_map(Step::reversed) {
            // A container that another request has begun to use stays.
            if let Some(error) = self
                .step(&step)
                .await
                .err()
                .filter(|error| error.code() != Some(code::NOT_ALLOWED_ON_NON_LEAF))
            {
                tracing::error!(?step, error = ?error.to_string(), "could not undo a step of a failed write");
                is_whole = false;
            }
        }
        is_whole
    }

    async fn send(&mut self, step: &Step) -> Result<(), Error> {
        // A connection that died while idle must show it on a read, which can be repeated.
        if !self.has_answered {
            self.entry(&Dn::default(), Filter::Always, &[]).await?;
        }
        let started = Instant::now();
        let result = self.lease().await?.connection.write(step).await;
        let code = result.as_ref().ok().map(|result| result.rc);
        self.log.note(
            Operation {
                action: Action::Write(step.clone()),
                code,
                elapsed: started.elapsed(),
            },
            false,
        );
        match result {
            Ok(result) if result.rc == code::SUCCESS => {
                self.journal.done.push(step.clone());
                Ok(())
            }
            Ok(result) => {
                self.journal.failed.push(step.clone());
                Err(Error::Refused(Refusal::new(
                    result.rc,
                    &result.text,
                    step.written_dn().unwrap_or(&Dn::default()),
                )))
            }
            Err(reason) => {
                self.journal.failed.push(step.clone());
                self.lose_connection();
                Err(Error::OutcomeUnknown(reason))
            }
        }
    }
}
