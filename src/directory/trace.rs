//! The record of the LDAP operations that a request became.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ldap::{Dn, Scope, Step};

#[derive(Clone, Debug, Default)]
pub struct Log {
    /// The first hundred, or all of them in a dry run.
    pub operations: Vec<Operation>,
    /// How many were sent, by [`Action::name`] and by outcome: `ok`, `refused` or `lost`.
    pub tally: BTreeMap<(&'static str, &'static str), u64>,
}

#[derive(Clone, Debug)]
pub struct Operation {
    pub action: Action,
    /// The LDAP result code. There is none when no reply came, and for the writes of a dry run.
    pub code: Option<u32>,
    pub elapsed: Duration,
}

#[derive(Clone, Debug)]
pub enum Action {
    /// One request: a paged search has one for each page.
    Search {
        base: Dn,
        scope: Scope,
        filter: String,
        entries: usize,
    },
    /// Its `Debug` and its LDIF show no password.
    Write(Step),
}

impl Log {
    const MOST_KEPT: usize = 100;

    pub fn append(&mut self, other: Self) {
        other
            .tally
            .into_iter()
            .for_each(|(kind, count)| *self.tally.entry(kind).or_default() += count);
        let room = Self::MOST_KEPT.saturating_sub(self.operations.len());
        self.operations
            .extend(other.operations.into_iter().take(room));
    }

    pub(super) fn note(&mut self, operation: Operation, is_dry_run: bool) {
        let outcome = match operation.code {
            Some(0) => "ok",
            Some(_) => "refused",
            None => "lost",
        };
        *self
            .tally
            .entry((operation.action.name(), outcome))
            .or_default() += 1;
        if is_dry_run || self.operations.len() < Self::MOST_KEPT {
            self.operations.push(operation);
        }
    }
}

impl Action {
    /// The LDAP operation's name, as a metric's label.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Write(Step::Add { .. }) => "add",
            Self::Write(Step::Modify(_)) => "modify",
            Self::Write(Step::Rename { .. }) => "rename",
            Self::Write(Step::SetPassword { .. }) => "password",
            Self::Write(Step::Delete { .. }) => "delete",
            _ => "search",
        }
    }
}
