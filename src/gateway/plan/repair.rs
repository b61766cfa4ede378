//! Plans the steps that keep references true through renames and deletes.
//!
//! Not every server does that itself, and a stale name would pass its memberships to whoever gets
//! that name next.

use super::memberships::{Referrer, groups_holding, reach, referrers};
use crate::gateway::finder::Finder;
use crate::ldap::{
    AttributeName, Bytes, Dn, Edit, EditKind, Edits, Entry, Filter, RenamedEntry, Repair,
    ServerInfo, StaleReference, Step, time,
};
use crate::mapping::{Draft, Mark, Reference, ResourceMapping};
use crate::scim::{Error, ScimType};

const MODIFIER: AttributeName = AttributeName::known("modifiersName");
const MODIFIED: AttributeName = AttributeName::known("modifyTimestamp");

/// Whether the server leaves the reference's values as they are when their target is renamed or
/// deleted.
pub fn is_unmaintained(reference: &Reference, server: &ServerInfo) -> bool {
    !server.profile.updates_dn_references || reference.by.is_some()
}

/// Whether the draft gives its entry a name that an existing reference may already hold.
pub fn takes_new_name<'g>(finder: &Finder<'g>, server: &ServerInfo, draft: &Draft<'g>) -> bool {
    unmaintained(finder, server, draft.resource_type)
        .iter()
        .any(|Referrer { reference, .. }| {
            draft.is_new() || reference.key_of(&draft.original) != reference.key_of(&draft.entry)
        })
}

/// The step that follows the draft's plan if that renames the entry.
///
/// It also notes the old names in the draft's marks, so that the next write can finish the repair
/// if this one breaks off.
pub async fn after_rename<'g>(
    finder: &mut Finder<'g>,
    server: &ServerInfo,
    draft: &mut Draft<'g>,
) -> Result<Option<Step>, Error> {
    if draft.is_new() || !takes_new_name(finder, server, draft) {
        return Ok(None);
    }
    let resource_type = draft.resource_type;

    let mut stale = Vec::new();
    for referrer in unmaintained(finder, server, resource_type) {
        let reference = referrer.reference;
        let (Some(old), Some(new)) = (
            reference.key_of(&draft.original),
            reference.key_of(&draft.entry),
        ) else {
            continue;
        };
        if reference.is_same(&old, &new) {
            continue;
        }
        refuse_unlistable(finder, server, reference, &old, &new).await?;

        draft.note_former_names(&[reference]);
        finder.sealer.seal(
            resource_type,
            &mut draft.entry,
            &reference.former_name(&old),
        );
        stale.push(stale_reference(finder, server, referrer, old));
    }

    if resource_type.marks.0.is_some() {
        return finish_pending_rename(finder, resource_type, &draft.entry).await;
    }
    rename_step(resource_type, &draft.entry, stale, Edits::default()).map(Some)
}

/// The step that points the references to the entry's former names at its present one, and then
/// removes the marks that record those names. `None` if it has no such mark.
pub async fn finish_pending_rename<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
) -> Result<Option<Step>, Error> {
    let marks = &resource_type.marks;
    let mut rename_marks = marks.values(entry, &Mark::FormerName);
    let Some(attribute) = &marks.0 else {
        return Ok(None);
    };
    if rename_marks.is_empty() {
        return Ok(None);
    }
    rename_marks.extend(marks.values(entry, &Mark::Seal));

    let server = finder.server_for(resource_type).await?;
    let mut vetted = entry.clone();
    vet_rename_marks(finder, resource_type, &mut vetted).await?;

    let mut stale = Vec::new();
    for referrer in unmaintained(finder, &server, resource_type) {
        let reference = referrer.reference;
        for key in reference.former_keys(&vetted, marks) {
            // The marks stay until the entry has a name that its groups can list again.
            let is_listable = reference
                .key_of(entry)
                .is_none_or(|new| can_list(&server, reference, &new));
            if !is_listable && is_held(finder, &server, reference, &key).await? {
                return Ok(None);
            }
            stale.push(stale_reference(finder, &server, referrer, key));
        }
    }
    let unmark = Edit::new(EditKind::Values, attribute, rename_marks, Vec::new());
    rename_step(resource_type, entry, stale, Edits::from_iter([unmark])).map(Some)
}

/// Leaves only the rename marks that a gateway wrote, each with its seal.
///
/// The first release wrote no seals, and a seal does not outlast a change of the signing key. Such
/// a mark counts only if the gateway's account wrote the entry last, before this gateway started.
pub async fn vet_rename_marks(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    entry: &mut Entry,
) -> Result<(), Error> {
    let marks = &resource_type.marks;
    let unsealed: Vec<String> = marks
        .all(entry, &Mark::FormerName)
        .filter(|name| !finder.sealer.is_sealed(resource_type, entry, name))
        .map(str::to_owned)
        .collect();
    if unsealed.is_empty() {
        return Ok(());
    }

    let is_trusted = was_written_by_earlier_gateway(finder, resource_type, entry).await?;
    for name in unsealed {
        if is_trusted {
            finder.sealer.seal(resource_type, entry, &name);
        } else {
            tracing::warn!(
                dn = ?entry.dn.to_string(),
                former_name = ?name,
                "ignored a rename mark that the gateway did not write"
            );
            marks.remove(entry, &Mark::FormerName, &name);
        }
    }
    Ok(())
}

