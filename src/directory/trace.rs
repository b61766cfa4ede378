//! The record of the LDAP operations that a request became.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ldap::{Dn, Scope, Step};

const MAX_OPERATIONS_KEPT: usize = 100;

/// The operations of one request.
#[derive(Clone, Debug, Default)]
pub struct Log {
    /// The first hundred, unless the log keeps all.
    pub operations: Vec<Operation>,
    /// How many were sent, by [`Action::name`] and by outcome: `ok`, `refused` or `lost`.
    pub tally: BTreeMap<(&'static str, &'static str), u64>,
    keeps_all: bool,
}

/// One LDAP request, and how it ended.
#[derive(Clone, Debug)]
pub struct Operation {
    pub action: Action,
    /// The LDAP result code. There is none when no reply came, and for the writes of a dry run.
    pub code: Option<u32>,
    pub elapsed: Duration,
}

/// What an operation asked for.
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
    /// Keeps every operation from now on, however many there are.
    pub fn keep_all(&mut self) {
        self.keeps_all = true;
    }

    pub fn append(&mut self, other: Self) {
        for (label, count) in other.tally {
            *self.tally.entry(label).or_default() += count;
        }
        for operation in other.operations {
            self.keep(operation);
        }
    }

    pub(super) fn note(&mut self, operation: Operation) {
        let outcome = match operation.code {
            Some(0) => "ok",
            Some(_) => "refused",
            None => "lost",
        };
        *self
            .tally
            .entry((operation.action.name(), outcome))
            .or_default() += 1;
        self.keep(operation);
    }

    /// Notes a write that was not sent, so that no metric counts it.
    pub(super) fn note_planned(&mut self, step: Step) {
        self.keep(Operation {
            action: Action::Write(step),
            code: None,
            elapsed: Duration::ZERO,
        });
    }

    fn keep(&mut self, operation: Operation) {
        if self.keeps_all || self.operations.len() < MAX_OPERATIONS_KEPT {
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
