//! Plans taking back what an earlier write did to one entry.
//!
//! The plan starts from what the directory holds now, so it is right however much of the write, or
//! of an earlier reversal, took effect. It passes the same checks as a client's write.

mod disable;
mod existence;
mod locate;
mod members;
mod usage;
mod values;

use jiff::Timestamp;

pub use locate::reference_in;

use super::planned::{Decision, PlannedWrite, Workaround, WriteDraft};
use super::planner::Planner;
use super::{password, protect, unique};
use crate::gateway::reversal::{PastChange, Reversal, Verdict};
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, Plan};
use crate::mapping::{Draft, Mark, Reference, ResourceMapping, WriteKind, shadow};
use crate::scim::Error;
use locate::{locate, type_of};
use members::{Group, revert_members};

const BLOCKED: &str = "A later change to the entry stays in force.";

/// Plans the reversal, and leaves a verdict for each of its parts in the planner's notes.
pub async fn plan_reversal(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
) -> Result<Decision, Error> {
    planner.notes.verdicts = vec![Verdict::AlreadyBack; reversal.parts.len()];
    let found = locate(planner.finder, reversal.entry).await?;
    let first = reversal.parts.first();

    match (found, first.map(|part| &part.change)) {
        (None, Some(PastChange::Created(_))) => Ok(no_write()),
        (Some(entry), Some(PastChange::Created(creation))) => {
            let (decision, verdict) =
                existence::plan_removal(planner, &entry, creation, reversal).await?;
            set_verdict(planner, 0, verdict);
            Ok(decision)
        }
        (
            None,
            Some(PastChange::Deleted {
                resource_type,
                entry,
            }),
        ) => plan_adding_again(planner, reversal, resource_type, entry).await,
        (None, _) => Ok(leave_all(
            planner,
            "The entry no longer exists, or has a name that the log does not know.",
        )),
        (Some(entry), _) => match type_of(planner.finder, &entry.dn).await? {
            Some(resource_type) if !resource_type.is_read_only => {
                planner.resource_type = resource_type;
                plan_restoring(planner, reversal, &entry).await
            }
            _ => plan_for_other_group(planner, reversal, &entry).await,
        },
    }
}

async fn plan_adding_again(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    type_name: &str,
    held: &Entry,
) -> Result<Decision, Error> {
    let is_writable = |found: &&ResourceMapping| found.contains(&held.dn) && !found.is_read_only;
    let Some(resource_type) = planner.finder.mapping.named(type_name).filter(is_writable) else {
        return Ok(leave_all(
            planner,
            "The entry was outside the mapping's scope.",
        ));
    };
    planner.resource_type = resource_type;
    if exists(planner, &held.dn).await? {
        return Ok(leave_all(planner, "Another entry has its name now."));
    }

    planner.notes.id = None;
    planner.notes.dn = Some(held.dn.clone());
    let mut write = existence::draft_deleted(planner, held).await?;
    set_verdict(
        planner,
        0,
        Verdict::Reverted("Add the entry again.".to_owned()),
    );
    draft_values(planner, reversal, &mut write.draft).await?;
    draft_members(planner, reversal, &mut write.draft).await?;

    // A group without members needs its placeholder.
    for reference in resource_type
        .references
        .iter()
        .filter(|reference| reference.is_multi_valued)
    {
        for kind in reference.kinds_of(&write.draft.entry) {
            if !has_members(planner, reversal, kind) {
                write
                    .draft
                    .entry
                    .set(&kind.attribute, Vec::from_iter(kind.placeholder.clone()));
            }
        }
    }
    finish(planner, write).await
}

