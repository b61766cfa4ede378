//! The state that all connections of the process share.

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::activity::Activity;
use super::events::Outbox;
use super::in_flight::InFlight;
use super::invitation::{MailQueue, VisitLimits};
use super::last_use::UseTracker;
use super::state_dir::StateDir;
use super::{ActiveConfig, Brakes, ConfigSource, Metrics, Readiness};
use crate::config::Config;
use crate::gateway::Coordination;

/// The running gateway. A reload replaces its [`ActiveConfig`] and keeps everything else.
pub struct Service {
    active_config: ArcSwap<ActiveConfig>,
    coordination: Arc<Coordination>,
    pub source: ConfigSource,
    /// Where the SCIM listener is bound.
    pub address: SocketAddr,
    pub activity: Activity,
    pub brakes: Brakes,
    pub in_flight: InFlight,
    pub metrics: Metrics,
    pub outbox: Arc<Outbox>,
    pub mail_queue: MailQueue,
    pub visit_limits: VisitLimits,
    pub readiness: Readiness,
    pub use_tracker: Arc<UseTracker>,
    /// The writes under way. The process does not end before they do.
    pub writes: TaskTracker,
    /// Cancelled when the process has been asked to stop.
    pub draining: CancellationToken,
}

impl Service {
    /// Builds the service without contacting a directory, so it can start while they are down.
    pub fn new(config: Config, source: ConfigSource, address: SocketAddr) -> Result<Self, String> {
        let coordination = Arc::default();
        let active_config = ActiveConfig::new(config, &coordination, None)?;

        let config = &active_config.config;
        let state_dir = config.state_dir.as_deref().map(StateDir::new).map(Arc::new);
        let use_tracker = Arc::new(UseTracker::new(state_dir.clone(), &config.clients));
        let outbox = Arc::new(Outbox::new(state_dir.clone(), &config.hooks));
        let brakes = Brakes::new(state_dir, &config.clients);
        Ok(Self {
            active_config: ArcSwap::from_pointee(active_config),
            coordination,
            source,
            address,
            activity: Activity::default(),
            brakes,
            in_flight: InFlight::default(),
            metrics: Metrics::default(),
            outbox,
            mail_queue: MailQueue::default(),
            visit_limits: VisitLimits::default(),
            readiness: Readiness::default(),
            use_tracker,
            writes: TaskTracker::new(),
            draining: CancellationToken::new(),
        })
    }

    /// The settings that are in force now.
    pub fn current(&self) -> Arc<ActiveConfig> {
        self.active_config.load_full()
    }

    /// The write locks and the cache's clock, for a writer that is not a client.
    pub fn coordination(&self) -> Arc<Coordination> {
        self.coordination.clone()
    }

    /// Puts `config` into force for the requests that arrive from now on.
    pub(super) fn activate(&self, config: Config) -> Result<Arc<ActiveConfig>, String> {
        let next = ActiveConfig::new(config, &self.coordination, Some(&self.current()))?;
        let next = Arc::new(next);
        self.outbox.configure(&next.config.hooks);
        self.active_config.store(next.clone());
        Ok(next)
    }
}
