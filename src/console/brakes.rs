//! `/api/brakes`: the brake on mass deprovisioning, and its release.

use std::time::Instant;

use serde_json::{Value, json};

use crate::scim::{Error, ErrorKind};
use crate::service::Service;

pub fn list(service: &Service) -> Value {
    let active_config = service.current();
    let brakes = active_config.config.clients.iter().filter_map(|client| {
        let brake = client.brake?;
        let status = service.brakes.status(client.name(), brake, Instant::now());
        Some(json!({
            "client": client.name(),
            "limit": brake.limit,
            "window_seconds": brake.window.as_secs(),
            "removals": status.removals,
            "engaged": status.remaining.is_some(),
            "remaining_seconds": status.remaining.map(|time| time.as_secs()),
        }))
    });
    json!({ "brakes": brakes.collect::<Value>() })
}

pub fn release(service: &Service, name: &str) -> Result<Value, Error> {
    let brake = service
        .current()
        .config
        .clients
        .iter()
        .find(|client| client.name() == name)
        .and_then(|it| it.brake);
    let brake = brake.ok_or_else(|| {
        ErrorKind::NotFound.error(format!(
            "No client named {} has a brake.",
            Error::quote(name)
        ))
    })?;
    Ok(json!({ "released": service.brakes.release(name, brake, Instant::now()) }))
}
