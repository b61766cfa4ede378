//! Passes a request to the handler of the listener that it arrived on.

use hyper::header::{CONNECTION, HeaderValue};
use hyper::{HeaderMap, Version};

use super::body::Request;
use super::connection_info::ConnectionInfo;
use super::response::{self, Response};
use super::{admin, scim};
use crate::api::{BusyStatus, Reply};
use crate::scim::Error;

/// The limit on all headers together, which leaves room for a large JWT.
const MAX_HEADER_BYTES: usize = 128 << 10;

/// What a listener serves.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// SCIM and the OAuth token endpoint, for identity providers.
    Scim,
    /// Probes, metrics and the console.
    Admin,
}

pub async fn route(role: Role, connection: &ConnectionInfo, request: Request) -> Response {
    if header_bytes(request.headers()) > MAX_HEADER_BYTES {
        return response::from_reply(Reply::empty(431));
    }

    match role {
        Role::Scim => scim::answer(connection, request).await,
        Role::Admin => Box::pin(admin::answer(connection, request)).await,
    }
}

/// Answers a request on a connection that is over `limits.connections`.
pub async fn refuse_over_limit(
    role: Role,
    connection: &ConnectionInfo,
    request: Request,
) -> Response {
    tracing::warn!(source = %connection.peer, "refused a connection over `limits.connections`");
    let (head, _body) = request.into_parts();
    let busy_status = match role {
        Role::Scim => scim::busy_status(connection, &head).await,
        Role::Admin => BusyStatus::default(),
    };
    let error = Error::unavailable(
        "The gateway has too many open connections (limits.connections).",
        5,
    );

    let mut response = response::from_reply(busy_status.apply(error).into());
    if head.version < Version::HTTP_2 {
        let close = HeaderValue::from_static("close");
        response.headers_mut().insert(CONNECTION, close);
    }
    response
}

/// The size of the headers as HTTP/1.1 writes them.
fn header_bytes(headers: &HeaderMap) -> usize {
    headers
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len() + ": \r\n".len())
        .sum()
}
