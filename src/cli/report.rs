//! `report`: the accounts that need an administrator's eye. It succeeds whenever it has run.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::failure::Failure;
use super::runtime::block_on;
use super::stdio::print;
use super::target::find_directory;
use crate::config::{Audit, Config};
use crate::diagnostics::text::printable;
use crate::report::{self, History, Text};
use crate::service::Tenant;

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// The directory, when there are several
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
    /// Also read this audit log and its rotated copies, such as another replica's; may be repeated
    #[arg(long = "log", value_name = "FILE")]
    logs: Vec<PathBuf>,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let (name, directory) = find_directory(&config, arguments.directory.as_deref())?;
    let mut logs = arguments.logs;
    if let Some(Audit::File(file)) = &config.audit {
        logs.push(file.clone());
    }

    let history = History::read(&logs, &name, &directory.mapping);
    let report = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        report::compile(&tenant.gateway, &name, history).await
    })?;
    let report =
        report.map_err(|error| Failure::Run(printable(&format!("The report failed. {error}"))))?;

    if arguments.json {
        let json = serde_json::to_string_pretty(&report);
        print(json.map_err(|error| Failure::Run(error.to_string()))? + "\n")
    } else if arguments.csv {
        print(report::to_csv(&report).map_err(|error| Failure::Run(error.to_string()))?)
    } else {
        print(Text(&report).to_string())
    }
}
