//! Decides whether a failed plan lost a race, and is worth drafting again from a fresh read.

use std::time::{Duration, Instant};

use crate::directory::{self, Failure, code};
use crate::gateway::fault;
use crate::mapping::ResourceMapping;
use crate::scim::Error;

const PATIENCE: Duration = Duration::from_secs(15);
/// A fresh read that leads to the same refusal this often shows that nobody else is the cause.
const MOST_REPEATS: usize = 4;
const MOST_TAKEN: usize = 6;

pub struct Retry {
    started: Instant,
    attempts: u64,
    last: Option<String>,
    repeats: usize,
    /// How often a name was taken that had seemed free.
    pub taken: usize,
    /// Whether the plan enables an account and sets no password.
    pub may_lack_password: bool,
    /// Windows refuses to enable an account that has never had a password.
    pub needs_password: bool,
}

impl Retry {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            attempts: 0,
            last: None,
            repeats: 0,
            taken: 0,
            may_lack_password: false,
            needs_password: false,
        }
    }

    /// Waits a moment if another attempt is due, and otherwise gives the client's error.
    pub async fn after(
        &mut self,
        failure: Failure,
        resource_type: &ResourceMapping,
    ) -> Result<(), Error> {
        if self.may_lack_password && !self.needs_password && fault::is_password_refused(&failure) {
            self.needs_password = true;
            return Ok(());
        }
        let refusal = failure
            .error
            .code()
            .map(|code| format!("{code} {:?}", failure.step));
        self.repeats = if refusal.is_some() && refusal == self.last {
            self.repeats + 1
        } else {
            1
        };
        self.last = refusal;
        self.taken += usize::from(fault::is_taken(&failure));
        if !(is_race(&failure) || fault::is_taken(&failure))
            || self.repeats >= MOST_REPEATS
            || self.taken >= MOST_TAKEN
        {
            return Err(fault::of_write(failure, resource_type));
        }
        self.pause().await
    }

    pub async fn pause(&mut self) -> Result<(), Error> {
        if self.started.elapsed() > PATIENCE {
            return Err(directory::Error::Raced.into());
        }
        self.attempts += 1;
        // At random, so that two gateways do not keep colliding in step.
        tokio::time::sleep(Duration::from_millis(fastrand::u64(
            0..=(self.attempts * 10).min(100),
        )))
        .await;
        Ok(())
    }
}

fn is_race(failure: &Failure) -> bool {
    match &failure.error {
        directory::Error::Raced => true,
        // Active Directory's answer to the removal of a member who has left.
        directory::Error::Refused(refusal) if refusal.code == code::UNWILLING_TO_PERFORM => {
            refusal.says("00000561") || refusal.says("already deleted")
        }
        directory::Error::Refused(refusal) => [
            code::NO_SUCH_ATTRIBUTE,
            code::ATTRIBUTE_OR_VALUE_EXISTS,
            code::NO_SUCH_OBJECT,
            code::ENTRY_ALREADY_EXISTS,
            code::ASSERTION_FAILED,
        ]
        .contains(&refusal.code),
        _ => false,
    }
}
