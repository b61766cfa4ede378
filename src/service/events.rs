//! Tells hooks what the gateway has done to the directory.
//!
//! A write only puts its events into the [`Outbox`], and other tasks deliver them. The outbox notes
//! each plan before it is sent. If the directory's answer or the process is then lost, the entry
//! itself shows later which events are true.

mod backlog;
mod command;
mod event;
mod outbox;
mod publisher;
mod sender;
mod store;
pub mod tasks;
mod write;

pub use event::EventOrigin;
pub use outbox::{HookStatus, Outbox};
pub use publisher::Publisher;
