//! `doctor`: the report on standard output, or with `--rights` the script that grants the least
//! rights. It fails if any check did.

use std::path::Path;

use super::{Failure, block_on, print};
use crate::config::{Config, choose_directory};
use crate::doctor::{self, Options, Outcome, Report};

/// The flags of `doctor`.
#[derive(clap::Args)]
pub struct Arguments {
    /// Also take a probe user and group through their life, and remove them. Only this proves that
    /// disabling works
    #[arg(long)]
    write: bool,
    /// Print only the least rights that the mapping needs, ready to apply. The report goes to
    /// standard error
    #[arg(long)]
    rights: bool,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Check only this directory
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let directory = arguments.directory.as_deref();
    if directory.is_some() {
        let names: Vec<String> = config.directories.keys().cloned().collect();
        choose_directory(directory, &names)
            .map_err(|reason| Failure::Usage(format!("--directory: {reason}")))?;
    }

    let options = Options {
        directory,
        may_write: arguments.write,
        wants_rights: arguments.rights,
    };
    let mut report = block_on(doctor::examine(&config, options))?;

    if arguments.json {
        print(format!("{:#}\n", report.to_json()))?;
    } else if arguments.rights {
        let rights = report.take_rights();
        eprint!("{report}");
        print(rights)?;
    } else {
        print(report.to_string())?;
    }
    verdict(&report)
}

/// Fails if any check in the report did.
pub fn verdict(report: &Report) -> Result<(), Failure> {
    if report.count(Outcome::Failure) == 0 {
        return Ok(());
    }
    let message = "A check failed. Mend what the report says, and run `scim2ldap doctor` again.";
    Err(Failure::Run(message.to_owned()))
}
