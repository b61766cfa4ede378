//! Bulk (RFC 7644 3.7). Each operation takes the same way as a single request.

use std::collections::HashMap;

use serde_json::{Value, json};

use super::Reply;
use super::call::Call;
use super::route::Route;
use super::write::Order;
use crate::scim::bulk::{Operation, Request};
use crate::scim::{Error, ErrorKind, Resource, ScimType};

impl Call<'_> {
    pub async fn bulk(&mut self) -> Result<Reply, Error> {
        let request = Request::read(&self.request.body, self.gateway.settings.bulk)?;
        let (mut ids, mut results, mut errors) = (HashMap::new(), Vec::new(), 0);
        let mut outage: Option<Error> = None;
        for (position, operation) in request
            .order()
            .into_iter()
            .filter_map(|position| Some((position, request.operations.get(position)?)))
        {
            let mut location = None;
            let outcome = match &outage {
                Some(error) => Err(error.clone()),
                None => self.operation(operation, &ids, &mut location).await,
            };
            if let (
                Some(bulk_id),
                Ok(Reply {
                    location: Some(location),
                    ..
                }),
            ) = (operation.defines(), &outcome)
            {
                ids.extend(
                    location
                        .rsplit('/')
                        .next()
                        .map(|id| (bulk_id.to_owned(), id.to_owned())),
                );
            }
            // Each further operation would wait for the same directory in vain.
            if outage.is_none() && outcome.as_ref().is_err_and(|error| error.status() == 503) {
                outage = self.searcher.server().await.err().map(Error::from);
            }
            errors += usize::from(outcome.is_err());
            results.push((position, result(operation, location, outcome)));
            if request.fail_on_errors.is_some_and(|most| errors >= most) {
                break;
            }
        }
        results.sort_by_key(|(position, _)| *position);
        let results: Vec<Value> = results.into_iter().map(|(_, result)| result).collect();
        Ok(Reply::json(
            200,
            &json!({ "schemas": ["urn:ietf:params:scim:api:messages:2.0:BulkResponse"], "Operations": results }),
        ))
    }

    async fn operation(
        &mut self,
        operation: &Operation,
        ids: &HashMap<String, String>,
        location: &mut Option<String>,
    ) -> Result<Reply, Error> {
        if !["POST", "PUT", "PATCH", "DELETE"].contains(&operation.method.as_str()) {
            return Err(ScimType::InvalidSyntax
                .error("A bulk operation's method is POST, PUT, PATCH or DELETE."));
        }
        let (path, body) = operation.resolved(ids).map_err(|bulk_id| {
            ErrorKind::Conflict.error(format!(
                    "The bulkId {} names no resource: its operation is missing or failed, or it refers back \
             to this one.",
                    Error::quote(&bulk_id)
                ),
            )
        })?;
        let (path, query) = path.split_once('?').unwrap_or((&path, ""));
        let route = Route::parse(path, self.mapping)?;
        route.require_method(&operation.method)?;
        let (resource_type, id) = match &route {
            Route::Collection(resource_type) => (*resource_type, None),
            Route::Resource(resource_type, id) => (*resource_type, Some(id.as_str())),
            _ => {
                return Err(ScimType::InvalidPath
                    .error("A bulk operation's path names a resource or its endpoint."));
            }
        };
        *location = id.map(|id| {
            self.location(
                resource_type,
                percent_encoding::utf8_percent_encode(id, UNSAFE_IN_PATH),
            )
        });
        self.write(&Order {
            method: &operation.method,
            resource_type,
            id,
            query,
            body: &body,
            if_match: operation.version.as_deref(),
        })
        .await
    }
}

const UNSAFE_IN_PATH: &percent_encoding::AsciiSet =
    &percent_encoding::NON_ALPHANUMERIC.remove(b'-');

fn result(operation: &Operation, location: Option<String>, outcome: Result<Reply, Error>) -> Value {
    let (status, location, version, response) = match outcome {
        Ok(reply) => (reply.status, reply.location.or(location), reply.etag, None),
        Err(error) => (error.status(), location, None, Some(error.to_json())),
    };
    let texts = [
        ("method", Some(operation.method.clone())),
        ("bulkId", operation.bulk_id.clone()),
        ("location", location),
        ("version", version),
        ("status", Some(status.to_string())),
    ];
    let members = texts
        .into_iter()
        .map(|(name, text)| (name, text.map(Value::from)))
        .chain([("response", response)]);
    members
        .filter_map(|(name, value)| Some((name.to_owned(), value?)))
        .collect::<Resource>()
        .into()
}
