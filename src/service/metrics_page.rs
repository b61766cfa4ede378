//! The page at `/metrics`.
//!
//! Its gauges are read from the present state at each scrape, so that no series outlives the client
//! or directory that it describes.

use std::collections::BTreeMap;

use jiff::Timestamp;
use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::events::HookStatus;
use super::{Service, Tenant};
use crate::config::{Client, Config};

/// Renders every metric as OpenMetrics text.
pub fn render(service: &Service) -> String {
    let active_config = service.current();
    let mut gauges = Gauges::default();
    gauges.add_process(service, &active_config.config);
    for tenant in active_config.tenants.values() {
        gauges.add_tenant(tenant, active_config.is_enabled(tenant));
    }
    for client in &active_config.config.clients {
        if client.is_enabled {
            gauges.add_client(service, client);
        }
    }
    let hooks = service.outbox.status();
    for hook in &hooks {
        gauges.add_hook(hook);
    }

    let mut registry = Registry::with_prefix("scim2ldap");
    service.metrics.register(&mut registry);
    register_hook_totals(&mut registry, &hooks);
    if active_config.config.invitations.is_some() {
        service.mail_queue.register(&mut registry);
    }
    for ((name, help), family) in gauges.0 {
        registry.register(name, help, family);
    }

    let mut page = String::new();
    // Writing into a string cannot fail.
    text::encode(&mut page, &registry).ok();
    page
}

fn register_hook_totals(registry: &mut Registry, hooks: &[HookStatus]) {
    let mut register = |name: &str, help: &str, total: fn(&HookStatus) -> u64| {
        let family = Family::<Labels, Counter>::default();
        for hook in hooks {
            let labels = vec![("hook", hook.name.clone())];
            family.get_or_create(&labels).inc_by(total(hook));
        }
        registry.register(name, help, family);
    };

    register("hook_delivered", "Events that a hook took", |hook| {
        hook.totals.delivered
    });
    register("hook_failures", "Attempts to deliver that failed", |hook| {
        hook.totals.failures
    });
    register("hook_dropped", "Events that were given up", |hook| {
        hook.totals.dropped
    });
}

type Labels = Vec<(&'static str, String)>;

/// Families of gauges, by name and help text.
#[derive(Default)]
struct Gauges(BTreeMap<(&'static str, &'static str), Family<Labels, Gauge>>);

impl Gauges {
    fn add_process(&mut self, service: &Service, config: &Config) {
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        self.set("build_info", "The running version", &version, 1);
        self.set(
            "reload_failed",
            "1 while the files hold settings that were refused",
            &[],
            service.metrics.has_failed_reload(),
        );

        for (listener, tls) in [("server", &config.server.tls), ("admin", &config.admin.tls)] {
            if let Some(tls) = tls {
                self.set(
                    "certificate_expiry_timestamp_seconds",
                    "When a certificate ends",
                    &[("listener", listener)],
                    tls.expires.as_second(),
                );
            }
        }
    }

    fn add_tenant(&mut self, tenant: &Tenant, is_enabled: bool) {
        let directory = ("directory", tenant.name.as_str());
        self.set(
            "directory_enabled",
            "0 while SCIM is turned off",
            &[directory],
            is_enabled,
        );

        let status = tenant.gateway.directory().status();
        let pool = &status.pool;
        for (name, help, value) in [
            ("pool_capacity", "LDAP connections allowed", pool.capacity),
            ("pool_open", "LDAP connections open", pool.open),
            ("pool_idle", "LDAP connections open and unused", pool.idle),
            (
                "pool_waiting",
                "Requests waiting for an LDAP connection",
                pool.waiting,
            ),
        ] {
            self.set(name, help, &[directory], value);
        }

        let cache = tenant.gateway.cache_usage();
        self.set(
            "cache_entries",
            "Entries in the cache",
            &[directory],
            cache.entries,
        );
        self.set(
            "cache_bytes",
            "Size of the cache",
            &[directory],
            cache.bytes,
        );

        for server in &status.servers {
            self.set(
                "ldap_server_failing",
                "1 if the last attempt failed",
                &[directory, ("url", &server.url)],
                server.failure.is_some(),
            );
        }
    }

    fn add_client(&mut self, service: &Service, client: &Client) {
        let labels = [("client", client.name())];
        if let Some(end) = client.access_expiry() {
            self.set(
                "token_expiry_timestamp_seconds",
                "When a client's access ends",
                &labels,
                end.as_second(),
            );
        }

        if let Some(brake) = client.brake {
            let status = service.brakes.status(client.name(), brake);
            self.set(
                "brake_engaged",
                "1 while the brake holds a client",
                &labels,
                status.remaining.is_some(),
            );
            self.set(
                "brake_removals",
                "Removals within the brake's window",
                &labels,
                status.removals,
            );
        }
    }

    fn add_hook(&mut self, hook: &HookStatus) {
        let labels = [("hook", hook.name.as_str())];
        let age = hook
            .oldest
            .map(|time| Timestamp::now().duration_since(time));
        self.set("hook_backlog", "Events that wait", &labels, hook.backlog);
        self.set(
            "hook_backlog_bytes",
            "Size of the events that wait",
            &labels,
            hook.backlog_bytes,
        );
        self.set(
            "hook_backlog_age_seconds",
            "Age of the oldest event that waits",
            &labels,
            age.unwrap_or_default().as_secs(),
        );
    }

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
        let family = self.0.entry((name, help)).or_default();
        family
            .get_or_create(&labels)
            .set(value.try_into().unwrap_or(i64::MAX));
    }
}
