//! The admin listener's routes: probes and metrics for anyone who can reach it, and the console
//! for the operator.

use hyper::Method;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderValue, REFERRER_POLICY};
use hyper::http::request::Parts;
use serde_json::Value;
use subtle::ConstantTimeEq;

use super::body::{Body, Request};
use super::connection_info::ConnectionInfo;
use super::json;
use super::response::{self, Response};
use crate::api::Reply;
use crate::auth::Credential;
use crate::config::{Admin, sha256};
use crate::console;
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, metrics_page};

const NEEDS_TLS: &str =
    "Off loopback the console and its API need TLS. Use https:// on the same port.";
const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn answer(connection: &ConnectionInfo, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let service = &connection.service;
    let segments: Vec<&str> = head
        .uri
        .path()
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect();

    let (reply, media_type) = match segments.as_slice() {
        ["api", route @ ..] => {
            let outcome = console_api(connection, &head, body, route).await;
            (outcome.unwrap_or_else(Reply::from), "application/json")
        }
        _ if !matches!(head.method, Method::GET | Method::HEAD) => {
            let mut reply = text(405, "Use GET.\n".to_owned());
            reply.allow = Some("GET, HEAD");
            (reply, TEXT)
        }
        ["healthz"] => (text(200, "ok\n".to_owned()), TEXT),
        ["readyz"] => (readiness(service).await, TEXT),
        ["metrics"] => (text(200, metrics_page::render(service)), OPEN_METRICS),
        path => console_file(connection, path),
    };

    let mut response = response::with_media_type(reply, media_type);
    let headers = response.headers_mut();
    headers.insert(
        CONTENT_SECURITY_POLICY,
        HeaderValue::from_static(console::POLICY),
    );
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    if head.method == Method::HEAD {
        response::without_body(response)
    } else {
        response
    }
}

/// The gateway is ready while any directory answers. Otherwise one tenant's outage would take the
/// others out of service. It is also ready when all are turned off, so that the clients get its
/// answer and not a load balancer's.
async fn readiness(service: &Service) -> Reply {
    if service.draining.is_cancelled() {
        return text(503, "stopping\n".to_owned());
    }

    let active_config = service.current();
    let results = service.readiness.probe(&active_config).await;
    let mut report = String::new();
    for name in active_config.tenants.keys() {
        let state = match results.iter().find(|(probed, _)| probed == name) {
            Some((_, true)) => "ok",
            Some((_, false)) => "unavailable",
            None => "off",
        };
        report += &format!("{name}: {state}\n");
    }

    let is_ready = results.is_empty() || results.iter().any(|(_, is_up)| *is_up);
    text(if is_ready { 200 } else { 503 }, report)
}

async fn console_api(
    connection: &ConnectionInfo,
    head: &Parts,
    mut body: Body,
    route: &[&str],
) -> Result<Reply, Error> {
    let service = &connection.service;
    let config = &service.current().config;
    let credential = Credential::from_headers(&head.headers);
    if let Err(error) = authorize(&config.admin, is_private(connection), credential) {
        tracing::info!(source = %connection.peer, %error, "refused a request to the admin API");
        return Err(error);
    }
    connection.note_authenticated();

    let limits = config.limits;
    let mut json_body = Value::Null;
    let mut upload = Vec::new();
    if console::takes_upload(route) {
        let setting = "the console's limit; `scim2ldap preview` takes larger files";
        upload = body
            .read(
                console::MAX_UPLOAD_BYTES,
                setting,
                limits.body_timeout,
                None,
            )
            .await?;
    } else {
        let bytes = body
            .read(
                limits.body_size,
                "limits.body_size",
                limits.body_timeout,
                None,
            )
            .await?;
        json_body = json::read(&head.headers, &bytes)?;
    }

    let request = console::Request {
        method: head.method.as_str(),
        route,
        query: head.uri.query().unwrap_or_default(),
        body: json_body,
        upload,
        source: connection.peer,
    };
    Box::pin(console::handle(service, request)).await
}

/// Returns one of the console's static files, with its media type.
fn console_file(connection: &ConnectionInfo, path: &[&str]) -> (Reply, &'static str) {
    let has_console = connection.service.current().config.admin.has_console();
    let file = if has_console {
        console::file(path)
    } else {
        None
    };
    let Some((contents, media_type)) = file else {
        let served = "This listener serves /healthz, /readyz, /metrics and, with \
                      admin.token_sha256, the console.\n";
        return (text(404, served.to_owned()), TEXT);
    };

    // The page is withheld on an open connection, so that nobody types the token into it.
    if !is_private(connection) {
        return (text(403, format!("{NEEDS_TLS}\n")), TEXT);
    }

    let reply = Reply {
        body: contents.into(),
        ..Reply::empty(200)
    };
    (reply, media_type)
}

fn text(status: u16, body: String) -> Reply {
    Reply {
        body: body.into(),
        ..Reply::empty(status)
    }
}

/// Whether the network cannot read what is sent on the connection.
fn is_private(connection: &ConnectionInfo) -> bool {
    connection.is_encrypted || connection.peer.is_loopback()
}

fn authorize(
    admin: &Admin,
    is_private: bool,
    credential: Option<Credential<'_>>,
) -> Result<(), Error> {
    if !admin.has_console() {
        return Err(ErrorKind::NotFound.error("The admin API is off. Set admin.token_sha256."));
    }
    if !is_private {
        return Err(ErrorKind::Forbidden.error(NEEDS_TLS));
    }

    // Basic authentication is refused, because a browser would remember it and send it along with
    // requests that other sites make.
    if let Some(Credential {
        client: None,
        secret,
    }) = credential
    {
        let hash = sha256(secret.as_bytes());
        if admin.tokens.iter().any(|token| token.ct_eq(&hash).into()) {
            return Ok(());
        }
    }
    Err(ErrorKind::Unauthenticated.error("Send the admin token as `Authorization: Bearer TOKEN`."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_right_token_is_refused_in_the_open() {
        let admin = Admin {
            listen: None,
            tokens: vec![sha256(b"token")],
            tls: None,
        };
        let token = || {
            Some(Credential {
                client: None,
                secret: "token".into(),
            })
        };
        assert_eq!(authorize(&admin, true, token()), Ok(()));
        assert_eq!(authorize(&admin, false, token()).unwrap_err().status(), 403);
    }
}
