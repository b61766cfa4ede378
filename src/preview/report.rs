//! What a preview found. The JSON of these types is the output of `preview --json`.

use std::fmt;

use serde::Serialize;

use crate::ldap::{Dn, GroupKind};
use crate::mapping::{Effect, Summary};

/// The whole result.
#[derive(Default, Serialize)]
pub struct Report {
    /// Counts the people, and not the groups.
    pub summary: Counts,
    pub group_summary: Counts,
    pub skipped_columns: Vec<String>,
    pub people: Vec<Forecast>,
    /// The groups, and resources of the mapping's own types.
    pub groups: Vec<Forecast>,
    /// The accounts in scope that no row reached.
    pub orphans: Vec<Orphan>,
}

/// How many resources have each outcome.
#[derive(Default, Serialize)]
pub struct Counts {
    pub create: usize,
    pub adopt: usize,
    pub update: usize,
    pub unchanged: usize,
    pub refuse: usize,
    pub orphan: usize,
}

/// What the sync would do for one row.
#[derive(Serialize)]
pub struct Forecast {
    pub row: usize,
    /// The `userName`, or a group's `displayName`.
    pub name: String,
    pub outcome: Outcome,
    /// The entry's DN afterwards.
    pub dn: Option<String>,
    /// A sentence such as "Adopted lsmith".
    pub summary: String,
    pub changes: Vec<Change>,
    pub risks: Vec<Risk>,
    /// Why a request would be refused. A create can succeed, and its members still be refused.
    pub error: Option<Refusal>,
    /// What the gateway would log for the administrator.
    pub warnings: Vec<String>,
}

/// The one word for what happens to a resource.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Create,
    Adopt,
    Update,
    Unchanged,
    Refuse,
}

/// The values of one attribute. For a list of members, only those that leave and those that join.
#[derive(Serialize)]
pub struct Change {
    /// Present if the attribute is another entry's, as a group's is.
    pub dn: Option<String>,
    pub attribute: String,
    pub before: Vec<String>,
    pub after: Vec<String>,
}

/// A change that can harm someone who is in the directory already.
#[derive(Serialize)]
pub struct Risk {
    pub kind: RiskKind,
    pub detail: String,
}

/// The kinds of risk, from the gravest down.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum RiskKind {
    /// A create that may give a person a second account.
    Duplicate,
    /// An adoption of an account that may be someone else's, or that shares its login.
    Match,
    Enable,
    Disable,
    Rename,
    Move,
    Overwrite,
}

/// The error that the identity provider would get.
#[derive(Serialize)]
pub struct Refusal {
    pub status: u16,
    pub detail: String,
}

/// An account that the list does not have.
#[derive(Serialize)]
pub struct Orphan {
    pub dn: String,
    pub name: Option<String>,
}

impl Report {
    /// Every risk with the resource that it concerns, the gravest first.
    pub fn risks(&self) -> Vec<(&Forecast, &Risk)> {
        let mut risks = Vec::new();
        for forecast in self.people.iter().chain(&self.groups) {
            risks.extend(forecast.risks.iter().map(|risk| (forecast, risk)));
        }
        risks.sort_by_key(|(_, risk)| risk.kind);
        risks
    }
}

impl Counts {
    pub fn count(&mut self, outcome: Outcome) {
        *match outcome {
            Outcome::Create => &mut self.create,
            Outcome::Adopt => &mut self.adopt,
            Outcome::Update => &mut self.update,
            Outcome::Unchanged => &mut self.unchanged,
            Outcome::Refuse => &mut self.refuse,
        } += 1;
    }
}

impl Outcome {
    pub fn of(summary: &Summary, has_written: bool, is_refused: bool) -> Self {
        if summary.has(Effect::Created) || summary.has(Effect::Revived) {
            Self::Create
        } else if summary.has(Effect::Adopted) {
            Self::Adopt
        } else if is_refused {
            Self::Refuse
        } else if has_written {
            Self::Update
        } else {
            Self::Unchanged
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Adopt => "adopt",
            Self::Update => "update",
            Self::Unchanged => "unchanged",
            Self::Refuse => "refuse",
        }
    }
}

impl RiskKind {
    pub fn word(self) -> &'static str {
        match self {
            Self::Duplicate => "duplicate",
            Self::Match => "match",
            Self::Enable => "enable",
            Self::Disable => "disable",
            Self::Rename => "rename",
            Self::Move => "move",
            Self::Overwrite => "overwrite",
        }
    }
}

impl Change {
    pub fn new(dn: Option<&Dn>, attribute: &str, before: Vec<String>, after: Vec<String>) -> Self {
        Self {
            dn: dn.map(Dn::to_string),
            attribute: attribute.to_owned(),
            before,
            after,
        }
    }

    pub fn secret(attribute: &str) -> Self {
        Self::new(None, attribute, Vec::new(), vec!["(secret)".to_owned()])
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |values: &[String]| {
            if values.is_empty() {
                "(none)".to_owned()
            } else {
                values.join(" | ")
            }
        };
        write!(f, "{}", self.attribute)?;
        if let Some(dn) = &self.dn {
            write!(f, " of {dn}")?;
        }
        if self
            .attribute
            .parse()
            .is_ok_and(|name| GroupKind::with_attribute(&name).is_some())
        {
            return write!(
                f,
                ": joining {}, leaving {}",
                list(&self.after),
                list(&self.before)
            );
        }
        write!(f, ": {} -> {}", list(&self.before), list(&self.after))
    }
}
