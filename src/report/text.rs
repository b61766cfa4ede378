//! The report for a terminal, with the most urgent section first.

use std::fmt::{self, Display, Formatter};

use jiff::Timestamp;

use super::sections::{Leaver, Report, Subject};
use crate::diagnostics::text::printable;

/// Displays a report. Text from the directory or from a client is escaped.
pub struct Text<'r>(pub &'r Report);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let report = self.0;
        writeln!(f, "Accounts in {}: {}", report.directory, report.accounts)?;
        if let Some(since) = report.audit_log_since {
            writeln!(f, "The audit log begins on {}.", date(since))?;
        }
        for warning in &report.warnings {
            writeln!(f, "Warning: {}", printable(warning))?;
        }

        write_refused_disables(f, report)?;

        let leftovers = &report.leftover_access;
        write_heading(f, "People who left and still have access", leftovers.len())?;
        for leftover in leftovers {
            write_account(f, &leftover.account)?;
            for phrase in leftover.describe() {
                write_detail(f, &phrase)?;
            }
        }

        let unclaimed = &report.unclaimed;
        write_heading(f, "Accounts that no provider has claimed", unclaimed.len())?;
        for account in unclaimed {
            write_account(f, account)?;
        }

        write_leavers(f, "Disabled accounts", &report.disabled)?;
        write_leavers(f, "Retired accounts", &report.retired)
    }
}

fn write_refused_disables(f: &mut Formatter<'_>, report: &Report) -> fmt::Result {
    const HEADING: &str = "Disables that were refused and are still not done";

    let Some(all) = &report.refused_disables else {
        return write_heading(f, HEADING, "unknown, without an audit log");
    };
    write_heading(f, HEADING, all.len())?;
    for refused in all {
        let refusal = &refused.refusal;
        let asked = format!(
            "{} first asked on {}; attempts: {}",
            refusal.client,
            dated(refusal.since, refused.age_days),
            refusal.attempts
        );
        write_account(f, &refused.account)?;
        write_detail(f, &asked)?;
        write_detail(f, &refusal.describe())?;
    }
    Ok(())
}

fn write_leavers(f: &mut Formatter<'_>, heading: &str, leavers: &[Leaver]) -> fmt::Result {
    write_heading(f, heading, leavers.len())?;
    for leaver in leavers {
        let age = match (leaver.since, leaver.age_days, leaver.since_source) {
            (Some(since), Some(days), Some(source)) => {
                format!("since {}, {}", dated(since, days), source.describe())
            }
            _ => "since an unknown time".to_owned(),
        };
        write_account(f, &leaver.account)?;
        write_detail(f, &age)?;
    }
    Ok(())
}

fn write_heading(f: &mut Formatter<'_>, heading: &str, count: impl Display) -> fmt::Result {
    writeln!(f, "\n{heading}: {count}")
}

fn write_account(f: &mut Formatter<'_>, account: &Subject) -> fmt::Result {
    let name = printable(&account.name);
    let dn = printable(&account.dn);
    writeln!(f, "  {name:20}  {:8}  {dn}", account.state_name())
}

fn write_detail(f: &mut Formatter<'_>, detail: &str) -> fmt::Result {
    writeln!(f, "      {}", printable(detail))
}

fn dated(time: Timestamp, age_days: u64) -> String {
    let unit = if age_days == 1 { "day" } else { "days" };
    format!("{} ({age_days} {unit} ago)", date(time))
}

fn date(time: Timestamp) -> impl Display {
    time.strftime("%Y-%m-%d")
}
