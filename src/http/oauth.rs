//! The token endpoint, for the client credentials grant (RFC 6749 4.4). Its errors are OAuth's.

use std::collections::HashMap;

use hyper::Method;
use hyper::header::{HeaderValue, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde_json::json;

use super::body::Body;
use super::connection_info::ConnectionInfo;
use super::exchange::Exchange;
use super::response::{self, Response};
use crate::api::{BusyStatus, Reply};
use crate::auth::Credential;
use crate::config::Client;
use crate::gateway::Trace;
use crate::scim::url::strip_segments;
use crate::scim::{Error, ErrorKind};
use crate::service::ActiveConfig;

const PATH: &str = "/oauth/token";

const MAX_FORM_BYTES: usize = 8 * 1024;

type Form = HashMap<String, String>;

pub fn is_token_path(path: &str) -> bool {
    strip_segments(path, PATH).is_some_and(|rest| rest.trim_matches('/').is_empty())
}

pub async fn answer(
    connection: &ConnectionInfo,
    mut exchange: Exchange,
    head: &Parts,
    body: Body,
) -> Response {
    let outcome = issue_token(connection, &mut exchange, head, body).await;
    let reply = outcome.unwrap_or_else(|error| error.into_reply(exchange.busy_status()));
    let trace = Trace {
        resource: Some("OAuth".to_owned()),
        ..Trace::default()
    };
    exchange.record(&connection.service, &reply, &trace);

    let is_unauthenticated = reply.status == 401;
    let mut response = response::with_media_type(reply, "application/json");
    if is_unauthenticated {
        let challenge = HeaderValue::from_static(r#"Basic realm="scim2ldap""#);
        response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
    }
    exchange.complete(response)
}

async fn issue_token(
    connection: &ConnectionInfo,
    exchange: &mut Exchange,
    head: &Parts,
    mut body: Body,
) -> Result<Reply, OAuthError> {
    if head.method != Method::POST {
        return Err(ErrorKind::MethodNotAllowed
            .error("Ask for a token with POST.")
            .into());
    }

    let active_config = exchange.active_config.clone();
    let config = &active_config.config;
    let bytes = body
        .read(
            MAX_FORM_BYTES,
            "a token request",
            config.limits.header_timeout,
            None,
        )
        .await?;
    let form: Form = form_urlencoded::parse(&bytes).into_owned().collect();
    check_grant_type(&form)?;

    let auth_request = exchange.auth_request(connection, Some(credential(head, form)?));
    let now = auth_request.now;
    let expires = now
        .checked_add(config.server.access_token_lifetime)
        .unwrap_or(now);
    let grant = active_config
        .authenticator
        .grant(&auth_request, expires)
        .await?;
    connection.note_authenticated();
    let use_tracker = &connection.service.use_tracker;
    use_tracker.note(grant.client, grant.proof, now);
    exchange.client = Some(grant.client.clone());
    active_config.throttle(grant.client)?;

    // RFC 6749 3.3: the token has the client's scopes, whichever were asked for, so the reply must
    // list them.
    let body = json!({
        "access_token": grant.access_token,
        "token_type": "Bearer",
        "expires_in": grant.expires.as_second() - now.as_second(),
        "scope": scopes(&active_config, grant.client)?.join(" "),
    });
    Ok(Reply::json(200, &body))
}

fn check_grant_type(form: &Form) -> Result<(), OAuthError> {
    match form.get("grant_type").map(String::as_str) {
        Some("client_credentials") => Ok(()),
        Some(_) => Err(OAuthError {
            code: "unsupported_grant_type",
            error: ErrorKind::BadRequest.error("The only grant_type is client_credentials."),
        }),
        None => Err(ErrorKind::BadRequest
            .error("Send a URL-encoded form with grant_type=client_credentials.")
            .into()),
    }
}

/// The client's name and secret, from Basic authentication or else from the form.
fn credential(head: &Parts, mut form: Form) -> Result<Credential<'_>, Error> {
    if let Some(basic) = Credential::from_headers(&head.headers)
        && basic.client.is_some()
    {
        // RFC 6749 2.3.1 has the secret form-encoded inside Basic. Many clients skip that, so a
        // plus sign is not read as a space.
        let secret = percent_decode_str(&basic.secret).decode_utf8_lossy();
        return Ok(Credential {
            secret: secret.into_owned().into(),
            client: basic.client,
        });
    }

    match (form.remove("client_id"), form.remove("client_secret")) {
        (Some(client), Some(secret)) => Ok(Credential {
            client: Some(client),
            secret: secret.into(),
        }),
        _ => Err(ErrorKind::Unauthenticated
            .error("Send the client's name as client_id and its token as client_secret.")),
    }
}

/// A client without `scopes` may write every resource type.
fn scopes(active_config: &ActiveConfig, client: &Client) -> Result<Vec<String>, Error> {
    let mapping = active_config.tenant(&client.directory)?.gateway.mapping();
    Ok(match &client.caller.scopes {
        Some(scopes) => scopes.iter().map(ToString::to_string).collect(),
        None => mapping
            .resource_types()
            .map(|resource_type| format!("{}:write", resource_type.name))
            .collect(),
    })
}

/// An error with its code from RFC 6749 5.2.
struct OAuthError {
    code: &'static str,
    error: Error,
}

impl OAuthError {
    fn into_reply(self, busy_status: BusyStatus) -> Reply {
        let error = busy_status.apply(self.error);
        let body = json!({ "error": self.code, "error_description": error.detail });
        Reply {
            body: body.to_string().into(),
            allow: (error.kind == ErrorKind::MethodNotAllowed).then_some("POST"),
            ..error.into()
        }
    }
}

impl From<Error> for OAuthError {
    fn from(mut error: Error) -> Self {
        let code = match error.kind {
            ErrorKind::Unauthenticated | ErrorKind::Forbidden => {
                error.kind = ErrorKind::Unauthenticated;
                "invalid_client"
            }
            ErrorKind::RateLimited => "temporarily_unavailable",
            kind if kind.status() >= 500 => "temporarily_unavailable",
            _ => "invalid_request",
        };
        Self { code, error }
    }
}
