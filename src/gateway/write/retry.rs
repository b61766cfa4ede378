//! Decides whether a failed plan lost a race, and is worth planning again from a fresh read.

use std::time::{Duration, Instant};

use crate::directory::{self, Failure, code};
use crate::gateway::error::{is_password_refused, is_taken, write_error};
use crate::gateway::plan::{EarlierAttempts, PlannedWrite, Workaround};
use crate::ldap::Step;
use crate::ldap::profile::Cause;
use crate::mapping::ResourceMapping;
use crate::scim::Error;

const RETRY_TIMEOUT: Duration = Duration::from_secs(15);
/// A fresh read that leads to the same refusal this often shows that nobody else is the cause.
const MAX_REPEATS: usize = 4;
const MAX_NAME_COLLISIONS: usize = 6;
const MAX_PAUSE_MILLISECONDS: u64 = 100;

/// The history of the attempts at one job.
pub struct Retry {
    started: Instant,
    pauses: u64,
    /// The result code and the step of the last refusal.
    last_refusal: Option<String>,
    repeats: usize,
    earlier: EarlierAttempts,
}

impl Retry {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            pauses: 0,
            last_refusal: None,
            repeats: 0,
            earlier: EarlierAttempts::default(),
        }
    }

    /// What the planner should know for the next attempt.
    pub fn earlier(&mut self) -> &EarlierAttempts {
        self.earlier.elapsed = self.started.elapsed();
        &self.earlier
    }

    pub fn note_repair(&mut self) {
        self.earlier.has_repaired = true;
    }

    pub fn note_freed_name(&mut self) {
        self.earlier.has_freed_name = true;
    }

    /// Waits a moment if another attempt is due, and otherwise returns the client's error.
    pub async fn after(
        &mut self,
        failure: Failure,
        planned: &PlannedWrite,
        resource_type: &ResourceMapping,
    ) -> Result<(), Error> {
        if let Some(workaround) = planned.workaround
            && self.may_try(workaround)
            && calls_for(&failure, workaround)
        {
            self.earlier.workaround = Some(workaround);
            return Ok(());
        }

        let refusal = failure
            .error
            .code()
            .map(|code| format!("{code} {:?}", failure.step));
        let is_repeat = refusal.is_some() && refusal == self.last_refusal;
        self.repeats = if is_repeat { self.repeats + 1 } else { 1 };
        self.last_refusal = refusal;
        self.earlier.name_collisions += usize::from(is_taken(&failure));

        let is_hopeless =
            self.repeats >= MAX_REPEATS || self.earlier.name_collisions >= MAX_NAME_COLLISIONS;
        if is_hopeless || !is_race(&failure) {
            return Err(write_error(failure, resource_type));
        }
        // The rival may have left a rename unfinished.
        self.earlier.has_repaired = false;
        self.earlier.has_freed_name = false;
        self.pause().await
    }

    /// A job gets one workaround, except that a disable gives up its extras one after the other.
    fn may_try(&self, workaround: Workaround) -> bool {
        match self.earlier.workaround {
            None => true,
            Some(tried) => tried == Workaround::OmitShadow && workaround == Workaround::OmitMarks,
        }
    }

    /// Waits for a random time, so that two gateways do not keep colliding in step.
    pub async fn pause(&mut self) -> Result<(), Error> {
        if self.started.elapsed() > RETRY_TIMEOUT {
            return Err(directory::Error::Raced.into());
        }

        self.pauses += 1;
        let longest = (self.pauses * 10).min(MAX_PAUSE_MILLISECONDS);
        tokio::time::sleep(Duration::from_millis(fastrand::u64(0..=longest))).await;
        Ok(())
    }
}

fn calls_for(failure: &Failure, workaround: Workaround) -> bool {
    let is_refused = matches!(
        failure.error.code(),
        Some(
            code::CONSTRAINT_VIOLATION
                | code::INSUFFICIENT_ACCESS_RIGHTS
                | code::OBJECT_CLASS_VIOLATION
                | code::UNWILLING_TO_PERFORM
        )
    );
    match workaround {
        Workaround::SetPassword => is_password_refused(failure),
        Workaround::ErasePassword => is_refused && matches!(failure.step, Step::SetPassword { .. }),
        Workaround::OmitMarks => is_refused,
        Workaround::OmitShadow => failure.error.code().is_some() && !is_race(failure),
    }
}

fn is_race(failure: &Failure) -> bool {
    // The write itself has succeeded by then, so it must not be made again.
    if matches!(
        failure.step,
        Step::RepairReferences(_) | Step::ReadBack { .. }
    ) {
        return false;
    }

    match &failure.error {
        directory::Error::Raced | directory::Error::ServerChanged => true,
        _ if is_taken(failure) || failure.cause == Some(Cause::NotAMember) => true,
        error => matches!(
            error.code(),
            Some(
                code::NO_SUCH_ATTRIBUTE
                    | code::ATTRIBUTE_OR_VALUE_EXISTS
                    | code::NO_SUCH_OBJECT
                    | code::ENTRY_ALREADY_EXISTS
                    | code::ASSERTION_FAILED
            )
        ),
    }
}
