//! Takes a request to the gateway of its client's directory.
//!
//! A read runs in the connection's task. Anything else runs in a task of its own, with its audit and
//! log lines, since hyper drops a handler when the client hangs up and a write must not stop halfway.

use std::sync::Arc;

use hyper::Method;
use hyper::header::{HeaderName, IF_MATCH, IF_NONE_MATCH};
use hyper::http::request::Parts;
use serde_json::Value;
use tracing::Instrument;

use super::body::{Body, Request};
use super::body_budget::Reservation;
use super::connection_info::ConnectionInfo;
use super::exchange::Exchange;
use super::response::{self, Response};
use super::{json, oauth, origin};
use crate::api::{self, Reply, RouteKind};
use crate::auth::Credential;
use crate::config::Client;
use crate::gateway::{Caller, Trace};
use crate::scim::url::strip_segments;
use crate::scim::{BASE_PATH, Error, ErrorKind};
use crate::service::activity::Payload;
use crate::service::{RequestOrigin, Service, Tenant, WriteMonitor, logging};

pub async fn answer(connection: &ConnectionInfo, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let (service, mut exchange) = (&connection.service, Exchange::begin(connection, &head));
    let Some(path) = strip_segments(head.uri.path(), BASE_PATH) else {
        if strip_segments(head.uri.path(), oauth::PATH)
            .is_some_and(|rest| rest.trim_matches('/').is_empty())
        {
            return Box::pin(oauth::answer(connection, exchange, &head, body)).await;
        }
        let error = ErrorKind::NotFound.error(format!(
            "Nothing is served here. The SCIM URL ends in {BASE_PATH}."
        ));
        return exchange.finish(service, error.into(), &Trace::default());
    };
    let is_read = matches!(head.method, Method::GET | Method::HEAD);
    let is_public = is_read
        && exchange
            .active_config
            .config
            .server
            .public_discovery
            .is_some();
    let is_public = is_public && RouteKind::of(path) == RouteKind::Discovery;
    let (caller, tenant) = match identify(connection, &mut exchange, &head, is_public).await {
        Ok(identified) => identified,
        Err(error) => return exchange.finish(service, error.into(), &Trace::default()),
    };
    let request = api::Request {
        method: if is_read {
            "GET".to_owned()
        } else {
            head.method.as_str().to_ascii_uppercase()
        },
        path: path.to_owned(),
        query: head.uri.query().unwrap_or_default().to_owned(),
        body: Value::Null,
        if_match: joined(&head, IF_MATCH),
        if_none_match: joined(&head, IF_NONE_MATCH),
        base_url: origin::base_url(connection, &head, &exchange.active_config.config.server),
        caller,
        guard: None,
        observer: None,
    };
    let throttled = exchange
        .client
        .as_ref()
        .map_or(Ok(()), |client| exchange.active_config.throttle(client));
    if let Some(client) = exchange.client.clone().filter(|_| !is_read) {
        let share = Reservation::new(&exchange.active_config.config.limits);
        let write = Write {
            service: service.clone(),
            exchange,
            client,
            tenant,
            share,
        };
        return Box::pin(write.start(&head, body, throttled.map(|()| request))).await;
    }
    let (reply, trace) = match throttled {
        Ok(()) => {
            api::handle(&tenant.gateway, &request)
                .instrument(exchange.span())
                .await
        }
        Err(error) => (error.into(), Trace::default()),
    };
    exchange.finish(service, reply, &trace)
}

async fn identify(
    connection: &ConnectionInfo,
    exchange: &mut Exchange,
    head: &Parts,
    is_public: bool,
) -> Result<(Arc<Caller>, Arc<Tenant>), Error> {
    let active_config = &exchange.active_config;
    let auth_request = exchange.auth_request(connection, Credential::of(&head.headers));
    match (
        active_config
            .authenticator
            .authenticate(&auth_request)
            .await,
        &active_config.config.server.public_discovery,
    ) {
        (Ok(client), _) => {
            connection.note_authenticated();
            exchange.client = Some(client.clone());
            Ok((
                client.caller.clone(),
                active_config.tenant(&client.directory)?.clone(),
            ))
        }
        // A wrong token is still refused, or an identity provider's connection test would pass with it.
        (Err(_), Some(directory)) if is_public && auth_request.credential.is_none() => {
            let nobody = Caller {
                scopes: Some(Vec::new()),
                ..Caller::default()
            };
            Ok((Arc::new(nobody), active_config.tenant(directory)?.clone()))
        }
        (Err(error), _) => Err(error),
    }
}

