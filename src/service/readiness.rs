//! Whether the directories answer. Anyone may ask, so the result is cached for a moment.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tokio::task::JoinSet;

use super::ActiveConfig;

const CACHE_TTL: Duration = Duration::from_millis(500);
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// Each directory's name, and whether it answered.
type ProbeResults = Vec<(String, bool)>;

/// The results of the last probe, with their time.
#[derive(Default)]
pub struct Readiness(Mutex<Option<(Instant, ProbeResults)>>);

impl Readiness {
    /// Probes the directories at once, and returns the results sorted by name. One that is turned
    /// off is left alone, and has no result.
    pub async fn probe(&self, active_config: &ActiveConfig) -> ProbeResults {
        let mut tenants: Vec<_> = active_config.tenants.values().collect();
        tenants.retain(|tenant| active_config.is_enabled(tenant));
        let names = tenants.iter().map(|tenant| &tenant.name);

        let mut cached = self.0.lock().await;
        if let Some((time, results)) = &*cached
            && time.elapsed() < CACHE_TTL
            && results.iter().map(|(name, _)| name).eq(names)
        {
            return results.clone();
        }

        let mut probes = JoinSet::new();
        for tenant in tenants {
            let tenant = tenant.clone();
            probes.spawn(async move {
                let outcome = tokio::time::timeout(PROBE_TIMEOUT, tenant.gateway.probe()).await;
                (tenant.name.clone(), matches!(outcome, Ok(Ok(()))))
            });
        }
        let mut results = probes.join_all().await;
        results.sort();

        *cached = Some((Instant::now(), results.clone()));
        results
    }
}
