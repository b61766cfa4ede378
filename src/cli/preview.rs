//! `preview`: what a first sync of a list of people would do. It succeeds whenever it has run.

use std::fs;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;

use super::failure::Failure;
use super::runtime::block_on;
use super::stdio::{print, read_input_up_to};
use super::target::Target;
use crate::config::Config;
use crate::diagnostics::text::printable;
use crate::gateway::WriteGuard;
use crate::preview::{self, Cycle, Input, MAX_FILE_BYTES, Text};
use crate::service::{RehearsalBrake, Tenant};

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct Arguments {
    /// The users as Entra ID or Okta exports them, a CSV of SCIM paths, or SCIM JSON; - for standard input
    file: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Also write the result as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let (name, directory, client) = arguments.target.resolve(&config)?;
    let client = client.or_else(|| config.only_client_of(&name));
    let caller = client
        .map(|client| client.caller.clone())
        .unwrap_or_default();
    let brake = client.and_then(|client| RehearsalBrake::of(client));
    let guard = brake.as_ref().map(|brake| brake as &dyn WriteGuard);

    let source = arguments.file.display().to_string();
    let bytes = read_input_up_to(&arguments.file, MAX_FILE_BYTES)?;
    let input = Input::read(&bytes, &directory.mapping)
        .map_err(|reason| Failure::Usage(printable(&format!("{source}: {reason}"))))?;
    drop(bytes);

    let on_progress = progress_printer(input.items.len());
    let report = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        Cycle::new(&tenant.gateway, &caller, guard)
            .play(input, on_progress)
            .await
    })?;
    let report = report.map_err(|error| Failure::Run(format!("The preview failed. {error}")))?;

    if let Some(file) = &arguments.html {
        let page =
            preview::page(&report, &source, &name, Timestamp::now()).map_err(Failure::Run)?;
        fs::write(file, page)
            .map_err(|error| Failure::Run(format!("Cannot write {}: {error}.", file.display())))?;
    }
    if arguments.json {
        let json = serde_json::to_string_pretty(&report);
        print(json.map_err(|error| Failure::Run(error.to_string()))? + "\n")
    } else {
        print(Text(&report).to_string())
    }
}

/// Counts on standard error: in place on a terminal, and otherwise by a line now and then.
fn progress_printer(total: usize) -> impl FnMut(usize) {
    let (interval, line_end) = if io::stderr().is_terminal() {
        (Duration::from_millis(200), '\r')
    } else {
        (Duration::from_secs(5), '\n')
    };

    let mut last = Instant::now();
    move |done| {
        if done == total || last.elapsed() >= interval {
            last = Instant::now();
            let line_end = if done == total { '\n' } else { line_end };
            write!(io::stderr(), "Previewed {done} of {total}.{line_end}").ok();
        }
    }
}
