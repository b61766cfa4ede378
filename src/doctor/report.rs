//! What the checks found, for people and as JSON. The JSON's keys and words are promised.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use serde_json::{Value, json};

use crate::diagnostics::text::printable;
use crate::directory::Endpoint;

#[derive(Default)]
pub struct Report {
    findings: Vec<Finding>,
    /// For a directory, the commands or the LDIF that grant the least rights.
    rights: BTreeMap<String, String>,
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
        json!({ "ok": self.count(Outcome::Failure) == 0, "findings": self.findings, "rights": self.rights })
    }

    /// What follows is about this server.
    pub(super) fn turn_to(&mut self, directory: &str, endpoint: &Endpoint) {
        (self.directory, self.url) = (Some(directory.to_owned()), Some(endpoint.to_string()));
    }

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
        let (directory, url) = (self.directory.clone(), self.url.clone());
        self.findings.push(Finding {
            directory,
            url,
            check,
            outcome,
            message,
            fix,
        });
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut place = None;
        for finding in &self.findings {
            let own = finding.directory.as_ref().zip(finding.url.as_ref());
            if place.replace(own) != Some(own) {
                match own {
                    Some((directory, url)) => {
                        writeln!(f, "Directory {directory}, {}", printable(url))?
                    }
                    None => writeln!(f, "Gateway")?,
                }
            }
            let label = match finding.outcome {
                Outcome::Ok => "ok",
                Outcome::Skipped => "skipped",
                Outcome::Warning => "warning",
                Outcome::Failure => "FAILED",
            };
            writeln!(f, "  {label:8}{}", printable(&finding.message))?;
            if let Some(fix) = &finding.fix {
                writeln!(f, "          Fix: {}", printable(fix))?;
            }
        }
        for (directory, script) in &self.rights {
            writeln!(f, "\nThe least rights for the mapping of {directory}:\n")?;
            script
                .lines()
                .try_for_each(|line| writeln!(f, "{}", printable(line)))?;
        }
        let [ok, skipped, warnings, failures] = [
            Outcome::Ok,
            Outcome::Skipped,
            Outcome::Warning,
            Outcome::Failure,
        ]
        .map(|outcome| self.count(outcome));
        writeln!(
            f,
            "\nPassed: {ok}. Skipped: {skipped}. Warnings: {warnings}. Failed: {failures}."
        )
    }
}
