//! `/api/requests`: recent requests, each with the LDAP operations that it became.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::{Value, json};

use super::blocking;
use super::mask::{self, MASK, Secrets};
use crate::diagnostics::text;
use crate::directory::{Action, Operation};
use crate::ldap::{Schema, ldif};
use crate::scim::{Error, ErrorKind};
use crate::service::Service;
use crate::service::activity::{Payload, Record};

const MOST_LISTED: usize = 100;
const SCHEMA_PATIENCE: Duration = Duration::from_secs(1);

pub async fn list(service: &Service, query: &str) -> Result<Value, Error> {
    let mut asked: HashMap<String, String> = form_urlencoded::parse(query.as_bytes())
        .into_owned()
        .collect();
    let mut take = |name: &str| asked.remove(name).unwrap_or_default();
    let (client, search, only_failed) = (
        take("client"),
        take("search").to_lowercase(),
        take("failed") == "true",
    );
    let records = service.activity.recent();
    blocking(move || {
        let chosen = records.iter().filter(|(_, record)| {
            client.is_empty()
                || record
                    .client
                    .as_ref()
                    .is_some_and(|own| own.name() == client)
        });
        // The masked form is searched, or a search could confirm a guess at a password.
        let views = chosen.map(|(number, record)| view(*number, record, &Schema::default()));
        let views =
            views.filter(|view| !only_failed || view.get("failed") == Some(&Value::Bool(true)));
        let mut found: Vec<Value> = views
            .filter(|view| mentions(view, &search))
            .take(MOST_LISTED + 1)
            .collect();
        let has_more = found.len() > MOST_LISTED;
        found.truncate(MOST_LISTED);
        for summary in found.iter_mut().filter_map(Value::as_object_mut) {
            summary.retain(|key, _| !["request", "operations", "reply"].contains(&key.as_str()));
        }
        json!({ "requests": found, "more": has_more, "kept": records.len() })
    })
    .await
}

pub async fn show(service: &Service, number: &str) -> Result<Value, Error> {
    let found = service
        .activity
        .recent()
        .into_iter()
        .find(|(own, _)| number.parse() == Ok(*own));
    let (number, record) = found.ok_or_else(|| {
        ErrorKind::NotFound.error("That request is no longer kept. The log has its line.")
    })?;
    // The schema says whether a change went as a replace. The record must also show while the directory is down.
    let tenant = record
        .client
        .as_ref()
        .and_then(|client| service.current().tenants.get(&client.directory).cloned());
    let server = async {
        tenant?
            .gateway
            .directory()
            .searcher(true)
            .server()
            .await
            .ok()
    };
    let server = tokio::time::timeout(SCHEMA_PATIENCE, server)
        .await
        .ok()
        .flatten()
        .unwrap_or_default();
    blocking(move || view(number, &record, &server.schema)).await
}

fn view(number: u64, record: &Record, schema: &Schema) -> Value {
    let mut secrets = Secrets::default();
    let (target, request) = (
        secrets.target(&record.target),
        body(&record.request, &mut secrets),
    );
    // The reply may quote a secret in a part of the request that cannot be searched for one.
    let is_unsafe = secrets.is_embedded || matches!(record.request, Payload::TooLarge(_));
    let mut reply = body(&record.reply, &mut secrets);
    let results = reply.pointer("/json/Operations").and_then(Value::as_array);
    let bulk_failures = results
        .into_iter()
        .flatten()
        .filter(|it| it.pointer("/response/detail").is_some())
        .count();
    let has_failed = record.status >= 400 || bulk_failures > 0;
    let mut detail = record
        .detail
        .clone()
        .or((bulk_failures > 0).then(|| format!("{bulk_failures} of its operations failed.")));
    if is_unsafe && has_failed && !(record.status == 413 || record.status >= 500) {
        reply = json!({ "omitted": "The reply is hidden, since it may repeat a secret." });
        detail = Some("The reason is hidden, since it may repeat a secret.".to_owned());
    }
    let operations: Value = record
        .trace
        .ldap
        .operations
        .iter()
        .map(|it| operation(it, schema))
        .collect();
    let skipped: Value = record
        .trace
        .skipped
        .iter()
        .map(|name| mask::text(name))
        .collect();
    let mut written = json!({
        "target": target,
        "subject": subject(record, [&reply, &request]),
        "detail": detail,
        "skipped": skipped,
        "request": request,
        "operations": operations,
        "reply": reply,
    });
    secrets.strike(&mut written);
    let mut view = json!({
        "number": number,
        "request_id": record.request_id,
        "time": record.time,
        "client": record.client.as_ref().map(|client| client.name()),
        "source": record.source,
        "method": record.method,
        "status": record.status,
        "failed": has_failed,
        "duration_us": record.elapsed.as_micros() as u64,
        "cached": record.trace.is_cache_hit == Some(true),
        "ldap_operations": record.trace.ldap.tally.values().sum::<u64>(),
    });
    if let (Some(view), Value::Object(written)) = (view.as_object_mut(), written) {
        view.extend(written);
    }
    view
}

fn body(payload: &Payload, secrets: &mut Secrets) -> Value {
    let omitted = |size: &usize, reason: &str| json!({ "omitted": format!("The body of {size} bytes is not kept: {reason}.") });
    match payload {
        Payload::Empty => Value::Null,
        Payload::TooLarge(size) => omitted(size, "it is too large"),
        Payload::Unreadable(size) => omitted(
            size,
            "it is not valid JSON, so a password in it could not be masked",
        ),
        Payload::Json(bytes) => {
            let mut value = text::decode(bytes)
                .ok()
                .and_then(|text| serde_json::from_str(&text).ok())
                .unwrap_or_default();
            secrets.json(&mut value);
            json!({ "json": value })
        }
    }
}

/// Whom the request was about, as a person would call them.
fn subject(record: &Record, bodies: [&Value; 2]) -> Option<String> {
    let named = ["/json/userName", "/json/displayName"]
        .into_iter()
        .find_map(|pointer| {
            bodies
                .into_iter()
                .find_map(|body| body.pointer(pointer)?.as_str())
        });
    named.map(str::to_owned).or_else(|| {
        record
            .trace
            .ldap
            .operations
            .iter()
            .rev()
            .find_map(|operation| match &operation.action {
                Action::Write(step) => Some(step.written_dn()?.relative().to_string()),
                Action::Search { .. } => None,
            })
    })
}

fn operation(operation: &Operation, schema: &Schema) -> Value {
    let (text, entries) = match &operation.action {
        Action::Search {
            base,
            filter,
            entries,
            ..
        } => (
            format!(
                "base: {base}\nfilter: {}",
                if mask::names_secret(filter) {
                    MASK
                } else {
                    filter
                }
            ),
            Some(entries),
        ),
        Action::Write(step) => (mask::ldif(&ldif::record(step, schema)), None),
    };
    json!({
        "kind": operation.action.name(),
        "text": text.trim_end(),
        "entries": entries,
        "code": operation.code,
        "duration_us": operation.elapsed.as_micros() as u64,
    })
}

fn mentions(value: &Value, wanted: &str) -> bool {
    match value {
        Value::String(text) => text.to_lowercase().contains(wanted),
        Value::Array(elements) => elements.iter().any(|element| mentions(element, wanted)),
        Value::Object(members) => members.values().any(|member| mentions(member, wanted)),
        _ => false,
    }
}
