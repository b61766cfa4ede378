//! Keeps a disable whole where it cannot be taken back: its flag, its marks and its expiry.

use jiff::Timestamp;

use super::values::{in_slot, is_as_written, is_same_set};
use crate::gateway::reversal::{Part, PastChange, Reversal};
use crate::ldap::Entry;
use crate::mapping::{Mark, ResourceMapping, shadow};

/// Why the account has to stay disabled, if it has.
pub fn reason_to_stay(
    resource_type: &ResourceMapping,
    entry: &Entry,
    reversal: &Reversal<'_>,
) -> Option<&'static str> {
    let active = resource_type.active.as_ref()?;
    if !active.is_flagged(entry, Timestamp::now()) {
        return None;
    }
    if reversal.is_disabled_again {
        return Some("The account stays disabled, because a later request has asked for that too.");
    }

    let is_changed_flag = |part: &Part| {
        let PastChange::Values(change) = &part.change else {
            return false;
        };
        let current = in_slot(entry, &change.attribute, &change.slot);
        change.attribute == active.attribute
            && !is_same_set(&current, &change.before)
            && (part.is_blocked || !is_as_written(&current, change, reversal.is_in_doubt))
    };
    reversal
        .parts
        .iter()
        .any(is_changed_flag)
        .then_some("The account stays disabled, because its disable flag has been changed since.")
}

/// Whether taking the change back would alter what the entry's disable consists of.
pub fn is_part_of<T>(
    resource_type: &ResourceMapping,
    entry: &Entry,
    change: &PastChange<T>,
) -> bool {
    let PastChange::Values(change) = change else {
        return false;
    };
    let attribute = &change.attribute;
    let is_flag = resource_type
        .active
        .as_ref()
        .is_some_and(|active| active.attribute == *attribute);
    let is_mark = [Mark::Disabled, Mark::Until, Mark::Shadow]
        .iter()
        .any(|mark| change.slot == mark.value(""));

    (is_flag || is_mark || *attribute == shadow::EXPIRE)
        && !is_same_set(&in_slot(entry, attribute, &change.slot), &change.before)
}
