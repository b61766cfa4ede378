//! What the checks found, for people and as JSON. The JSON's keys and words are promised.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use crate::diagnostics::text::printable;
use crate::directory::Endpoint;

/// The findings of one run of `doctor`, in the order of the checks.
#[derive(Default)]
pub struct Report {
    findings: Vec<Finding>,
    /// For a directory, the commands or the LDIF that grant the least rights.
    rights: BTreeMap<String, String>,
    /// The directory and the server that new findings are about.
    directory: Option<String>,
    url: Option<String>,
}

#[derive(Serialize)]
struct Finding {
    directory: Option<String>,
    url: Option<String>,
    check: &'static str,
    outcome: Outcome,
    message: String,
    fix: Option<String>,
}

/// How one check ended. Only a failure changes the exit status.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Ok,
    Skipped,
    Warning,
    Failure,
}

impl Report {
    pub fn count(&self, outcome: Outcome) -> usize {
        self.findings
            .iter()
            .filter(|finding| finding.outcome == outcome)
            .count()
    }

    pub fn to_json(&self) -> Value {
        json!({
            "ok": self.count(Outcome::Failure) == 0,
            "findings": self.findings,
            "rights": self.rights,
        })
    }

    /// Removes the scripts that grant the least rights from the report, and returns them as one
    /// text that holds nothing else but comments.
    pub fn take_rights(&mut self) -> String {
        let mut text = String::new();
        for (directory, script) in std::mem::take(&mut self.rights) {
            text += &format!("# The least rights for the mapping of {directory}.\n");
            for line in script.lines() {
                text += &format!("{}\n", printable(line));
            }
            text += "\n";
        }
        text
    }

    /// The findings that follow are about this server.
    pub(super) fn begin_server(&mut self, directory: &str, endpoint: &Endpoint) {
        self.directory = Some(directory.to_owned());
        self.url = Some(endpoint.to_string());
    }

    /// A directory's servers need the same rights, so the first script is kept.
    pub(super) fn set_rights(&mut self, script: String) {
        self.rights
            .entry(self.directory.clone().unwrap_or_default())
            .or_insert(script);
    }

    pub(super) fn pass(&mut self, check: &'static str, message: impl Into<String>) {
        self.add(Outcome::Ok, check, message.into(), None);
    }

    pub(super) fn skip(&mut self, check: &'static str, message: impl Into<String>) {
        self.add(Outcome::Skipped, check, message.into(), None);
    }

    pub(super) fn warn(
        &mut self,
        check: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(Outcome::Warning, check, message.into(), Some(fix.into()));
    }

    pub(super) fn fail(
        &mut self,
        check: &'static str,
        message: impl Into<String>,
        fix: impl Into<String>,
    ) {
        self.add(Outcome::Failure, check, message.into(), Some(fix.into()));
    }

    pub(super) fn add(
        &mut self,
        outcome: Outcome,
        check: &'static str,
        message: String,
        fix: Option<String>,
    ) {
        self.findings.push(Finding {
            directory: self.directory.clone(),
            url: self.url.clone(),
            check,
            outcome,
            message,
            fix,
        });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut last_heading = String::new();
        for finding in &self.findings {
            let heading = finding.heading();
            if heading != last_heading {
                writeln!(f, "{heading}")?;
                last_heading = heading;
            }

            let label = finding.outcome.label();
            writeln!(f, "  {label:8}{}", printable(&finding.message))?;
            if let Some(fix) = &finding.fix {
                // Lines of TOML may follow the advice.
                let mut lines = fix.lines().map(printable);
                writeln!(f, "          Fix: {}", lines.next().unwrap_or_default())?;
                for line in lines {
                    writeln!(f, "               {line}")?;
                }
            }
        }

        for (directory, script) in &self.rights {
            writeln!(f, "\nThe least rights for the mapping of {directory}:\n")?;
            for line in script.lines() {
                writeln!(f, "{}", printable(line))?;
            }
        }

        writeln!(
            f,
            "\nPassed: {}. Skipped: {}. Warnings: {}. Failed: {}.",
            self.count(Outcome::Ok),
            self.count(Outcome::Skipped),
            self.count(Outcome::Warning),
            self.count(Outcome::Failure)
        )
    }
}

impl Finding {
    fn heading(&self) -> String {
        match (&self.directory, &self.url) {
            (Some(directory), Some(url)) => format!("Directory {directory}, {}", printable(url)),
            _ => "Gateway".to_owned(),
        }
    }
}

impl Outcome {
    fn label(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Skipped => "skipped",
            Self::Warning => "warning",
            Self::Failure => "FAILED",
        }
    }
}

/// Joins items into one text, for a message or a script.
pub fn listed(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(separator)
}
