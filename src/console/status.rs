//! `/api/status`: the directories, the certificates and the last hour's traffic.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::clients;
use crate::config::Config;
use crate::directory::{ServerStatus, Status};
use crate::gateway::{InvitationMode, Mode};
use crate::mapping::{ResourceMapping, Summary};
use crate::preview::{Counts, Outcome};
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
        let is_enabled = active_config.is_enabled(tenant);
        directories.push(describe_directory(tenant, is_enabled, is_available));
    }

    let now = Timestamp::now();
    let mut warnings = active_config.config.warnings(now);
    if service.metrics.has_failed_reload() {
        warnings.push(RELOAD_FAILED.into());
    }
    warnings.extend(service.outbox.save_error());
    warnings.extend(service.mail_queue.warnings());

    json!({
        "version": env!("CARGO_PKG_VERSION"),
        "scim_url": scim_url(service),
        "warnings": warnings,
        "directories": directories,
        "clients": clients::describe(service),
        "certificates": certificates(&active_config.config),
        "minutes": traffic_by_minute(service, now),
        "people": service.activity.people(now),
        "hooks": service.outbox.status(),
        "previews": previews(service, &active_config.config),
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

fn describe_directory(tenant: &Tenant, is_enabled: bool, is_available: bool) -> Value {
    let directory = tenant.gateway.directory();
    let Status { servers, pool } = directory.status();
    let cache = tenant.gateway.cache_usage();
    let resource_types = tenant.gateway.mapping().types.iter();

    json!({
        "name": tenant.name,
        "enabled": is_enabled,
        "available": is_available,
        "invitations": tenant.gateway.links().mode != InvitationMode::Off,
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

/// For each client in preview mode, the counts that `scim2ldap preview` gives for a file.
fn previews(service: &Service, config: &Config) -> Vec<Value> {
    let mut previews = Vec::new();
    for client in &config.clients {
        if client.caller.mode != Mode::Preview {
            continue;
        }

        let totals = service.activity.forecasts(client.name());
        let mut people = Counts::default();
        let mut groups = Counts::default();
        for (forecast, number) in totals.counts {
            let summary = Summary {
                effects: forecast.origin.into_iter().collect(),
                ..Summary::default()
            };
            let outcome = Outcome::of(&summary, forecast.has_written, forecast.is_refused);
            let counts = if forecast.is_person {
                &mut people
            } else {
                &mut groups
            };
            for _ in 0..number {
                counts.count(outcome);
            }
        }

        previews.push(json!({
            "client": client.name(),
            "since": totals.since,
            "summary": without_orphans(&people),
            "group_summary": without_orphans(&groups),
            "truncated": totals.is_truncated,
        }));
    }
    previews
}

/// Requests do not show whom the provider lacks, so the number of orphans is unknown and not zero.
fn without_orphans(counts: &Counts) -> Value {
    let mut json = json!(counts);
    if let Some(orphans) = json.get_mut("orphan") {
        *orphans = Value::Null;
    }
    json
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
