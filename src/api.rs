//! SCIM's routes and messages.

pub use crate::gateway::{Reply, Request, RouteKind};
