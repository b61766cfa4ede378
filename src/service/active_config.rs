//! One configuration, with all that is built from it.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};

use super::{Tenant, audit_file, in_flight};
use crate::api::BusyStatus;
use crate::auth::Authenticator;
use crate::config::{Audit, Client, Config, TokenHash};
use crate::gateway::Coordination;
use crate::scim::{Error, ErrorKind};

/// How long a client is asked to wait while SCIM is off for its directory.
const OFF_RETRY_AFTER_SECONDS: u64 = 300;

/// The settings in force, with the tenants, authenticator and rate limiters built from them.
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
        // Only a new audit target is tested, so that a full disk cannot hold up a revocation.
        if let Some(target) = &config.audit
            && previous.is_none_or(|previous| previous.config.audit != config.audit)
        {
            audit_file::append(target, b"")
                .map_err(|reason| format!("{reason}. Check `audit.file`."))?;
            if let Audit::File(log) = target
                && let Err(reason) = in_flight::recover(log)
            {
                tracing::error!("{reason}");
            }
        }

        let mut tenants = BTreeMap::new();
        for (name, directory) in &config.directories {
            let tenant = match previous.and_then(|previous| previous.tenants.get(name)) {
                Some(tenant) if tenant.is_built_from(directory, &config) => {
                    // The operator may have mended the account in the directory.
                    tenant.gateway.directory().allow_binds();
                    tenant.clone()
                }
                _ => Arc::new(Tenant::new(name, directory, &config, coordination.clone())),
            };
            tenants.insert(name.clone(), tenant);
        }

        let access_token_keys = tenants
            .iter()
            .map(|(name, tenant)| (name.clone(), tenant.access_token_key.clone()))
            .collect();
        let authenticator = Authenticator::new(
            &config.clients,
            access_token_keys,
            previous.map(|previous| &previous.authenticator),
        );

        let mut rate_limiters = HashMap::new();
        for client in &config.clients {
            if let Some(rate) = client.rate_limit {
                let limiter = RateLimiter::direct(Quota::per_second(rate));
                rate_limiters.insert(client.name().to_owned(), limiter);
            }
        }

        Ok(Self {
            config,
            authenticator,
            tenants,
            rate_limiters,
        })
    }

    /// A second tenant for a directory, whose long work takes no connection from the clients.
    pub fn own_tenant(
        &self,
        name: &str,
        coordination: Arc<Coordination>,
    ) -> Result<Tenant, String> {
        let directory = self.config.directories.get(name);
        let directory = directory.ok_or(format!("There is no directory {name}."))?;
        Ok(Tenant::new(name, directory, &self.config, coordination))
    }

    pub fn tenant(&self, directory: &str) -> Result<&Arc<Tenant>, Error> {
        self.tenants.get(directory).ok_or_else(|| {
            ErrorKind::Configuration.error("The client's directory is not configured.")
        })
    }

    /// Whether SCIM is on for the tenant's directory.
    pub fn is_enabled(&self, tenant: &Tenant) -> bool {
        let directory = self.config.directories.get(&tenant.name);
        directory.is_some_and(|directory| directory.is_enabled)
    }

    /// Refuses a client's request while SCIM is off. The refusal looks like an outage, since a 404
    /// or an empty list would say that the users are gone, and a 401 that the token is wrong.
    pub fn require_enabled(&self, tenant: &Tenant) -> Result<(), Error> {
        if self.is_enabled(tenant) {
            return Ok(());
        }
        let detail = format!(
            "SCIM is turned off for this directory, and nothing was read or changed. Try again \
             when directories.{}.enabled is true.",
            tenant.name
        );
        Err(Error::unavailable(detail, OFF_RETRY_AFTER_SECONDS))
    }

    /// The status for a request whose credential could not be checked for now. It may be from any
    /// client with a bcrypt token or a JWT, so one of them that needs 429 decides it.
    pub fn busy_status_of_unknown_client(&self) -> BusyStatus {
        let needs_429 = |client: &Arc<Client>| {
            let has_bcrypt = client
                .tokens
                .iter()
                .any(|token| matches!(token.hash, TokenHash::Bcrypt(_)));
            client.busy_status == BusyStatus::TooManyRequests
                && (has_bcrypt || client.jwt.is_some())
        };

        if self.config.clients.iter().any(needs_429) {
            BusyStatus::TooManyRequests
        } else {
            BusyStatus::ServiceUnavailable
        }
    }

    /// Counts one request against the client's `rate_limit`.
    pub fn throttle(&self, client: &Client) -> Result<(), Error> {
        let Some(limiter) = self.rate_limiters.get(client.name()) else {
            return Ok(());
        };
        let Err(refusal) = limiter.check() else {
            return Ok(());
        };

        let wait = refusal.wait_time_from(limiter.clock().now());
        let detail = format!(
            "The client {} is over its `rate_limit`. Slow it down.",
            client.name()
        );
        Err(Error {
            retry_after_seconds: Some(wait.as_secs() + 1),
            ..ErrorKind::RateLimited.error(detail)
        })
    }
}
