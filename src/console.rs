//! The web console: its files, and the API behind them. The caller has checked the admin token.
//!
//! Whatever a client or the directory wrote passes through `mask` on its way out.

mod brakes;
mod clients;
mod files;
mod mapping;
mod mask;
mod requests;
mod status;
mod trial;

use std::net::IpAddr;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

pub use files::{POLICY, file};

use crate::api::Reply;
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, Tenant};

pub struct Request<'r> {
    pub method: &'r str,
    /// The segments after `/api/`.
    pub route: &'r [&'r str],
    pub query: &'r str,
    pub body: Value,
    pub source: IpAddr,
}

pub async fn answer(service: &Arc<Service>, request: Request<'_>) -> Result<Reply, Error> {
    let Request {
        method,
        route,
        query,
        body,
        source,
    } = request;
    let no_route = || ErrorKind::NotFound.error("The admin API has no such route.");
    let methods = methods_of(route).ok_or_else(no_route)?;
    if !methods.split(", ").any(|allowed| allowed == method) {
        return Ok(Reply {
            allow: Some(methods),
            ..ErrorKind::MethodNotAllowed
                .error(format!("This path takes only {methods}."))
                .into()
        });
    }
    let found = match *route {
        ["status"] => status::report(service).await,
        ["brakes"] => brakes::list(service),
        ["brakes", client, _] => brakes::release(service, client)?,
        ["requests"] => requests::list(service, query).await?,
        ["requests", number] => requests::show(service, number).await?,
        ["directories", name, "mapping"] => mapping::describe(service, &*tenant(service, name)?),
        ["directories", name, "search"] => {
            trial::search(service, &*tenant(service, name)?, read(body)?).await?
        }
        ["directories", name, "explain"] => {
            trial::explain(service, &*tenant(service, name)?, read(body)?).await?
        }
        ["directories", name, _, kind, id] => {
            trial::compare(service, &*tenant(service, name)?, kind, id).await?
        }
        ["clients"] if method == "POST" => {
            return clients::create(service, read(body)?, source).await;
        }
        ["clients"] => clients::list(service).await?,
        ["clients", name, verb] => {
            return clients::change(service, name, verb, read(body)?, source).await;
        }
        _ => return Err(no_route()),
    };
    Ok(Reply::json(200, &found))
}

fn methods_of(route: &[&str]) -> Option<&'static str> {
    match route {
        ["status" | "brakes" | "requests"]
        | ["requests", _]
        | ["directories", _, "mapping"]
        | ["directories", _, "resources", _, _] => Some("GET, HEAD"),
        ["clients"] => Some("GET, HEAD, POST"),
        ["brakes", _, "release"] | ["directories", _, "search" | "explain"] | ["clients", _, _] => {
            Some("POST")
        }
        _ => None,
    }
}

fn tenant(service: &Service, name: &str) -> Result<Arc<Tenant>, Error> {
    let tenant = service.current().tenants.get(name).cloned();
    tenant.ok_or_else(|| {
        ErrorKind::NotFound.error(format!("There is no directory {}.", Error::quote(name)))
    })
}

fn read<T: DeserializeOwned>(body: Value) -> Result<T, Error> {
    serde_json::from_value(if body.is_null() { json!({}) } else { body }).map_err(|error| {
        ErrorKind::BadRequest.error(format!(
            "The body does not fit: {}.",
            mask::text(&error.to_string())
        ))
    })
}

/// Keeps files and long formatting off the threads that serve clients.
async fn blocking<T: Send + 'static>(job: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(job)
        .await
        .map_err(|_| ErrorKind::Internal.error("The gateway failed. Its log has the reason."))
}
