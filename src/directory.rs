//! The only code that touches `ldap3`: the pool, failover, paging, controls, each server's quirks,
//! and executing a plan.

mod connection;
mod decode;
mod error;
mod execute;
mod failover;
mod pool;
mod root_dse;
mod search;
mod settings;
mod trace;
mod verify;

pub use connection::{OpenError, try_bind};
pub use decode::{Decoder, cookie};
pub use error::{Error, Refusal, code};
pub use execute::{Failure, Journal};
pub use failover::{ServerStatus, explain_bind};
pub use pool::{Directory, PoolStatus, Status};
pub use search::Searcher;
pub use settings::{Credentials, Endpoint, Settings};
pub use trace::{Action, Log, Operation};
