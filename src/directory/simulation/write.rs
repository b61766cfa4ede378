//! Applies one write to the overlay, with what the server would do besides.

use std::collections::HashSet;

use uuid::Uuid;

use super::live::{self, LiveIndex};
use super::overlay::Overlay;
use super::rules::{Refusal, add_implied_values, check_schema};
use super::search;
use crate::directory::code;
use crate::directory::connection::{Connection, SearchMode};
use crate::ldap::identifier::IdAttributes;
use crate::ldap::{
    AttributeName, Bytes, Dn, Edit, EditKind, Edits, Entry, Filter, Search, Step, fold_name,
    is_same_name,
};

const MEMBER: AttributeName = AttributeName::known("member");
const MEMBER_OF: AttributeName = AttributeName::known("memberOf");

/// A simulation's state during one write.
pub struct Writer<'a> {
    pub overlay: &'a mut Overlay,
    pub index: &'a mut LiveIndex,
    pub connection: &'a mut Connection,
    pub ids: &'a IdAttributes,
}

/// Why a write did not happen.
pub enum Failure {
    Refused(Refusal),
    /// A read of the live directory got no answer.
    Lost(String),
}

impl Writer<'_> {
    pub async fn apply(&mut self, step: &Step) -> Result<(), Failure> {
        match step {
            Step::Add { dn, edits } => self.add(dn, edits).await,
            Step::Modify(modify) => self.modify(&modify.dn, &modify.edits).await,
            Step::Rename { from, to } => self.rename(from, to).await,
            Step::Delete { dn, .. } => {
                self.load(dn).await?;
                self.overlay.remove(dn);
                self.follow_references(dn, None).await
            }
            // No password is kept, as none can be read back.
            _ => Ok(()),
        }
    }

    async fn add(&mut self, dn: &Dn, edits: &Edits) -> Result<(), Failure> {
        self.require_free(dn).await?;
        let server = self.connection.server.clone();
        check_schema(&server.schema, &Entry::default(), edits).map_err(Failure::Refused)?;

        let mut entry = Entry {
            dn: dn.clone(),
            ..Entry::default()
        };
        for edit in edits.iter().filter(|edit| edit.kind != EditKind::Secret) {
            entry.set(&edit.attribute, edit.after.clone());
        }
        let id = Uuid::from_u128(fastrand::u128(..));
        self.ids.assign(&mut entry, id);
        add_implied_values(&server, &mut entry);
        self.overlay.insert(entry);
        self.follow_members(dn, edits).await
    }

    async fn modify(&mut self, dn: &Dn, edits: &Edits) -> Result<(), Failure> {
        let server = self.connection.server.clone();
        let entry = self.load(dn).await?;
        check_schema(&server.schema, entry, edits).map_err(Failure::Refused)?;

        for edit in edits.iter().filter(|edit| edit.kind != EditKind::Secret) {
            self.edit(dn, edit);
        }
        self.follow_members(dn, edits).await
    }

    async fn rename(&mut self, from: &Dn, to: &Dn) -> Result<(), Failure> {
        self.load(from).await?;
        if from != to {
            self.require_free(to).await?;
        }
        let mut entry = self.overlay.remove(from).unwrap_or_default();

        for (attribute, old) in from.rdn() {
            entry.replace_values(attribute, |value| is_same_name(value, old.as_bytes()), []);
        }
        for (attribute, new) in to.rdn() {
            let is_repeat = |value: &[u8]| is_same_name(value, new.as_bytes());
            entry.replace_values(attribute, is_repeat, [new.clone().into_bytes()]);
        }
        entry.dn = to.clone();
        add_implied_values(&self.connection.server, &mut entry);
        self.overlay.insert(entry);
        self.follow_references(from, Some(to)).await
    }

    /// Nobody else writes to the overlay, so no compare-and-swap can fail and none is checked.
    fn edit(&mut self, dn: &Dn, edit: &Edit) {
        let removed: HashSet<String> = edit.before.iter().map(|value| folded(value)).collect();
        let is_listed = |value: &Bytes| removed.contains(&folded(value));
        let is_removed: Option<&dyn Fn(&Bytes) -> bool> = match edit.kind {
            EditKind::Values | EditKind::Swap if removed.is_empty() => None,
            EditKind::Values | EditKind::Swap => Some(&is_listed),
            _ => Some(&|_| true),
        };
        self.overlay
            .change(dn, &edit.attribute, is_removed, edit.after.clone());
    }

    /// Keeps `memberOf` in step with a group's members, where the server does.
    async fn follow_members(&mut self, group: &Dn, edits: &Edits) -> Result<(), Failure> {
        let Some(members) = edits.get(&MEMBER) else {
            return Ok(());
        };
        if !self.connection.server.profile.maintains_member_of {
            return Ok(());
        }

        let own = || vec![group.to_bytes()];
        let leave = Edit::new(EditKind::Values, &MEMBER_OF, own(), Vec::new());
        let join = Edit::new(EditKind::Values, &MEMBER_OF, Vec::new(), own());
        for (values, edit) in [(&members.before, leave), (&members.after, join)] {
            for member in values.iter().filter_map(|value| Dn::from_bytes(value)) {
                self.load(&member).await?;
                self.edit(&member, &edit);
            }
        }
        Ok(())
    }

    /// Lets `member` and `manager` follow a rename or a delete, where the server does.
    async fn follow_references(&mut self, old: &Dn, new: Option<&Dn>) -> Result<(), Failure> {
        let server = self.connection.server.clone();
        if !server.profile.updates_dn_references {
            return Ok(());
        }

        for attribute in [MEMBER, AttributeName::known("manager")] {
            let filter = Filter::equal(&attribute, old.to_bytes());
            let holders = Search::subtree(&server.naming_context, filter, &[]);
            let added = Vec::from_iter(new.map(Dn::to_bytes));
            let edit = Edit::new(EditKind::Values, &attribute, vec![old.to_bytes()], added);
            for holder in self.find(&holders).await? {
                self.load(&holder).await?;
                self.edit(&holder, &edit);
            }
        }
        Ok(())
    }

    /// Copies the entry into the overlay, unless it is there.
    async fn load(&mut self, dn: &Dn) -> Result<&Entry, Failure> {
        if !self.overlay.covers(dn) {
            let read = live::read_entry(self.connection, dn).await;
            if let Some(mut entry) = read.map_err(Failure::Lost)? {
                // The server cannot say whether a simulated lock works. Without a password it does.
                entry.attributes.retain(|(name, _)| !name.is_secret());
                add_implied_values(&self.connection.server, &mut entry);
                self.overlay.insert(entry);
            }
        }
        let missing = || refused(code::NO_SUCH_OBJECT, "no such entry");
        self.overlay.get(dn).ok_or_else(missing)
    }

    /// Checks that a new entry can have this DN.
    async fn require_free(&mut self, dn: &Dn) -> Result<(), Failure> {
        let parent = dn.parent();
        self.load(&parent).await?;

        let holder = Search::entry(dn, Filter::Always, &[]);
        if self.find(&holder).await?.is_empty() {
            Ok(())
        } else {
            Err(refused(code::ENTRY_ALREADY_EXISTS, "the entry exists"))
        }
    }

    async fn find(&mut self, wanted: &Search<'_>) -> Result<Vec<Dn>, Failure> {
        let mode = SearchMode::Unpaged;
        let answer = search::answer(self.overlay, self.index, self.connection, wanted, mode);
        let found = answer.await.map_err(Failure::Lost)?.entries;
        Ok(found.into_iter().map(|partial| partial.entry.dn).collect())
    }
}

fn refused(code: u32, text: &str) -> Failure {
    let text = text.to_owned();
    Failure::Refused(Refusal { code, text })
}

fn folded(value: &[u8]) -> String {
    match str::from_utf8(value) {
        Ok(text) => fold_name(text),
        Err(_) => hex::encode(value),
    }
}
