//! Tells from a finished draft what it does.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Draft;
use crate::ldap::{AttributeName, Bytes, Entry, Step, is_same_name};
use crate::mapping::{Effect, Mark, Summary, WriteKind, shadow};

impl Draft<'_> {
    pub fn summary(&self) -> Summary {
        let new_name = self.name_of(&self.entry);
        let name = if self.is_new() {
            new_name.clone()
        } else {
            self.name_of(&self.original)
        };
        let mut summary = Summary {
            new_name: (new_name != name).then_some(new_name),
            name,
            changed: self.changed_paths(),
            ..Summary::default()
        };

        // A group that is of two kinds lists each member twice.
        for edit in &self.reference_edits {
            let count = |keys: &[Bytes]| {
                let placeholder = edit.reference.placeholder.as_ref();
                keys.iter().filter(|key| Some(*key) != placeholder).count()
            };
            summary.members_added = summary.members_added.max(count(&edit.added));
            summary.members_removed = summary.members_removed.max(count(&edit.removed));
        }

        summary.effects = self.effects(&summary);
        summary
    }

    fn effects(&self, summary: &Summary) -> BTreeSet<Effect> {
        let is_retired = |entry: &Entry| self.resource_type.marks.has(entry, &Mark::Retired);
        let is_delete = |step: &Step| matches!(step, Step::Delete { .. });
        let is_revival = self.write_kind == WriteKind::Create && is_retired(&self.original);
        let is_update = self.write_kind != WriteKind::Create;
        let has_new_rdn = self.entry.dn.relative() != self.original.dn.relative();
        let has_new_parent = self.entry.dn.parent() != self.original.dn.parent();
        let changes_members = summary.members_added + summary.members_removed > 0;

        let conditions = [
            (Effect::Created, !is_update && !is_revival),
            (Effect::Adopted, self.write_kind == WriteKind::Adopt),
            (Effect::Revived, is_revival),
            (Effect::Deleted, self.follow_up_steps.iter().any(is_delete)),
            (
                Effect::Retired,
                is_retired(&self.entry) && !is_retired(&self.original),
            ),
            (Effect::Disabled, self.disables() || self.confirms_disable()),
            (Effect::Enabled, is_update && self.enables()),
            (
                Effect::Renamed,
                is_update && (has_new_rdn || self.loses_login()),
            ),
            (Effect::Moved, is_update && has_new_parent),
            (
                Effect::PasswordChanged,
                is_update && (self.has_password() || self.erases_password),
            ),
            (Effect::GroupsChanged, !self.group_steps.is_empty()),
            (Effect::MembersChanged, changes_members),
            (
                Effect::ValuesChanged,
                is_update && !summary.changed.is_empty(),
            ),
        ];
        let holding = conditions.into_iter().filter(|(_, holds)| *holds);
        holding.map(|(effect, _)| effect).collect()
    }

    /// An account's short login, or else the name by which others refer to the entry.
    fn name_of(&self, entry: &Entry) -> String {
        if self.resource_type.is_account()
            && let Some(login) = entry.text(&self.server.login_attribute())
        {
            return login.to_owned();
        }
        let own_name = || Some(entry.dn.rdn().first()?.1.clone());
        let label = self.resource_type.label(entry);
        label.or_else(own_name).unwrap_or_default()
    }

    fn loses_login(&self) -> bool {
        let is_lost = |name: &&'static str| {
            let attribute = AttributeName::known(name);
            let kept = self.entry.values(&attribute);
            let mut old_logins = self.original.values(&attribute).iter();
            old_logins.any(|old| !kept.iter().any(|new| is_same_name(old, new)))
        };
        self.resource_type.is_account() && self.server.profile.login_attributes.iter().any(is_lost)
    }

    /// The SCIM attributes that read differently afterwards, besides `active` and lists of members.
    fn changed_paths(&self) -> BTreeSet<String> {
        let mut paths = BTreeSet::new();
        if self.is_new() {
            return paths;
        }

        let marks = &self.resource_type.marks;
        for line in self.resource_type.value_mappings() {
            if line.read(&self.original, marks) != line.read(&self.entry, marks) {
                paths.insert(line.path.to_string());
            }
        }
        for field in &self.resource_type.fields {
            let read = |entry| field.read(entry, marks).map(|value| Value::from(&value));
            let record = |entry| field.sent_values(marks).read(entry);
            let has_record = record(&self.original).is_some() || record(&self.entry).is_some();
            let is_listed = field
                .value_mappings()
                .any(|line| paths.contains(&line.path));
            if has_record && !is_listed && read(&self.original) != read(&self.entry) {
                paths.insert(field.attribute_key.to_string());
            }
        }
        // An expiry that comes with a disable or goes with an enable needs no word of its own.
        let changes_flag = self.disables() || self.confirms_disable() || self.enables();
        if self.changes_shadow() && !changes_flag {
            paths.insert(shadow::EXPIRE.to_string());
        }
        for reference in &self.resource_type.references {
            let attribute = &reference.attribute;
            if self.original.values(attribute) != self.entry.values(attribute) {
                paths.insert(reference.path.to_string());
            }
        }
        paths
    }
}
