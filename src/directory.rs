//! The only code that touches `ldap3`: the pool, failover, paging, controls, and executing a plan.

mod backoff;
mod connection;
mod decode;
mod error;
mod execute;
mod failover;
mod pool;
mod root_dse;
mod search;
mod settings;
mod simulation;
mod trace;

pub use connection::{OpenError, try_bind};
pub use decode::{Decoder, cookie};
pub use error::{Error, Refusal, code};
pub use execute::{Executor, Failure, Journal};
pub use failover::{ServerStatus, explain_bind};
pub use pool::{PoolStatus, Status};
pub use search::Searcher;
pub use settings::{Credentials, Endpoint, Settings};
pub use simulation::Simulation;
pub use trace::{Action, Log, Operation};

use execute::Mode;
use pool::Pool;

/// One directory, which may have several servers.
pub struct Directory {
    pool: Pool,
}

impl Directory {
    /// Does no I/O: the first request connects.
    pub fn new(settings: Settings) -> Self {
        Self {
            pool: Pool::new(settings),
        }
    }

    pub fn searcher(&self) -> Searcher<'_> {
        Searcher::new(&self.pool)
    }

    pub fn executor(&self) -> Executor {
        Executor::new(Mode::Live)
    }

    /// An executor that only notes each write in the searcher's log.
    pub fn dry_executor(&self) -> Executor {
        Executor::new(Mode::Dry)
    }

    pub fn settings(&self) -> &Settings {
        self.pool.settings()
    }

    /// Ends the pauses after a wrong password.
    pub fn allow_binds(&self) {
        self.pool.failover.allow_binds();
    }

    pub fn status(&self) -> Status {
        self.pool.status()
    }
}
