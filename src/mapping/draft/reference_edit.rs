//! Changes to multi-valued references, cut into modifies of a size that every server accepts.

use crate::ldap::{Bytes, Dn, Edit, EditKind, Edits, Modify};
use crate::mapping::Reference;

/// Active Directory refuses a modify of over 5,000 values, and a large one holds up every other
/// writer.
const MAX_VALUES_PER_MODIFY: usize = 1000;

/// The values that a write adds to and removes from one reference, such as `members`.
pub struct ReferenceEdit<'m> {
    pub reference: &'m Reference,
    pub added: Vec<Bytes>,
    pub removed: Vec<Bytes>,
}

/// The modifies that make these edits on the entry at `dn`. Additions come first, so that a group
/// is never empty on the way.
pub fn into_modifies(dn: &Dn, edits: Vec<ReferenceEdit<'_>>) -> Vec<Modify> {
    let mut modifies = Vec::new();
    let mut current = Modify::new(dn, Edits::default());

    for edit in edits {
        let reference = edit.reference;
        for (position, chunk) in edit.into_chunks().into_iter().enumerate() {
            let placeholder_if_empty = reference.placeholder_if_empty(&chunk.added);
            // A modify has room for one filler.
            if position > 0
                || (placeholder_if_empty.is_some() && current.placeholder_if_empty.is_some())
            {
                modifies.push(current);
                current = Modify::new(dn, Edits::default());
            }

            current.edits.push(Edit::new(
                EditKind::Values,
                &reference.attribute,
                chunk.removed,
                chunk.added,
            ));
            if placeholder_if_empty.is_some() {
                current.placeholder_if_empty = placeholder_if_empty;
            }
        }
    }

    modifies.push(current);
    modifies.retain(|modify| !modify.edits.is_empty());
    modifies
}

impl ReferenceEdit<'_> {
    fn into_chunks(self) -> Vec<Self> {
        let mut to_add = self.added.into_iter();
        let mut to_remove = self.removed.into_iter();
        let mut chunks = Vec::new();

        while to_add.len() + to_remove.len() > 0 {
            let added: Vec<Bytes> = to_add.by_ref().take(MAX_VALUES_PER_MODIFY).collect();
            let remaining = MAX_VALUES_PER_MODIFY - added.len();
            let removed = to_remove.by_ref().take(remaining).collect();
            chunks.push(Self {
                reference: self.reference,
                added,
                removed,
            });
        }
        chunks
    }
}
