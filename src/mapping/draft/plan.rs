//! Puts the difference that a draft makes into an order that is safe to break off anywhere: what
//! cannot be undone comes last, and an entry that takes several steps to make is hidden until then.

use std::mem::take;

use super::{Draft, reference_edit};
use crate::ldap::{
    AttributeName, Bytes, Edit, EditKind, Edits, Entry, Modify, Plan, Step, is_same_name,
};
use crate::mapping::{DisableFlag, Mark, Placeholder, Reference, WriteKind, shadow};

/// The marks that a retry or a concurrent write has to find, so they are written first.
const EARLY_MARKS: [Mark<'_>; 5] = [
    Mark::Pending,
    Mark::FormerName,
    Mark::Seal,
    Mark::Home,
    Mark::Revision,
];

impl Draft<'_> {
    pub fn plan(mut self) -> Plan {
        self.extend_classes();

        // The first modify of references joins the entry's own write, and the others follow it.
        let reference_edits = take(&mut self.reference_edits);
        let mut references =
            reference_edit::into_modifies(&self.entry.dn, reference_edits).into_iter();
        let first_references = references.next();
        let password = self.password_writes();

        let mut follow_up_steps: Vec<Step> = references.map(Step::Modify).collect();
        follow_up_steps.append(&mut self.follow_up_steps);
        follow_up_steps.extend(self.disable_check());
        follow_up_steps.extend(password.steps);

        let has_later_writes = follow_up_steps
            .iter()
            .any(|step| step.written_dn().is_some());
        let has_more_writes = has_later_writes || !self.group_steps.is_empty();
        let is_hidden = self.write_kind == WriteKind::Create && (has_more_writes || !self.is_new());
        let mut interim = self.interim_entry(is_hidden);

        let mut steps = take(&mut self.preparation_steps);
        if self.is_new() {
            steps.push(self.add_step(&interim, first_references, password.edits));
            steps.append(&mut self.group_steps);
        } else {
            let has_other_writes =
                has_more_writes || first_references.is_some() || !password.edits.is_empty();
            let changes_members = first_references.is_some();
            if self.needs_revision(&interim, has_other_writes, changes_members)
                || self.may_add_second_value()
            {
                self.advance_revision(&mut interim);
            }
            steps.extend(self.update_steps(&interim, first_references, password.edits));
        }
        steps.extend(follow_up_steps);

        let last_edits = self.difference(&interim, &self.entry);
        steps.extend(Step::modify(&self.entry.dn, last_edits));

        let marks = &self.resource_type.marks;
        let undo_only_if = if is_hidden && marks.0.is_some() {
            Some((self.entry.dn, marks.filter(&Mark::Pending)))
        } else {
            None
        };
        Plan {
            steps,
            undo_only_if,
        }
    }

    /// Marks the entry with the names that it gives up. `referring` are the references whose values
    /// the server will not update when the entry is renamed.
    pub fn note_former_names(&mut self, referring: &[&Reference]) {
        let Some(attribute) = &self.resource_type.marks.0 else {
            return;
        };
        if self.is_new() {
            return;
        }

        for reference in referring {
            if let Some(old) = reference.key_of(&self.original)
                && let Some(new) = reference.key_of(&self.entry)
                && !reference.is_same(&old, &new)
            {
                let mark = Mark::FormerName.value(&reference.former_name(&old));
                let is_repeat = |value: &[u8]| value.eq_ignore_ascii_case(&mark);
                self.entry
                    .replace_values(attribute, is_repeat, [mark.clone()]);
            }
        }
    }

    /// Adds the class of `extend_with` if the entry's own do not allow what it is to hold.
    fn extend_classes(&mut self) {
        let Some(extension) = &self.resource_type.extend_with else {
            return;
        };
        let schema = &self.server.schema;
        let classes: Vec<String> = self
            .entry
            .texts(&AttributeName::OBJECT_CLASS)
            .map(str::to_owned)
            .collect();
        if !schema.is_complete() || classes.is_empty() {
            return;
        }

        let mut added: Vec<&AttributeName> =
            self.entry.attributes.iter().map(|(name, _)| name).collect();
        if self.is_conditional || self.write_kind == WriteKind::Create {
            added.extend(&self.resource_type.marks.0);
        }
        added.retain(|name| {
            self.original.values(name).is_empty() && **name != AttributeName::OBJECT_CLASS
        });

        let has_extension = classes
            .iter()
            .any(|class| class.eq_ignore_ascii_case(extension));
        if !has_extension && !added.iter().all(|name| schema.allows(&classes, name)) {
            self.entry.append(
                AttributeName::OBJECT_CLASS,
                vec![extension.clone().into_bytes()],
            );
        }
    }

    /// The entry as it is until the plan's last step.
    fn interim_entry(&self, is_hidden: bool) -> Entry {
        let marks = &self.resource_type.marks;
        let mut interim = self.entry.clone();
        let was_retired = marks.has(&self.original, &Mark::Retired);
        marks.flag(&mut interim, &Mark::Retired, was_retired);

        if is_hidden {
            marks.flag(&mut interim, &Mark::Pending, true);
            if let Some(active) = &self.resource_type.active
                && !self.server.schema.lacks(&active.attribute)
            {
                active.write(&mut interim, false, self.now);
                // These marks belong to the flag, so they stay for as long as it does.
                for mark in [Mark::Until, Mark::Disabled] {
                    if let Some(payload) = marks.get(&self.original, &mark) {
                        marks.set(&mut interim, &mark, Some(payload));
                    }
                }
                if active.expires_shadow {
                    shadow::expire(&mut interim, marks, self.now);
                }
            }
            let date = marks.get(&self.original, &Mark::RetiredAt);
            marks.set(&mut interim, &Mark::RetiredAt, date);
        }
        interim
    }

    fn add_step(&self, target: &Entry, references: Option<Modify>, password_edits: Edits) -> Step {
        let mut edits = self.difference(&self.original, target);
        if let Some(references) = references {
            edits.extend(references.edits);
        }
        edits.extend(password_edits);

        Step::Add {
            dn: target.dn.clone(),
            edits,
        }
    }

    /// The steps that take an existing entry to `target`.
    fn update_steps(
        &mut self,
        target: &Entry,
        references: Option<Modify>,
        password_edits: Edits,
    ) -> Vec<Step> {
        let mut current = self.original.clone();
        let is_renamed = is_renamed(&current, target);
        let changes_members = references.is_some();
        // Only the first write to the entry can assert that it is still as it was read. A rename
        // or a change of members must not: OpenLDAP's memberof overlay applies the assertion to its
        // own writes too, which then fail unnoticed and leave `memberOf` wrong.
        let mut guard = self.server.unchanged(&self.original);
        let mut steps = Vec::new();

        if is_renamed || !self.group_steps.is_empty() || self.write_kind == WriteKind::Create {
            self.copy_early_marks(target, &mut current);
            self.add_placeholders_for_old_name(target, &mut current);
            let edits = self.difference(&self.original, &current);
            if !edits.is_empty() {
                let mut modify = Modify::new(&current.dn, edits);
                modify.guard = guard.take();
                steps.push(Step::Modify(modify));
            }
        }
        steps.append(&mut self.group_steps);

        if is_renamed {
            steps.push(Step::Rename {
                from: current.dn.clone(),
                to: target.dn.clone(),
            });
            guard = None;
            apply_rename(&mut current, target);
        }

        let own_edits = self.difference(&current, target);
        let mut modify = references.unwrap_or_else(|| Modify::new(&target.dn, Edits::default()));
        if !changes_members && (self.is_conditional || !own_edits.is_empty()) {
            modify.guard = guard;
        }
        modify.edits.extend(password_edits);
        modify.edits.extend(own_edits);
        if !modify.edits.is_empty() {
            steps.push(Step::Modify(modify));
        }
        steps
    }

    fn copy_early_marks(&self, from: &Entry, to: &mut Entry) {
        let marks = &self.resource_type.marks;
        let Some(attribute) = &marks.0 else {
            return;
        };

        // The entry may need another class to hold a mark. One that it loses goes with its values.
        let mut classes = from.values(&AttributeName::OBJECT_CLASS).to_vec();
        classes.retain(|class| !to.values(&AttributeName::OBJECT_CLASS).contains(class));
        if !classes.is_empty() {
            to.append(AttributeName::OBJECT_CLASS, classes);
        }

        for mark in EARLY_MARKS {
            // Without a condition, the revision guards a value, and has to be written with it.
            if matches!(mark, Mark::Revision) && !self.is_conditional {
                continue;
            }
            let values: Vec<Bytes> = marks
                .all(from, &mark)
                .map(|rest| mark.value(rest))
                .collect();
            if !values.is_empty() {
                marks.set(to, &mark, None);
                to.append(attribute.clone(), values);
            }
        }
    }

    /// A rename removes the old name's value. If the entry is then named by another attribute and
    /// the old one must not be empty, its placeholder has to be there before the rename.
    fn add_placeholders_for_old_name(&self, target: &Entry, current: &mut Entry) {
        for line in self.resource_type.value_mappings() {
            let attribute = &line.attribute;
            let stops_naming = self.original.naming_value(attribute).is_some()
                && target.naming_value(attribute).is_none();
            if stops_naming && matches!(line.placeholder, Some(Placeholder::Constant(_))) {
                let mut missing = target.values(attribute).to_vec();
                missing.retain(|value| !current.values(attribute).contains(value));
                current.append(attribute.clone(), missing);
            }
        }
    }

    /// Whether the write gives a single-valued line its first value in an attribute that it shares.
    /// There is no old value to swap, and the attribute cannot be overwritten, so without the
    /// assertion control a concurrent write could add a value too.
    fn may_add_second_value(&self) -> bool {
        // The pending mark lets only one revival through, and an undo leaves no mark behind.
        if matches!(self.write_kind, WriteKind::Create | WriteKind::Restore)
            || self.server.unchanged(&self.original).is_some()
        {
            return false;
        }

        self.resource_type.value_mappings().any(|line| {
            let holds_value = |entry: &Entry| {
                let values = entry.values(&line.attribute);
                values.iter().any(|value| line.owns(value))
            };
            line.shares_attribute()
                && !line.is_multi_valued
                && holds_value(&self.entry)
                && !holds_value(&self.original)
        })
    }

    /// Whether only the revision mark can make the later of two conditional writes fail: the server
    /// has no assertion control, or the first write cannot carry one.
    fn needs_revision(
        &self,
        interim: &Entry,
        has_other_writes: bool,
        changes_members: bool,
    ) -> bool {
        if !self.is_conditional {
            return false;
        }

        let changes_entry =
            !self.difference(&self.original, interim).is_empty() || interim.dn != self.original.dn;
        let is_asserted = changes_entry
            && !changes_members
            && !is_renamed(&self.original, interim)
            && self.group_steps.is_empty()
            && self.server.unchanged(&self.original).is_some();
        (changes_entry || has_other_writes) && !is_asserted
    }

    /// Swaps the count in the revision mark for the next one, which fails if another write has done
    /// so first.
    fn advance_revision(&mut self, interim: &mut Entry) {
        let marks = &self.resource_type.marks;
        let Some(attribute) = &marks.0 else {
            return;
        };
        let last = marks
            .all(&self.original, &Mark::Revision)
            .filter_map(|count| count.parse::<u64>().ok())
            .max();
        let next = last.unwrap_or(0).wrapping_add(1).max(1).to_string();

        for entry in [interim, &mut self.entry] {
            marks.set(entry, &Mark::Revision, Some(&next));
            // Revision 0 is never removed, so that a writer who read no count fails however far the
            // count has moved on.
            entry.append(attribute.clone(), vec![Mark::Revision.value("0")]);
        }
    }

    /// The edits that turn one state of the entry into another.
    fn difference(&self, from: &Entry, to: &Entry) -> Edits {
        let removed = from
            .attributes
            .iter()
            .filter(|(attribute, _)| to.values(attribute).is_empty());

        let mut edits = Edits::default();
        for (attribute, _) in to.attributes.iter().chain(removed) {
            let before = from.values(attribute);
            let after = to.values(attribute);
            if before == after {
                continue;
            }
            // Two writers that each add to an empty attribute would leave it with two values.
            let kind = if before.is_empty() && self.may_overwrite(attribute) {
                EditKind::Overwrite
            } else {
                EditKind::Swap
            };
            edits.push(Edit::new(kind, attribute, before.to_vec(), after.to_vec()));
        }
        edits
    }

    /// Whether an attribute that was empty may be replaced, whatever it has come to hold since.
    fn may_overwrite(&self, attribute: &AttributeName) -> bool {
        let resource_type = self.resource_type;
        if resource_type.marks.0.as_ref() == Some(attribute) {
            return false;
        }

        for value_mapping in resource_type.value_mappings() {
            let is_shared = value_mapping.is_multi_valued || !value_mapping.prefix.is_empty();
            // A placeholder must not replace another writer's value, and a value must not inherit
            // another writer's mark.
            let has_placeholder = value_mapping.placeholder.is_some();
            if value_mapping.attribute == *attribute && (is_shared || has_placeholder) {
                return false;
            }
        }
        for computed in &resource_type.computed {
            if computed.attribute == *attribute && !computed.prefix.is_empty() {
                return false;
            }
        }

        // Bits that could not be read must not be overwritten.
        let holds_bits = resource_type.active.as_ref().is_some_and(|active| {
            active.attribute == *attribute && matches!(active.flag, DisableFlag::Bits { .. })
        });
        !holds_bits
    }
}

fn is_renamed(before: &Entry, after: &Entry) -> bool {
    before.dn.rdn() != after.dn.rdn() || before.dn != after.dn
}

/// Does to an entry what the server's rename does: the old name's values go, and the new name's
/// come.
fn apply_rename(entry: &mut Entry, target: &Entry) {
    let old_rdn = entry.dn.rdn().to_vec();
    let new_rdn = target.dn.rdn();

    for (attribute, value) in old_rdn.iter().filter(|part| !new_rdn.contains(part)) {
        let is_old_name = |stored: &[u8]| is_same_name(stored, value.as_bytes());
        entry.replace_values(attribute, is_old_name, []);
    }
    for (attribute, value) in new_rdn.iter().filter(|part| !old_rdn.contains(part)) {
        let is_new_name = |stored: &Bytes| is_same_name(stored, value.as_bytes());
        if !entry.values(attribute).iter().any(is_new_name) {
            entry.append(attribute.clone(), vec![value.clone().into_bytes()]);
        }
    }
    entry.dn = target.dn.clone();
}
