//! SCIM's HTTP API without the transport: routes, messages, Bulk, discovery and `explain`. It parses
//! a request, calls the gateway's typed operations, and shapes the reply.

mod asked;
mod bulk;
mod busy_status;
mod discovery;
mod dispatch;
pub mod explain;
mod message;
mod route;
mod write;

pub use asked::Asked;
pub use busy_status::BusyStatus;
pub use dispatch::handle;
pub use message::{Reply, Request, WriteAttempt, WriteObserver};
pub use route::RouteKind;
