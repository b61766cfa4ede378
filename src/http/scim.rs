//! Authenticates a request on the SCIM listener, and takes it to its client's gateway.

use std::sync::Arc;

use hyper::Method;
use hyper::header::{HeaderName, IF_MATCH, IF_NONE_MATCH};
use hyper::http::request::Parts;
use serde_json::Value;
use tokio_util::task::AbortOnDropHandle;
use tracing::Instrument;

use super::body::Request;
use super::connection_info::ConnectionInfo;
use super::exchange::Exchange;
use super::response::{self, Response};
use super::write::Write;
use super::{invitation, oauth, offload, origin};
use crate::api::{self, BusyStatus, RouteKind};
use crate::auth::Credential;
use crate::gateway::Caller;
use crate::scim::url::strip_segments;
use crate::scim::{BASE_PATH, Error, ErrorKind};
use crate::service::{Service, Tenant};

pub async fn answer(connection: &ConnectionInfo, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let service = &connection.service;
    let mut exchange = Exchange::begin(connection, &head);

    let Some(path) = strip_segments(head.uri.path(), BASE_PATH) else {
        if oauth::is_token_path(head.uri.path()) {
            return Box::pin(oauth::answer(connection, exchange, &head, body)).await;
        }
        if let Some(token) = invitation::token_in(head.uri.path()) {
            return Box::pin(invitation::answer(connection, exchange, &head, body, token)).await;
        }
        let detail = format!("Nothing is served here. The SCIM URL ends in {BASE_PATH}.");
        return exchange.refuse(service, ErrorKind::NotFound.error(detail));
    };
    let (caller, tenant) = match identify(connection, &mut exchange, &head, path).await {
        Ok(identified) => identified,
        Err(error) => return exchange.refuse(service, error),
    };
    let request = api_request(connection, &exchange, &head, path, caller);

    if let Some(client) = exchange.client.clone() {
        if !is_read(&head) {
            let write = Write::new(service.clone(), exchange, client, tenant, head, request);
            return Box::pin(write.answer(body)).await;
        }
        if let Err(error) = exchange.active_config.throttle(&client) {
            return exchange.refuse(service, error);
        }
    }
    if let Err(error) = exchange.active_config.require_enabled(&tenant) {
        return exchange.refuse(service, error);
    }

    let query_bytes = request.query.len();
    if !offload::is_large(query_bytes) {
        return read(service, exchange, &tenant, &request).await;
    }
    let service = service.clone();
    let task = Box::pin(async move { read(&service, exchange, &tenant, &request).await });
    // Like any other read, this one ends when the client hangs up.
    let outcome = AbortOnDropHandle::new(offload::spawn(query_bytes, task)).await;
    outcome.unwrap_or_else(|_| {
        let error = ErrorKind::Internal.error("The gateway failed while it handled this request.");
        response::from_reply(error.into())
    })
}

/// The `busy_status` of the client that sent a request which will not be served.
pub async fn busy_status(connection: &ConnectionInfo, head: &Parts) -> BusyStatus {
    let exchange = Exchange::begin(connection, head);
    let active_config = &exchange.active_config;
    let clients = &active_config.config.clients;
    if clients
        .iter()
        .all(|client| client.busy_status == BusyStatus::ServiceUnavailable)
    {
        return BusyStatus::ServiceUnavailable;
    }
    // A token request may name its client only in the body, which is not read.
    if oauth::is_token_path(head.uri.path()) {
        return BusyStatus::TooManyRequests;
    }

    let auth_request = exchange.auth_request(connection, Credential::from_headers(&head.headers));
    match active_config
        .authenticator
        .authenticate(&auth_request)
        .await
    {
        Ok((client, _)) => client.busy_status,
        Err(error) if error.kind == ErrorKind::Unavailable => exchange.busy_status(),
        Err(_) => BusyStatus::ServiceUnavailable,
    }
}

async fn read(
    service: &Service,
    exchange: Exchange,
    tenant: &Tenant,
    request: &api::Request,
) -> Response {
    let (reply, trace) = api::handle(&tenant.gateway, request)
        .instrument(exchange.span())
        .await;
    exchange.finish(service, reply, &trace)
}

/// Finds out who asks, and which directory they reach. `path` is what follows the base path.
async fn identify(
    connection: &ConnectionInfo,
    exchange: &mut Exchange,
    head: &Parts,
    path: &str,
) -> Result<(Arc<Caller>, Arc<Tenant>), Error> {
    let active_config = &exchange.active_config;
    let auth_request = exchange.auth_request(connection, Credential::from_headers(&head.headers));
    let error = match active_config
        .authenticator
        .authenticate(&auth_request)
        .await
    {
        Ok((client, proof)) => {
            connection.note_authenticated();
            let use_tracker = &connection.service.use_tracker;
            use_tracker.note(client, proof, auth_request.now);
            exchange.client = Some(client.clone());
            let tenant = active_config.tenant(&client.directory)?;
            return Ok((client.caller.clone(), tenant.clone()));
        }
        Err(error) => error,
    };

    // Public discovery still refuses a wrong token, or an identity provider's connection test would
    // pass with it.
    if let Some(directory) = &active_config.config.server.public_discovery
        && auth_request.credential.is_none()
        && is_read(head)
        && RouteKind::of(path) == RouteKind::Discovery
    {
        let anonymous = Caller {
            scopes: Some(Vec::new()),
            ..Caller::default()
        };
        return Ok((
            Arc::new(anonymous),
            active_config.tenant(directory)?.clone(),
        ));
    }
    Err(error)
}

/// Describes the request to the API, all but its body.
fn api_request(
    connection: &ConnectionInfo,
    exchange: &Exchange,
    head: &Parts,
    path: &str,
    caller: Arc<Caller>,
) -> api::Request {
    let method = if is_read(head) {
        "GET"
    } else {
        head.method.as_str()
    };
    api::Request {
        method: method.to_ascii_uppercase(),
        path: path.to_owned(),
        query: head.uri.query().unwrap_or_default().to_owned(),
        body: Value::Null,
        if_match: precondition(head, IF_MATCH),
        if_none_match: precondition(head, IF_NONE_MATCH),
        base_url: origin::base_url(connection, head, &exchange.active_config.config.server),
        caller,
        busy_status: exchange.busy_status(),
        guard: None,
        observer: None,
    }
}

fn is_read(head: &Parts) -> bool {
    matches!(head.method, Method::GET | Method::HEAD)
}

/// Joins the lines of a precondition header. One that is not ASCII must fail to match, not vanish.
fn precondition(head: &Parts, name: HeaderName) -> Option<String> {
    head.headers
        .get_all(name)
        .into_iter()
        .map(|line| String::from_utf8_lossy(line.as_bytes()).into_owned())
        .reduce(|joined, line| format!("{joined}, {line}"))
}
