//! The SCIM listener and the admin listener. This is the only code that knows HTTP.
//!
//! `listener` accepts a connection, `connection` serves it, and `router` passes each request to
//! `scim` or `admin`. Those authenticate it, call the layers below and send their `Reply`.

mod admin;
mod body;
mod body_budget;
mod connection;
mod connection_info;
mod exchange;
mod invitation;
mod json;
mod listener;
mod oauth;
mod offload;
mod origin;
mod response;
mod router;
mod scim;
mod write;

pub use listener::Listener;
pub use offload::start_threads;
pub use router::Role;
