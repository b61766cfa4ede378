//! The hook by which the brake can refuse a write.

use crate::scim::Error;

/// Is asked before each plan that takes access away.
pub trait WriteGuard: Send + Sync {
    /// Whether it limits removals at all. Counting them exactly may take searches.
    fn has_limit(&self) -> bool;

    /// Counts this many disables, deletes and removals from groups. An error refuses the write.
    fn admit(&self, removals: usize) -> Result<(), Error>;

    /// Takes back admitted removals that did not come about.
    fn refund(&self, removals: usize);
}

/// The removals of one request. A request that starts again, or that takes several plans, is counted
/// only once. Dropping the tally refunds what was admitted and not done.
pub struct RemovalTally<'g> {
    guard: Option<&'g dyn WriteGuard>,
    admitted: usize,
    done: usize,
}

impl<'g> RemovalTally<'g> {
    pub fn new(guard: Option<&'g dyn WriteGuard>) -> Self {
        Self {
            guard,
            admitted: 0,
            done: 0,
        }
    }

    pub fn has_limit(&self) -> bool {
        self.guard.is_some_and(WriteGuard::has_limit)
    }

    pub fn admit(&mut self, removals: usize) -> Result<(), Error> {
        if let Some(guard) = self.guard
            && removals > self.admitted
        {
            guard.admit(removals - self.admitted)?;
            self.admitted = removals;
        }
        Ok(())
    }

    /// Notes that a plan with this many removals has been executed, or may have been.
    pub fn note_done(&mut self, removals: usize) {
        self.done = self.done.max(removals);
    }
}

impl Drop for RemovalTally<'_> {
    fn drop(&mut self) {
        if let Some(guard) = self.guard
            && self.admitted > self.done
        {
            guard.refund(self.admitted - self.done);
        }
    }
}
