//! A preview's report for the terminal.

use std::fmt::{self, Display, Formatter};

use super::report::{Counts, Forecast, Report};
use crate::diagnostics::text::printable;

/// Displays the summary, then the risky changes, then each person.
pub struct Text<'r>(pub &'r Report);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let report = self.0;
        writeln!(f, "This is a preview. Nothing was written.\n")?;
        write_counts(f, "People", &report.summary)?;
        if !report.groups.is_empty() {
            write_counts(f, "Groups", &report.group_summary)?;
        }
        if !report.skipped_columns.is_empty() {
            let columns = printable(&report.skipped_columns.join(", "));
            writeln!(
                f,
                "Skipped columns, which are unknown or not mapped: {columns}"
            )?;
        }

        let risks = report.risks();
        writeln!(f, "\nRisky changes: {}", risks.len())?;
        for (forecast, risk) in risks {
            let line = printable(&format!("{}  {}", forecast.name, risk.detail));
            writeln!(f, "  {:9}  {line}", risk.kind.word())?;
        }

        for (heading, forecasts) in [
            ("Each person", &report.people),
            ("Each group", &report.groups),
        ] {
            if !forecasts.is_empty() {
                writeln!(f, "\n{heading}")?;
            }
            for forecast in forecasts {
                write_forecast(f, forecast)?;
            }
        }

        if !report.orphans.is_empty() {
            writeln!(
                f,
                "\nAccounts that are not in the list, and stay as they are"
            )?;
        }
        for orphan in &report.orphans {
            writeln!(f, "  {:9}  {}", "orphan", printable(&orphan.dn))?;
        }
        Ok(())
    }
}

fn write_counts(f: &mut Formatter<'_>, heading: &str, counts: &Counts) -> fmt::Result {
    let Counts {
        create,
        adopt,
        update,
        unchanged,
        refuse,
        orphan,
    } = counts;
    writeln!(
        f,
        "{heading}: create {create}, adopt {adopt}, update {update}, unchanged {unchanged}, \
         refuse {refuse}, orphan {orphan}"
    )
}

fn write_forecast(f: &mut Formatter<'_>, forecast: &Forecast) -> fmt::Result {
    let mut title = format!("{} (row {})", forecast.name, forecast.row);
    if let Some(dn) = &forecast.dn {
        title = format!("{title}  {dn}");
    }
    writeln!(f, "  {:9}  {}", forecast.outcome.word(), printable(&title))?;

    let mut details: Vec<String> = forecast.changes.iter().map(ToString::to_string).collect();
    if let Some(refusal) = &forecast.error {
        details.push(format!(
            "Refused with {}: {}",
            refusal.status, refusal.detail
        ));
    }
    details.extend(forecast.warnings.iter().cloned());
    for detail in details {
        writeln!(f, "{:15}{}", "", printable(&detail))?;
    }
    Ok(())
}
