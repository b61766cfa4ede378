//! /ServiceProviderConfig, /ResourceTypes and /Schemas, which need no directory.

use serde_json::Value;

use super::message::{Reply, Request};
use super::route::Route;
use crate::gateway::Gateway;
use crate::scim::{Error, ErrorKind, Json, Query, discovery, elements, list_response};

pub fn answer(gateway: &Gateway, route: &Route<'_>, request: &Request) -> Result<Reply, Error> {
    // RFC 7644 4: a filter is refused, so that no client takes the whole list for its result.
    let filter = Query::from_url(&request.query)?.filter;
    if filter.is_some_and(|filter| !filter.trim().is_empty()) {
        return Err(ErrorKind::Forbidden.error("This endpoint takes no filter."));
    }

    let types = gateway.mapping().resource_types();
    let base_url = &request.base_url;
    let documents: Vec<Value> = match route {
        Route::ResourceTypes(_) => types
            .map(|resource_type| discovery::resource_type(resource_type, base_url))
            .collect(),
        Route::Schemas(_) => merge_schemas(
            types.flat_map(|resource_type| discovery::schemas(resource_type, base_url)),
        ),
        _ => {
            let mut config =
                discovery::service_provider_config(types, gateway.bulk_limits(), base_url);
            if request.caller.hides_pagination
                && let Some(members) = config.as_object_mut()
            {
                members.retain(|name, _| name != "pagination");
            }
            return Ok(Reply::json(200, &config));
        }
    };

    let Some(id) = route.id() else {
        return Ok(list(&documents));
    };
    let has_id = |document: &&Value| {
        let own = document.get("id").and_then(Value::as_str);
        own.is_some_and(|own| own.eq_ignore_ascii_case(id))
    };
    match documents.iter().find(has_id) {
        Some(document) => Ok(Reply::json(200, document)),
        None => Err(ErrorKind::NotFound.error(format!(
            "There is no {} {}.",
            route.label(),
            Error::quote(id)
        ))),
    }
}

fn list(documents: &[Value]) -> Reply {
    let texts: Vec<Vec<u8>> = documents
        .iter()
        .map(|document| document.to_string().into_bytes())
        .collect();
    let position = ("startIndex", Json::Number(1.into()));
    Reply::with_body(200, list_response(texts.len(), &texts, Some(position)))
}

/// An extension that several types use is one schema, with the attributes of all.
fn merge_schemas(schemas: impl Iterator<Item = Value>) -> Vec<Value> {
    let mut merged: Vec<Value> = Vec::new();
    for schema in schemas {
        let earlier = merged
            .iter_mut()
            .find(|earlier| earlier.get("id") == schema.get("id"));
        let Some(known) = earlier.and_then(|earlier| earlier.get_mut("attributes")?.as_array_mut())
        else {
            merged.push(schema);
            continue;
        };

        for attribute in elements(schema.get("attributes")) {
            if !known
                .iter()
                .any(|other| other.get("name") == attribute.get("name"))
            {
                known.push(attribute.clone());
            }
        }
    }
    merged
}
