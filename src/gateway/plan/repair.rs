//! Plans the steps that keep references true through renames and deletes.
//!
//! Not every server does that itself, and a stale name would pass its memberships to whoever gets
//! that name next.

use crate::gateway::finder::Finder;
use crate::ldap::{
    Bytes, Edit, EditKind, Edits, Entry, RenamedEntry, Repair, StaleReference, Step,
};
use crate::mapping::{Draft, Mark, Reference, ResourceMapping};
use crate::scim::Error;

/// A reference whose values the server leaves as they are when their target is renamed or deleted.
struct Unmaintained<'g> {
    /// The type whose entries hold the reference.
    owner: &'g ResourceMapping,
    reference: &'g Reference,
}

/// Whether the draft gives its entry a name that an existing reference may already hold.
pub async fn takes_new_name<'g>(finder: &mut Finder<'g>, draft: &Draft<'g>) -> Result<bool, Error> {
    let unmaintained = unmaintained(finder, draft.resource_type).await?;
    Ok(unmaintained.iter().any(|Unmaintained { reference, .. }| {
        draft.is_new() || reference.key_of(&draft.original) != reference.key_of(&draft.entry)
    }))
}

/// The step that follows the draft's plan if that renames the entry.
///
/// It also notes the old names in the draft's marks, so that the next write can finish the repair
/// if this one breaks off.
pub async fn after_rename<'g>(
    finder: &mut Finder<'g>,
    draft: &mut Draft<'g>,
) -> Result<Option<Step>, Error> {
    if draft.is_new() || !takes_new_name(finder, draft).await? {
        return Ok(None);
    }
    let resource_type = draft.resource_type;
    let unmaintained = unmaintained(finder, resource_type).await?;
    let references: Vec<&Reference> = unmaintained.iter().map(|each| each.reference).collect();
    draft.note_former_names(&references);

    if resource_type.marks.0.is_some() {
        return finish_pending_rename(finder, resource_type, &draft.entry).await;
    }
    let mut stale = Vec::new();
    for each in &unmaintained {
        let old_key = each.reference.key_of(&draft.original);
        if let Some(old_key) = old_key
            && each.reference.key_of(&draft.entry).as_ref() != Some(&old_key)
        {
            stale.push(stale_reference(finder, each, old_key).await?);
        }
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
    let rename_marks: Vec<Bytes> = marks
        .all(entry, &Mark::Was)
        .map(|name| Mark::Was.value(name))
        .collect();
    let Some(attribute) = &marks.0 else {
        return Ok(None);
    };
    if rename_marks.is_empty() {
        return Ok(None);
    }

    let mut stale = Vec::new();
    for each in unmaintained(finder, resource_type).await? {
        for key in each.reference.former_keys(entry, marks) {
            stale.push(stale_reference(finder, &each, key).await?);
        }
    }
    let unmark = Edit::new(EditKind::Values, attribute, rename_marks, Vec::new());
    rename_step(resource_type, entry, stale, [unmark].into_iter().collect()).map(Some)
}

/// The steps that remove the references to an entry from the resources in scope.
pub async fn before_delete<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    entry: &Entry,
) -> Result<Vec<Step>, Error> {
    let mut steps = Vec::new();
    for Unmaintained { owner, reference } in unmaintained(finder, resource_type).await? {
        if owner.is_read_only {
            continue;
        }
        for key in reference.keys_of(entry, &resource_type.marks) {
            let filter = reference.holding(&key).and(owner.filter.clone());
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
    let mut references = Vec::new();
    for each in unmaintained(finder, resource_type).await? {
        for key in each.reference.keys_of(entry, &resource_type.marks) {
            references.push(stale_reference(finder, &each, key).await?);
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

async fn unmaintained<'g>(
    finder: &mut Finder<'g>,
    target: &'g ResourceMapping,
) -> Result<Vec<Unmaintained<'g>>, Error> {
    let updates_dns = finder
        .server_for(target)
        .await?
        .profile
        .updates_dn_references;
    Ok(finder
        .mapping
        .references_to(target)
        .filter(|(_, reference)| !updates_dns || reference.by.is_some())
        .map(|(owner, reference)| Unmaintained { owner, reference })
        .collect())
}

async fn stale_reference(
    finder: &mut Finder<'_>,
    unmaintained: &Unmaintained<'_>,
    key: Bytes,
) -> Result<StaleReference, Error> {
    let Unmaintained { owner, reference } = unmaintained;
    // A DN means the same everywhere. A bare name may mean someone else in another tree.
    let base = match reference.by {
        Some(_) => finder.base_dn.clone(),
        None => finder.searcher.server().await?.naming_context.clone(),
    };
    let required_within = if owner.is_read_only {
        Vec::new()
    } else {
        owner.bases().cloned().collect()
    };

    Ok(StaleReference {
        attribute: reference.attribute.clone(),
        value: key,
        by: reference.by.clone(),
        placeholder: reference.placeholder.clone(),
        base,
        required_within,
    })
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