async fn plan_restoring(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    located: &Entry,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let marks = &resource_type.marks;
    let entry = read_with_changed_attributes(planner, reversal, located).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }

    let mut write = planner.start_draft(entry, WriteKind::Restore).await?;
    let draft = &mut write.draft;
    draft_values(planner, reversal, draft).await?;
    draft_name(planner, reversal, draft).await?;

    draft_members(planner, reversal, draft).await?;
    let would_change = planner
        .notes
        .verdicts
        .iter()
        .any(|verdict| matches!(verdict, Verdict::Reverted(_)));
    if !would_change {
        return Ok(no_write());
    }

    // Whoever was retired by a write that is not undone must get nothing back.
    let stays_retired = marks.has(&draft.original, &Mark::Retired)
        && marks.has(&draft.entry, &Mark::Retired)
        && !marks.has(&draft.original, &Mark::Pending);
    if stays_retired && (reversal.is_subject || !member_lists(planner, reversal).is_empty()) {
        return Ok(leave_all(planner, "The entry has been retired since."));
    }
    let server = planner.finder.server_for(resource_type).await?;
    if marks.is_hidden(&draft.entry)
        && resource_type.is_enabled(&draft.entry, &server, Timestamp::now())
    {
        return Ok(leave_all(
            planner,
            "The account would be retired and yet enabled.",
        ));
    }

    draft.note_restored_flag();
    if draft.lacks_password() || planner.earlier.workaround == Some(Workaround::SetPassword) {
        draft.scramble_password(password::random_pair()?);
    }
    finish(planner, write).await
}

/// Plans for a group that no type serves for writing, as one that `roles` names or one of another
/// kind. Only its members are ever changed.
async fn plan_for_other_group(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    entry: &Entry,
) -> Result<Decision, Error> {
    let mapping = planner.finder.mapping;
    let group_type = mapping.named("Group");
    let is_named = mapping
        .types
        .iter()
        .any(|resource_type| resource_type.names_group(&entry.dn));
    let is_among_groups =
        group_type.is_some_and(|groups| groups.contains(&entry.dn) && !groups.is_read_only);
    let is_excluded = mapping
        .types
        .iter()
        .flat_map(|resource_type| resource_type.scope.excluded())
        .any(|subtree| entry.dn.is_within(subtree));
    let is_in_tenant = entry.dn.is_within(planner.finder.base_dn) && !is_excluded;

    let nothing = leave_all(planner, "The entry is outside the mapping's scope.");
    if !(is_named || is_among_groups || (is_in_tenant && reversal.follows_delete)) {
        return Ok(nothing);
    }

    let mut steps = Vec::new();
    for reference in member_lists(planner, reversal) {
        let group = Group {
            entry,
            is_served: false,
        };
        let edits = revert_members(planner.finder, reversal, group, reference).await?;
        for (position, verdict) in edits.verdicts {
            set_verdict(planner, position, verdict);
        }
        if !edits.added.is_empty() || !edits.removed.is_empty() {
            steps.push(reference.modify(&entry.dn, edits.added, edits.removed));
        }
    }
    if !steps.is_empty() {
        protect::refuse_protected(
            planner.finder,
            group_type.unwrap_or(planner.resource_type),
            entry,
        )
        .await?;
    }
    Ok(Decision::Write(PlannedWrite {
        plan: Plan::of(steps),
        ..PlannedWrite::default()
    }))
}

/// The entry as a draft needs it, and with whatever else the write has changed.
async fn read_with_changed_attributes(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    located: &Entry,
) -> Result<Entry, Error> {
    let resource_type = planner.resource_type;
    let id = resource_type.id_of(located)?;
    let mut entry = planner.read_entry(id, resource_type.filter.clone()).await?;

    let mut missing = vec![AttributeName::OBJECT_CLASS];
    for part in reversal.parts {
        match &part.change {
            PastChange::Values(change) => missing.push(change.attribute.clone()),
            PastChange::Renamed { before, after } => missing.extend(
                before
                    .rdn()
                    .iter()
                    .chain(after.rdn())
                    .map(|(name, _)| name.clone()),
            ),
            _ => {}
        }
    }
    missing.retain(|attribute| entry.values(attribute).is_empty() && !attribute.is_secret());
    if !missing.is_empty() {
        let more = planner
            .finder
            .searcher
            .entry(&entry.dn, Filter::Always, &missing)
            .await?;
        for (attribute, values) in more.unwrap_or_default().attributes {
            entry.set(&attribute, values);
        }
    }
    Ok(entry)
}

