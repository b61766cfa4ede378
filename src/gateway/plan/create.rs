//! Plans a POST: a new entry, or the revival of a retired one.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::planned::{Decision, WriteDraft};
use super::planner::Planner;
use super::references::ReferenceChange;
use super::{groups, naming, password, references, unique};
use crate::ldap::{AttributeName, Entry, Step};
use crate::mapping::{Draft, Intent, Mark, ResourceMapping, Roles, Selection, UniqueValue};
use crate::scim::{Error, Resource, ScimType};

/// How long another gateway gets to finish a create before its entry counts as abandoned.
const PENDING_TIMEOUT: Duration = Duration::from_secs(3);

pub async fn plan_create(
    planner: &mut Planner<'_, '_>,
    resource: &Resource,
    read_back: &[AttributeName],
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let mut write = planner
        .start_draft(Entry::default(), Intent::Create)
        .await?;
    let unique_values = write
        .draft
        .set_values(resource, &mut planner.findings.skipped)?;

    let Some(id) = unique::hidden_namesake(planner.finder, &write.draft, &unique_values).await?
    else {
        return complete(planner, write, &unique_values, resource, read_back).await;
    };

    let entry = planner.find_entry(id, resource_type.filter.clone()).await?;
    let Some(entry) = entry.filter(|entry| can_revive_now(planner, entry)) else {
        return Ok(Decision::Wait);
    };
    refuse_another_person(resource_type, &entry, id, resource)?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }

    let mut write = planner.start_draft(entry, Intent::Create).await?;
    let unique_values = write
        .draft
        .set_values(resource, &mut planner.findings.skipped)?;
    unique::refuse_taken(planner.finder, &write.draft, &unique_values).await?;
    complete(planner, write, &unique_values, resource, read_back).await
}

/// Adds to a draft that has its values all else that a create sets.
async fn complete<'g>(
    planner: &mut Planner<'_, 'g>,
    mut write: WriteDraft<'g>,
    unique_values: &[UniqueValue<'g>],
    resource: &Resource,
    read_back: &[AttributeName],
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;

    draft_account(&mut write.draft, resource)?;
    naming::assign_dn(planner, &mut write, unique_values).await?;
    for reference in &resource_type.references {
        let change = ReferenceChange::replace_with(reference.attribute_key.get(resource));
        references::draft_reference(planner, &mut write, reference, change).await?;
    }
    groups::draft_first_groups(planner, &mut write, Roles::attribute_key().get(resource)).await?;
    planner.refuse_skipped_if_strict()?;

    // What a revival takes away, the retirement has taken already.
    write.removals = 0;
    let dn = write.draft.entry.dn.clone();
    planner.findings.dn = Some(dn.clone());
    write.last_steps.push(Step::ReadBack {
        dn,
        filter: resource_type.filter.clone(),
        attributes: read_back.to_vec(),
    });
    planner.finish(write).await.map(Decision::Write)
}

fn draft_account(draft: &mut Draft<'_>, resource: &Resource) -> Result<(), Error> {
    let is_active = resource.get("active").and_then(Value::as_bool);
    draft.set_active(is_active.unwrap_or(true))?;

    // An abandoned entry may hold the password of the request that began it.
    let is_abandoned = draft
        .resource_type
        .marks
        .has(&draft.original, &Mark::Pending);
    if let Some(password) = resource.get("password").and_then(Value::as_str) {
        draft.set_password(password.into())?;
    } else if draft.lacks_password() || is_abandoned {
        draft.scramble_password(password::random_pair()?);
    }
    Ok(())
}

/// Whether the entry is still hidden, and no other gateway is at work on it.
fn can_revive_now(planner: &Planner<'_, '_>, entry: &Entry) -> bool {
    let marks = &planner.resource_type.marks;
    if marks.has(entry, &Mark::Pending) {
        return planner.earlier.elapsed > PENDING_TIMEOUT;
    }
    marks.has(entry, &Mark::Retired)
}

/// A login name can pass to someone else, who must not inherit the entry and all that hangs on its
/// id.
fn refuse_another_person(
    resource_type: &ResourceMapping,
    entry: &Entry,
    id: Uuid,
    resource: &Resource,
) -> Result<(), Error> {
    let selection = Selection::new(resource_type, |key| key.name == "externalId");
    let stored = selection.resource(entry, id, Timestamp::UNIX_EPOCH);
    let stored = stored.get("externalId");

    if resource_type.marks.has(entry, &Mark::Retired)
        && stored.is_some()
        && stored != resource.get("externalId")
    {
        return Err(ScimType::Uniqueness.error(format!(
            "The retired entry {} has this name and another externalId, so it may be another \
             person. Choose another name, or rename or remove that entry.",
            entry.dn
        )));
    }
    Ok(())
}
