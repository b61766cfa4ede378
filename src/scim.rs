//! The SCIM protocol (RFC 7643 and RFC 7644). It does no I/O and knows no LDAP.

pub mod body;
pub mod bulk;
#[cfg(test)]
mod cost_tests;
pub mod discovery;
mod error;
pub mod filter;
mod json;
mod misplaced;
pub mod normalize;
pub mod patch;
mod projection;
mod query;
mod resource;
mod schema;
pub mod standard;
pub mod url;
mod value;
pub mod version;

pub use error::{Error, ErrorKind, ScimType};
pub use json::{Json, Object};
pub use projection::Projection;
pub use query::{Paging, Query, Sort, SortKey, list_response};
pub use resource::{AttributeKey, Resource, elements, member};
pub use schema::{Attribute, Kind, Mutability, Path, ResourceType};

/// Where SCIM is served on the listener.
pub const BASE_PATH: &str = "/scim/v2";