async fn draft_values(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    draft: &mut Draft<'_>,
) -> Result<(), Error> {
    let resource_type = draft.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let lasting_disable = disable::reason_to_stay(resource_type, &draft.original, reversal);

    for (position, part) in reversal.parts.iter().enumerate() {
        if let Some(reason) = lasting_disable
            && disable::is_part_of(resource_type, &draft.original, &part.change)
        {
            set_verdict(planner, position, Verdict::LeftAlone(reason.to_owned()));
            continue;
        }
        let verdict = match &part.change {
            PastChange::Values(change)
                if values::is_written_by_gateway(resource_type, &server, &change.attribute) =>
            {
                values::revert_values(
                    &mut draft.entry,
                    change,
                    part.is_blocked,
                    reversal.is_in_doubt,
                )
            }
            PastChange::Values(change) => not_mapped(&change.attribute),
            PastChange::Link {
                attribute,
                before,
                after,
            } => {
                match resource_type
                    .references
                    .iter()
                    .find(|reference| reference.attribute == *attribute)
                {
                    Some(reference) => {
                        values::revert_link(
                            planner.finder,
                            &mut draft.entry,
                            reference,
                            before,
                            after,
                            part.is_blocked,
                        )
                        .await?
                    }
                    None => not_mapped(attribute),
                }
            }
            PastChange::Extended(classes) => draft_classes(planner, draft, classes).await?,
            _ => continue,
        };
        set_verdict(planner, position, verdict);
    }
    Ok(())
}

/// Takes away the class of `extend_with` or of an expiry, unless one of the entry's attributes needs
/// it.
async fn draft_classes(
    planner: &mut Planner<'_, '_>,
    draft: &mut Draft<'_>,
    added: &[Bytes],
) -> Result<Verdict, Error> {
    let is_added = |class: &[u8]| added.iter().any(|other| other.eq_ignore_ascii_case(class));
    let held = draft
        .entry
        .texts(&AttributeName::OBJECT_CLASS)
        .map(str::to_owned);
    let (leaving, staying): (Vec<String>, Vec<String>) =
        held.partition(|class| is_added(class.as_bytes()));
    if leaving.is_empty() {
        return Ok(Verdict::AlreadyBack);
    }
    let names = leaving.join(", ");
    let extension = draft
        .resource_type
        .extend_with
        .as_deref()
        .unwrap_or_default();
    let expires_shadow = draft.resource_type.expires_shadow();
    let is_shadow = |class: &String| expires_shadow && class.eq_ignore_ascii_case(shadow::CLASS);
    if leaving.iter().any(is_shadow) && shadow::needs_class(&draft.entry) {
        return Ok(Verdict::LeftAlone(format!(
            "The class {names} stays, because the entry has shadow attributes."
        )));
    }
    if !leaving
        .iter()
        .all(|class| class.eq_ignore_ascii_case(extension) || is_shadow(class))
    {
        return Ok(Verdict::LeftAlone(format!(
            "The class {names} stays, because it is not the mapping's `extend_with`."
        )));
    }

    let server = planner.finder.server_for(draft.resource_type).await?;
    let everything = [AttributeName::known("*")];
    let whole = planner
        .finder
        .searcher
        .entry(&draft.original.dn, Filter::Always, &everything)
        .await?;
    for (attribute, _) in whole.unwrap_or_default().attributes {
        if attribute != AttributeName::OBJECT_CLASS
            && !server.schema.allows(&staying, &attribute)
            && !server.is_own_attribute(&attribute)
        {
            return Ok(Verdict::LeftAlone(format!(
                "The class {names} stays, because {attribute} needs it."
            )));
        }
    }
    draft
        .entry
        .replace_values(&AttributeName::OBJECT_CLASS, is_added, []);
    Ok(Verdict::Reverted(format!("Remove the class {names}.")))
}

