//! `/api/requests`: recent requests, each with the LDAP operations that it became.

use std::sync::Arc;
use std::time::Duration;

use serde_json::{Value, json};

use super::mask::{self, MASK, Secrets};
use super::page::contains_text;
use super::query::Parameters;
use super::{blocking, writes};
use crate::diagnostics::text;
use crate::directory::{Action, Operation};
use crate::ldap::{Schema, ServerInfo, ldif};
use crate::scim::{Error, ErrorKind};
use crate::service::Service;
use crate::service::activity::{Payload, Record};

const MAX_LISTED: usize = 100;
/// How many of a Bulk request's writes its row in the list names.
const MAX_LISTED_WRITES: usize = 5;
const SCHEMA_TIMEOUT: Duration = Duration::from_secs(1);
const HIDDEN_REASON: &str = "The reason is hidden, since it may repeat a secret.";
/// The members of a request's view that a list leaves out.
const DETAILS: [&str; 3] = ["request", "operations", "reply"];

/// Which requests to list. An empty text does not restrict the list.
struct ListQuery {
    client: String,
    /// Text to look for, in lower case.
    search: String,
    only_failed: bool,
    /// Leaves out reads, and writes that neither changed anything nor would have.
    only_changes: bool,
}

pub async fn list(service: &Service, parameters: Parameters) -> Result<Value, Error> {
    let query = ListQuery::new(&parameters);
    let records = service.activity.recent();

    blocking::run(move || {
        // The masked view is searched, or a search could confirm a guess at a password.
        let mut found = records
            .iter()
            .filter(|(_, record)| query.matches_record(record))
            .map(|(number, record)| masked_view(*number, record, &Schema::default()))
            .filter(|view| query.matches_view(view));

        let summaries: Vec<Value> = found.by_ref().take(MAX_LISTED).map(summary).collect();
        let has_more = found.next().is_some();
        json!({ "requests": summaries, "more": has_more, "kept": records.len() })
    })
    .await
}

pub async fn show(service: &Service, number: &str) -> Result<Value, Error> {
    let mut records = service.activity.recent().into_iter();
    let Some((number, record)) = records.find(|(own, _)| number.parse() == Ok(*own)) else {
        let detail = "That request is no longer kept. The log has its line.";
        return Err(ErrorKind::NotFound.error(detail));
    };

    // The schema says whether a change went as a replace. The request must also show while the
    // directory is down, so the schema is optional.
    let server = server_info(service, &record).await.unwrap_or_default();
    blocking::run(move || masked_view(number, &record, &server.schema)).await
}

/// The view of each of the request's writes, with the request's secrets struck.
pub fn masked_writes(record: &Record) -> Vec<Value> {
    let (mut content, _) = masked_content(record, &Schema::default());
    match content.get_mut("writes").map(Value::take) {
        Some(Value::Array(writes)) => writes,
        _ => Vec::new(),
    }
}

impl ListQuery {
    fn new(parameters: &Parameters) -> Self {
        Self {
            client: parameters.get("client").unwrap_or_default().to_owned(),
            search: parameters.get("search").unwrap_or_default().to_lowercase(),
            only_failed: parameters.is_true("failed"),
            only_changes: parameters.is_true("changes"),
        }
    }

    fn matches_record(&self, record: &Record) -> bool {
        if self.only_changes && !record.writes.all.iter().any(writes::is_change) {
            return false;
        }
        let client = record.client.as_ref();
        self.client.is_empty() || client.is_some_and(|client| client.name() == self.client)
    }

    fn matches_view(&self, view: &Value) -> bool {
        let has_failed = view.get("failed") == Some(&Value::Bool(true));
        (has_failed || !self.only_failed) && contains_text(view, &self.search)
    }
}

async fn server_info(service: &Service, record: &Record) -> Option<Arc<ServerInfo>> {
    let client = record.client.as_ref()?;
    let tenant = service.current().tenants.get(&client.directory)?.clone();
    let mut searcher = tenant.gateway.directory().searcher();
    let answer = tokio::time::timeout(SCHEMA_TIMEOUT, searcher.server()).await;
    answer.ok()?.ok()
}

fn summary(mut view: Value) -> Value {
    if let Some(members) = view.as_object_mut() {
        members.retain(|key, _| !DETAILS.contains(&key.as_str()));
    }
    if let Some(Value::Array(writes)) = view.get_mut("writes") {
        writes.truncate(MAX_LISTED_WRITES);
        for write in writes.iter_mut().filter_map(Value::as_object_mut) {
            write.remove("changes");
        }
    }
    view
}

