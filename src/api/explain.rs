//! Runs a request dry, and shows what it did as LDIF: its searches are sent, and its writes are only
//! planned.

use std::sync::Arc;

use serde_json::Value;

use super::dispatch::handle_in;
use super::message::{Reply, Request};
use crate::directory::{Action, Operation};
use crate::gateway::{Gateway, Trace};
use crate::ldap::ldif::{self, comment};
use crate::ldap::{Schema, Scope};
use crate::scim::normalize::Skipped;
use crate::scim::url::strip_segments;
use crate::scim::{BASE_PATH, Error, elements};

const LDIF_VERSION: &str = "version: 1\n";

/// The outcome of a dry run.
pub struct Explanation {
    /// What the client would get if the directory accepted every write. Only a read's body is true.
    pub reply: Reply,
    /// Valid LDIF without secrets: the writes in order, with the searches and the outcome as
    /// comments.
    pub ldif: String,
}

pub async fn explain(gateway: &Gateway, request: &Request) -> Explanation {
    let session = gateway.dry_run(&request.caller, &request.base_url);
    let (reply, trace) = handle_in(gateway, session, request).await;

    // The schema decides whether a change is sent as a replace, or as a delete and an add.
    let server = if has_writes(&trace) {
        gateway.directory().searcher().server().await
    } else {
        Ok(Arc::default())
    };
    let (reply, records) = match server {
        Ok(server) => {
            let records = records(&trace, &reply, &server.schema);
            (reply, records)
        }
        Err(error) => {
            let reply = Reply::from(Error::from(error));
            let records = outcome(&reply, false);
            (reply, records)
        }
    };
    Explanation {
        reply,
        ldif: format!("{LDIF_VERSION}\n{records}"),
    }
}

/// The trace of a dry run as LDIF records, followed by what was skipped and by the outcome.
pub fn records(trace: &Trace, reply: &Reply, schema: &Schema) -> String {
    let mut text = String::new();
    for operation in &trace.ldap.operations {
        text += &record(operation, schema);
        text.push('\n');
    }
    for name in &trace.skipped {
        let heading = if Skipped::is_unfit(name) {
            "Not stored as sent"
        } else {
            "Skipped, as unmapped or naming nothing"
        };
        text += &comment(&format!("{heading}: {name}"));
    }
    for warning in &trace.warnings {
        text += &comment(warning);
    }
    text + &outcome(reply, has_writes(trace))
}

/// Takes a path with or without its start, since identity providers' logs show whole URLs.
pub fn below_base_path(path: &str) -> &str {
    let after_scheme = ["https://", "http://"]
        .iter()
        .find_map(|scheme| path.strip_prefix(scheme));
    let path = match after_scheme {
        Some(rest) => rest.split_once('/').map_or("", |(_, path)| path),
        None => path,
    };
    strip_segments(path, BASE_PATH).unwrap_or(path)
}

fn has_writes(trace: &Trace) -> bool {
    trace
        .ldap
        .operations
        .iter()
        .any(|operation| match &operation.action {
            Action::Write(step) => step.written_dn().is_some(),
            Action::Search { .. } => false,
        })
}

fn record(operation: &Operation, schema: &Schema) -> String {
    match &operation.action {
        Action::Write(step) => ldif::record(step, schema),
        Action::Search {
            base,
            scope,
            filter,
            entries,
        } => {
            let verb = if *scope == Scope::Entry {
                "Read"
            } else {
                "Search under"
            };
            let result = match operation.code {
                Some(0) => format!("found {entries}"),
                Some(code) => format!("found {entries}, with LDAP result {code}"),
                None => "no answer".to_owned(),
            };

            let lines = [
                format!("{verb} {base}"),
                format!("  {filter}"),
                format!("  {result} in {:.1?}", operation.elapsed),
            ];
            lines.iter().map(|line| comment(line)).collect()
        }
    }
}

fn outcome(reply: &Reply, has_writes: bool) -> String {
    let status = reply.status;
    let summary = match reply.detail() {
        Some(detail) => format!("The reply would be {status}: {detail}"),
        None if has_writes => format!(
            "The reply would be {status}, if the directory accepts the above. Nothing was written."
        ),
        None => format!("The reply would be {status}. The request causes no write."),
    };
    comment(&summary) + &bulk_failures(reply)
}

/// A Bulk request answers 200 whatever became of its operations, so the failed ones are listed.
fn bulk_failures(reply: &Reply) -> String {
    let body: Value = serde_json::from_slice(&reply.body).unwrap_or_default();

    let mut text = String::new();
    for (number, operation) in (1..).zip(elements(body.get("Operations"))) {
        if let Some(detail) = operation
            .pointer("/response/detail")
            .and_then(Value::as_str)
        {
            text += &comment(&format!("Operation {number} would fail: {detail}"));
        }
    }
    text
}
