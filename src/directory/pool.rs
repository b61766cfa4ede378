//! A bounded pool of connections to the server that is in use.

use std::sync::Arc;

use deadpool::managed::{self, Metrics, PoolError, QueueMode, RecycleError, RecycleResult};

use super::connection::Connection;
use super::failover::Failover;
use super::{Error, ServerStatus, Settings};

/// The connections to one directory.
pub(super) struct Pool {
    pub(super) failover: Arc<Failover>,
    /// `None` if deadpool rejected its settings, which it does only for timeouts that we do not set.
    pool: Option<managed::Pool<Manager>>,
}

/// The state of a directory's servers and connections, for metrics and the console.
pub struct Status {
    pub servers: Vec<ServerStatus>,
    pub pool: PoolStatus,
}

/// How many connections there are, and how many requests wait for one.
#[derive(Default)]
pub struct PoolStatus {
    pub capacity: usize,
    pub open: usize,
    pub idle: usize,
    pub waiting: usize,
}

pub(super) type Lease = managed::Object<Manager>;

pub(super) struct Pooled {
    pub connection: Connection,
    pub epoch: u64,
}

pub(super) struct Manager(Arc<Failover>);

impl Pool {
    pub fn new(settings: Settings) -> Self {
        let size = settings.pool_size.max(1);
        let failover = Arc::new(Failover::new(settings));
        // The connection that was used last is the least likely to have been dropped as idle.
        let pool = managed::Pool::builder(Manager(failover.clone()))
            .max_size(size)
            .queue_mode(QueueMode::Lifo)
            .build()
            .ok();
        Self { failover, pool }
    }

    pub fn settings(&self) -> &Settings {
        &self.failover.settings
    }

    pub fn status(&self) -> Status {
        let pool = self
            .pool
            .as_ref()
            .map(managed::Pool::status)
            .map(|pool| PoolStatus {
                capacity: pool.max_size,
                open: pool.size,
                idle: pool.available,
                waiting: pool.waiting,
            });
        Status {
            servers: self.failover.status(),
            pool: pool.unwrap_or_default(),
        }
    }

    pub(super) async fn lease(&self) -> Result<Lease, Error> {
        let pool = self.pool.as_ref().ok_or(Error::Busy)?;
        let leased = tokio::select! {
            biased;
            leased = tokio::time::timeout(self.settings().queue_timeout, pool.get()) => leased,
            // Otherwise each request in the queue would wait out its own attempt in turn.
            outage = self.failover.next_outage() => return Err(outage),
        };
        match leased {
            Ok(Ok(lease)) => Ok(lease),
            Ok(Err(PoolError::Backend(error))) => Err(error),
            _ => Err(Error::Busy),
        }
    }
}

impl managed::Manager for Manager {
    type Type = Pooled;
    type Error = Error;

    async fn create(&self) -> Result<Pooled, Error> {
        // Connecting is boxed, so that the futures of the many requests that skip it stay small.
        let (connection, epoch) = Box::pin(self.0.connect()).await?;
        Ok(Pooled { connection, epoch })
    }

    async fn recycle(&self, pooled: &mut Pooled, _: &Metrics) -> RecycleResult<Error> {
        if self.0.is_current(pooled.epoch) && pooled.connection.is_usable() {
            Ok(())
        } else {
            Err(RecycleError::message("stale"))
        }
    }
}
