//! Bulk (RFC 7644 3.7). Each operation takes the same way as a single request.

use std::collections::HashMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Map, Value, json};

use super::message::{Reply, Request};
use super::requested_state::RequestedState;
use super::route::Route;
use super::write::{WriteRequest, record_outcome, write};
use crate::gateway::{Gateway, Session};
use crate::mapping::{Mapping, ResourceMapping};
use crate::scim::bulk::{self, Operation};
use crate::scim::{Error, ErrorKind, ResourceType, ScimType};

const UNSAFE_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-');

/// An operation with its `bulkId` references replaced by ids, and its route.
struct Resolved<'g> {
    resource_type: &'g ResourceMapping,
    id: Option<String>,
    query: String,
    body: Value,
    /// Why the body is incomplete. A disable in it is made all the same.
    error: Option<Error>,
}

pub async fn answer<'g>(
    gateway: &'g Gateway,
    session: &mut Session<'g>,
    request: &Request,
) -> Result<Reply, Error> {
    let type_at = |path: &str| resource_type_at(gateway.mapping(), path);
    let bulk = bulk::Request::read(&request.body, gateway.bulk_limits(), type_at)?;
    let mut created_ids = HashMap::new();
    let mut results = Vec::new();
    let mut errors = 0;
    let mut outage: Option<Error> = None;

    for position in bulk.order() {
        let Some(operation) = bulk.operations.get(position) else {
            continue;
        };
        let resolved = match &outage {
            Some(error) => Err(error.clone()),
            None => resolve(gateway.mapping(), operation, &created_ids),
        };
        let location = resolved
            .as_ref()
            .ok()
            .and_then(|resolved| resolved.location(request));
        let resource_type = resolved
            .as_ref()
            .ok()
            .map(|resolved| resolved.resource_type);
        let outcome = match resolved {
            Ok(resolved) => run(session, request, operation, &resolved).await,
            Err(error) => Err(error),
        };

        if let Some(bulk_id) = operation.defines()
            && let Some(id) = created_id(&outcome)
        {
            created_ids.insert(bulk_id.to_owned(), id.to_owned());
        }
        let method = &operation.method;
        let asked = RequestedState::of(gateway.mapping(), method, &operation.path, &operation.data);
        let outcome = record_outcome(
            session,
            request,
            method,
            resource_type,
            asked,
            &operation.data,
            outcome,
        );

        // Each further operation would wait for the same directory in vain.
        if outage.is_none()
            && outcome
                .as_ref()
                .is_err_and(|error| error.kind == ErrorKind::Unavailable)
        {
            outage = session.check_connection().await.err();
        }

        errors += usize::from(outcome.is_err());
        let outcome = outcome.map_err(|error| request.busy_status.apply(error));
        results.push((position, result(operation, location, outcome)));
        if bulk.fail_on_errors.is_some_and(|limit| errors >= limit) {
            break;
        }
    }

    results.sort_by_key(|(position, _)| *position);
    let results: Vec<Value> = results.into_iter().map(|(_, result)| result).collect();
    let body = json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:BulkResponse"],
        "Operations": results,
    });
    Ok(Reply::json(200, &body))
}

impl Resolved<'_> {
    /// The URL of the existing resource that the operation names.
    fn location(&self, request: &Request) -> Option<String> {
        let id = utf8_percent_encode(self.id.as_ref()?, UNSAFE_IN_PATH);
        Some(self.resource_type.scim.location(&request.base_url, id))
    }
}

fn resource_type_at<'g>(mapping: &'g Mapping, path: &str) -> Option<&'g ResourceType> {
    let without_query = path.split('?').next()?;
    match Route::parse(without_query, mapping).ok()? {
        Route::Collection(resource_type) | Route::Resource(resource_type, _) => {
            Some(&resource_type.scim)
        }
        _ => None,
    }
}

fn resolve<'g>(
    mapping: &'g Mapping,
    operation: &Operation<'_>,
    created_ids: &HashMap<String, String>,
) -> Result<Resolved<'g>, Error> {
    if !["POST", "PUT", "PATCH", "DELETE"].contains(&operation.method.as_str()) {
        return Err(ScimType::InvalidSyntax
            .error("A bulk operation's method is POST, PUT, PATCH or DELETE."));
    }
    let (path, body, unknown) = operation.resolved(created_ids);
    let error = unknown.map(|bulk_id| {
        ErrorKind::Conflict.error(format!(
            "The bulkId {} names no resource: its operation is missing or failed, or it refers \
             back to this one.",
            Error::quote(&bulk_id)
        ))
    });

    let (path, query) = path.split_once('?').unwrap_or((&path, ""));
    let route = Route::parse(path, mapping);
    // Only an operation on an existing resource can still ask for a disable.
    if let Some(error) = &error
        && !matches!(route, Ok(Route::Resource(..)))
    {
        return Err(error.clone());
    }
    let route = route?;
    route.require_method(&operation.method)?;
    let (Route::Collection(resource_type) | Route::Resource(resource_type, _)) = route else {
        return Err(ScimType::InvalidPath
            .error("A bulk operation's path names a resource or its endpoint."));
    };

    Ok(Resolved {
        resource_type,
        id: route.id().map(str::to_owned),
        query: query.to_owned(),
        body,
        error,
    })
}

async fn run<'g>(
    session: &mut Session<'g>,
    request: &Request,
    operation: &Operation<'_>,
    resolved: &Resolved<'g>,
) -> Result<Reply, Error> {
    let write_request = WriteRequest {
        method: &operation.method,
        resource_type: resolved.resource_type,
        id: resolved.id.as_deref(),
        query: &resolved.query,
        body: &resolved.body,
        error: resolved.error.as_ref(),
        if_match: operation.version.as_deref(),
    };

    write(session, request, &write_request).await
}

fn created_id(outcome: &Result<Reply, Error>) -> Option<&str> {
    outcome.as_ref().ok()?.location.as_ref()?.rsplit('/').next()
}

/// The operation's element of the BulkResponse.
fn result(
    operation: &Operation<'_>,
    location: Option<String>,
    outcome: Result<Reply, Error>,
) -> Value {
    let reply = outcome.unwrap_or_else(Reply::from);
    let texts = [
        ("method", Some(operation.method.clone())),
        ("bulkId", operation.bulk_id.clone()),
        ("location", reply.location.or(location)),
        ("version", reply.etag),
        ("status", Some(reply.status.to_string())),
    ];

    let mut result = Map::new();
    for (name, text) in texts {
        if let Some(text) = text {
            result.insert(name.to_owned(), text.into());
        }
    }
    if let Some(error) = reply.error {
        result.insert("response".to_owned(), error.to_json());
    }
    result.into()
}
