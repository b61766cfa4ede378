//! `[log]` and `[audit]`.

use std::path::PathBuf;

use serde::Deserialize;
use tracing::Level;

use super::{Files, value};
use crate::diagnostics::Section;

/// The level and the format of the gateway's log.
#[derive(Clone, Copy, Debug)]
pub struct Log {
    pub level: Level,
    pub format: LogFormat,
}

/// How a log line is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Where the audit log goes.
#[derive(Clone, Debug, PartialEq)]
pub enum Audit {
    File(PathBuf),
    StandardOutput,
}

impl Log {
    pub(super) fn read(mut section: Section) -> Self {
        Self {
            level: value::take(&mut section, "level", level).unwrap_or(Level::INFO),
            format: section.take("format").unwrap_or_default(),
        }
    }
}

impl Audit {
    pub(super) fn read(mut section: Section, files: &Files) -> Option<Self> {
        value::take(&mut section, "file", |name| {
            match value::text(name)?.as_str() {
                "-" => Ok(Self::StandardOutput),
                _ => Ok(Self::File(files.folder().join(name))),
            }
        })
    }
}

fn level(text: &str) -> Result<Level, String> {
    value::text(text)?
        .parse()
        .map_err(|_| "write error, warn, info, debug or trace".to_owned())
}
