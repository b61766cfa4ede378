//! SCIM's HTTP API without the transport: routes, messages, Bulk, discovery and `explain`. It parses
//! a request, calls the gateway's typed operations, and shapes the reply.

mod bulk;
mod busy_status;
mod discovery;
mod dispatch;
pub mod explain;
mod message;
mod requested_state;
mod route;
mod write;

pub use busy_status::BusyStatus;
pub use dispatch::handle;
pub use message::{Reply, Request, WriteAttempt, WriteObserver};
pub use requested_state::RequestedState;
pub use route::RouteKind;
