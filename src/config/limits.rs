//! `[limits]` and `[cache]`: the bounds on what clients can use up.

use std::time::Duration;

use super::value;
use crate::diagnostics::Section;
use crate::scim::bulk;

const MEBIBYTE: usize = 1 << 20;

/// Bounds on the size of requests, and on the number and duration of connections.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub body_size: usize,
    pub bulk: bulk::Limits,
    pub connections: usize,
    /// How long a connection may take to bring its first authenticated request.
    pub header_timeout: Duration,
    pub body_timeout: Duration,
    pub idle_timeout: Duration,
}

/// The lifetime of cached reads, and the size of the cache in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Cache {
    pub ttl: Duration,
    pub max_size: usize,
}

impl Limits {
    pub(super) fn read(mut section: Section) -> Self {
        let section = &mut section;
        let mut take_timeout = |key, default_seconds| {
            value::take(section, key, value::timeout)
                .unwrap_or(Duration::from_secs(default_seconds))
        };

        Self {
            header_timeout: take_timeout("header_timeout", 10),
            body_timeout: take_timeout("body_timeout", 30),
            // The default outlasts those of load balancers, so that they close a connection first.
            idle_timeout: take_timeout("idle_timeout", 620),
            body_size: value::take(section, "body_size", value::size).unwrap_or(8 * MEBIBYTE),
            bulk: bulk::Limits {
                operations: value::take(section, "bulk_operations", value::count).unwrap_or(1000),
                bytes: value::take(section, "bulk_size", value::size).unwrap_or(4 * MEBIBYTE),
            },
            connections: value::take(section, "connections", value::count).unwrap_or(4096),
        }
    }
}

impl Cache {
    pub(super) fn read(mut section: Section) -> Self {
        Self {
            ttl: value::take(&mut section, "ttl", value::duration)
                .unwrap_or(Duration::from_secs(10)),
            max_size: value::take(&mut section, "max_size", value::size).unwrap_or(16 * MEBIBYTE),
        }
    }
}
