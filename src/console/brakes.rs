//! `/api/brakes`: the brake on mass deprovisioning, and its release.

use std::time::Instant;

use serde_json::{Value, json};

use crate::scim::{Error, ErrorKind};
use crate::service::Service;

pub fn list(service: &Service) -> Value {
    let mut brakes = Vec::new();
    for client in &service.current().config.clients {
        let Some(brake) = client.brake else {
            continue;
        };
        let status = service.brakes.status(client.name(), brake, Instant::now());
        brakes.push(json!({
            "client": client.name(),
            "limit": brake.limit,
            "window_seconds": brake.window.as_secs(),
            "removals": status.removals,
            "engaged": status.remaining.is_some(),
            "remaining_seconds": status.remaining.map(|time| time.as_secs()),
        }));
    }
    json!({ "brakes": brakes })
}

pub fn release(service: &Service, name: &str) -> Result<Value, Error> {
    let active_config = service.current();
    let clients = &active_config.config.clients;
    let client = clients.iter().find(|client| client.name() == name);
    let Some(brake) = client.and_then(|client| client.brake) else {
        let detail = format!("No client named {} has a brake.", Error::quote(name));
        return Err(ErrorKind::NotFound.error(detail));
    };

    let was_released = service.brakes.release(name, brake, Instant::now());
    Ok(json!({ "released": was_released }))
}
