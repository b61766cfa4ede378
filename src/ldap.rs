//! LDAP values with their escaping, and writes as plain data. It does no I/O and knows no SCIM.

mod dn;
mod edit;
mod entry;
mod filter;
mod fold;
mod group_kind;
pub mod identifier;
pub mod ldif;
pub mod login;
mod name;
mod plan;
pub mod profile;
mod repair;
pub mod schema;
mod search;
mod secret;
mod server;
mod subtrees;
pub mod time;

pub use dn::Dn;
pub use edit::{Change, Edit, EditKind, Edits};
pub use entry::Entry;
pub use filter::Filter;
pub use fold::{fold_name, is_same_name};
pub use group_kind::GroupKind;
pub use name::AttributeName;
pub use plan::{Modify, Plan, Step};
pub use repair::{RenamedEntry, Repair, StaleReference};
pub use schema::Schema;
pub use search::{Scope, Search};
pub use secret::mentions_secret;
pub use server::ServerInfo;
pub use subtrees::Subtrees;

/// One value of an attribute. Most are UTF-8, but nothing promises it.
pub type Bytes = Vec<u8>;
