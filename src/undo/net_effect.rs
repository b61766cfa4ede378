//! Folds the operations of one write into their net effect on each entry.
//!
//! What a write did only in passing drops out: its interim marks, the steps that it took back itself,
//! and the repair of references after a rename, which taking the rename back repeats.

use std::collections::{BTreeSet, HashMap};

use twox_hash::XxHash3_64;

use super::timeline::{EntryKey, MIRRORS, Observed, ObservedChange, Timeline};
use crate::gateway::{Creation, PastChange, ValueChange, reference_in, slot_of};
use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind, Entry, is_same_name};
use crate::mapping::{Mapping, Mark, Marks};
use crate::service::audit::{AuditRecord, Operation};

/// How the entries are named that count `uidNumber` and its like. They never go back, so that no
/// number is given out twice.
const COUNTER_PREFIX: &str = "scim2ldap-next-";

/// What one write did to one entry.
pub struct EntryEffect {
    pub entry: EntryKey,
    pub changes: Vec<NetChange>,
    /// What cannot come back, in words.
    pub losses: BTreeSet<String>,
    pub sets_password: bool,
}

/// A change, with the name by which the log says whether it has been undone.
pub struct NetChange {
    pub tag: String,
    pub change: PastChange<EntryKey>,
}

/// The operations on one entry, as far as they have been folded.
struct Fold {
    entry: EntryKey,
    first_dn: Dn,
    last_dn: Dn,
    last_step: usize,
    is_created: bool,
    /// What the entry held when it was deleted.
    held: Option<Entry>,
    /// The changes to whole attributes, which are split into slots at the end.
    values: Vec<ValueChange>,
    links: Vec<Link>,
    memberships: Vec<Membership>,
    /// The position of each membership, so that a large group folds in linear time.
    positions: HashMap<(AttributeName, EntryKey), usize>,
    losses: BTreeSet<String>,
    sets_password: bool,
}

struct Link {
    attribute: AttributeName,
    before: Vec<EntryKey>,
    after: Vec<EntryKey>,
}

struct Membership {
    attribute: AttributeName,
    member: EntryKey,
    /// The value by which the write first named the member.
    key: Bytes,
    was_member: bool,
    is_member: bool,
}

/// The effects in the order in which to take them back.
pub fn net_effects(
    mapping: &Mapping,
    timeline: &Timeline<'_>,
    record: &AuditRecord,
    observed: &Observed<'_>,
) -> Vec<EntryEffect> {
    let mut folds: Vec<Fold> = Vec::new();
    for (step, change) in observed.changes.iter().enumerate() {
        let dn = &change.logged.dn;
        if dn
            .rdn()
            .iter()
            .any(|(_, name)| name.starts_with(COUNTER_PREFIX))
        {
            continue;
        }
        let entry = timeline.root(change.entry);
        if let Some(fold) = fold_of(&mut folds, entry, dn) {
            fold.last_step = step;
            fold.apply(mapping, timeline, change);
        }
        if change.logged.operation == Operation::Delete {
            fold_mirrors(&mut folds, timeline, change);
        }
    }

    // Whatever names a deleted entry can do so again only once that is back.
    folds.sort_by_key(|fold| (fold.held.is_none(), std::cmp::Reverse(fold.last_step)));
    let groups = take_groups_of_created(&mut folds);
    let is_in_doubt = !record.unanswered_changes().is_empty();
    let resource_type = record.resource.as_deref().unwrap_or_default();

    let mut effects: Vec<EntryEffect> = folds
        .into_iter()
        .map(|fold| fold.finish(resource_type, &groups, is_in_doubt))
        .collect();
    effects.retain(|effect| !effect.changes.is_empty() || !effect.losses.is_empty());
    effects
}

fn fold_of<'f>(folds: &'f mut Vec<Fold>, entry: EntryKey, dn: &Dn) -> Option<&'f mut Fold> {
    if folds.iter().all(|fold| fold.entry != entry) {
        folds.push(Fold {
            entry,
            first_dn: dn.clone(),
            last_dn: dn.clone(),
            last_step: 0,
            is_created: false,
            held: None,
            values: Vec::new(),
            links: Vec::new(),
            memberships: Vec::new(),
            positions: HashMap::new(),
            losses: BTreeSet::new(),
            sets_password: false,
        });
    }
    folds.iter_mut().find(|fold| fold.entry == entry)
}

