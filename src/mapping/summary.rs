//! What a write does, in an administrator's words.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

/// One thing that a write does to its entry. The names appear in the audit log and in JSON output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Effect {
    Created,
    Adopted,
    Revived,
    Deleted,
    Retired,
    Disabled,
    Enabled,
    /// An existing entry gets another RDN, or loses a login name.
    Renamed,
    Moved,
    PasswordChanged,
    /// The entry itself joins or leaves groups, as for a change of roles.
    GroupsChanged,
    MembersChanged,
    ValuesChanged,
}

/// The effects of one request on one entry. Its `Display` is a sentence such as "Disabled lsmith".
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Summary {
    /// The account's login or the group's name, as it was before the request.
    pub name: String,
    /// The name afterwards, if that is another one.
    pub new_name: Option<String>,
    pub effects: BTreeSet<Effect>,
    /// The SCIM attributes whose values change.
    pub changed: BTreeSet<String>,
    pub members_added: usize,
    pub members_removed: usize,
    /// Whether some of those members are groups.
    pub has_nested_members: bool,
}

impl Summary {
    pub fn has(&self, effect: Effect) -> bool {
        self.effects.contains(&effect)
    }

    /// Adds what a later plan of the same request does.
    pub fn append(&mut self, later: &Self) {
        if self.name.is_empty() {
            self.name.clone_from(&later.name);
        }
        if later.new_name.is_some() {
            self.new_name.clone_from(&later.new_name);
        }
        self.effects.extend(&later.effects);
        self.changed.extend(later.changed.iter().cloned());
        self.members_added += later.members_added;
        self.members_removed += later.members_removed;
        self.has_nested_members |= later.has_nested_members;
    }

    /// One clause for each effect that an earlier one does not imply.
    fn clauses(&self) -> Vec<String> {
        let is_gone = self.has(Effect::Deleted) || self.has(Effect::Retired);
        let is_fresh = self.has(Effect::Created) || self.has(Effect::Revived);

        let mut clauses = Vec::new();
        for effect in &self.effects {
            let name = &self.name;
            let clause = match effect {
                Effect::Created => format!("created {name}"),
                Effect::Adopted => format!("adopted {name}"),
                Effect::Revived => format!("revived {name}"),
                Effect::Deleted => format!("deleted {name}"),
                Effect::Retired => format!("retired {name}"),
                _ if is_gone => continue,
                Effect::MembersChanged => self.members_clause(),
                _ if is_fresh => continue,
                Effect::Disabled => format!("disabled {name}"),
                Effect::Enabled => format!("enabled {name}"),
                Effect::Renamed => match &self.new_name {
                    Some(new_name) => format!("renamed {name} to {new_name}"),
                    None => format!("renamed the entry of {name}"),
                },
                Effect::Moved => format!("moved {name}"),
                Effect::PasswordChanged => format!("changed the password of {name}"),
                Effect::GroupsChanged => format!("changed the groups of {name}"),
                Effect::ValuesChanged => format!("changed {} of {name}", self.changed_list()),
            };
            clauses.push(clause);
        }
        clauses
    }

    fn members_clause(&self) -> String {
        let count = |number: usize| match (number, self.has_nested_members) {
            (1, false) => "1 person".to_owned(),
            (1, true) => "1 member".to_owned(),
            (_, false) => format!("{number} people"),
            (_, true) => format!("{number} members"),
        };
        let name = &self.name;
        match (self.members_added, self.members_removed) {
            (added, 0) => format!("added {} to {name}", count(added)),
            (0, removed) => format!("removed {} from {name}", count(removed)),
            (added, removed) => format!("added {} to {name} and removed {removed}", count(added)),
        }
    }

    fn changed_list(&self) -> String {
        const MAX_NAMED: usize = 3;

        if self.changed.len() > MAX_NAMED {
            return format!("{} attributes", self.changed.len());
        }
        let names: Vec<&str> = self.changed.iter().map(String::as_str).collect();
        names.join(", ")
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sentence = self.clauses().join("; ");
        match sentence.get_mut(..1) {
            Some(first) => first.make_ascii_uppercase(),
            None if self.name.is_empty() => sentence = "Changed nothing".to_owned(),
            None => sentence = format!("Left {} as it was", self.name),
        }
        f.write_str(&sentence)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(name: &str, effects: &[Effect]) -> Summary {
        Summary {
            name: name.to_owned(),
            effects: effects.iter().copied().collect(),
            ..Summary::default()
        }
    }

    #[test]
    fn a_summary_reads_as_a_sentence() {
        let joined = Summary {
            members_added: 3,
            ..of("Sales", &[Effect::MembersChanged])
        };
        let retitled = Summary {
            changed: ["title".to_owned()].into(),
            ..of("lsmith", &[Effect::ValuesChanged, Effect::Disabled])
        };
        let retired = of("lsmith", &[Effect::Disabled, Effect::Retired]);

        assert_eq!(joined.to_string(), "Added 3 people to Sales");
        assert_eq!(
            retitled.to_string(),
            "Disabled lsmith; changed title of lsmith"
        );
        assert_eq!(retired.to_string(), "Retired lsmith");
        assert_eq!(of("lsmith", &[]).to_string(), "Left lsmith as it was");
    }
}
