//! The running process: the settings in force, and what outlasts a change of them.
//!
//! A request takes the current [`ActiveConfig`] once and keeps it, so a reload never changes the
//! rules in the middle of one.

mod active_config;
pub mod activity;
mod audit;
mod brake;
pub mod logging;
mod metrics;
mod oversight;
mod readiness;
pub mod reload;
mod tenant;

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use active_config::ActiveConfig;
pub use audit::Author;
pub use brake::Brakes;
pub use metrics::{Metrics, Outcome};
pub use oversight::Overseer;
pub use readiness::Readiness;
pub use tenant::Tenant;

use crate::config::Config;
use crate::gateway::Coordination;

pub struct Service {
    active_config: ArcSwap<ActiveConfig>,
    coordination: Arc<Coordination>,
    pub source: reload::Source,
    /// Where the SCIM listener is bound.
    pub address: SocketAddr,
    pub activity: activity::Activity,
    pub brakes: Brakes,
    pub metrics: Metrics,
    pub readiness: Readiness,
    /// The writes under way. The process does not end before they do.
    pub writes: TaskTracker,
    /// Cancelled when the process has been asked to stop.
    pub draining: CancellationToken,
}

impl Service {
    /// Contacts no directory, so it succeeds while they are down.
    pub fn new(
        config: Config,
        source: reload::Source,
        address: SocketAddr,
    ) -> Result<Self, String> {
        let coordination = Arc::default();
        Ok(Self {
            active_config: ArcSwap::from_pointee(ActiveConfig::new(config, &coordination, None)?),
            coordination,
            source,
            address,
            activity: activity::Activity::default(),
            brakes: Brakes::default(),
            metrics: Metrics::default(),
            readiness: Readiness::default(),
            writes: TaskTracker::new(),
            draining: CancellationToken::new(),
        })
    }

    pub fn current(&self) -> Arc<ActiveConfig> {
        self.active_config.load_full()
    }
}
