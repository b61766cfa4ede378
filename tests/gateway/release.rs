//! What release 982120f wrote still reads, and what it promised still holds.
//!
//! tests/releases/v1/README.md describes the fixture. A pin allows additions, and fails on a
//! removal or a change of meaning.

mod commands;
mod entries;
mod every_key;
mod fixture;
mod ldif;
mod metrics;
mod pin;
mod released;
