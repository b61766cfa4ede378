//! Follows entries through the audit log, so that a name in an old line leads to today's entry.
//!
//! A line has the ids of its subject and of the members that it names. Every other entry is followed
//! by its name, through the renames that later lines show.

use std::collections::HashMap;

use uuid::Uuid;

use crate::gateway::{Identity, Name, reference_in};
use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind};
use crate::mapping::{Mapping, Mark};
use crate::service::audit::{AuditRecord, LoggedChange, Operation};

/// One entry, whatever its names. Two keys may turn out to be one entry; see [`Timeline::root`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct EntryKey(usize);

/// The entries that the lines so far have named.
pub struct Timeline<'m> {
    mapping: &'m Mapping,
    /// The attributes by whose values groups list members, such as `uid`.
    login_attributes: Vec<AttributeName>,
    entries: Vec<Tracked>,
    by_id: HashMap<Uuid, EntryKey>,
    by_name: HashMap<Name, EntryKey>,
    /// The names that the current line has taken away. Its later steps still use them.
    released: HashMap<Name, EntryKey>,
}

/// A line with its names resolved.
pub struct Observed<'r> {
    pub subject: Option<EntryKey>,
    pub changes: Vec<ObservedChange<'r>>,
}

/// An operation with the entries that it wrote and named.
pub struct ObservedChange<'r> {
    pub logged: &'r LoggedChange,
    pub entry: EntryKey,
    /// The entry that each value of a reference names. A placeholder names none.
    pub targets: HashMap<&'r Bytes, EntryKey>,
}

enum Tracked {
    Known(Identity),
    SameAs(EntryKey),
}

/// The id of an entry that is known to be gone, so that no namesake is taken for it.
const GONE: Uuid = Uuid::nil();

/// Active Directory's mirrors of `member` and `manager`, which a deleted entry's line holds.
pub const MIRRORS: [(&str, &str); 2] = [("memberOf", "member"), ("directReports", "manager")];

impl<'m> Timeline<'m> {
    pub fn new(mapping: &'m Mapping) -> Self {
        let mapped = mapping
            .types
            .iter()
            .flat_map(|resource_type| &resource_type.references);
        let mut login_attributes = Vec::new();
        for reference in mapped
            .map(|reference| &**reference)
            .chain(&mapping.standard_groups)
        {
            for attribute in reference.key_attributes() {
                if !login_attributes.contains(attribute) {
                    login_attributes.push(attribute.clone());
                }
            }
        }

        Self {
            mapping,
            login_attributes,
            entries: Vec::new(),
            by_id: HashMap::new(),
            by_name: HashMap::new(),
            released: HashMap::new(),
        }
    }

