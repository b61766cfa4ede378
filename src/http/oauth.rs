//! The token endpoint, for the client credentials grant (RFC 6749 4.4). Its errors are OAuth's.

use std::collections::HashMap;

use hyper::Method;
use hyper::header::WWW_AUTHENTICATE;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::body::Body;
use super::connection::Connection;
use super::exchange::Exchange;
use super::{Response, response};
use crate::api::Reply;
use crate::auth::Credential;
use crate::gateway::Trace;
use crate::scim::{Error, ErrorKind};

pub const PATH: &str = "/oauth/token";

const LARGEST_FORM: usize = 8 * 1024;

/// An error code of RFC 6749 5.2, and the error.
struct Refusal(&'static str, Error);

pub async fn answer(
    connection: &Connection,
    mut exchange: Exchange,
    head: &Parts,
    body: Body,
) -> Response {
    let reply = grant(connection, &mut exchange, head, body)
        .await
        .unwrap_or_else(|Refusal(code, error)| {
            let body = Reply::json(
                error.status(),
                &json!({ "error": code, "error_description": error.detail }),
            )
            .body;
            Reply {
                body,
                allow: (error.status() == 405).then_some("POST"),
                ..error.into()
            }
        });
    exchange.note(
        &connection.service,
        &reply,
        &Trace {
            resource: Some("OAuth".to_owned()),
            ..Trace::default()
        },
    );
    let challenge = (reply.status == 401).then(|| r#"Basic realm="scim2ldap""#.to_owned());
    let mut response = response::with_media_type(reply, "application/json");
    response::set(&mut response, WWW_AUTHENTICATE, challenge);
    exchange.label(response)
}

async fn grant(
    connection: &Connection,
    exchange: &mut Exchange,
    head: &Parts,
    mut body: Body,
) -> Result<Reply, Refusal> {
    let refuse = |code, kind: ErrorKind, detail: &str| Err(Refusal(code, kind.error(detail)));
    if head.method != Method::POST {
        return refuse(
            "invalid_request",
            ErrorKind::MethodNotAllowed,
            "Ask for a token with POST.",
        );
    }
    let active_config = exchange.active_config.clone();
    let bytes = body
        .read(
            LARGEST_FORM,
            "a token request",
            active_config.config.limits.header_timeout,
            None,
        )
        .await?;
    let mut form: HashMap<String, String> = form_urlencoded::parse(&bytes).into_owned().collect();
    match form.get("grant_type").map(String::as_str) {
        Some("client_credentials") => {}
        Some(_) => {
            return refuse(
                "unsupported_grant_type",
                ErrorKind::BadRequest,
                "The only grant_type is client_credentials.",
            );
        }
        None => {
            return refuse(
                "invalid_request",
                ErrorKind::BadRequest,
                "Send a URL-encoded form with grant_type=client_credentials.",
            );
        }
    }
    let basic = Credential::of(&head.headers).filter(|credential| credential.client.is_some());
    let credential = match (
        basic,
        form.remove("client_id"),
        form.remove("client_secret"),
    ) {
        // RFC 6749 2.3.1 has the secret form-encoded inside Basic. Many clients skip that, so a plus stays.
        (Some(Credential { client, secret }), ..) => Credential {
            client,
            secret: percent_decode_str(&secret)
                .decode_utf8_lossy()
                .into_owned()
                .into(),
        },
        (None, client @ Some(_), Some(secret)) => Credential {
            client,
            secret: secret.into(),
        },
        _ => {
            return refuse(
                "invalid_client",
                ErrorKind::Unauthenticated,
                "Send the client's name as client_id and its token as client_secret.",
            );
        }
    };
    let auth_request = exchange.auth_request(connection, Some(credential));
    let end = auth_request
        .now
        .checked_add(active_config.config.server.access_token_lifetime)
        .unwrap_or(auth_request.now);
    let grant = active_config
        .authenticator
        .grant(&auth_request, end)
        .await?;
    connection.note_authenticated();
    exchange.client = Some(grant.client.clone());
    active_config.throttle(grant.client)?;
    // RFC 6749 3.3: the token has the client's scopes, whichever were asked for, so the reply says which.
    let mapping = active_config
        .tenant(&grant.client.directory)?
        .gateway
        .mapping();
    let scopes: Vec<String> = match &grant.client.caller.scopes {
        Some(scopes) => scopes.iter().map(ToString::to_string).collect(),
        None => mapping
            .resource_types()
            .map(|resource_type| format!("{}:write", resource_type.name))
            .collect(),
    };
    let body = json!({
        "access_token": grant.access_token,
        "token_type": "Bearer",
        "expires_in": grant.expires.as_second() - auth_request.now.as_second(),
        "scope": scopes.join(" "),
    });
    Ok(Reply::json(200, &body))
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match error.status() {
            401 | 403 => Self(
                "invalid_client",
                Error {
                    kind: ErrorKind::Unauthenticated,
                    ..error
                },
            ),
            429 | 500.. => Self("temporarily_unavailable", error),
            _ => Self("invalid_request", error),
        }
    }
}
