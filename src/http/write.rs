//! Runs a request that may write: one with any method but GET and HEAD.
//!
//! Once its body has arrived, the request runs in a task of its own, audit line and log line
//! included. hyper drops a handler when the client hangs up, and a write must not stop halfway.

use std::sync::Arc;

use bytes::Bytes;
use hyper::Method;
use hyper::http::request::Parts;
use tracing::Instrument;

use super::body::Body;
use super::body_budget::Reservation;
use super::exchange::Exchange;
use super::response::{self, Response};
use super::{json, offload};
use crate::api::{self, Reply, RequestedState, RouteKind};
use crate::config::Client;
use crate::gateway::Trace;
use crate::scim::{Error, ErrorKind};
use crate::service::activity::Payload;
use crate::service::{RequestOrigin, Service, Tenant, WriteMonitor, logging};

/// An authenticated request that may write.
pub struct Write {
    service: Arc<Service>,
    exchange: Exchange,
    client: Arc<Client>,
    tenant: Arc<Tenant>,
    head: Parts,
    request: api::Request,
    monitor: Arc<WriteMonitor>,
    /// Held for as long as the parsed body is.
    reservation: Reservation,
}

impl Write {
    pub fn new(
        service: Arc<Service>,
        exchange: Exchange,
        client: Arc<Client>,
        tenant: Arc<Tenant>,
        head: Parts,
        mut request: api::Request,
    ) -> Self {
        let config = &exchange.active_config.config;
        let origin = RequestOrigin {
            request_id: exchange.id.clone(),
            address: exchange.source,
        };
        let monitor = WriteMonitor::new(
            service.clone(),
            client.clone(),
            config.audit.clone(),
            origin,
        );
        let monitor = Arc::new(monitor);
        request.guard = Some(monitor.clone());
        request.observer = Some(monitor.clone());

        Self {
            reservation: Reservation::new(&config.limits),
            service,
            exchange,
            client,
            tenant,
            head,
            request,
            monitor,
        }
    }

    pub async fn answer(mut self, body: Body) -> Response {
        let mut received = self.receive(body).await;

        // The write is counted before the check, so the drain either waits for it or refuses it.
        let writes = self.service.writes.clone();
        let _counted = writes.token();
        if writes.is_closed() {
            received = Err(Error::unavailable("The gateway is stopping.", 1));
        }

        let input_bytes = received.as_ref().map_or(0, Vec::len) + self.request.query.len();
        let monitor = self.monitor.clone();
        let audited_method = self.audited_method().cloned();
        let asked = self.asked();
        let task = writes.track_future(self.run(received));
        offload::spawn(input_bytes, task).await.unwrap_or_else(|_| {
            let error = ErrorKind::Internal.error(
                "The gateway failed while it handled this request. Read the resource to see what \
                 changed.",
            );
            if let Some(method) = audited_method {
                monitor.record_refusal(method.as_str(), None, asked, &error);
            }
            response::from_reply(error.into())
        })
    }

    /// Reads the body, unless the client is over its rate limit or the method has none.
    async fn receive(&mut self, mut body: Body) -> Result<Vec<u8>, Error> {
        self.exchange.active_config.throttle(&self.client)?;
        if !matches!(self.request.method.as_str(), "POST" | "PUT" | "PATCH") {
            return Ok(Vec::new());
        }

        let limits = self.exchange.active_config.config.limits;
        let (max_bytes, setting) = match RouteKind::of(&self.request.path) {
            RouteKind::Bulk => (limits.bulk.bytes, "maxPayloadSize, set by limits.bulk_size"),
            _ => (limits.body_size, "limits.body_size"),
        };
        body.read(
            max_bytes,
            setting,
            limits.body_timeout,
            Some(&mut self.reservation),
        )
        .await
    }

    async fn run(mut self, received: Result<Vec<u8>, Error>) -> Response {
        // The body is parsed first, so that the audit log shows a disable that the switch refused.
        let parsed = received.and_then(|bytes| self.parse(bytes));
        let enabled = self.exchange.active_config.require_enabled(&self.tenant);
        let (reply, trace) = match enabled.and(parsed) {
            Ok(()) => {
                api::handle(&self.tenant.gateway, &self.request)
                    .instrument(self.exchange.span())
                    .await
            }
            Err(error) => (Reply::from(error), Trace::default()),
        };

        if let Some(error) = &reply.error
            && let Some(method) = self.audited_method()
        {
            self.monitor.record_refusal(
                method.as_str(),
                trace.resource.as_deref(),
                self.asked(),
                error,
            );
        }
        self.exchange.writes = self.monitor.take_writes();
        let response = self.exchange.finish(&self.service, reply, &trace);
        logging::flush();
        response
    }

    /// Parses the body into the request, and keeps it for the console.
    fn parse(&mut self, bytes: Vec<u8>) -> Result<(), Error> {
        let parsed = json::read(&self.head.headers, &bytes);
        if self.exchange.active_config.config.admin.has_console() {
            self.exchange.body = match parsed {
                Ok(_) => Payload::of(&Bytes::from(bytes)),
                Err(_) => Payload::Unreadable(bytes.len()),
            };
        }

        self.request.body = parsed?;
        Ok(())
    }

    fn asked(&self) -> RequestedState {
        let request = &self.request;
        let mapping = self.tenant.gateway.mapping();
        RequestedState::of(mapping, &request.method, &request.path, &request.body)
    }

    /// The method for the audit log, or `None` if the request is not an attempt to write.
    fn audited_method(&self) -> Option<&Method> {
        let path = self.request.path.trim_end_matches('/').to_ascii_lowercase();
        if path.ends_with("/.search") || self.head.method == Method::OPTIONS {
            return None;
        }
        Some(&self.head.method)
    }
}
