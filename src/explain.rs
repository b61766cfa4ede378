//! Runs a request dry: its searches are sent, and its writes are only planned.

use crate::directory::{Action, Operation};
use crate::gateway::{Gateway, Reply, Request};
use crate::ldap::ldif::{self, comment};
use crate::ldap::{Scope, ServerInfo};
use crate::scim::BASE_PATH;
use crate::scim::url::strip_segments;

pub struct Explanation {
    /// What the client would get if the directory accepted every write. Only a read's body is true.
    pub reply: Reply,
    /// Valid LDIF without secrets: the writes in order, with the searches and the outcome as comments.
    pub ldif: String,
}

pub async fn explain(gateway: &Gateway, request: Request) -> Explanation {
    let (reply, trace) = gateway
        .handle(Request {
            is_dry_run: true,
            ..request
        })
        .await;
    let operations = &trace.ldap.operations;
    let writes = operations
        .iter()
        .filter_map(|operation| match &operation.action {
            Action::Write(step) => step.written_dn(),
            Action::Search { .. } => None,
        });
    let writes = writes.count();
    // The schema decides whether a change is sent as a replace, or as a delete and an add.
    let server = match writes {
        0 => Default::default(),
        _ => match gateway.directory().searcher(true).server().await {
            Ok(server) => server,
            Err(error) => return unexplained(crate::scim::Error::from(error).into()),
        },
    };
    let mut parts = vec!["version: 1\n".to_owned()];
    parts.extend(
        operations
            .iter()
            .map(|operation| render(operation, &server)),
    );
    let skipped = trace
        .skipped
        .iter()
        .map(|name| comment(&format!("Skipped, as unmapped or naming nothing: {name}")));
    parts.push(skipped.collect::<String>() + &outcome(&reply, writes));
    Explanation {
        reply,
        ldif: parts.join("\n"),
    }
}

/// Takes a path with or without its start, since identity providers' logs show whole URLs.
pub fn below_base_path(path: &str) -> &str {
    let after_scheme = ["https://", "http://"]
        .iter()
        .find_map(|scheme| path.strip_prefix(scheme));
    let path = after_scheme.map_or(path, |rest| {
        rest.split_once('/').map_or("", |(_, path)| path)
    });
    strip_segments(path, BASE_PATH).unwrap_or(path)
}

fn unexplained(reply: Reply) -> Explanation {
    Explanation {
        ldif: format!("version: 1\n\n{}", outcome(&reply, 0)),
        reply,
    }
}

fn render(operation: &Operation, server: &ServerInfo) -> String {
    match &operation.action {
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
        Action::Write(step) => ldif::record(step, &server.schema),
    }
}

fn outcome(reply: &Reply, writes: usize) -> String {
    let status = reply.status;
    comment(&match (reply.detail(), writes) {
        (Some(detail), _) => format!("The reply would be {status}: {detail}"),
        (None, 0) => format!("The reply would be {status}. The request causes no write."),
        (None, _) => format!(
            "The reply would be {status}, if the directory accepts the above. Nothing was written."
        ),
    }) + &bulk_failures(reply)
}

/// A Bulk request answers 200 whatever became of its operations.
fn bulk_failures(reply: &Reply) -> String {
    let body: serde_json::Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    let operations = body
        .get("Operations")
        .and_then(|all| all.as_array())
        .into_iter()
        .flatten();
    let failure = |(number, operation): (usize, &serde_json::Value)| {
        let detail = operation.pointer("/response/detail")?.as_str()?;
        Some(comment(&format!("Operation {number} would fail: {detail}")))
    };
    (1..).zip(operations).filter_map(failure).collect()
}
