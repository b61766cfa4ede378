//! The page behind a one-time link: a plain form that runs no script and loads nothing.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hyper::header::{CONTENT_SECURITY_POLICY, HeaderName, REFERRER_POLICY, X_FRAME_OPTIONS};
use hyper::http::request::Parts;
use hyper::{Method, Uri};
use minijinja::Environment;
use minijinja::value::{Serde, Value};
use secrecy::SecretString;
use serde_json::json;
use tracing::Instrument;

use super::body::Body;
use super::connection_info::ConnectionInfo;
use super::exchange::Exchange;
use super::response::{self, Response};
use crate::api::Reply;
use crate::config::{INVITATION_PATH, sha256};
use crate::gateway::Trace;
use crate::scim::url::strip_segments;
use crate::scim::{Error, ErrorKind};
use crate::service::RequestOrigin;
use crate::service::invitation::{Form, Page, Visit};

const MAX_FORM_BYTES: usize = 8 * 1024;
const TEMPLATE: &str = include_str!("invitation/page.html");
const STYLE: &str = include_str!("invitation/page.css");

static POLICY: LazyLock<String> = LazyLock::new(|| {
    format!(
        "default-src 'none'; style-src 'sha256-{}'; img-src data:; form-action 'self'; \
         base-uri 'none'; frame-ancestors 'none'",
        STANDARD.encode(sha256(STYLE.as_bytes()))
    )
});

/// The token in the path, if the path is a link's.
pub fn token_in(path: &str) -> Option<&str> {
    strip_segments(path, INVITATION_PATH).map(|rest| rest.trim_matches('/'))
}

pub async fn answer(
    connection: &ConnectionInfo,
    mut exchange: Exchange,
    head: &Parts,
    body: Body,
    token: &str,
) -> Response {
    exchange.log_as(Uri::from_static(INVITATION_PATH));
    let reply = match page(connection, &exchange, head, body, token).await {
        Ok(page) => render(page),
        Err(error) => Reply {
            allow: (error.kind == ErrorKind::MethodNotAllowed).then_some("GET, HEAD, POST"),
            status: error.status(),
            error: Some(error),
            ..render(Page::Unavailable)
        },
    };

    // The console keeps the replies that are recorded, and a page may hold a token.
    let recorded = Reply {
        error: reply.error.clone(),
        ..Reply::empty(reply.status)
    };
    let trace = Trace {
        resource: Some("Invitation".to_owned()),
        ..Trace::default()
    };
    exchange.record(&connection.service, &recorded, &trace);

    let mut response = response::with_media_type(reply, "text/html; charset=utf-8");
    for (name, value) in [
        (CONTENT_SECURITY_POLICY, POLICY.as_str()),
        (REFERRER_POLICY, "no-referrer"),
        (X_FRAME_OPTIONS, "DENY"),
        (HeaderName::from_static("x-robots-tag"), "noindex"),
    ] {
        response::set_header(&mut response, name, value.to_owned());
    }
    exchange.complete(response)
}

async fn page(
    connection: &ConnectionInfo,
    exchange: &Exchange,
    head: &Parts,
    mut body: Body,
    token: &str,
) -> Result<Page, Error> {
    let service = &connection.service;
    let config = &exchange.active_config.config;
    if config.invitations.is_none() {
        return Ok(Page::Dead);
    }

    let origin = RequestOrigin {
        request_id: exchange.id.clone(),
        address: exchange.source,
    };
    let visit = Visit::new(service.clone(), origin, token);
    if visit.is_signed() {
        connection.note_authenticated();
    }

    let form = match head.method {
        Method::GET | Method::HEAD => None,
        Method::POST if visit.is_signed() => {
            let timeout = config.limits.header_timeout;
            let bytes = body.read(MAX_FORM_BYTES, "the form", timeout, None).await?;
            Some(parse_form(&bytes))
        }
        Method::POST => None,
        _ => return Err(ErrorKind::MethodNotAllowed.error("A link takes only GET and POST.")),
    };

    // hyper drops a handler when the browser hangs up, and a write must not stop halfway. It is
    // counted before the check, so the drain either waits for it or refuses it.
    let _counted = service.writes.token();
    if service.writes.is_closed() {
        return Ok(Page::Unavailable);
    }
    let task = visit.answer(form).instrument(exchange.span());
    Ok(service
        .writes
        .spawn(task)
        .await
        .unwrap_or(Page::Unavailable))
}

fn parse_form(bytes: &[u8]) -> Form {
    let field = |wanted: &str| {
        let (_, value) = form_urlencoded::parse(bytes).find(|(name, _)| name == wanted)?;
        Some(SecretString::from(value.as_ref()))
    };
    Form {
        password: field("password").unwrap_or_default(),
        repeated: field("confirm"),
    }
}

fn render(page: Page) -> Reply {
    let mut retry_after_seconds = None;
    let (status, context) = match page {
        Page::Form {
            logins,
            problem,
            new_token,
        } => (
            if problem.is_some() { 400 } else { 200 },
            json!({ "page": "form", "logins": logins, "problem": problem, "action": new_token }),
        ),
        Page::Done { logins } => (200, json!({ "page": "done", "logins": logins })),
        Page::Dead => (404, json!({ "page": "dead" })),
        Page::TooManyAttempts { wait_seconds } => {
            retry_after_seconds = Some(wait_seconds);
            (429, json!({ "page": "throttled" }))
        }
        Page::Unavailable => (503, json!({ "page": "unavailable" })),
    };

    // The template's name ends in `.html`, so every value in it is escaped.
    let mut environment = Environment::new();
    environment.add_global("style", Value::from_safe_string(STYLE.to_owned()));
    match environment.render_named_str("page.html", TEMPLATE, Value::from(Serde(&context))) {
        Ok(html) => Reply {
            retry_after_seconds,
            ..Reply::with_body(status, html.into_bytes())
        },
        Err(_) => Reply::empty(500),
    }
}
