//! Plans putting a group's members back, one value at a time.

use std::collections::HashSet;

use super::locate::{is_hidden, is_in_scope, is_newer_than, locate};
use crate::gateway::finder::Finder;
use crate::gateway::references::holds_each;
use crate::gateway::reversal::{Identity, Name, Part, PastChange, Reversal, Verdict};
use crate::ldap::{Bytes, Entry};
use crate::mapping::{Mark, Reference};
use crate::scim::Error;

/// The keys to add to a reference and to remove from it, and the verdicts by the part's position.
#[derive(Default)]
pub struct MemberEdits {
    pub added: Vec<Bytes>,
    pub removed: Vec<Bytes>,
    pub verdicts: Vec<(usize, Verdict)>,
}

/// The group whose members are put back.
#[derive(Clone, Copy)]
pub struct Group<'a> {
    /// It has the root DN if it is yet to be added again.
    pub entry: &'a Entry,
    /// Whether a resource type serves it. Any other gets only members that are in scope.
    pub is_served: bool,
}

/// One member that the write added or removed, as things are today.
struct Member<'a> {
    position: usize,
    identity: &'a Identity,
    entry: Option<Entry>,
    key: Bytes,
    was_added: bool,
    is_blocked: bool,
}

/// Takes back the parts that concern this reference.
pub async fn revert_members(
    finder: &mut Finder<'_>,
    reversal: &Reversal<'_>,
    group: Group<'_>,
    reference: &Reference,
) -> Result<MemberEdits, Error> {
    let mut members = Vec::new();
    for (position, part) in reversal.parts.iter().enumerate() {
        if let PastChange::Member {
            attribute,
            member,
            was_added,
        } = &part.change
            && *attribute == reference.attribute
        {
            let entry = locate(finder, member).await?;
            let key = entry.as_ref().and_then(|entry| reference.key_of(entry));
            members.push(Member {
                position,
                identity: member,
                key: key.unwrap_or_else(|| member.name.to_bytes()),
                entry,
                was_added: *was_added,
                is_blocked: part.is_blocked,
            });
        }
    }

    let keys: Vec<Bytes> = members.iter().map(|member| member.key.clone()).collect();
    let were_added = members.first().is_some_and(|member| member.was_added);
    let are_held = held_by(finder, group, reference, &keys, were_added).await?;

    let mut edits = MemberEdits::default();
    let mut seen = HashSet::new();
    for (member, is_held) in members.into_iter().zip(are_held) {
        let mut verdict = judge(finder, reversal, group, &member, is_held);
        if matches!(verdict, Verdict::Reverted(_)) {
            if !seen.insert(reference.comparable(&member.key)) {
                verdict = Verdict::AlreadyBack;
            } else if member.was_added {
                edits.removed.push(member.key);
            } else {
                edits.added.push(member.key);
            }
        }
        edits.verdicts.push((member.position, verdict));
    }

    // The placeholder makes way for a member. The executor puts it back into a group left empty.
    if !edits.added.is_empty()
        && let Some(placeholder) = &reference.placeholder
    {
        let keys = std::slice::from_ref(placeholder);
        if held_by(finder, group, reference, keys, false).await? == [true] {
            edits.removed.push(placeholder.clone());
        }
    }
    Ok(edits)
}

async fn held_by(
    finder: &mut Finder<'_>,
    group: Group<'_>,
    reference: &Reference,
    keys: &[Bytes],
    expected: bool,
) -> Result<Vec<bool>, Error> {
    if group.entry.dn.is_root() {
        return Ok(vec![false; keys.len()]);
    }
    holds_each(finder, &group.entry.dn, reference, keys, expected).await
}

fn judge(
    finder: &Finder<'_>,
    reversal: &Reversal<'_>,
    group: Group<'_>,
    member: &Member<'_>,
    is_held: bool,
) -> Verdict {
    let mapping = finder.mapping;
    let name = String::from_utf8_lossy(&member.key);
    let leave = |reason: &str| {
        let state = if member.was_added {
            "is not taken out"
        } else {
            "is not put back"
        };
        Verdict::LeftAlone(format!("The member {name} {state}, because {reason}."))
    };

    let Some(entry) = &member.entry else {
        return match (member.was_added, member.identity.id) {
            (true, Some(_)) => Verdict::AlreadyBack,
            (true, None) if is_held && !member.is_blocked => {
                Verdict::Reverted(format!("Remove the member {name}."))
            }
            (false, None) if is_local_account(reversal, member) && is_held => Verdict::AlreadyBack,
            (false, None) if is_local_account(reversal, member) && !member.is_blocked => {
                Verdict::Reverted(format!("Add the member {name}, which names no entry."))
            }
            (false, Some(_)) => leave("it no longer exists"),
            _ => leave("no entry has that name any more, and the log does not have its id"),
        };
    };
    if is_held != member.was_added {
        return Verdict::AlreadyBack;
    }
    if member.is_blocked {
        return leave("a later change to this membership stays in force");
    }
    if !group.is_served && !is_in_scope(mapping, &entry.dn) {
        return leave("it is outside the mapping's scope");
    }
    if member.was_added {
        return Verdict::Reverted(format!("Remove the member {name}."));
    }

    if is_hidden(mapping, entry) {
        return leave("it is retired");
    }
    // If the group seems newer than the write too, the two clocks cannot be compared.
    if member.identity.id.is_none()
        && is_newer_than(mapping, entry, reversal.time)
        && !is_newer_than(mapping, group.entry, reversal.time)
    {
        return leave("a newer entry has that name now");
    }
    Verdict::Reverted(format!("Add the member {name}."))
}

/// Whether the member may be an account of the Unix machines themselves, such as `www-data`. Only
/// the deletion or the retirement of its group removes such a name.
fn is_local_account(reversal: &Reversal<'_>, member: &Member<'_>) -> bool {
    let ends_group = |part: &Part| match &part.change {
        PastChange::Deleted { .. } => true,
        PastChange::Values(change) => change.slot == Mark::Retired.value(""),
        _ => false,
    };
    matches!(member.identity.name, Name::Login(..)) && reversal.parts.iter().any(ends_group)
}