    /// Takes in the next line.
    pub fn observe<'r>(&mut self, record: &'r AuditRecord) -> Observed<'r> {
        self.released.clear();
        let accepted = record.changes.iter().map(|change| (change, true));
        let unanswered = record
            .unanswered_changes()
            .iter()
            .map(|change| (change, false));
        let steps: Vec<(&LoggedChange, bool)> = accepted.chain(unanswered).collect();

        let is_subjects_add = |change: &LoggedChange| {
            change.operation == Operation::Add && record.dn.as_ref() == Some(&change.dn)
        };
        let mut subject = None;
        if !steps.iter().any(|(change, _)| is_subjects_add(change)) {
            subject = self.find_subject(record, &steps);
        }
        if let Some(subject) = subject {
            self.recall_former_names(subject, record);
        }

        let mut changes = Vec::new();
        for (logged, is_accepted) in steps {
            let entry = if is_subjects_add(logged) {
                *subject.insert(self.add_subject(record, &logged.dn))
            } else if logged.operation == Operation::Add {
                self.add(&logged.dn)
            } else {
                self.named(Name::Dn(logged.dn.clone()))
            };
            self.follow(entry, logged, is_accepted);
            let targets = self.targets_of(record, logged);
            changes.push(ObservedChange {
                logged,
                entry,
                targets,
            });
        }
        Observed { subject, changes }
    }

    /// The one key of all that are known to stand for this entry.
    pub fn root(&self, mut key: EntryKey) -> EntryKey {
        while let Some(Tracked::SameAs(other)) = self.entries.get(key.0) {
            key = *other;
        }
        key
    }

    pub fn identity(&self, key: EntryKey) -> Identity {
        match self.entries.get(self.root(key).0) {
            Some(Tracked::Known(identity)) => identity.clone(),
            _ => Identity {
                id: Some(GONE),
                name: Name::Dn(Dn::default()),
            },
        }
    }

    /// The entry that has this id and this DN.
    pub fn identify(&mut self, dn: &Dn, id: Uuid) -> EntryKey {
        let key = self.with_id(Name::Dn(dn.clone()), id);
        for login in self.logins_in(dn) {
            self.confirm_name(key, login);
        }
        key
    }

    /// Lets an entry that has been added again stand for the deleted one.
    pub fn replace(&mut self, deleted: EntryKey, dn: &Dn, id: Uuid) {
        self.set_id(deleted, id);
        self.set_name(deleted, Name::Dn(dn.clone()));
        self.by_id.insert(id, deleted);
    }

    /// A line has the DN that its subject had at the end, so its renames are followed backwards.
    fn find_subject(
        &mut self,
        record: &AuditRecord,
        steps: &[(&LoggedChange, bool)],
    ) -> Option<EntryKey> {
        let mut dn = record.dn.as_ref()?;
        for (change, _) in steps.iter().rev() {
            if change.new_dn.as_ref() == Some(dn) {
                dn = &change.dn;
            }
        }
        Some(match record.id {
            Some(id) => self.identify(dn, id),
            None => self.named(Name::Dn(dn.clone())),
        })
    }

    /// A line may finish the repair of an earlier rename. The marks that it removes show whose names
    /// it replaces.
    fn recall_former_names(&mut self, subject: EntryKey, record: &AuditRecord) {
        let prefix = Mark::FormerName.value("");
        let edits = record.changes.iter().flat_map(|change| &change.attributes);
        for value in edits
            .filter(|edit| edit.kind == EditKind::Values)
            .flat_map(|edit| &edit.before)
        {
            let Some((label, key)) = value
                .strip_prefix(prefix.as_slice())
                .and_then(|payload| str::from_utf8(payload).ok()?.split_once(':'))
            else {
                continue;
            };
            let name = match self
                .login_attributes
                .iter()
                .find(|attribute| attribute.is(label))
            {
                Some(attribute) => Some(Name::Login(attribute.clone(), key.into())),
                None => key.parse().ok().map(Name::Dn),
            };
            self.released.extend(name.map(|name| (name, subject)));
        }
    }

    /// An entry that undo has added again stands for the deleted one from then on.
    fn add_subject(&mut self, record: &AuditRecord, dn: &Dn) -> EntryKey {
        let key = self.add(dn);
        let former_id = record.undoes.as_ref().and_then(|undoes| undoes.id);
        let key = match former_id.and_then(|id| self.by_id.get(&id).copied()) {
            Some(deleted) => {
                self.merge(key, deleted);
                if let Some(identity) = self.identity_mut(deleted) {
                    *identity = Identity {
                        id: None,
                        name: Name::Dn(dn.clone()),
                    };
                }
                deleted
            }
            None => key,
        };
        if let Some(id) = record.id {
            self.set_id(key, id);
            self.by_id.insert(id, key);
        }
        key
    }

    fn add(&mut self, dn: &Dn) -> EntryKey {
        let name = Name::Dn(dn.clone());
        let key = self.push(None, name.clone());
        self.take_name(key, name);
        key
    }

    /// Notes the names that the operation gives and takes.
    fn follow(&mut self, key: EntryKey, change: &LoggedChange, is_accepted: bool) {
        let mut old_names = Vec::new();
        let mut new_names = Vec::new();
        if matches!(change.operation, Operation::Rename | Operation::Delete) {
            old_names.push(Name::Dn(change.dn.clone()));
            old_names.extend(self.logins_in(&change.dn));
        }
        if let Some(new_dn) = &change.new_dn {
            new_names.push(Name::Dn(new_dn.clone()));
            new_names.extend(self.logins_in(new_dn));
        }
        for edit in change
            .attributes
            .iter()
            .filter(|edit| self.login_attributes.contains(&edit.attribute))
        {
            let login = |value: &Bytes| Name::Login(edit.attribute.clone(), value.clone());
            old_names.extend(edit.before.iter().map(login));
            new_names.extend(edit.after.iter().map(login));
        }

        for name in old_names {
            self.confirm_name(key, name.clone());
            if is_accepted {
                self.by_name.remove(&name);
                self.released.insert(name, key);
            }
        }
        for name in new_names {
            self.take_name(key, name);
        }
        if !is_accepted {
            return;
        }
        if let Some(new_dn) = &change.new_dn {
            self.set_name(key, Name::Dn(new_dn.clone()));
        }
        if change.operation == Operation::Delete {
            self.mark_gone(key);
        }
    }

    fn targets_of<'r>(
        &mut self,
        record: &AuditRecord,
        change: &'r LoggedChange,
    ) -> HashMap<&'r Bytes, EntryKey> {
        let mut targets = HashMap::new();
        for edit in &change.attributes {
            for value in edit.before.iter().chain(&edit.after) {
                let Some(name) = self.name_in(edit, value) else {
                    continue;
                };
                let id = str::from_utf8(value)
                    .ok()
                    .and_then(|text| record.references.get(text));
                let key = match id {
                    Some(id) => self.with_id(name, *id),
                    None => self.named(name),
                };
                targets.insert(value, key);
            }
        }
        targets
    }

    /// The name that a value of this attribute is, if it is one.
    fn name_in(&self, edit: &Edit, value: &Bytes) -> Option<Name> {
        let Some(reference) = reference_in(self.mapping, &edit.attribute) else {
            let is_mirror = MIRRORS.iter().any(|(mirror, _)| edit.attribute.is(mirror));
            return if is_mirror {
                Dn::from_bytes(value).map(Name::Dn)
            } else {
                None
            };
        };
        if reference
            .placeholder
            .as_ref()
            .is_some_and(|placeholder| reference.is_same(placeholder, value))
        {
            return None;
        }
        match &reference.by {
            Some(by) => Some(Name::Login(by.clone(), value.clone())),
            None => Dn::from_bytes(value).map(Name::Dn),
        }
    }

    fn logins_in(&self, dn: &Dn) -> Vec<Name> {
        let parts = dn
            .rdn()
            .iter()
            .filter(|(attribute, _)| self.login_attributes.contains(attribute));
        parts
            .map(|(attribute, value)| Name::Login(attribute.clone(), value.clone().into_bytes()))
            .collect()
    }

    fn named(&mut self, name: Name) -> EntryKey {
        if let Some(key) = self.by_name.get(&name).or(self.released.get(&name)) {
            return *key;
        }
        let key = self.push(None, name.clone());
        self.by_name.insert(name, key);
        key
    }

    fn with_id(&mut self, name: Name, id: Uuid) -> EntryKey {
        let key = match self.by_id.get(&id) {
            Some(key) => *key,
            None => self.push(Some(id), name.clone()),
        };
        self.by_id.insert(id, key);

        // Someone may have renamed the entry without the gateway.
        let known = self.identity(key).name;
        if matches!(name, Name::Dn(_)) && known != name {
            if matches!(known, Name::Dn(_))
                && self
                    .by_name
                    .get(&known)
                    .is_some_and(|holder| self.root(*holder) == self.root(key))
            {
                self.by_name.remove(&known);
            }
            self.set_name(key, name.clone());
        }
        self.confirm_name(key, name);
        key
    }

    /// Notes a name that the entry has had for some time, so that what was known by it is this entry.
    fn confirm_name(&mut self, key: EntryKey, name: Name) {
        if let Some(earlier) = self.by_name.insert(name, key)
            && self.identity(earlier).id.is_none()
        {
            self.merge(earlier, key);
        }
    }

    /// Notes a name that the entry gets now, so that what was known by it is another entry.
    fn take_name(&mut self, key: EntryKey, name: Name) {
        if let Some(earlier) = self.by_name.insert(name.clone(), key)
            && self.root(earlier) != self.root(key)
            && self.identity(earlier).name == name
        {
            self.mark_gone(earlier);
        }
    }

    fn mark_gone(&mut self, key: EntryKey) {
        if self.identity(key).id.is_none() {
            self.set_id(key, GONE);
        }
    }

    fn push(&mut self, id: Option<Uuid>, name: Name) -> EntryKey {
        self.entries.push(Tracked::Known(Identity { id, name }));
        EntryKey(self.entries.len() - 1)
    }

    fn merge(&mut self, from: EntryKey, into: EntryKey) {
        let from = self.root(from);
        let into = self.root(into);
        if from != into
            && let Some(tracked) = self.entries.get_mut(from.0)
        {
            *tracked = Tracked::SameAs(into);
        }
    }

    fn set_id(&mut self, key: EntryKey, id: Uuid) {
        if let Some(identity) = self.identity_mut(key) {
            identity.id = Some(id);
        }
    }

    fn set_name(&mut self, key: EntryKey, name: Name) {
        if let Some(identity) = self.identity_mut(key) {
            identity.name = name;
        }
    }

    fn identity_mut(&mut self, key: EntryKey) -> Option<&mut Identity> {
        let root = self.root(key);
        match self.entries.get_mut(root.0)? {
            Tracked::Known(identity) => Some(identity),
            Tracked::SameAs(_) => None,
        }
    }
}
