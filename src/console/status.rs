//! `/api/status`: the directories, the certificates and the last hour's traffic.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::clients;
use crate::config::Config;
use crate::directory::{ServerStatus, Status};
use crate::mapping::ResourceMapping;
use crate::scim::BASE_PATH;
use crate::service::activity::MINUTES;
use crate::service::{Service, Tenant};

const RELOAD_FAILED: &str = "The changed configuration was refused, and the old one is in force. \
    Run `scim2ldap check`.";

pub async fn report(service: &Service) -> Value {
    let active_config = service.current();
    let readiness = service.readiness.probe(&active_config).await;
    let mut directories = Vec::new();
    for tenant in active_config.tenants.values() {
        let is_available = readiness.contains(&(tenant.name.clone(), true));
        directories.push(describe_directory(tenant, is_available));
    }

    let now = Timestamp::now();
    let mut warnings = active_config.config.warnings(now);
    if service.metrics.has_failed_reload() {
        warnings.push(RELOAD_FAILED.into());
    }

    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "scim_url": scim_url(service),
        "warnings": warnings,
        "directories": directories,
        "clients": clients::describe(service),
        "certificates": certificates(&active_config.config),
        "minutes": traffic_by_minute(service, now),
    })
}

/// The URL that an identity provider is given.
pub fn scim_url(service: &Service) -> String {
    let server = &service.current().config.server;
    if let Some(url) = &server.public_url {
        return url.to_string();
    }

    let scheme = if server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    format!("{scheme}://{}{BASE_PATH}", service.address)
}

fn describe_directory(tenant: &Tenant, is_available: bool) -> Value {
    let directory = tenant.gateway.directory();
    let Status { servers, pool } = directory.status();
    let cache = tenant.gateway.cache_usage();
    let resource_types = tenant.gateway.mapping().types.iter();

    json!({
        "name": tenant.name,
        "available": is_available,
        "base_dn": directory.settings().base_dn.to_string(),
        "resource_types": resource_types.map(ResourceMapping::name).collect::<Value>(),
        "servers": servers.iter().map(describe_server).collect::<Value>(),
        "pool": { "capacity": pool.capacity, "open": pool.open, "waiting": pool.waiting },
        "cache": { "entries": cache.entries, "bytes": cache.bytes },
    })
}

fn describe_server(server: &ServerStatus) -> Value {
    json!({ "url": server.url, "in_use": server.is_in_use, "failure": server.failure })
}

fn certificates(config: &Config) -> Vec<Value> {
    let mut certificates = Vec::new();
    for (listener, tls) in [("server", &config.server.tls), ("admin", &config.admin.tls)] {
        if let Some(tls) = tls {
            certificates.push(json!({ "listener": listener, "expires": tls.expires }));
        }
    }
    certificates
}

/// The counts of each minute that is kept, the oldest first.
fn traffic_by_minute(service: &Service, now: Timestamp) -> Vec<Value> {
    let totals = service.activity.totals();
    let mut minutes = Vec::new();
    for minutes_ago in (0..MINUTES).rev() {
        let minute = now.as_second() / 60 - minutes_ago;
        let counts = totals.minutes.get(&minute).copied().unwrap_or_default();
        minutes.push(json!({
            "start": Timestamp::from_second(minute * 60).ok(),
            "requests": counts.requests,
            "failures": counts.failures,
            "cache_hits": counts.cache_hits,
            "cache_misses": counts.cache_misses,
        }));
    }
    minutes
}
