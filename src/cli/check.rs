//! `check`: loads the configuration as `serve` would, and starts nothing.

use std::path::Path;

use jiff::Timestamp;

use super::{Failure, print};
use crate::config::Config;

pub fn run(path: &Path) -> Result<(), Failure> {
    let config = Config::load(path)?;
    for warning in config.warnings(Timestamp::now()) {
        eprintln!("Warning: {warning}");
    }

    let directories: Vec<&str> = config.directories.keys().map(String::as_str).collect();
    let clients: Vec<&str> = config.clients.iter().map(|client| client.name()).collect();
    let clients = if clients.is_empty() {
        "none".to_owned()
    } else {
        clients.join(", ")
    };
    print(format!(
        "The configuration is valid. Directories: {}. Clients: {clients}.\n",
        directories.join(", ")
    ))
}
