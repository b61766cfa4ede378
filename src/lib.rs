//! The inside of the `scim2ldap` binary. It is not an API, and any of it may change.

#![doc(hidden)]

mod api;
mod auth;
mod cleanup;
pub mod cli;
mod config;
mod console;
mod doctor;
mod http;
mod preview;
mod report;
mod service;
mod undo;

pub mod diagnostics;
pub mod directory;
pub mod gateway;
pub mod ldap;
pub mod mapping;
pub mod scim;
