//! What planning produces, and what it is told about earlier tries.

use std::time::Duration;

use super::password_stamp::PasswordStamp;
use crate::gateway::commit::Commit;
use crate::ldap::{Dn, Plan, Step};
use crate::mapping::{Draft, Summary};

/// What the write loop has to do next.
pub enum Decision {
    /// Execute this, and the job is done.
    Write(PlannedWrite),
    /// Execute this to finish an earlier rename, and then plan the job again.
    RepairFirst(PlannedWrite),
    /// Execute this to take the name from a retired entry, and then plan the job again.
    FreeNameFirst(PlannedWrite),
    /// Make this group of a role, and then plan the job again.
    CreateGroupFirst(Dn),
    /// Plan again in a moment, because someone else is still writing.
    Wait,
}

/// A plan that has passed the planner's checks, with what the guards have to know about it.
#[derive(Default)]
pub struct PlannedWrite {
    /// Advances the counters of the numbers that `plan` uses. It runs first.
    pub reservations: Plan,
    pub plan: Plan,
    /// Sets the counters back after `plan` was refused.
    pub counter_rollback: Plan,
    pub summary: Summary,
    /// Set if the plan writes, and an observer wants to know what.
    pub commit: Option<Box<Commit>>,
    /// How many times the plan takes access away. The brake counts these.
    pub removals: usize,
    /// What to do differently if the directory refuses the plan.
    pub workaround: Option<Workaround>,
}

/// Another way to the same end, which is taken only after the directory has refused the usual one.
#[derive(Clone, Copy, PartialEq)]
pub enum Workaround {
    /// Windows enables no account that has never had a password, so it gets a random one.
    SetPassword,
    /// A policy may refuse a random password, as `pwdMinAge` does, so the old one is removed.
    ErasePassword,
    /// A disable must not fail for the marks that go with it.
    OmitMarks,
    /// Nor for the `shadowExpire` that goes with it. A plan of its own then tries that.
    OmitShadow,
}

/// Why a client's write concerns the account's first link.
pub enum FirstLink {
    /// It creates the account enabled, and without a password.
    AtCreation,
    /// It creates the account disabled, so the link has to wait.
    Deferred,
    /// It enables such an account, whose password had this stamp and was nobody's.
    AtEnabling(PasswordStamp),
}

/// The steps that take a number from its counter, and give it back.
pub struct NumberReservation {
    pub take: Step,
    pub give_back: Step,
}

/// What the failed attempts at a job have shown.
#[derive(Default)]
pub struct EarlierAttempts {
    /// How often a name was taken that had seemed free.
    pub name_collisions: usize,
    /// The workaround that a refusal has called for.
    pub workaround: Option<Workaround>,
    /// Whether a [`Decision::RepairFirst`] has been executed.
    pub has_repaired: bool,
    /// Whether a [`Decision::FreeNameFirst`] has been executed.
    pub has_freed_name: bool,
    /// The time since the first attempt.
    pub elapsed: Duration,
}

/// A draft of an entry, with what goes with it into the [`PlannedWrite`].
pub struct WriteDraft<'g> {
    pub draft: Draft<'g>,
    pub reservations: Vec<NumberReservation>,
    pub workaround: Option<Workaround>,
    /// The removals besides a disable, which the draft shows by itself.
    pub removals: usize,
    /// Whether the request names groups as members.
    pub has_nested_members: bool,
    /// The groups of roles that have to be made before the entry can join them.
    pub missing_groups: Vec<Dn>,
    /// The steps that follow all of the draft's own.
    pub closing_steps: Vec<Step>,
}