struct Write {
    service: Arc<Service>,
    exchange: Exchange,
    client: Arc<Client>,
    tenant: Arc<Tenant>,
    /// Held for as long as the parsed body is.
    share: Reservation,
}

impl Write {
    async fn start(
        mut self,
        head: &Parts,
        body: Body,
        request: Result<api::Request, Error>,
    ) -> Response {
        let request = match request {
            Ok(request) => {
                with_body(request, head, body, &mut self.exchange, &mut self.share).await
            }
            refused => refused,
        };
        let is_search = head
            .uri
            .path()
            .trim_end_matches('/')
            .to_ascii_lowercase()
            .ends_with("/.search");
        let audited_as =
            (!is_search && head.method != Method::OPTIONS).then(|| head.method.clone());
        let writes = self.service.writes.clone();
        // Counted before the check, so that the drain either waits for this write or has refused it.
        let _counted = writes.token();
        let request = if writes.is_closed() {
            Err(Error::unavailable("The gateway is stopping.", 1))
        } else {
            request
        };
        writes.spawn(self.run(request, audited_as)).await.unwrap_or_else(|_| {
            let detail = "The gateway failed while it handled this request. Read the resource to see what changed.";
            response::from_reply(ErrorKind::Internal.error(detail).into())
        })
    }

    async fn run(
        self,
        request: Result<api::Request, Error>,
        audited_as: Option<Method>,
    ) -> Response {
        let Self {
            service,
            exchange,
            client,
            tenant,
            share: _share,
        } = self;
        let author = RequestOrigin {
            request_id: exchange.id.clone(),
            address: exchange.source,
        };
        let overseer = Arc::new(WriteMonitor::new(
            service.clone(),
            client,
            exchange.active_config.config.audit.clone(),
            author,
        ));
        let (reply, trace): (Reply, _) = match request {
            Ok(request) => {
                let request = api::Request {
                    guard: Some(overseer.clone()),
                    observer: Some(overseer.clone()),
                    ..request
                };
                api::handle(&tenant.gateway, &request)
                    .instrument(exchange.span())
                    .await
            }
            Err(error) => (error.into(), Trace::default()),
        };
        if let Some((method, error)) = audited_as.zip(reply.error.as_ref()) {
            overseer.record_refusal(method.as_str(), trace.resource.as_deref(), error);
        }
        let response = exchange.finish(&service, reply, &trace);
        logging::flush();
        response
    }
}

async fn with_body(
    request: api::Request,
    head: &Parts,
    mut body: Body,
    exchange: &mut Exchange,
    share: &mut Reservation,
) -> Result<api::Request, Error> {
    if !matches!(request.method.as_str(), "POST" | "PUT" | "PATCH") {
        return Ok(request);
    }
    let limits = exchange.active_config.config.limits;
    let (largest, setting) = match RouteKind::of(&request.path) {
        RouteKind::Bulk => (limits.bulk.bytes, "maxPayloadSize, set by limits.bulk_size"),
        _ => (limits.body_size, "limits.body_size"),
    };
    let bytes = body
        .read(largest, setting, limits.body_timeout, Some(share))
        .await?;
    let body = json::read(&head.headers, &bytes);
    if exchange.active_config.config.admin.has_console() {
        exchange.body = if body.is_ok() {
            Payload::of(&bytes.into())
        } else {
            Payload::Unreadable(bytes.len())
        };
    }
    Ok(api::Request {
        body: body?,
        ..request
    })
}

/// A precondition that is not ASCII must fail to match, not vanish.
fn joined(head: &Parts, name: HeaderName) -> Option<String> {
    let lines = head
        .headers
        .get_all(name)
        .into_iter()
        .map(|line| String::from_utf8_lossy(line.as_bytes()).into_owned());
    lines.reduce(|all, line| format!("{all}, {line}"))
}
