//! The report as one CSV table, in which no cell can be taken for a formula.

use jiff::Timestamp;

use super::sections::{Report, Subject};
use crate::diagnostics::text::printable;

const HEADER: [&str; 9] = [
    "section", "name", "dn", "id", "state", "since", "age_days", "client", "detail",
];
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];

#[derive(Default)]
struct Row<'r> {
    section: &'static str,
    account: Option<&'r Subject>,
    since: Option<Timestamp>,
    age_days: Option<u64>,
    client: &'r str,
    detail: String,
}

/// One row for each account of each section, and one for each piece of leftover access.
pub fn to_csv(report: &Report) -> Result<Vec<u8>, csv::Error> {
    let mut output = Vec::new();
    let mut writer = csv::Writer::from_writer(&mut output);
    writer.write_record(HEADER)?;
    for row in rows(report) {
        writer.write_record(row.cells())?;
    }

    writer.flush()?;
    drop(writer);
    Ok(output)
}

fn rows(report: &Report) -> Vec<Row<'_>> {
    let note = |section, detail: &str| Row {
        section,
        detail: detail.to_owned(),
        ..Row::default()
    };

    let mut rows = Vec::new();
    if report.refused_disables.is_none() {
        rows.push(note("refused_disables", "unknown, without an audit log"));
    }
    for refused in report.refused_disables.iter().flatten() {
        rows.push(Row {
            since: Some(refused.refusal.since),
            age_days: Some(refused.age_days),
            client: &refused.refusal.client,
            detail: refused.refusal.describe(),
            ..Row::about("refused_disables", &refused.account)
        });
    }
    for leftover in &report.leftover_access {
        for detail in leftover.describe() {
            rows.push(Row {
                detail,
                ..Row::about("leftover_access", &leftover.account)
            });
        }
    }
    for account in &report.unclaimed {
        rows.push(Row::about("unclaimed", account));
    }
    for (section, leavers) in [("disabled", &report.disabled), ("retired", &report.retired)] {
        for leaver in leavers {
            let source = leaver.since_source.map(|source| source.describe());
            rows.push(Row {
                since: leaver.since,
                age_days: leaver.age_days,
                detail: source.unwrap_or_default().to_owned(),
                ..Row::about(section, &leaver.account)
            });
        }
    }
    for warning in &report.warnings {
        rows.push(note("warnings", warning));
    }
    rows
}

impl<'r> Row<'r> {
    fn about(section: &'static str, account: &'r Subject) -> Self {
        Self {
            section,
            account: Some(account),
            ..Self::default()
        }
    }

    fn cells(&self) -> [String; 9] {
        let [name, dn, id, state] = match self.account {
            Some(account) => [
                account.name.as_str(),
                &account.dn,
                &account.id,
                account.state_name(),
            ],
            None => [""; 4],
        };
        let since = self.since.map(|time| format!("{time:.0}"));
        let age_days = self.age_days.map(|days| days.to_string());

        let cells: [&str; 9] = [
            self.section,
            name,
            dn,
            id,
            state,
            since.as_deref().unwrap_or_default(),
            age_days.as_deref().unwrap_or_default(),
            self.client,
            &self.detail,
        ];
        cells.map(as_text)
    }
}

/// Spreadsheets show a cell that starts with an apostrophe as text. Some skip spaces before they
/// look for a formula.
fn as_text(cell: &str) -> String {
    if cell.trim_start_matches(' ').starts_with(FORMULA_STARTS) {
        format!("'{}", printable(cell))
    } else {
        printable(cell)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_could_be_a_formula_stays_text() {
        for cell in ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1"] {
            assert!(as_text(cell).starts_with('\''), "{cell:?}");
        }
        assert_eq!(as_text("uid=a-b\n=1"), "uid=a-b\\n=1");
    }
}
