//! The metrics that are read off the present state at each scrape, so that none outlives its subject.

use std::collections::BTreeMap;
use std::time::Instant;

use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use crate::service::Service;

type Labels = Vec<(&'static str, String)>;

/// By name and help text.
#[derive(Default)]
struct Gauges(BTreeMap<(&'static str, &'static str), Family<Labels, Gauge>>);

pub fn register(registry: &mut Registry, service: &Service, has_failed_reload: bool) {
    let (active_config, mut gauges) = (service.current(), Gauges::default());
    let config = &active_config.config;
    gauges.set(
        "build_info",
        "The running version",
        &[("version", env!("CARGO_PKG_VERSION"))],
        1,
    );
    gauges.set(
        "reload_failed",
        "1 while the files hold settings that were refused",
        &[],
        has_failed_reload,
    );
    for (listener, tls) in [("server", &config.server.tls), ("admin", &config.admin.tls)] {
        let Some(end) = tls.as_ref().map(|tls| tls.expires.as_second()) else {
            continue;
        };
        gauges.set(
            "certificate_expiry_timestamp_seconds",
            "When a certificate ends",
            &[("listener", listener)],
            end,
        );
    }
    for (name, tenant) in &active_config.tenants {
        let (status, cache) = (
            tenant.gateway.directory().status(),
            tenant.gateway.cache_usage(),
        );
        let directory = ("directory", name.as_str());
        gauges.set(
            "pool_capacity",
            "LDAP connections allowed",
            &[directory],
            status.pool.capacity,
        );
        gauges.set(
            "pool_open",
            "LDAP connections open",
            &[directory],
            status.pool.open,
        );
        gauges.set(
            "pool_idle",
            "LDAP connections open and unused",
            &[directory],
            status.pool.idle,
        );
        gauges.set(
            "pool_waiting",
            "Requests waiting for an LDAP connection",
            &[directory],
            status.pool.waiting,
        );
        gauges.set(
            "cache_entries",
            "Entries in the cache",
            &[directory],
            cache.entries,
        );
        gauges.set(
            "cache_bytes",
            "Size of the cache",
            &[directory],
            cache.bytes,
        );
        for server in &status.servers {
            let labels = [directory, ("url", &server.url)];
            gauges.set(
                "ldap_server_failing",
                "1 if the last attempt failed",
                &labels,
                server.failure.is_some(),
            );
        }
    }
    for client in config.clients.iter().filter(|client| client.is_enabled) {
        let labels = [("client", client.name())];
        if let Some(end) = client.access_ends() {
            gauges.set(
                "token_expiry_timestamp_seconds",
                "When a client's access ends",
                &labels,
                end.as_second(),
            );
        }
        if let Some(brake) = client.brake {
            let status = service.brakes.status(client.name(), brake, Instant::now());
            gauges.set(
                "brake_engaged",
                "1 while the brake holds a client",
                &labels,
                status.remaining.is_some(),
            );
            gauges.set(
                "brake_removals",
                "Removals within the brake's window",
                &labels,
                status.removals,
            );
        }
    }
    gauges
        .0
        .into_iter()
        .for_each(|((name, help), family)| registry.register(name, help, family));
}

impl Gauges {
    fn set(
        &mut self,
        name: &'static str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        value: impl TryInto<i64>,
    ) {
        let labels: Labels = labels
            .iter()
            .map(|(label, text)| (*label, (*text).to_owned()))
            .collect();
        self.0
            .entry((name, help))
            .or_default()
            .get_or_create(&labels)
            .set(value.try_into().unwrap_or(i64::MAX));
    }
}