/// A server that removes the references to a deleted entry itself leaves only their mirrors in the log.
fn fold_mirrors(folds: &mut Vec<Fold>, timeline: &Timeline<'_>, delete: &ObservedChange<'_>) {
    let deleted = timeline.root(delete.entry);
    for edit in &delete.logged.attributes {
        let Some((_, mirrored)) = MIRRORS.iter().find(|(mirror, _)| edit.attribute.is(mirror))
        else {
            continue;
        };
        let attribute = AttributeName::known(mirrored);
        for value in &edit.before {
            if let Some(holder) = delete.targets.get(value)
                && let Some(dn) = Dn::from_bytes(value)
                && let Some(fold) = fold_of(folds, timeline.root(*holder), &dn)
            {
                if attribute.is("member") {
                    fold.set_member(&attribute, deleted, &delete.logged.dn.to_bytes(), false);
                } else {
                    fold.set_link(&attribute, vec![deleted], Vec::new());
                }
            }
        }
    }
}

/// A new entry leaves its first groups when it is removed, and keeps them if it stays. Returns each
/// such entry with a group.
fn take_groups_of_created(folds: &mut [Fold]) -> Vec<(EntryKey, EntryKey)> {
    let created: Vec<EntryKey> = folds
        .iter()
        .filter(|fold| fold.is_created)
        .map(|fold| fold.entry)
        .collect();
    let mut groups = Vec::new();
    for fold in folds {
        for joined in fold
            .memberships
            .extract_if(.., |membership| created.contains(&membership.member))
        {
            groups.push((joined.member, fold.entry));
        }
    }
    groups
}

impl Fold {
    fn apply(&mut self, mapping: &Mapping, timeline: &Timeline<'_>, change: &ObservedChange<'_>) {
        let logged = change.logged;
        match logged.operation {
            Operation::Add => self.is_created = true,
            Operation::Delete => {
                self.held = Some(Entry {
                    dn: logged.dn.clone(),
                    ..Entry::default()
                })
            }
            Operation::Password => self.lose_password(),
            Operation::Rename => self.rename(logged.new_dn.as_ref().unwrap_or(&logged.dn)),
            Operation::Modify => {}
        }

        for edit in &logged.attributes {
            let attribute = &edit.attribute;
            let target = |value: &Bytes| change.targets.get(value).map(|key| timeline.root(*key));
            match (edit.kind, reference_in(mapping, attribute)) {
                (EditKind::Secret, _) if self.held.is_some() => {
                    self.losses.insert(format!(
                        "Its {attribute} cannot come back, because the log keeps no credentials."
                    ));
                }
                (EditKind::Secret, _) => self.lose_password(),
                (EditKind::Imposed, _) if !self.is_created => {
                    self.losses.insert(format!(
                        "The earlier {attribute} cannot come back, because it was never read."
                    ));
                }
                (_, Some(reference)) if reference.is_multi_valued => {
                    for (values, is_member) in [(&edit.before, false), (&edit.after, true)] {
                        for value in values {
                            if let Some(member) = target(value) {
                                self.set_member(attribute, member, value, is_member);
                            }
                        }
                    }
                }
                (_, Some(_)) => {
                    let before = edit.before.iter().filter_map(target).collect();
                    self.set_link(
                        attribute,
                        before,
                        edit.after.iter().filter_map(target).collect(),
                    );
                }
                _ => match &mut self.held {
                    Some(held) => held.set(attribute, edit.before.clone()),
                    None => self.set_values(edit),
                },
            }
        }
    }

    fn lose_password(&mut self) {
        self.sets_password = true;
        self.losses
            .insert("The earlier password cannot come back. Set a new one.".to_owned());
    }

