//! The web console: its files, and the API behind them. The caller has checked the admin token.
//!
//! Whatever a client or the directory wrote passes through `mask` on its way out.

mod blocking;
mod brakes;
mod clients;
mod files;
mod history;
mod invitations;
mod job;
mod mapping;
mod mask;
mod page;
mod preview;
mod query;
mod report;
mod requests;
mod status;
mod trial;
mod undo;
mod writes;

use std::net::IpAddr;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use files::{POLICY, file};
pub use preview::MAX_UPLOAD_BYTES;

use crate::api::Reply;
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, Tenant};
use query::Parameters;

/// A request to the admin API.
pub struct Request<'r> {
    pub method: &'r str,
    /// The segments after `/api/`.
    pub route: &'r [&'r str],
    pub query: &'r str,
    pub body: Value,
    /// The body of a route that takes a file, as it came.
    pub upload: Vec<u8>,
    pub source: IpAddr,
}

/// Whether the route's body is a file, and not JSON.
pub fn takes_upload(route: &[&str]) -> bool {
    matches!(route, ["directories", _, "preview"])
}

/// Routes a request to its handler.
pub async fn handle(service: &Arc<Service>, request: Request<'_>) -> Result<Reply, Error> {
    let Request {
        method,
        route,
        query,
        body,
        upload,
        source,
    } = request;
    let parameters = Parameters::parse(query);

    let methods = allowed_methods(route).ok_or_else(no_such_route)?;
    if !methods.split(", ").any(|allowed| allowed == method) {
        let error = ErrorKind::MethodNotAllowed.error(format!("This path takes only {methods}."));
        return Ok(Reply {
            allow: Some(methods),
            ..error.into()
        });
    }

    let json = match *route {
        ["status"] => status::report(service).await,
        ["brakes"] => brakes::list(service),
        ["brakes", client, "release"] => brakes::release(service, client)?,
        ["requests"] => requests::list(service, parameters).await?,
        ["requests", number] => requests::show(service, number).await?,
        ["directories", name, "mapping"] => mapping::describe(service, &*tenant(service, name)?),
        ["directories", name, "search"] => {
            trial::search(service, &*tenant(service, name)?, parse_body(body)?).await?
        }
        ["directories", name, "explain"] => {
            trial::explain(service, &*tenant(service, name)?, parse_body(body)?).await?
        }
        ["directories", name, "resources", resource_type, id] => {
            trial::compare(service, &*tenant(service, name)?, resource_type, id).await?
        }
        ["directories", name, "preview"] => {
            preview::start(service, &*tenant(service, name)?, &parameters, upload).await?
        }
        ["preview"] => preview::status(),
        ["preview", id, "discard"] => preview::discard(id),
        ["preview", id, "page"] => preview::download(id).await?,
        ["preview", id, section] => preview::rows(id, section, parameters).await?,
        ["directories", name, "report"] => report::start(service, &*tenant(service, name)?).await?,
        ["report"] => report::status(),
        ["report", id, "discard"] => report::discard(id),
        ["report", id, section] => report::rows(id, section, parameters).await?,
        ["directories", name, "history"] => {
            history::show(service, tenant(service, name)?, &parameters).await?
        }
        ["directories", name, "invitations"] => {
            invitations::create(service, tenant(service, name)?, parse_body(body)?, source).await?
        }
        ["directories", name, "undo"] => {
            undo::plan(service, &*tenant(service, name)?, parse_body(body)?, source).await?
        }
        ["undo"] => undo::status(service),
        ["undo", id, "writes"] => undo::writes(id, parameters).await?,
        ["undo", id, "apply"] => undo::apply(service, id, source)?,
        ["undo", id, "discard"] => undo::discard(service, id),
        ["clients"] if method == "POST" => {
            return clients::create(service, parse_body(body)?, source).await;
        }
        ["clients"] => clients::list(service).await?,
        ["clients", name, verb] => {
            return clients::change(service, name, verb, parse_body(body)?, source).await;
        }
        _ => return Err(no_such_route()),
    };
    Ok(Reply::json(200, &json))
}

/// The value of a route's `Allow` header.
fn allowed_methods(route: &[&str]) -> Option<&'static str> {
    match route {
        ["brakes", _, "release"]
        | ["directories", _, "search" | "explain" | "invitations"]
        | ["directories", _, "preview" | "report" | "undo"]
        | ["preview" | "report" | "undo", _, "discard"]
        | ["undo", _, "apply"]
        | ["clients", _, _] => Some("POST"),
        ["status" | "brakes" | "requests" | "preview" | "report" | "undo"]
        | ["requests", _]
        | ["preview" | "report", _, _]
        | ["undo", _, "writes"]
        | ["directories", _, "mapping" | "history"]
        | ["directories", _, "resources", _, _] => Some("GET, HEAD"),
        ["clients"] => Some("GET, HEAD, POST"),
        _ => None,
    }
}

fn no_such_route() -> Error {
    ErrorKind::NotFound.error("The admin API has no such route.")
}

fn tenant(service: &Service, name: &str) -> Result<Arc<Tenant>, Error> {
    let tenant = service.current().tenants.get(name).cloned();
    tenant.ok_or_else(|| {
        ErrorKind::NotFound.error(format!("There is no directory {}.", Error::quote(name)))
    })
}

/// A missing body counts as an empty object.
fn parse_body<T: DeserializeOwned>(body: Value) -> Result<T, Error> {
    let body = if body.is_null() { json!({}) } else { body };
    serde_json::from_value(body).map_err(|error| {
        let reason = error.to_string();
        ErrorKind::BadRequest.error(format!("The body does not fit: {}.", mask::text(&reason)))
    })
}
