//! `undo`: shows how the selected writes would be taken back, and with `--apply` does it.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;

use super::{Failure, block_on, print};
use crate::config::{Audit, Config, choose_directory};
use crate::service::Tenant;
use crate::undo::{Request, Selection, parse_time, undo};

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("start").required(true).multiple(true).args(["since", "request", "user"]))]
pub struct Arguments {
    /// Only the writes of this client
    #[arg(long, value_name = "NAME")]
    client: Option<String>,
    /// From this time on: a span such as 2h, or a date or time, in UTC unless it has an offset
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Up to this time
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Only the writes of this request
    #[arg(long, value_name = "ID")]
    request: Option<String>,
    /// Only the writes to this person and their memberships: a login, userName, id or DN
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Make the changes [default: only show them]
    #[arg(long)]
    apply: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The directory, when there are several and --client does not say which
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
    /// Also read this audit log and its rotated copies, such as another replica's; may be repeated
    #[arg(long, value_name = "FILE")]
    log: Vec<PathBuf>,
    /// The file that keeps undo's own audit lines [default: audit.file]
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    if let (Some(since), Some(until)) = (arguments.since, arguments.until)
        && until < since
    {
        return Err(Failure::Usage(
            "--until is earlier than --since.".to_owned(),
        ));
    }
    let config = Config::load(path)?;
    let name = directory_name(&config, &arguments)?;
    let directory = config
        .directories
        .get(&name)
        .ok_or(Failure::Usage(format!("There is no directory {name}.")))?;
    let (logs, own_log) = choose_logs(&config, &arguments)?;

    let selection = Selection {
        client: arguments.client,
        request_id: arguments.request,
        user: arguments.user,
        since: arguments.since,
        until: arguments.until,
    };
    let request = Request {
        selection: &selection,
        logs: &logs,
        apply_with_log: own_log.as_deref(),
        source: Ipv4Addr::LOCALHOST.into(),
        outbox: None,
    };
    if !config.hooks.is_empty() {
        eprintln!(
            "warning: This command sends no events to the hooks. An undo in the console does."
        );
    }
    let outcome = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        undo(&tenant, &request).await
    })?;
    let outcome = outcome.map_err(Failure::Run)?;

    if arguments.json {
        let json = serde_json::to_string_pretty(&outcome)
            .map_err(|error| Failure::Run(error.to_string()))?;
        print(json + "\n")?;
    } else {
        print(outcome.to_string())?;
    }

    // A client may have been removed from the configuration since, so only the log can tell a typo.
    let has_writes = !outcome.writes.is_empty() || outcome.summary.undone_earlier > 0;
    if let Some(client) = &selection.client
        && !has_writes
        && config.clients.iter().all(|known| known.name() != client)
    {
        return Err(Failure::Usage(format!(
            "There is no client {client:?}, and the log has no such writes of it."
        )));
    }
    if outcome.stopped.is_some() || (outcome.applied && !outcome.is_complete()) {
        return Err(Failure::Run("Not everything was undone.".to_owned()));
    }
    Ok(())
}

fn time(text: &str) -> Result<Timestamp, String> {
    parse_time(text, Timestamp::now())
}

fn directory_name(config: &Config, arguments: &Arguments) -> Result<String, Failure> {
    let client = config
        .clients
        .iter()
        .find(|client| Some(client.name()) == arguments.client.as_deref());
    let wanted = arguments
        .directory
        .as_deref()
        .or(client.map(|client| client.directory.as_str()));
    let names: Vec<String> = config.directories.keys().cloned().collect();
    choose_directory(wanted, &names)
        .map_err(|reason| Failure::Usage(format!("--directory: {reason}")))
}

/// The logs to read, and with `--apply` the one to write.
fn choose_logs(
    config: &Config,
    arguments: &Arguments,
) -> Result<(Vec<PathBuf>, Option<PathBuf>), Failure> {
    let configured = match &config.audit {
        Some(Audit::File(path)) => Some(path.clone()),
        _ => None,
    };
    let mut logs = arguments.log.clone();
    if let Some(path) = &configured
        && (logs.is_empty() || arguments.apply || path.exists())
    {
        logs.push(path.clone());
    }
    if logs.is_empty() {
        let message = "Undo reads the audit log, and `audit.file` names no file. Name the saved \
            log with --log FILE.";
        return Err(Failure::Usage(message.to_owned()));
    }
    if let Some(path) = &arguments.record
        && (arguments.apply || path.exists())
    {
        logs.push(path.clone());
    }
    if !arguments.apply {
        return Ok((logs, None));
    }

    let Some(own_log) = arguments.record.clone().or(configured) else {
        let message = "Undo records what it does, so that no run repeats it, and `audit.file` \
            names no file. Name one with --record FILE, and the same one in every run.";
        return Err(Failure::Usage(message.to_owned()));
    };
    Ok((logs, Some(own_log)))
}
