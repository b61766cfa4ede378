//! One configuration, with all that is built from it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use super::{Tenant, audit};
use crate::auth::Authenticator;
use crate::config::{Client, Config};
use crate::gateway::Coordination;
use crate::scim::{Error, ErrorKind};

pub struct ActiveConfig {
    pub config: Config,
    pub authenticator: Authenticator,
    pub tenants: BTreeMap<String, Arc<Tenant>>,
    rate_limiters: HashMap<String, DefaultDirectRateLimiter>,
}

impl ActiveConfig {
    /// Takes over each tenant of `previous` whose settings are the same, with its pool and cache.
    pub(super) fn new(
        config: Config,
        coordination: &Arc<Coordination>,
        previous: Option<&Self>,
    ) -> Result<Self, String> {
        // Only a new target is tried, so that trouble with the old one cannot hold up a revocation.
        if let Some(target) = &config.audit
            && previous.is_none_or(|previous| previous.config.audit != config.audit)
        {
            audit::append(target, b"")
                .map_err(|reason| format!("{reason}. Check `audit.file`."))?;
        }
        let mut tenants = BTreeMap::new();
        for (name, directory) in &config.directories {
            let kept = previous.and_then(|previous| previous.tenants.get(name));
            let kept = kept
                .filter(|tenant| tenant.is_built_from(directory, &config))
                .cloned();
            let build = || Arc::new(Tenant::new(name, directory, &config, coordination.clone()));
            tenants.insert(name.clone(), kept.unwrap_or_else(build));
        }
        let keys = tenants
            .iter()
            .map(|(name, tenant)| (name.clone(), tenant.access_token_key.clone()))
            .collect();
        let authenticator = Authenticator::new(
            &config.clients,
            keys,
            previous.map(|old| &old.authenticator),
        );
        let rate_limiters = config.clients.iter().filter_map(|client| {
            Some((
                client.name().to_owned(),
                RateLimiter::direct(Quota::per_second(client.rate_limit?)),
            ))
        });
        Ok(Self {
            rate_limiters: rate_limiters.collect(),
            config,
            authenticator,
            tenants,
        })
    }

    pub fn tenant(&self, directory: &str) -> Result<&Arc<Tenant>, Error> {
        self.tenants.get(directory).ok_or_else(|| {
            ErrorKind::Configuration.error("The client's directory is not configured.")
        })
    }

    /// Counts one request against the client's `rate_limit`.
    pub fn throttle(&self, client: &Client) -> Result<(), Error> {
        let Some(limiter) = self.rate_limiters.get(client.name()) else {
            return Ok(());
        };
        limiter.check().map_err(|refusal| Error {
            retry_after_seconds: Some(refusal.wait_time_from(limiter.clock().now()).as_secs() + 1),
            ..ErrorKind::RateLimited.error(format!(
                "The client {} is over its `rate_limit`. Slow it down.",
                client.name()
            ))
        })
    }
}
