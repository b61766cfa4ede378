//! The admin listener: probes and metrics for anyone who can reach it, and the console for the operator.

use hyper::Method;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderValue, REFERRER_POLICY};
use hyper::http::request::Parts;
use subtle::ConstantTimeEq;

use super::body::Body;
use super::connection::Connection;
use super::{Request, Response, json, response};
use crate::api::Reply;
use crate::auth::Credential;
use crate::config::{Admin, sha256};
use crate::console;
use crate::scim::{Error, ErrorKind};
use crate::service::Service;

const NEEDS_TLS: &str =
    "Off loopback the console and its API need TLS. Use https:// on the same port.";
const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn answer(connection: &Connection, request: Request) -> Response {
    let (head, body) = request.into_parts();
    let service = &connection.service;
    let segments: Vec<&str> = head
        .uri
        .path()
        .split('/')
        .filter(|segment| !segment.is_empty())
        .collect();
    let (reply, media_type) = match segments.as_slice() {
        ["api", route @ ..] => (
            api(connection, &head, body, route)
                .await
                .unwrap_or_else(Reply::from),
            "application/json",
        ),
        _ if !matches!(head.method, Method::GET | Method::HEAD) => (
            Reply {
                allow: Some("GET, HEAD"),
                ..text(405, "Use GET.\n".to_owned())
            },
            TEXT,
        ),
        ["healthz"] => (text(200, "ok\n".to_owned()), TEXT),
        ["readyz"] => {
            let (is_ready, report) = readiness(service).await;
            (text(if is_ready { 200 } else { 503 }, report), TEXT)
        }
        ["metrics"] => (text(200, service.metrics.render(service)), OPEN_METRICS),
        path => page(connection, path),
    };
    let mut response = response::with_media_type(reply, media_type);
    response.headers_mut().insert(
        CONTENT_SECURITY_POLICY,
        HeaderValue::from_static(console::POLICY),
    );
    response
        .headers_mut()
        .insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    if head.method == Method::HEAD {
        response::without_body(response)
    } else {
        response
    }
}

/// One directory that answers is enough, or one tenant's outage would take the others out of service.
async fn readiness(service: &Service) -> (bool, String) {
    if service.draining.is_cancelled() {
        return (false, "stopping\n".to_owned());
    }
    let answers = service.readiness.probe(&service.current()).await;
    let lines = answers
        .iter()
        .map(|(name, is_up)| format!("{name}: {}\n", if *is_up { "ok" } else { "unavailable" }));
    (answers.iter().any(|(_, is_up)| *is_up), lines.collect())
}

async fn api(
    connection: &Connection,
    head: &Parts,
    mut body: Body,
    route: &[&str],
) -> Result<Reply, Error> {
    let (service, active_config) = (&connection.service, connection.service.current());
    authorize(&active_config.config.admin, is_private(connection), Credential::of(&head.headers))
        .inspect_err(|error| tracing::info!(source = %connection.peer, %error, "refused a request to the admin API"))?;
    connection.note_authenticated();
    let limits = active_config.config.limits;
    let bytes = body
        .read(
            limits.body_size,
            "limits.body_size",
            limits.body_timeout,
            None,
        )
        .await?;
    let body = json::read(&head.headers, &bytes)?;
    let (method, query) = (head.method.as_str(), head.uri.query().unwrap_or_default());
    Box::pin(console::answer(
        service,
        console::Request {
            method,
            route,
            query,
            body,
            source: connection.peer,
        },
    ))
    .await
}

/// In the open there is no page, so that nobody types the token into it.
fn page(connection: &Connection, path: &[&str]) -> (Reply, &'static str) {
    match console::file(path).filter(|_| connection.service.current().config.admin.has_console()) {
        Some(_) if !is_private(connection) => (text(403, format!("{NEEDS_TLS}\n")), TEXT),
        Some((contents, media_type)) => (
            Reply {
                body: contents.into(),
                ..Reply::empty(200)
            },
            media_type,
        ),
        None => {
            let served = "This listener serves /healthz, /readyz, /metrics and, with admin.token_sha256, the console.\n";
            (text(404, served.to_owned()), TEXT)
        }
    }
}

fn text(status: u16, body: String) -> Reply {
    Reply {
        body: body.into(),
        ..Reply::empty(status)
    }
}

fn is_private(connection: &Connection) -> bool {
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
    // Not Basic, which a browser would remember and send along for any other site.
    let shown = credential
        .filter(|shown| shown.client.is_none())
        .map(|shown| sha256(shown.secret.as_bytes()));
    match shown.is_some_and(|shown| admin.tokens.iter().any(|token| token.ct_eq(&shown).into())) {
        true => Ok(()),
        false => Err(ErrorKind::Unauthenticated
            .error("Send the admin token as `Authorization: Bearer TOKEN`.")),
    }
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
