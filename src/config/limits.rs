//! `[limits]`, `[cache]` and `[brake]`: the bounds on what clients can use up or undo.

use std::time::Duration;

use super::value;
use crate::diagnostics::Section;
use crate::scim::bulk;

const MEBIBYTE: usize = 1 << 20;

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

#[derive(Clone, Copy, Debug)]
pub struct Cache {
    pub ttl: Duration,
    pub max_size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Brake {
    pub limit: usize,
    pub window: Duration,
}

impl Limits {
    pub(super) fn read(mut section: Section) -> Self {
        let section = &mut section;
        let mut time = |key, seconds| {
            value::take(section, key, value::timeout).unwrap_or(Duration::from_secs(seconds))
        };
        Self {
            header_timeout: time("header_timeout", 10),
            body_timeout: time("body_timeout", 30),
            // Longer than load balancers keep a connection, so that they are the ones to close it.
            idle_timeout: time("idle_timeout", 620),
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

impl Brake {
    /// Takes `brake`, a table or `false`. What it leaves out is inherited.
    pub(super) fn take(parent: &mut Section, inherited: Option<Self>) -> Option<Self> {
        let section = &mut match parent.raw("brake") {
            None => return inherited,
            Some(toml::Value::Table(table)) => parent.below("brake", table),
            Some(other) => {
                let fix = r#"write false, or a table such as { limit = 50, window = "1h" }"#;
                let off = |text: &str| {
                    value::flag(text)
                        .ok()
                        .filter(|is_on| !is_on)
                        .ok_or(fix.to_owned())
                };
                value::convert(parent, "brake", &other, off);
                return None;
            }
        };
        if inherited.is_none() {
            value::insist(section, "limit", "50");
        }
        let window =
            value::take(section, "window", value::timeout).or(inherited.map(|brake| brake.window));
        let limit =
            value::take(section, "limit", value::count).or(inherited.map(|brake| brake.limit))?;
        Some(Self {
            limit,
            window: window.unwrap_or(Duration::from_hours(1)),
        })
    }
}
