//! `/api/brakes`: the brake on mass changes, whom it holds, and its release.

use serde_json::{Value, json};

use crate::scim::{Error, ErrorKind};
use crate::service::{LimitKind, Service};

pub fn list(service: &Service) -> Value {
    let mut brakes = Vec::new();
    for client in &service.current().config.clients {
        let Some(brake) = client.brake else {
            continue;
        };
        let status = service.brakes.status(client.name(), brake);
        let held = service.brakes.held(client.name(), brake);

        let mut removal_limit = None;
        let mut limits = Vec::new();
        for limit in &status.limits {
            if limit.kind == LimitKind::Removals {
                removal_limit = limit.allowed;
            }
            limits.push(json!({
                "kind": limit.kind,
                "setting": limit.setting.to_string(),
                "limit": limit.allowed,
                "count": limit.count,
                "engaged": limit.remaining.is_some(),
                "remaining_seconds": limit.remaining.map(|time| time.as_secs()),
            }));
        }

        brakes.push(json!({
            "client": client.name(),
            "limit": removal_limit,
            "window_seconds": brake.window.as_secs(),
            "removals": status.removals,
            "engaged": status.remaining.is_some(),
            "remaining_seconds": status.remaining.map(|time| time.as_secs()),
            "people": status.people,
            "limits": limits,
            "held": held.entries,
            "held_truncated": held.is_truncated,
            "state_error": service.brakes.save_error(),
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

    let was_released = service.brakes.release(name, brake);
    Ok(json!({ "released": was_released }))
}
