//! A `Reply` as HTTP.

use http_body_util::Full;
use hyper::StatusCode;
use hyper::header::{self, HeaderName, HeaderValue};

use super::Response;
use crate::api::Reply;

pub fn from_reply(reply: Reply) -> Response {
    with_media_type(reply, "application/scim+json")
}

pub fn with_media_type(reply: Reply, media_type: &'static str) -> Response {
    let has_body = !reply.body.is_empty();
    let mut response = Response::new(Full::new(reply.body));
    *response.status_mut() =
        StatusCode::from_u16(reply.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let fixed = [
        (header::CONTENT_TYPE, has_body.then_some(media_type)),
        (header::CACHE_CONTROL, Some("no-store")),
        (header::X_CONTENT_TYPE_OPTIONS, Some("nosniff")),
        (header::ALLOW, reply.allow),
        (
            header::WWW_AUTHENTICATE,
            (reply.status == 401).then_some(r#"Bearer realm="scim2ldap""#),
        ),
    ];
    *response.headers_mut() = hyper::HeaderMap::with_capacity(8);
    for (name, value) in fixed {
        if let Some(value) = value {
            response
                .headers_mut()
                .insert(name, HeaderValue::from_static(value));
        }
    }
    set(&mut response, header::ETAG, reply.etag);
    set(&mut response, header::LOCATION, reply.location);
    set(
        &mut response,
        header::RETRY_AFTER,
        reply.retry_after_seconds.map(|seconds| seconds.to_string()),
    );
    response
}

/// Text with a control character cannot become a header, and is left out.
pub fn set(response: &mut Response, name: HeaderName, text: Option<String>) {
    if let Some(value) = text.and_then(|text| HeaderValue::try_from(text).ok()) {
        response.headers_mut().insert(name, value);
    }
}

/// The reply to HEAD: that to GET, without its body.
pub fn without_body(mut response: Response) -> Response {
    let length = hyper::body::Body::size_hint(response.body()).lower();
    set(
        &mut response,
        header::CONTENT_LENGTH,
        (length > 0).then(|| length.to_string()),
    );
    response.map(|_| Full::default())
}
