//! Puts the difference that a draft makes into an order that is safe to break off anywhere: what
//! cannot be undone comes last, and an entry that takes several steps to make is hidden until then.

use super::{Draft, Intent, LinkChange};
use crate::ldap::{
    AttributeName, Bytes, Edit, EditKind, Edits, Entry, Modify, Plan, Step, is_same_name,
};
use crate::mapping::{Flag, Mark, Reference};

/// Active Directory refuses a modify of over 5,000 values, and a large one holds up every other writer.
const VALUES_PER_MODIFY: usize = 1000;

impl Draft<'_> {
    pub fn plan(mut self) -> Plan {
        let mut chunks = self.link_chunks().into_iter();
        let first_chunk = chunks.next();
        let (password_edits, password_steps) = self.password_parts();
        let later: Vec<Step> = chunks
            .map(Step::Modify)
            .chain(std::mem::take(&mut self.later_steps))
            .chain(self.disable_proof())
            .chain(password_steps)
            .collect();
        let has_more_writes =
            !self.group_steps.is_empty() || later.iter().any(|step| step.written_dn().is_some());

        let is_hidden = self.intent == Intent::Create && (has_more_writes || !self.is_new());
        let mut interim = self.interim(is_hidden);

        let mut steps = std::mem::take(&mut self.containers);
        if self.is_new() {
            let mut edits = self.difference(&self.original, &interim);
            edits.extend(
                first_chunk
                    .into_iter()
                    .flat_map(|chunk| chunk.edits)
                    .chain(password_edits),
            );
            steps.push(Step::Add {
                dn: interim.dn.clone(),
                edits,
            });
            steps.append(&mut self.group_steps);
        } else {
            let is_busy = has_more_writes || first_chunk.is_some() || !password_edits.is_empty();
            self.count_revision(&mut interim, is_busy);
            steps.extend(self.change(&interim, first_chunk, password_edits));
        }
        steps.extend(later);
        steps.extend(Step::modify(
            &self.entry.dn,
            self.difference(&interim, &self.entry),
        ));
        let pending = self.resource_type.marks.filter(&Mark::Pending);
        Plan {
            steps,
            undo_while: (is_hidden && self.resource_type.marks.0.is_some())
                .then_some((self.entry.dn, pending)),
        }
    }

    /// The steps that take an existing entry to `target`.
    fn change(
        &mut self,
        target: &Entry,
        first_chunk: Option<Modify>,
        password_edits: Edits,
    ) -> Vec<Step> {
        let marks = &self.resource_type.marks;
        let mut current = self.original.clone();
        let is_renamed = target.dn.rdn() != current.dn.rdn() || target.dn != current.dn;
        let mut guard = self.server.unchanged(&self.original);
        let mut steps = Vec::new();

        // The marks that a retry or a rival has to find come before every other write.
        if let Some(attribute) = marks
            .0
            .as_ref()
            .filter(|_| is_renamed || !self.group_steps.is_empty() || self.intent == Intent::Create)
        {
            for mark in [Mark::Pending, Mark::Was, Mark::Home, Mark::Revision] {
                let values: Vec<Bytes> = marks
                    .all(target, &mark)
                    .map(|rest| mark.value(rest))
                    .collect();
                if !values.is_empty() {
                    marks.set(&mut current, &mark, None);
                    current.append(attribute.clone(), values);
                }
            }
            let edits = self.difference(&self.original, &current);
            if !edits.is_empty() {
                steps.push(Step::Modify(Modify {
                    guard: guard.take(),
                    ..Modify::new(&current.dn, edits)
                }));
            }
        }
        steps.append(&mut self.group_steps);
        if is_renamed {
            steps.push(Step::Rename {
                from: current.dn.clone(),
                to: target.dn.clone(),
                guard: guard.take(),
            });
            rename(&mut current, target);
        }
        let mut modify = first_chunk.unwrap_or_else(|| Modify::new(&target.dn, Edits::default()));
        let own = self.difference(&current, target);
        // Changes of membership alone commute, so they need not wait for each other.
        modify.guard = guard.filter(|_| self.is_conditional || !own.is_empty());
        modify.edits.extend(password_edits.into_iter().chain(own));
        steps.extend((!modify.edits.is_empty()).then_some(Step::Modify(modify)));
        steps
    }

    /// The entry as it is until the plan's last step.
    fn interim(&self, is_hidden: bool) -> Entry {
        let (mut interim, marks) = (self.entry.clone(), &self.resource_type.marks);
        marks.flag(
            &mut interim,
            &Mark::Retired,
            marks.has(&self.original, &Mark::Retired),
        );
        if is_hidden {
            marks.flag(&mut interim, &Mark::Pending, true);
            if let Some(active) = self
                .resource_type
                .active
                .as_ref()
                .filter(|active| !self.server.schema.lacks(&active.attribute))
            {
                active.write(&mut interim, false, self.now);
            }
        }
        interim
    }

    /// `referring` are the links whose values the server will not update when the entry is renamed.
    pub fn note_former_names(&mut self, referring: &[&Reference]) {
        let Some(attribute) = self
            .resource_type
            .marks
            .0
            .as_ref()
            .filter(|_| !self.is_new())
        else {
            return;
        };
        for reference in referring {
            let is_former = |old: &Bytes| {
                reference
                    .key_of(&self.entry)
                    .is_some_and(|new| !reference.is_same(old, &new))
            };
            if let Some(old) = reference.key_of(&self.original).filter(is_former) {
                let mark = Mark::Was.value(&reference.former_name(&old));
                self.entry.exchange(
                    attribute,
                    |value| value.eq_ignore_ascii_case(&mark),
                    [mark.clone()],
                );
            }
        }
    }

    /// Swapping a counter makes the later of two conditional writes fail, also where the server has
    /// no assertion control or the write is not to the entry's values.
    fn count_revision(&mut self, interim: &mut Entry, is_busy: bool) {
        let marks = &self.resource_type.marks;
        let is_changed =
            !self.difference(&self.original, interim).is_empty() || interim.dn != self.original.dn;
        let is_asserted = is_changed
            && self.group_steps.is_empty()
            && self.server.unchanged(&self.original).is_some();
        if self.is_conditional && (is_changed || is_busy) && !is_asserted {
            let last = marks
                .all(&self.original, &Mark::Revision)
                .filter_map(|count| count.parse::<u64>().ok())
                .max();
            let next = last.unwrap_or(0).wrapping_add(1).max(1).to_string();
            for entry in [interim, &mut self.entry] {
                marks.set(entry, &Mark::Revision, Some(&next));
                // Zero stays for good, so that a writer who read no count fails however far it has moved on.
                marks.0.iter().for_each(|attribute| {
                    entry.append(attribute.clone(), vec![Mark::Revision.value("0")])
                });
            }
        }
    }

    /// Additions come first, so that a group is never empty on the way.
    fn link_chunks(&mut self) -> Vec<Modify> {
        let mut chunks = vec![Modify::new(&self.entry.dn, Edits::default())];
        for LinkChange {
            reference,
            added,
            removed,
        } in std::mem::take(&mut self.link_changes)
        {
            let values: Vec<(bool, Bytes)> = added
                .into_iter()
                .map(|key| (true, key))
                .chain(removed.into_iter().map(|key| (false, key)))
                .collect();
            for (position, part) in values.chunks(VALUES_PER_MODIFY).enumerate() {
                let keys = |is_added: bool| {
                    part.iter()
                        .filter(|(own, _)| *own == is_added)
                        .map(|(_, key)| key.clone())
                        .collect::<Vec<_>>()
                };
                let filler = reference
                    .placeholder
                    .clone()
                    .filter(|_| keys(true).is_empty())
                    .map(|filler| (reference.attribute.clone(), filler));
                if position > 0
                    || (filler.is_some()
                        && chunks.last().is_some_and(|chunk| chunk.filler.is_some()))
                {
                    chunks.push(Modify::new(&self.entry.dn, Edits::default()));
                }
                if let Some(chunk) = chunks.last_mut() {
                    chunk.edits.push(Edit::new(
                        EditKind::Values,
                        &reference.attribute,
                        keys(false),
                        keys(true),
                    ));
                    chunk.filler = filler.or(chunk.filler.take());
                }
            }
        }
        chunks.retain(|chunk| !chunk.edits.is_empty());
        chunks
    }

    fn difference(&self, from: &Entry, to: &Entry) -> Edits {
        let gone = from
            .attributes
            .iter()
            .filter(|(attribute, _)| to.values(attribute).is_empty());
        let changed = to
            .attributes
            .iter()
            .chain(gone)
            .map(|(attribute, _)| (attribute, from.values(attribute), to.values(attribute)));
        let edit = |(attribute, before, after): (&AttributeName, &[Bytes], &[Bytes])| {
            // Two writers that each add to an empty attribute would leave it with two values.
            let resource_type = if before.is_empty() && self.may_overwrite(attribute) {
                EditKind::Overwrite
            } else {
                EditKind::Swap
            };
            Edit::new(resource_type, attribute, before.to_vec(), after.to_vec())
        };
        changed
            .filter(|(_, before, after)| before != after)
            .map(edit)
            .collect()
    }

    fn may_overwrite(&self, attribute: &AttributeName) -> bool {
        let resource_type = self.resource_type;
        let is_shared = resource_type.marks.0.as_ref() == Some(attribute)
            || resource_type.value_mappings().any(|value_mapping| {
                value_mapping.attribute == *attribute
                    && (value_mapping.is_multi_valued || !value_mapping.prefix.is_empty())
            })
            || resource_type
                .computed
                .iter()
                .any(|computed| computed.attribute == *attribute && !computed.prefix.is_empty());
        // Bits that could not be read must not be overwritten.
        let is_bits = resource_type.active.as_ref().is_some_and(|active| {
            active.attribute == *attribute && matches!(active.flag, Flag::Bits { .. })
        });
        // A placeholder must not replace a rival's value, and a value must not inherit a rival's mark.
        let is_filled = resource_type.value_mappings().any(|value_mapping| {
            value_mapping.attribute == *attribute && value_mapping.placeholder.is_some()
        });
        !is_shared && !is_bits && !is_filled
    }
}

/// What a rename does to an entry: the old name's values go, and the new name's come.
fn rename(entry: &mut Entry, target: &Entry) {
    let (old, new) = (entry.dn.rdn().to_vec(), target.dn.rdn());
    for (attribute, value) in old.iter().filter(|part| !new.contains(part)) {
        entry.exchange(
            attribute,
            |stored| is_same_name(stored, value.as_bytes()),
            [],
        );
    }
    for (attribute, value) in new.iter().filter(|part| !old.contains(part)) {
        if !entry
            .values(attribute)
            .iter()
            .any(|stored| is_same_name(stored, value.as_bytes()))
        {
            entry.append(attribute.clone(), vec![value.clone().into_bytes()]);
        }
    }
    entry.dn = target.dn.clone();
}