    /// Values that were changed before the rename are restated as they would be after it, because
    /// they are taken back first.
    fn rename(&mut self, to: &Dn) {
        for change in &mut self.values {
            for values in [&mut change.before, &mut change.after] {
                for (_, old) in self
                    .last_dn
                    .rdn()
                    .iter()
                    .filter(|(name, _)| *name == change.attribute)
                {
                    values.retain(|value| !is_same_name(value, old.as_bytes()));
                }
                for (_, new) in to
                    .rdn()
                    .iter()
                    .filter(|(name, _)| *name == change.attribute)
                {
                    values.retain(|value| !is_same_name(value, new.as_bytes()));
                    values.push(new.clone().into_bytes());
                }
            }
        }
        self.last_dn = to.clone();
    }

    fn set_values(&mut self, edit: &Edit) {
        let Some(change) = self
            .values
            .iter_mut()
            .find(|change| change.attribute == edit.attribute)
        else {
            self.values.push(ValueChange {
                attribute: edit.attribute.clone(),
                slot: Bytes::new(),
                before: edit.before.clone(),
                after: edit.after.clone(),
                stages: vec![edit.after.clone()],
            });
            return;
        };

        if edit.kind == EditKind::Values {
            change.after.retain(|value| !edit.before.contains(value));
            change.after.extend(edit.after.iter().cloned());
        } else {
            change.after.clone_from(&edit.after);
        }
        change.stages.push(change.after.clone());
    }

    fn set_link(&mut self, attribute: &AttributeName, before: Vec<EntryKey>, after: Vec<EntryKey>) {
        match self
            .links
            .iter_mut()
            .find(|link| link.attribute == *attribute)
        {
            Some(link) => link.after = after,
            None => self.links.push(Link {
                attribute: attribute.clone(),
                before,
                after,
            }),
        }
    }

    fn set_member(
        &mut self,
        attribute: &AttributeName,
        member: EntryKey,
        key: &Bytes,
        is_member: bool,
    ) {
        let next = self.memberships.len();
        let position = *self
            .positions
            .entry((attribute.clone(), member))
            .or_insert(next);
        match self.memberships.get_mut(position) {
            Some(membership) => membership.is_member = is_member,
            None => self.memberships.push(Membership {
                attribute: attribute.clone(),
                member,
                key: key.clone(),
                was_member: !is_member,
                is_member,
            }),
        }
    }

    fn finish(
        mut self,
        resource_type: &str,
        groups: &[(EntryKey, EntryKey)],
        is_in_doubt: bool,
    ) -> EntryEffect {
        let mut changes = Vec::new();
        if self.is_created {
            self.losses.clear();
            if self.held.is_none() {
                changes.push(self.tagged(b"entry", self.creation(groups)));
            }
        } else {
            if let Some(entry) = self.held.take() {
                let loss = "The entry's id cannot come back, nor its SID or its password. What was \
                    granted to the old SID is lost.";
                self.losses.insert(loss.to_owned());
                self.values.clear();
                changes.push(self.tagged(
                    b"entry",
                    PastChange::Deleted {
                        resource_type: resource_type.to_owned(),
                        entry,
                    },
                ));
            }
            changes.extend(self.value_changes(is_in_doubt));
            changes.extend(self.name_changes());
            changes.extend(self.reference_changes());
        }
        EntryEffect {
            entry: self.entry,
            changes,
            losses: self.losses,
            sets_password: self.sets_password,
        }
    }

    fn creation(&self, groups: &[(EntryKey, EntryKey)]) -> PastChange<EntryKey> {
        let mut references = Vec::new();
        for link in &self.links {
            references.extend(
                link.after
                    .iter()
                    .map(|target| (link.attribute.clone(), *target)),
            );
        }
        references.extend(
            self.memberships
                .iter()
                .map(|joined| (joined.attribute.clone(), joined.member)),
        );

        let own_groups = groups.iter().filter(|(member, _)| *member == self.entry);
        PastChange::Created(Box::new(Creation {
            values: self.values.iter().flat_map(by_slot).collect(),
            references,
            groups: own_groups.map(|(_, group)| *group).collect(),
        }))
    }

