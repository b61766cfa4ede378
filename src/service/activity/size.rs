//! Estimates of the memory that LDAP operations hold.

use crate::directory::{Action, Operation};
use crate::ldap::{Modify, Step};

/// A generous guess at the memory of a parsed DN.
const DN_BYTES: usize = 512;

pub fn size_of_operation(operation: &Operation) -> usize {
    match &operation.action {
        Action::Search { filter, .. } => DN_BYTES + filter.len(),
        Action::Write(step) => size_of_step(step),
    }
}

pub fn size_of_step(step: &Step) -> usize {
    let contents = match step {
        Step::Add { edits, .. }
        | Step::Modify(Modify { edits, .. })
        | Step::Delete { held: edits, .. } => {
            let values = edits
                .iter()
                .flat_map(|edit| edit.before.iter().chain(&edit.after));
            values.map(|value| size_of_val(value) + value.len()).sum()
        }
        Step::VerifyStillMatching { dns, .. } => dns.len() * DN_BYTES,
        _ => DN_BYTES,
    };
    DN_BYTES + contents
}