/// The steps that remove the references to an entry from the resources in scope.
pub async fn before_delete<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
) -> Result<Vec<Step>, Error> {
    let server = finder.server_for(resource_type).await?;
    let mut steps = Vec::new();

    for Referrer { owner, reference } in unmaintained(finder, &server, resource_type) {
        let Some(owner) = owner.filter(|owner| !owner.is_read_only) else {
            continue;
        };
        for key in finder.keys_of(reference, resource_type, entry) {
            let filter = reference.holders_filter(&key).and(owner.filter.clone());
            for holder in finder.search(owner, filter, &[]).await? {
                if holder.dn != entry.dn {
                    steps.push(reference.modify(&holder.dn, Vec::new(), vec![key.clone()]));
                }
            }
        }
    }
    Ok(steps)
}

/// The step that removes whatever references are left once the entry is deleted.
pub async fn after_delete<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
) -> Result<Option<Step>, Error> {
    let server = finder.server_for(resource_type).await?;
    let mut references = Vec::new();
    for referrer in unmaintained(finder, &server, resource_type) {
        for key in finder.keys_of(referrer.reference, resource_type, entry) {
            references.push(stale_reference(finder, &server, referrer, key));
        }
    }

    if references.is_empty() {
        return Ok(None);
    }
    Ok(Some(Step::RepairReferences(Box::new(Repair {
        references,
        renamed: None,
    }))))
}

fn unmaintained<'g>(
    finder: &Finder<'g>,
    server: &ServerInfo,
    target: &'g ResourceMapping,
) -> Vec<Referrer<'g>> {
    let mut all = referrers(finder, server, target);
    all.retain(|referrer| is_unmaintained(referrer.reference, server));
    all
}

async fn was_written_by_earlier_gateway(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    entry: &Entry,
) -> Result<bool, Error> {
    let id = resource_type.id_of(entry)?;
    let stamps = finder
        .by_id(resource_type, id, Filter::Always, &[MODIFIER, MODIFIED])
        .await?;
    let stamps = stamps.unwrap_or_default();
    let modifier = stamps.text(&MODIFIER).and_then(|dn| dn.parse::<Dn>().ok());
    let modified = stamps.text(&MODIFIED).and_then(time::parse);

    let server = finder.server_for(resource_type).await?;
    Ok(modifier.is_some()
        && modifier == server.own_dn
        && modified.is_some_and(|time| time <= finder.sealer.started))
}

/// Refuses a new name that the groups which list the old one could not hold.
async fn refuse_unlistable(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    reference: &Reference,
    old: &Bytes,
    new: &Bytes,
) -> Result<(), Error> {
    if can_list(server, reference, new) || !is_held(finder, server, reference, old).await? {
        return Ok(());
    }
    Err(ScimType::InvalidValue.error(format!(
        "The name {} cannot be used, because this user's groups list their members in {}, which \
         holds only ASCII.",
        Error::quote(&String::from_utf8_lossy(new)),
        reference.attribute
    )))
}

fn can_list(server: &ServerInfo, reference: &Reference, key: &[u8]) -> bool {
    key.is_ascii() || !server.schema.is_ascii_only(&reference.attribute)
}

async fn is_held(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    reference: &Reference,
    key: &Bytes,
) -> Result<bool, Error> {
    let groups = groups_holding(finder, server, &[(reference, key.clone())]).await?;
    Ok(!groups.is_empty())
}

fn stale_reference(
    finder: &Finder<'_>,
    server: &ServerInfo,
    referrer: Referrer<'_>,
    key: Bytes,
) -> StaleReference {
    let reference = referrer.reference;
    let writable_owner = referrer.owner.filter(|owner| !owner.is_read_only);

    StaleReference {
        attribute: reference.attribute.clone(),
        holders: reference.holders_filter(&key),
        value: key,
        by: reference.by.clone(),
        placeholder: reference.placeholder.clone(),
        base: reach(finder, server, reference),
        required_within: writable_owner
            .map(|owner| owner.scope.clone())
            .unwrap_or_default(),
    }
}

fn rename_step(
    resource_type: &ResourceMapping,
    entry: &Entry,
    references: Vec<StaleReference>,
    final_edits: Edits,
) -> Result<Step, Error> {
    let renamed = RenamedEntry {
        planned: entry.clone(),
        id_filter: resource_type.ids.filter(resource_type.id_of(entry)?),
        bases: resource_type.bases().cloned().collect(),
        final_edits,
    };
    Ok(Step::RepairReferences(Box::new(Repair {
        references,
        renamed: Some(renamed),
    })))
}
