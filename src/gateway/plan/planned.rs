//! What planning produces, and what it is told about earlier tries.

use std::time::Duration;

use crate::ldap::{Plan, Step};
use crate::mapping::Draft;

/// What the write loop has to do next.
pub enum Decision {
    /// Execute this, and the job is done.
    Write(PlannedWrite),
    /// Execute this to finish an earlier rename, and then plan the job again.
    RepairFirst(PlannedWrite),
    /// Plan again in a moment, because another gateway is writing the entry.
    Wait,
}

/// A plan that has passed the planner's checks, with what the guards have to know about it.
#[derive(Default)]
pub struct PlannedWrite {
    /// Advances the counters of the numbers that `plan` uses. It runs first.
    pub reservations: Plan,
    pub plan: Plan,
    /// How many times the plan takes access away. The brake counts these.
    pub removals: usize,
    /// Whether the plan enables an account without setting a password.
    pub enables_without_password: bool,
}

/// What the failed attempts at a job have shown.
#[derive(Default)]
pub struct EarlierAttempts {
    /// How often a name was taken that had seemed free.
    pub name_collisions: usize,
    /// Whether the directory refused to enable the account, as Windows does if it has never had a
    /// password.
    pub needs_password: bool,
    /// Whether a [`Decision::RepairFirst`] has been executed.
    pub has_repaired: bool,
    /// The time since the first attempt.
    pub elapsed: Duration,
}

/// A draft of an entry, with what goes with it into the [`PlannedWrite`].
pub struct WriteDraft<'g> {
    pub draft: Draft<'g>,
    pub reservations: Vec<Step>,
    /// The removals besides a disable, which the draft shows by itself.
    pub removals: usize,
    /// The steps that follow all of the draft's own.
    pub last_steps: Vec<Step>,
}
