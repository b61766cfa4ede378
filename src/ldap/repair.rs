//! The repair of references after a rename or a delete. Which entries hold a stale value is known
//! only when the step runs, so the step describes the values and not the writes.

use super::{AttributeName, Bytes, Dn, Edits, Entry, Filter, Subtrees};

/// Points stale references at a renamed entry, or removes those to a deleted one.
#[derive(Clone, Debug)]
pub struct Repair {
    pub references: Vec<StaleReference>,
    /// `None` after a delete.
    pub renamed: Option<RenamedEntry>,
}

/// A value that names an entry by a name that it no longer has.
#[derive(Clone, Debug)]
pub struct StaleReference {
    /// Such as `member`.
    pub attribute: AttributeName,
    pub value: Bytes,
    /// Finds the entries that hold the value.
    pub holders: Filter,
    /// The attribute of the named entry that the value holds, where that is not its DN.
    pub by: Option<AttributeName>,
    /// What stands in the attribute if it must not be empty.
    pub placeholder: Option<Bytes>,
    /// The subtree in which to look for the entries that hold the value.
    pub base: Dn,
    /// In these subtrees a refusal fails the repair. Elsewhere it is only logged, since the
    /// gateway may have no right to write there.
    pub required_within: Subtrees,
}

/// The entry that the references are to name.
#[derive(Clone, Debug)]
pub struct RenamedEntry {
    /// The entry as the plan leaves it.
    pub planned: Entry,
    /// Finds the entry under one of `bases`, since another gateway may have renamed it again.
    pub id_filter: Filter,
    pub bases: Vec<Dn>,
    /// Made to the entry once no stale reference is left. They remove the marks of the rename.
    pub final_edits: Edits,
}

impl StaleReference {
    /// The value that should name this entry instead.
    pub fn replacement(&self, entry: &Entry) -> Option<Bytes> {
        match &self.by {
            None => Some(entry.dn.to_bytes()),
            Some(by) => entry.naming_value(by).or(entry.values(by).first()).cloned(),
        }
    }
}
