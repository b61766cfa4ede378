//! `purge` and `expire-disabled`: list the entries of leavers, and with `--apply` change them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::{Span, SpanRelativeTo, Timestamp};

use super::failure::Failure;
use super::runtime::block_on;
use super::stdio::print;
use super::target::find_directory;
use crate::cleanup::{self, AuditTarget};
use crate::config::{Audit, Config};
use crate::diagnostics::text::printable;
use crate::gateway::{Cleanup, PurgeRule};
use crate::mapping::ResourceMapping;
use crate::service::Tenant;

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct PurgeArguments {
    /// Only entries that were retired at least this long ago, such as 90d
    #[arg(long, value_name = "SPAN", value_parser = time_ago)]
    older_than: Timestamp,
    /// Also entries without a date of retirement, if they have not changed for that long
    #[arg(long)]
    include_undated: bool,
    #[command(flatten)]
    common: Arguments,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// Make the changes [default: only show them]
    #[arg(long)]
    apply: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The directory, when there are several
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
    /// The file that keeps the audit lines [default: audit.file]
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
}

pub fn purge(path: &Path, arguments: PurgeArguments) -> Result<(), Failure> {
    let rule = PurgeRule {
        retired_by: arguments.older_than,
        includes_undated: arguments.include_undated,
    };
    run(path, Cleanup::Purge(rule), arguments.common)
}

pub fn expire_disabled(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    run(path, Cleanup::ExpireShadow, arguments)
}

fn run(path: &Path, cleanup: Cleanup, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let (name, directory) = find_directory(&config, arguments.directory.as_deref())?;
    let mut types = directory.mapping.types.iter();
    if matches!(cleanup, Cleanup::ExpireShadow) && !types.any(ResourceMapping::expires_shadow) {
        return Err(Failure::Usage(
            "The mapping does not expire disabled accounts. Add this to its [User.attributes]: \
             active = { expire_shadow = true }"
                .to_owned(),
        ));
    }

    let target = match (arguments.record, &config.audit) {
        (Some(file), _) => AuditTarget::File(file),
        (None, Some(Audit::File(file))) => AuditTarget::File(file.clone()),
        (None, Some(Audit::StandardOutput)) => AuditTarget::StandardError,
        (None, None) => AuditTarget::None,
    };
    let outcome = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        cleanup::run(&tenant, cleanup, arguments.apply.then_some(target)).await
    })?;
    let outcome = outcome.map_err(|reason| Failure::Run(printable(&reason)))?;

    if arguments.json {
        let json = serde_json::to_string_pretty(&outcome);
        print(json.map_err(|error| Failure::Run(error.to_string()))? + "\n")?;
    } else {
        print(outcome.to_string())?;
    }
    if outcome.stopped.is_some() || outcome.summary.failed > 0 {
        return Err(Failure::Run("Not everything was done.".to_owned()));
    }
    Ok(())
}

/// Months are refused, and so is `m`, which someone may write for them and which means minutes.
fn time_ago(text: &str) -> Result<Timestamp, String> {
    let ago = || {
        let span: Span = text.parse().ok()?;
        if span.is_negative() || text.ends_with(['m', 'M']) {
            return None;
        }
        let duration = span.to_duration(SpanRelativeTo::days_are_24_hours());
        Timestamp::now().checked_sub(duration.ok()?).ok()
    };
    ago().ok_or_else(|| "write a span in weeks, days or hours, such as 12w, 90d or 36h".to_owned())
}