/// All that the console shows of one request.
fn masked_view(number: u64, record: &Record, schema: &Schema) -> Value {
    let (content, has_failed) = masked_content(record, schema);
    let mut view = json!({
        "number": number,
        "request_id": record.request_id,
        "time": record.time,
        "client": record.client.as_ref().map(|client| client.name()),
        "directory": record.client.as_ref().map(|client| &client.directory),
        "source": record.source,
        "method": record.method,
        "status": record.status,
        "failed": has_failed,
        "preview": record.writes.all.iter().any(|write| write.is_preview),
        "write_count": record.writes.all.len(),
        "duration_us": record.elapsed.as_micros() as u64,
        "cached": record.trace.is_cache_hit == Some(true),
        "ldap_operations": record.trace.ldap.tally.values().sum::<u64>(),
    });

    if let (Some(view), Value::Object(content)) = (view.as_object_mut(), content) {
        view.extend(content);
    }
    view
}

/// Returns the members of a view that the client or the directory wrote, with secrets masked, and
/// whether the request or one of its Bulk operations failed.
fn masked_content(record: &Record, schema: &Schema) -> (Value, bool) {
    let mut secrets = Secrets::default();
    let target = secrets.target(&record.target);
    let request = masked_body(&record.request, &mut secrets);
    let may_have_unknown_secret =
        secrets.is_embedded || matches!(record.request, Payload::TooLarge(_));
    let mut reply = masked_body(&record.reply, &mut secrets);

    let bulk_failures = count_bulk_failures(&reply);
    let has_failed = record.status >= 400 || bulk_failures > 0;
    let mut detail = record.detail.clone();
    if detail.is_none() && bulk_failures > 0 {
        detail = Some(format!("{bulk_failures} of its operations failed."));
    }

    let mut writes: Vec<Value> = record.writes.all.iter().map(writes::view).collect();

    // A refusal may quote the request, and a secret whose value is unknown cannot be struck from it.
    let may_quote_request = has_failed && record.status != 413 && record.status < 500;
    if may_have_unknown_secret && may_quote_request {
        reply = json!({ "omitted": "The reply is hidden, since it may repeat a secret." });
        detail = Some(HIDDEN_REASON.to_owned());
        for error in writes.iter_mut().filter_map(|write| write.get_mut("error")) {
            if !error.is_null() {
                *error = HIDDEN_REASON.into();
            }
        }
    }

    let operations = record.trace.ldap.operations.iter();
    let operations: Value = operations
        .map(|operation| masked_operation(operation, schema))
        .collect();
    let skipped: Value = record
        .trace
        .skipped
        .iter()
        .map(|name| mask::text(name))
        .collect();
    let warnings = record.trace.warnings.iter();
    let warnings: Value = warnings.map(|warning| mask::text(warning)).collect();
    let mut content = json!({
        "target": target,
        "subject": subject(record, [&reply, &request]),
        "detail": detail,
        "writes": writes,
        "skipped": skipped,
        "warnings": warnings,
        "request": request,
        "operations": operations,
        "reply": reply,
    });
    secrets.strike(&mut content);
    (content, has_failed)
}

fn masked_body(payload: &Payload, secrets: &mut Secrets) -> Value {
    match payload {
        Payload::Empty => Value::Null,
        Payload::TooLarge(size) => omitted_body(*size, "it is too large"),
        Payload::Unreadable(size) => {
            let reason = "it is not valid JSON, so a password in it could not be masked";
            omitted_body(*size, reason)
        }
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

fn omitted_body(size: usize, reason: &str) -> Value {
    json!({ "omitted": format!("The body of {size} bytes is not kept: {reason}.") })
}

fn count_bulk_failures(reply: &Value) -> usize {
    let Some(Value::Array(results)) = reply.pointer("/json/Operations") else {
        return 0;
    };
    results
        .iter()
        .filter(|result| result.pointer("/response/detail").is_some())
        .count()
}

/// Whom the request was about: a name from one of its bodies, or else the last RDN that it wrote.
fn subject(record: &Record, bodies: [&Value; 2]) -> Option<String> {
    for pointer in ["/json/userName", "/json/displayName"] {
        for body in bodies {
            if let Some(Value::String(name)) = body.pointer(pointer) {
                return Some(name.clone());
            }
        }
    }

    let mut latest_first = record.trace.ldap.operations.iter().rev();
    latest_first.find_map(|operation| match &operation.action {
        Action::Write(step) => Some(step.written_dn()?.relative().to_string()),
        Action::Search { .. } => None,
    })
}

fn masked_operation(operation: &Operation, schema: &Schema) -> Value {
    let (text, entries) = match &operation.action {
        Action::Search {
            base,
            filter,
            entries,
            ..
        } => {
            let filter = if mask::names_secret(filter) {
                MASK
            } else {
                filter
            };
            (format!("base: {base}\nfilter: {filter}"), Some(entries))
        }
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
