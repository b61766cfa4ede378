//! `[brake]`: the bounds on how many entries a client may remove, create or rename.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::value;
use crate::diagnostics::Section;

const KEYS: [&str; 3] = ["limit", "create_limit", "rename_limit"];
/// One hundred percent, in hundredths of a percent.
const WHOLE: usize = 10_000;

/// How much a client may do within `window` before the gateway refuses more.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Brake {
    pub removal_limit: Option<BrakeLimit>,
    pub create_limit: Option<BrakeLimit>,
    pub rename_limit: Option<BrakeLimit>,
    pub window: Duration,
}

/// One limit of a brake.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BrakeLimit {
    Count(usize),
    /// A share of the people in scope, in hundredths of a percent.
    Share(usize),
}

impl Brake {
    /// Whether it surely allows nothing that `other` refuses. A count and a percentage cannot be
    /// compared.
    pub fn is_at_least_as_tight_as(&self, other: &Self) -> bool {
        use BrakeLimit::{Count, Share};

        let is_tight = |own, others| match (own, others) {
            (_, None) => true,
            (Some(Count(own)), Some(Count(others))) | (Some(Share(own)), Some(Share(others))) => {
                own <= others
            }
            _ => false,
        };
        self.window >= other.window
            && is_tight(self.removal_limit, other.removal_limit)
            && is_tight(self.create_limit, other.create_limit)
            && is_tight(self.rename_limit, other.rename_limit)
    }

    /// Takes `brake`, which is a table or `false`. Keys that the table omits come from `inherited`.
    pub(super) fn take(parent: &mut Section, inherited: Option<Self>) -> Option<Self> {
        let section = &mut match parent.raw("brake") {
            None => return inherited,
            Some(toml::Value::Table(table)) => parent.below("brake", table),
            Some(other) => {
                value::convert(parent, "brake", &other, expect_false);
                return None;
            }
        };

        if inherited.is_none() && !KEYS.iter().any(|key| section.has(key)) {
            value::require(section, "limit", "50");
        }
        let mut brake = inherited.unwrap_or(Self {
            removal_limit: None,
            create_limit: None,
            rename_limit: None,
            window: Duration::from_hours(1),
        });
        if let Some(window) = value::take(section, "window", value::timeout) {
            brake.window = window;
        }

        let mut has_limit = false;
        let limits = [
            &mut brake.removal_limit,
            &mut brake.create_limit,
            &mut brake.rename_limit,
        ];
        for (key, limit) in KEYS.into_iter().zip(limits) {
            if let Some(own) = value::take(section, key, parse_limit) {
                *limit = own;
            }
            has_limit |= limit.is_some();
        }
        has_limit.then_some(brake)
    }
}

impl BrakeLimit {
    /// How many it allows among so many people. A share is rounded down, but allows at least one, so
    /// that a small directory can still have a leaver and an empty one a first person.
    pub fn among(self, people: usize) -> usize {
        match self {
            Self::Count(count) => count,
            Self::Share(share) => (people.saturating_mul(share) / WHOLE).max(1),
        }
    }

    pub fn is_share(self) -> bool {
        matches!(self, Self::Share(_))
    }
}

impl fmt::Display for BrakeLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count(count) => write!(f, "{count}"),
            Self::Share(share) => write!(f, "{}%", share as f64 / 100.0),
        }
    }
}

/// Parses a count, a percentage, or `false` for no limit.
fn parse_limit(text: &str) -> Result<Option<BrakeLimit>, String> {
    if value::flag(text) == Ok(false) {
        return Ok(None);
    }
    let Some(number) = text.strip_suffix('%') else {
        return match value::count(text) {
            Ok(count) => Ok(Some(BrakeLimit::Count(count))),
            Err(reason) => Err(format!(r#"{reason}, or a percentage such as "10%""#)),
        };
    };

    match number.trim().parse::<f64>() {
        Ok(percent @ 0.01..=100.0) => {
            let share = (percent * 100.0).round() as usize;
            Ok(Some(BrakeLimit::Share(share)))
        }
        _ => Err(r#"write a percentage from "0.01%" to "100%""#.to_owned()),
    }
}

fn expect_false(text: &str) -> Result<(), String> {
    if value::flag(text) == Ok(false) {
        Ok(())
    } else {
        Err(r#"write false, or a table such as { limit = 50, window = "1h" }"#.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentage_is_rounded_down_and_allows_at_least_one() {
        let among = |text, people| parse_limit(text).unwrap().unwrap().among(people);
        assert_eq!([0, 9, 29].map(|people| among("10%", people)), [1, 1, 2]);
        assert_eq!(among("0.29 %", 10_000), 29);
        assert_eq!(among("7", 0), 7);
        for wrong in ["0", "0%", "101%", "-5%", "NaN%", "%", "true", "2.5"] {
            assert!(parse_limit(wrong).is_err(), "{wrong}");
        }
    }
}
