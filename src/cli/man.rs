//! `man`: the manual pages, made from the same definitions as `--help`.

use std::path::PathBuf;

use super::{Failure, print};

/// The flags of `man`.
#[derive(clap::Args)]
pub struct Arguments {
    /// Write it into this folder, with a page for each subcommand
    #[arg(long, value_name = "FOLDER")]
    output: Option<PathBuf>,
}

pub fn run(command: clap::Command, arguments: Arguments) -> Result<(), Failure> {
    let failed = |error| Failure::Run(format!("Cannot write the manual: {error}."));
    if let Some(folder) = arguments.output {
        return clap_mangen::generate_to(command, folder).map_err(failed);
    }

    let mut page = Vec::new();
    clap_mangen::Man::new(command)
        .render(&mut page)
        .map_err(failed)?;
    print(page)
}
