//! One request on the SCIM listener, from its arrival to its line in the log and the metrics.

use std::borrow::Cow;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use hyper::header::HeaderName;
use hyper::http::request::Parts;
use hyper::{Method, Uri};
use jiff::Timestamp;

use super::connection_info::ConnectionInfo;
use super::origin;
use super::response::{self, Response};
use crate::api::{BusyStatus, Reply};
use crate::auth::{AuthRequest, Credential};
use crate::config::Client;
use crate::gateway::Trace;
use crate::scim::Error;
use crate::service::activity::{Payload, Record, Writes};
use crate::service::{ActiveConfig, Outcome, Service, logging};

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_LOGGED_BYTES: usize = 300;
/// The methods that metrics and logs name. Any other is "OTHER", which bounds the labels.
const KNOWN_METHODS: [&str; 6] = ["GET", "POST", "PATCH", "PUT", "DELETE", "HEAD"];

/// What is known about a request while it is being answered.
pub struct Exchange {
    /// The request id, which the reply, the log and the audit log share.
    pub id: String,
    /// The client's address, which behind a trusted proxy is not the connection's peer.
    pub source: IpAddr,
    pub active_config: Arc<ActiveConfig>,
    /// The client, once the request has authenticated.
    pub client: Option<Arc<Client>>,
    /// The request's body, kept only while the console is on.
    pub body: Payload,
    /// What the request's writes did, kept only while the console is on.
    pub writes: Writes,
    method: Method,
    uri: Uri,
    arrived: Instant,
}

impl Exchange {
    pub fn begin(connection: &ConnectionInfo, request: &Parts) -> Self {
        let active_config = connection.service.current();
        let proxies = &active_config.config.server.trusted_proxies;
        Self {
            id: origin::request_id(connection.peer, &request.headers, proxies),
            source: origin::source(connection.peer, &request.headers, proxies),
            active_config,
            client: None,
            body: Payload::default(),
            writes: Writes::default(),
            method: request.method.clone(),
            uri: request.uri.clone(),
            arrived: Instant::now(),
        }
    }

    pub fn auth_request<'e>(
        &self,
        connection: &'e ConnectionInfo,
        credential: Option<Credential<'e>>,
    ) -> AuthRequest<'e> {
        // A reload may have replaced `client_ca` since the handshake.
        let tls = self.active_config.config.server.tls.as_ref();
        let verifier = tls.and_then(|tls| tls.client_verifier.as_ref());
        let certificate = connection.certificate.as_ref().filter(|certificate| {
            verifier.is_some_and(|verifier| certificate.is_trusted_by(verifier))
        });

        AuthRequest {
            credential,
            certificate,
            address: self.source,
            now: Timestamp::now(),
        }
    }

    /// Has the log and the console show this URI, in place of one that holds a secret.
    pub fn log_as(&mut self, uri: Uri) {
        self.uri = uri;
    }

    /// A span that adds the request id to whatever is logged on the request's behalf.
    pub fn span(&self) -> tracing::Span {
        tracing::error_span!("request", request_id = self.id)
    }

    /// The status that tells this request's client to try again later.
    pub fn busy_status(&self) -> BusyStatus {
        match &self.client {
            Some(client) => client.busy_status,
            None => self.active_config.busy_status_of_unknown_client(),
        }
    }

    /// Records the outcome, and turns a SCIM reply into the response to send.
    pub fn finish(self, service: &Service, mut reply: Reply, trace: &Trace) -> Response {
        if let Some(error) = reply
            .error
            .take_if(|error| self.busy_status().changes(error))
        {
            reply = self.busy_status().apply(error).into();
        }

        self.record(service, &reply, trace);
        self.complete(response::from_reply(reply))
    }

    /// Finishes a request that did not reach the API.
    pub fn refuse(self, service: &Service, error: Error) -> Response {
        self.finish(service, error.into(), &Trace::default())
    }

    /// Adds the request id to a response, and drops its body if the request was HEAD.
    pub fn complete(self, mut response: Response) -> Response {
        response::set_header(&mut response, REQUEST_ID, self.id);
        if self.method == Method::HEAD {
            response::without_body(response)
        } else {
            response
        }
    }

    /// Records the outcome in the metrics, the console's activity and the log.
    pub fn record(&self, service: &Service, reply: &Reply, trace: &Trace) {
        let client = self.client.as_deref();
        let method = KNOWN_METHODS.into_iter().find(|name| *name == self.method);
        let outcome = Outcome {
            client: client.map_or("", Client::name),
            directory: client.map_or("", |client| &client.directory),
            method: method.unwrap_or("OTHER"),
            status: reply.status,
            elapsed: self.arrived.elapsed(),
            trace,
        };

        service.metrics.note_request(&outcome);
        if self.active_config.config.admin.has_console() {
            service.activity.note(self.activity_record(reply, &outcome));
        }
        self.log(reply, &outcome);
    }

    fn activity_record(&self, reply: &Reply, outcome: &Outcome<'_>) -> Record {
        // The target is copied, since the URI would keep the connection's whole buffer alive.
        let target = self
            .uri
            .path_and_query()
            .map(|target| target.as_str().to_owned());
        Record {
            request_id: self.id.clone(),
            time: Timestamp::now(),
            client: self.client.clone(),
            source: self.source,
            method: outcome.method,
            target: target.unwrap_or_default(),
            request: self.body.clone(),
            status: reply.status,
            detail: reply.detail().map(str::to_owned),
            reply: Payload::of(&reply.body),
            elapsed: outcome.elapsed,
            trace: outcome.trace.clone(),
            writes: self.writes.clone(),
        }
    }

    fn log(&self, reply: &Reply, outcome: &Outcome<'_>) {
        let trace = outcome.trace;
        let ldap_operations: u64 = trace.ldap.tally.values().sum();
        let skipped = trace.skipped.join(", ");

        let mut filter = self.uri.query().and_then(filter_parameter);
        let mut error = reply.detail();
        if filter.as_deref().is_some_and(mentions_password) {
            // The filter may hold a password, and the error may quote the filter.
            filter = None;
            error = None;
        }

        macro_rules! log {
            ($level:ident) => {
                tracing::$level!(
                    target: logging::REQUEST_TARGET,
                    request_id = self.id,
                    client = self.client.as_deref().map(Client::name),
                    source = %self.source,
                    method = outcome.method,
                    path = truncate(self.uri.path()),
                    filter = filter.as_deref().map(truncate),
                    status = reply.status,
                    duration_us = u64::try_from(outcome.elapsed.as_micros()).ok(),
                    ldap_operations = (ldap_operations > 0).then_some(ldap_operations),
                    cached = trace.is_cache_hit.filter(|is_hit| *is_hit),
                    skipped = (!trace.skipped.is_empty()).then(|| truncate(&skipped)),
                    error,
                )
            };
        }
        if reply.status >= 500 || reply.status == 429 {
            log!(warn)
        } else {
            log!(info)
        }
    }
}

/// Only the filter of a query is logged, since a client may put its token in another parameter.
fn filter_parameter(query: &str) -> Option<Cow<'_, str>> {
    form_urlencoded::parse(query.as_bytes())
        .find_map(|(name, value)| name.eq_ignore_ascii_case("filter").then_some(value))
}

fn mentions_password(filter: &str) -> bool {
    const WORD: &[u8] = b"password";
    filter
        .as_bytes()
        .windows(WORD.len())
        .any(|word| word.eq_ignore_ascii_case(WORD))
}

fn truncate(text: &str) -> &str {
    text.get(..text.floor_char_boundary(MAX_LOGGED_BYTES))
        .unwrap_or_default()
}
