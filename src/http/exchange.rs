//! One request on the SCIM listener, from its arrival to its line in the log and the metrics.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::header::HeaderName;
use hyper::http::request::Parts;
use hyper::{Method, Uri};
use jiff::Timestamp;

use super::connection::Connection;
use super::{Response, origin, response};
use crate::api::Reply;
use crate::auth::{AuthRequest, Credential};
use crate::config::Client;
use crate::gateway::Trace;
use crate::service::activity::{Payload, Record};
use crate::service::{ActiveConfig, Outcome, Service, logging};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const LONGEST_LOGGED: usize = 300;

pub struct Exchange {
    pub id: String,
    pub source: IpAddr,
    pub active_config: Arc<ActiveConfig>,
    /// Known once it has authenticated.
    pub client: Option<Arc<Client>>,
    /// Kept only while the console is on.
    pub body: Payload,
    method: Method,
    uri: Uri,
    arrived: Instant,
}

impl Exchange {
    pub fn begin(connection: &Connection, request: &Parts) -> Self {
        let active_config = connection.service.current();
        let proxies = &active_config.config.server.trusted_proxies;
        Self {
            id: origin::request_id(connection.peer, &request.headers, proxies),
            source: origin::source(connection.peer, &request.headers, proxies),
            active_config,
            client: None,
            body: Payload::default(),
            method: request.method.clone(),
            uri: request.uri.clone(),
            arrived: Instant::now(),
        }
    }

    pub fn auth_request<'e>(
        &self,
        connection: &'e Connection,
        credential: Option<Credential<'e>>,
    ) -> AuthRequest<'e> {
        let verifier = self
            .active_config
            .config
            .server
            .tls
            .as_ref()
            .and_then(|tls| tls.client_verifier.as_ref());
        let certificate = connection
            .certificate
            .as_ref()
            .filter(|shown| verifier.is_some_and(|v| shown.is_trusted_by(v)));
        AuthRequest {
            credential,
            certificate,
            address: self.source,
            now: Timestamp::now(),
        }
    }

    /// Gives the request's id to whatever is logged on its behalf.
    pub fn span(&self) -> tracing::Span {
        tracing::error_span!("request", request_id = self.id)
    }

    pub fn finish(self, service: &Service, reply: Reply, trace: &Trace) -> Response {
        self.note(service, &reply, trace);
        self.label(response::from_reply(reply))
    }

    pub fn label(self, mut response: Response) -> Response {
        response::set(&mut response, REQUEST_ID, Some(self.id));
        if self.method == Method::HEAD {
            response::without_body(response)
        } else {
            response
        }
    }

    pub fn note(&self, service: &Service, reply: &Reply, trace: &Trace) {
        let (client, elapsed) = (self.client.as_deref(), self.arrived.elapsed());
        let known = ["GET", "POST", "PATCH", "PUT", "DELETE", "HEAD"]
            .into_iter()
            .find(|name| *name == self.method);
        let method = known.unwrap_or("OTHER");
        service.metrics.note_request(&Outcome {
            client: client.map_or("", Client::name),
            directory: client.map_or("", |client| &client.directory),
            method,
            status: reply.status,
            elapsed,
            trace,
        });
        if self.active_config.config.admin.has_console() {
            service.activity.note(Record {
                request_id: self.id.clone(),
                time: Timestamp::now(),
                client: self.client.clone(),
                source: self.source,
                method,
                // A copy, since the URI would keep the connection's whole buffer alive.
                target: self
                    .uri
                    .path_and_query()
                    .map(|target| target.as_str().to_owned())
                    .unwrap_or_default(),
                request: self.body.clone(),
                status: reply.status,
                detail: reply.detail().map(str::to_owned),
                reply: Payload::of(&reply.body),
                elapsed,
                trace: trace.clone(),
            });
        }
        let ldap_operations: u64 = trace.ldap.tally.values().sum();
        let filter = self.uri.query().and_then(filter_of);
        // An error may quote the filter.
        let is_harmless = !filter.as_deref().is_some_and(names_password);
        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    target: logging::REQUESTS,
                    request_id = self.id,
                    client = client.map(Client::name),
                    source = %self.source,
                    method,
                    path = shorten(self.uri.path()),
                    filter = filter.as_deref().filter(|_| is_harmless).map(shorten),
                    status = reply.status,
                    duration_us = u64::try_from(elapsed.as_micros()).ok(),
                    ldap_operations = (ldap_operations > 0).then_some(ldap_operations),
                    cached = trace.is_cache_hit.filter(|is_hit| *is_hit),
                    skipped = (!trace.skipped.is_empty()).then(|| shorten(&trace.skipped.join(", ")).to_owned()),
                    error = reply.detail().filter(|_| is_harmless),
                )
            };
        }
        if reply.status >= 500 {
            log!(warn)
        } else {
            log!(info)
        }
    }
}

/// The rest of a query stays out of the log, since a client may put its token there.
fn filter_of(query: &str) -> Option<Cow<'_, str>> {
    form_urlencoded::parse(query.as_bytes())
        .find_map(|(name, value)| name.eq_ignore_ascii_case("filter").then_some(value))
}

fn names_password(filter: &str) -> bool {
    const WORD: &[u8] = b"password";
    filter
        .as_bytes()
        .windows(WORD.len())
        .any(|word| word.eq_ignore_ascii_case(WORD))
}

fn shorten(text: &str) -> &str {
    text.get(..text.floor_char_boundary(LONGEST_LOGGED))
        .unwrap_or_default()
}
