//! The two listeners. This is the only code that knows HTTP: it authenticates, reads a request into
//! a `gateway::Request`, and writes the `Reply` back.

mod admin;
mod body;
mod body_budget;
mod connection;
mod exchange;
pub mod json;
mod listener;
mod oauth;
mod origin;
mod response;
mod scim;

pub use listener::{Listener, Role};

type Request = hyper::Request<body::Body>;
type Response = hyper::Response<http_body_util::Full<bytes::Bytes>>;

/// What follows `prefix` in a path, whatever its letter case and however many slashes it has.
pub fn strip_segments<'p>(path: &'p str, prefix: &str) -> Option<&'p str> {
    prefix
        .split('/')
        .filter(|segment| !segment.is_empty())
        .try_fold(path, |path, wanted| {
            let path = path.trim_start_matches('/');
            let (segment, rest) = path.split_at_checked(path.find('/').unwrap_or(path.len()))?;
            segment.eq_ignore_ascii_case(wanted).then_some(rest)
        })
}