/// The name and the container go back separately, since someone may have changed one of them since.
async fn draft_name(
    planner: &mut Planner<'_, '_>,
    reversal: &Reversal<'_>,
    draft: &mut Draft<'_>,
) -> Result<(), Error> {
    let original = draft.original.dn.clone();
    let mut name = original.relative();
    let mut parent = original.parent();
    let mut reverted = Vec::new();

    for (position, part) in reversal.parts.iter().enumerate() {
        let (current, before, after, verb) = match &part.change {
            PastChange::Renamed { before, after } => (&mut name, before, after, "Rename"),
            PastChange::Moved { before, after } => (&mut parent, before, after, "Move"),
            _ => continue,
        };
        // A rename may change only the case, which a comparison of DNs ignores.
        let is_back = current == before && (before != after || current.rdn() == before.rdn());
        let verdict = if is_back {
            Verdict::AlreadyBack
        } else if current != after {
            Verdict::LeftAlone(format!(
                "The entry has been renamed or moved since, and does not go back to {before}."
            ))
        } else if part.is_blocked {
            Verdict::LeftAlone(BLOCKED.to_owned())
        } else {
            *current = before.clone();
            reverted.push(position);
            Verdict::Reverted(format!("{verb} the entry back to {before}."))
        };
        set_verdict(planner, position, verdict);
    }
    if reverted.is_empty() {
        return Ok(());
    }

    let dn = parent.child(name.rdn().to_vec());
    let obstacle = if !draft.resource_type.contains(&dn) {
        "that is outside the mapping's scope"
    } else if !exists(planner, &parent).await? {
        "its container no longer exists"
    } else if dn != original && exists(planner, &dn).await? {
        "another entry has that name now"
    } else {
        values::give_name(&mut draft.entry, dn);
        return Ok(());
    };
    for position in reverted {
        set_verdict(
            planner,
            position,
            Verdict::LeftAlone(format!(
                "The entry does not go back to {dn}, because {obstacle}."
            )),
        );
    }
    Ok(())
}

async fn draft_members<'g>(
    planner: &mut Planner<'_, 'g>,
    reversal: &Reversal<'_>,
    draft: &mut Draft<'g>,
) -> Result<(), Error> {
    for reference in member_lists(planner, reversal) {
        let group = Group {
            entry: &draft.original,
            is_served: !draft
                .resource_type
                .paths_of(&reference.attribute)
                .is_empty(),
        };
        let edits = revert_members(planner.finder, reversal, group, reference).await?;
        for (position, verdict) in edits.verdicts {
            set_verdict(planner, position, verdict);
        }
        draft.change_reference(reference, edits.added, edits.removed);
    }
    Ok(())
}

async fn finish<'g>(
    planner: &mut Planner<'_, 'g>,
    write: WriteDraft<'g>,
) -> Result<Decision, Error> {
    let draft = &write.draft;
    unique::refuse_taken(planner.finder, draft, &draft.new_unique_values()).await?;
    planner.check_and_plan(write).await
}

/// The references whose members the reversal changes, each once.
fn member_lists<'g>(planner: &Planner<'_, 'g>, reversal: &Reversal<'_>) -> Vec<&'g Reference> {
    let mut lists: Vec<&Reference> = Vec::new();
    for part in reversal.parts {
        if let PastChange::Member { attribute, .. } = &part.change
            && lists.iter().all(|list| list.attribute != *attribute)
        {
            lists.extend(reference_in(planner.finder.mapping, attribute));
        }
    }
    lists
}

fn has_members(planner: &Planner<'_, '_>, reversal: &Reversal<'_>, reference: &Reference) -> bool {
    let mut outcomes = reversal.parts.iter().zip(&planner.notes.verdicts);
    outcomes.any(|(part, verdict)| {
        part.change.attribute() == Some(&reference.attribute)
            && matches!(verdict, Verdict::Reverted(_))
    })
}

async fn exists(planner: &mut Planner<'_, '_>, dn: &Dn) -> Result<bool, Error> {
    let found = planner
        .finder
        .searcher
        .entry(dn, Filter::Always, &[])
        .await?;
    Ok(found.is_some())
}

fn set_verdict(planner: &mut Planner<'_, '_>, position: usize, verdict: Verdict) {
    if let Some(slot) = planner.notes.verdicts.get_mut(position) {
        *slot = verdict;
    }
}

fn leave_all(planner: &mut Planner<'_, '_>, reason: &str) -> Decision {
    planner
        .notes
        .verdicts
        .fill(Verdict::LeftAlone(reason.to_owned()));
    no_write()
}

fn not_mapped(attribute: &AttributeName) -> Verdict {
    Verdict::LeftAlone(format!(
        "{attribute} stays as it is, because the mapping does not write it."
    ))
}

fn no_write() -> Decision {
    Decision::Write(PlannedWrite::default())
}
