//! The two listeners. This is the only code that knows HTTP: it authenticates, reads a request into
//! a `gateway::Request`, and writes the `Reply` back.

mod admin;
mod body;
mod body_budget;
mod connection;
mod exchange;
mod json;
mod listener;
mod oauth;
mod origin;
mod response;
mod scim;

pub use listener::{Listener, Role};

type Request = hyper::Request<body::Body>;
type Response = hyper::Response<http_body_util::Full<bytes::Bytes>>;
