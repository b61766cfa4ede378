//! `/api/status`: the directories, the certificates and the last hour's traffic.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::clients;
use crate::scim::BASE_PATH;
use crate::service::activity::MINUTES;
use crate::service::{Service, Tenant};

pub async fn report(service: &Service) -> Value {
    let active_config = service.current();
    let answers = service.readiness.probe(&active_config).await;
    let (config, totals, now) = (
        &active_config.config,
        service.activity.totals(),
        Timestamp::now(),
    );
    let directories = active_config
        .tenants
        .values()
        .map(|it| directory(it, answers.contains(&(it.name.clone(), true))));
    let certificates = [("server", &config.server.tls), ("admin", &config.admin.tls)]
        .into_iter()
        .filter_map(|(listener, tls)| {
            Some(json!({ "listener": listener, "expires": tls.as_ref()?.expires }))
        });
    let minutes = (0..MINUTES)
        .rev()
        .map(|ago| now.as_second() / 60 - ago)
        .map(|minute| {
            let counts = totals.minutes.get(&minute).copied().unwrap_or_default();
            json!({
                "start": Timestamp::from_second(minute * 60).ok(),
                "requests": counts.requests,
                "failures": counts.failures,
                "cache_hits": counts.cache_hits,
                "cache_misses": counts.cache_misses,
            })
        });
    let mut warnings = config.warnings(now);
    if service.metrics.has_failed_reload() {
        warnings
            .push("The changed configuration was refused, and the old one is in force. Run `scim2ldap check`.".into());
    }
    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "scim_url": scim_url(service),
        "warnings": warnings,
        "directories": directories.collect::<Value>(),
        "clients": clients::describe(service),
        "certificates": certificates.collect::<Value>(),
        "minutes": minutes.collect::<Value>(),
    })
}

pub fn scim_url(service: &Service) -> String {
    let server = &service.current().config.server;
    let scheme = if server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    server.public_url.as_deref().map_or_else(
        || format!("{scheme}://{}{BASE_PATH}", service.address),
        str::to_owned,
    )
}

fn directory(tenant: &Tenant, is_up: bool) -> Value {
    let (directory, cache) = (tenant.gateway.directory(), tenant.gateway.cache_usage());
    let status = directory.status();
    let servers = status
        .servers
        .iter()
        .map(|it| json!({ "url": it.url, "in_use": it.is_in_use, "failure": it.failure }));
    json!({
        "name": tenant.name,
        "available": is_up,
        "base_dn": directory.settings().base_dn.to_string(),
        "resource_types": tenant.gateway.mapping().types.iter().map(|kind| kind.name()).collect::<Value>(),
        "servers": servers.collect::<Value>(),
        "pool": { "capacity": status.pool.capacity, "open": status.pool.open, "waiting": status.pool.waiting },
        "cache": { "entries": cache.entries, "bytes": cache.bytes },
    })
}
