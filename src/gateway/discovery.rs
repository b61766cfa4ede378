//! /ServiceProviderConfig, /ResourceTypes and /Schemas, which need no directory.

use serde_json::Value;

use super::route::Route;
use super::{Gateway, Reply, Request};
use crate::scim::{Error, ErrorKind, Json, Query, discovery, list_response};

pub fn answer(gateway: &Gateway, route: &Route<'_>, request: &Request) -> Result<Reply, Error> {
    // RFC 7644 4: so that no client takes the whole list for its filter's result.
    if Query::from_url(&request.query)?
        .filter
        .is_some_and(|filter| !filter.trim().is_empty())
    {
        return Err(ErrorKind::Forbidden.error("This endpoint takes no filter."));
    }
    let (types, base_url) = (gateway.mapping.resource_types(), &request.base_url);
    let (documents, id): (Vec<Value>, _) = match route {
        Route::ResourceTypes(id) => (
            types
                .map(|resource_type| discovery::resource_type(resource_type, base_url))
                .collect(),
            id,
        ),
        Route::Schemas(id) => (
            merged(types.flat_map(|resource_type| discovery::schemas(resource_type, base_url))),
            id,
        ),
        _ => {
            return Ok(Reply::json(
                200,
                &discovery::service_provider_config(types, gateway.settings.bulk, base_url),
            ));
        }
    };
    let Some(id) = id else {
        let texts: Vec<Vec<u8>> = documents
            .iter()
            .map(|document| document.to_string().into_bytes())
            .collect();
        return Ok(Reply::with_body(
            200,
            list_response(
                texts.len(),
                &texts,
                Some(("startIndex", Json::Number(1.into()))),
            ),
        ));
    };
    let found = documents.iter().find(|document| {
        document
            .get("id")
            .and_then(Value::as_str)
            .is_some_and(|own| own.eq_ignore_ascii_case(id))
    });
    found
        .map(|document| Reply::json(200, document))
        .ok_or_else(|| {
            ErrorKind::NotFound.error(format!(
                "There is no {} {}.",
                route.label(),
                Error::quote(id)
            ))
        })
}

/// An extension that several types use is one schema, with the attributes of all.
fn merged(schemas: impl Iterator<Item = Value>) -> Vec<Value> {
    let mut all: Vec<Value> = Vec::new();
    for schema in schemas {
        let earlier = all
            .iter_mut()
            .find(|earlier| earlier.get("id") == schema.get("id"));
        let Some(known) = earlier.and_then(|earlier| earlier.get_mut("attributes")?.as_array_mut())
        else {
            all.push(schema);
            continue;
        };
        for attribute in crate::scim::elements(schema.get("attributes")) {
            if !known
                .iter()
                .any(|other| other.get("name") == attribute.get("name"))
            {
                known.push(attribute.clone());
            }
        }
    }
    all
}