    /// The marks come first, since they say whether the rest may go back.
    fn value_changes(&self, is_in_doubt: bool) -> Vec<NetChange> {
        // The planner finishes an interrupted rename by these marks, and removes them.
        let of_rename = [Mark::FormerName, Mark::Seal].map(|mark| mark.value(""));

        let mut slots = Vec::new();
        let mut changes = Vec::new();
        for whole in &self.values {
            if whole.attribute != AttributeName::OBJECT_CLASS {
                slots.extend(by_slot(whole));
                continue;
            }
            let mut added = whole.after.clone();
            added.retain(|class| !whole.before.contains(class));
            if !added.is_empty() {
                changes.push(self.tagged(b"classes", PastChange::Extended(added)));
            }
        }

        slots.sort_by_key(|change| change.slot.is_empty());
        for change in slots {
            let differs = |values: &Vec<Bytes>| {
                BTreeSet::from_iter(values) != BTreeSet::from_iter(&change.before)
            };
            let is_changed =
                differs(&change.after) || (is_in_doubt && change.stages.iter().any(differs));
            // A link that has ended must stay so.
            let is_of_link = change.slot == Marks::INVITATIONS.as_bytes();
            if is_changed && !is_of_link && !of_rename.contains(&change.slot) {
                let aspect = [change.attribute.as_str().as_bytes(), b"/", &change.slot].concat();
                changes.push(self.tagged(&aspect, PastChange::Values(change)));
            }
        }
        changes
    }

    fn name_changes(&self) -> Vec<NetChange> {
        let mut changes = Vec::new();
        if self.first_dn.rdn() != self.last_dn.rdn() {
            changes.push(self.tagged(
                b"name",
                PastChange::Renamed {
                    before: self.first_dn.relative(),
                    after: self.last_dn.relative(),
                },
            ));
        }
        if self.first_dn.parent() != self.last_dn.parent() {
            changes.push(self.tagged(
                b"container",
                PastChange::Moved {
                    before: self.first_dn.parent(),
                    after: self.last_dn.parent(),
                },
            ));
        }
        changes
    }

    fn reference_changes(&self) -> Vec<NetChange> {
        let mut changes = Vec::new();
        for link in self.links.iter().filter(|link| link.before != link.after) {
            let change = PastChange::Link {
                attribute: link.attribute.clone(),
                before: link.before.clone(),
                after: link.after.clone(),
            };
            changes.push(self.tagged(link.attribute.as_str().as_bytes(), change));
        }
        for membership in self
            .memberships
            .iter()
            .filter(|membership| membership.was_member != membership.is_member)
        {
            let aspect = [
                membership.attribute.as_str().as_bytes(),
                b"=",
                &membership.key,
            ]
            .concat();
            let change = PastChange::Member {
                attribute: membership.attribute.clone(),
                member: membership.member,
                was_added: membership.is_member,
            };
            changes.push(self.tagged(&aspect, change));
        }
        changes
    }

    /// A tag depends only on the line, so that every run arrives at the same.
    fn tagged(&self, aspect: &[u8], change: PastChange<EntryKey>) -> NetChange {
        let text = [self.first_dn.to_string().as_bytes(), b"\n", aspect].concat();
        NetChange {
            tag: format!("{:016x}", XxHash3_64::oneshot(&text)),
            change,
        }
    }
}

/// Splits the change to an attribute into one for each slot that it ever had a value in.
fn by_slot(whole: &ValueChange) -> Vec<ValueChange> {
    let all_values = whole
        .before
        .iter()
        .chain(&whole.after)
        .chain(whole.stages.iter().flatten());
    let slots: BTreeSet<&[u8]> = all_values.map(|value| slot_of(value)).collect();

    let of_slot = |slot: &[u8]| {
        let only = |values: &Vec<Bytes>| {
            values
                .iter()
                .filter(|value| slot_of(value) == slot)
                .cloned()
                .collect()
        };
        ValueChange {
            attribute: whole.attribute.clone(),
            slot: slot.to_vec(),
            before: only(&whole.before),
            after: only(&whole.after),
            stages: whole.stages.iter().map(only).collect(),
        }
    };
    slots.into_iter().map(of_slot).collect()
}
