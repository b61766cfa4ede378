//! Executes plans. Nothing else writes to the directory.

mod dry;
mod failure;
mod live;
mod repair;
mod send;
mod verify;

pub use failure::Failure;
pub use send::Journal;

use super::{Error, Searcher};
use crate::ldap::{Entry, Plan, Step};

/// Runs plans on a searcher's connection, and keeps a journal of the writes that it sent.
pub struct Executor {
    mode: Mode,
    journal: Journal,
}

pub(super) enum Mode {
    Live,
    Dry,
}

impl Executor {
    pub(super) fn new(mode: Mode) -> Self {
        Self {
            mode,
            journal: Journal::default(),
        }
    }

    pub fn is_live(&self) -> bool {
        matches!(self.mode, Mode::Live)
    }

    /// Returns the entry that a [`Step::ReadBack`] read. A dry run reads none.
    pub async fn execute(
        &mut self,
        searcher: &mut Searcher<'_>,
        plan: &Plan,
    ) -> Result<Option<Entry>, Box<Failure>> {
        match self.mode {
            Mode::Live => live::execute(searcher, &mut self.journal, plan).await,
            Mode::Dry => dry::execute(searcher, plan).await.map(|()| None),
        }
    }

    /// Executes a plan of one step.
    pub async fn execute_step(
        &mut self,
        searcher: &mut Searcher<'_>,
        step: Step,
    ) -> Result<(), Error> {
        let plan = Plan::of(vec![step]);
        match self.execute(searcher, &plan).await {
            Ok(_) => Ok(()),
            Err(failure) => Err(failure.error),
        }
    }

    /// The writes that were sent since the last call.
    pub fn take_journal(&mut self) -> Journal {
        std::mem::take(&mut self.journal)
    }
}
