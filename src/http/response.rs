//! Turns a [`Reply`] into an HTTP response.

use bytes::Bytes;
use http_body_util::Full;
use hyper::body::Body;
use hyper::header::{self, HeaderName, HeaderValue};
use hyper::{HeaderMap, StatusCode};

use crate::api::Reply;

/// A response whose whole body is in memory.
pub type Response = hyper::Response<Full<Bytes>>;

pub fn from_reply(reply: Reply) -> Response {
    with_media_type(reply, "application/scim+json")
}

pub fn with_media_type(reply: Reply, media_type: &'static str) -> Response {
    let mut headers = HeaderMap::with_capacity(8);
    let mut insert = |name, value| headers.insert(name, HeaderValue::from_static(value));
    if !reply.body.is_empty() {
        insert(header::CONTENT_TYPE, media_type);
    }
    insert(header::CACHE_CONTROL, "no-store");
    insert(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    if let Some(methods) = reply.allow {
        insert(header::ALLOW, methods);
    }
    if reply.status == 401 {
        insert(header::WWW_AUTHENTICATE, r#"Bearer realm="scim2ldap""#);
    }

    let mut response = Response::new(Full::new(reply.body));
    *response.status_mut() =
        StatusCode::from_u16(reply.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    *response.headers_mut() = headers;

    if let Some(etag) = reply.etag {
        set_header(&mut response, header::ETAG, etag);
    }
    if let Some(location) = reply.location {
        set_header(&mut response, header::LOCATION, location);
    }
    if let Some(seconds) = reply.retry_after_seconds {
        set_header(&mut response, header::RETRY_AFTER, seconds.to_string());
    }
    response
}

/// Sets a header, unless `text` has a control character, which no header can hold.
pub fn set_header(response: &mut Response, name: HeaderName, text: String) {
    if let Ok(value) = HeaderValue::try_from(text) {
        response.headers_mut().insert(name, value);
    }
}

/// Turns the response to GET into the response to HEAD.
pub fn without_body(mut response: Response) -> Response {
    let length = response.body().size_hint().lower();
    if length > 0 {
        set_header(&mut response, header::CONTENT_LENGTH, length.to_string());
    }
    response.map(|_| Full::default())
}
