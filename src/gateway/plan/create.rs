//! Plans a POST: a new entry, the adoption of an existing account, or the revival of a retired one.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;
use uuid::Uuid;

use super::password_hash::usable_password;
use super::person::Person;
use super::planned::{Decision, WriteDraft};
use super::planner::Planner;
use super::purge::RetirementAge;
use super::references::ReferenceChange;
use super::{adopt, groups, inheritance, invitation, naming, password, references, unique};
use crate::ldap::{AttributeName, Entry, Search, ServerInfo, Step};
use crate::mapping::{Draft, Mark, Roles, UniqueValue, WriteKind};
use crate::scim::{Error, Resource, ScimType};

/// How long another gateway gets to finish a create before its entry counts as abandoned.
const PENDING_TIMEOUT: Duration = Duration::from_secs(3);

/// A POST's resource, and the attributes to read back for its reply.
#[derive(Clone, Copy)]
pub struct Creation<'a> {
    pub resource: &'a Resource,
    pub read_back: &'a [AttributeName],
}

pub async fn plan_create(
    planner: &mut Planner<'_, '_>,
    creation: Creation<'_>,
) -> Result<Decision, Error> {
    planner.notes.first_link = None;
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let mut write = planner
        .start_draft(Entry::default(), WriteKind::Create)
        .await?;
    let unique_values = write
        .draft
        .set_values(creation.resource, &mut planner.notes.skipped)?;

    let person = Person::of(creation.resource, resource_type, &server);
    let mut similar = Vec::new();
    if let Some(person) = &person {
        similar = adopt::similar_entries(planner, &server, person, &unique_values).await?;
        if similar.is_empty() {
            return plan_new_entry(planner, write, &unique_values, creation).await;
        }

        if resource_type.adopts()
            && !has_hidden_namesake(planner, &similar, &unique_values)
            && let Some(id) = adopt::choose(planner, &server, person, &similar)?
        {
            return Box::pin(plan_adoption(planner, id, &similar, creation)).await;
        }
    }

    let Some(id) = unique::hidden_namesake(planner.finder, &write.draft, &unique_values).await?
    else {
        if let Some(person) = &person
            && !resource_type.adopts()
        {
            adopt::warn_of_duplicate(planner, &server, person, &similar);
        }
        return plan_new_entry(planner, write, &unique_values, creation).await;
    };

    let Some(entry) = read_hidden(planner, &server, id).await? else {
        return Ok(Decision::Wait);
    };
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    if !is_someone_else(planner, &entry, creation.resource, person.as_ref()) {
        return Box::pin(plan_revival(planner, entry, creation)).await;
    }

    if !resource_type.reuses_names {
        return Err(ScimType::Uniqueness.error(format!(
            "The retired entry {} has this name and another externalId, so it may be another \
             person. Choose another name, or rename or remove that entry.",
            entry.dn
        )));
    }
    // Only a dry run still finds the retired entry under this name after the release.
    if planner.earlier.has_freed_name {
        return plan_new_entry(planner, write, &unique_values, creation).await;
    }
    Box::pin(plan_freeing_name(planner, entry, id)).await
}

async fn plan_new_entry<'g>(
    planner: &mut Planner<'_, 'g>,
    mut write: WriteDraft<'g>,
    unique_values: &[UniqueValue<'g>],
    creation: Creation<'_>,
) -> Result<Decision, Error> {
    planner.notes.id = None;
    draft_creation(planner, &mut write, unique_values, creation.resource).await?;
    finish(planner, write, creation).await
}

async fn plan_adoption(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    similar: &[Entry],
    creation: Creation<'_>,
) -> Result<Decision, Error> {
    let entry = adopt::read_chosen(planner, id, similar).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }

    let write = adopt::draft_adoption(planner, entry, creation.resource).await?;
    finish(planner, write, creation).await
}

async fn plan_revival(
    planner: &mut Planner<'_, '_>,
    entry: Entry,
    creation: Creation<'_>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let is_known_to_be_same = resource_type.value_of("externalId", &entry).is_some();
    let is_retired = resource_type.marks.has(&entry, &Mark::Retired);

    let mut write = planner.start_draft(entry, WriteKind::Create).await?;
    write.draft.erase_credentials()?;
    let unique_values = write
        .draft
        .set_values(creation.resource, &mut planner.notes.skipped)?;
    unique::refuse_taken(planner.finder, &write.draft, &unique_values).await?;
    draft_creation(planner, &mut write, &unique_values, creation.resource).await?;

    if is_retired && !is_known_to_be_same {
        refuse_remaining_access(planner, &write.draft).await?;
    }
    // What a revival takes away, the retirement has taken already.
    write.removals = 0;
    finish(planner, write, creation).await
}

/// Takes the name from a retired entry, so that a new entry can have it.
async fn plan_freeing_name(
    planner: &mut Planner<'_, '_>,
    entry: Entry,
    id: Uuid,
) -> Result<Decision, Error> {
    let mut write = planner.start_draft(entry, WriteKind::Patch).await?;
    write.draft.free_name(id)?;
    naming::assign_dn(planner, &mut write, &[]).await?;

    Ok(match planner.check_and_plan(write).await? {
        Decision::Write(planned) => Decision::FreeNameFirst(planned),
        other => other,
    })
}

/// Adds to a draft that has its values all else that a create sets.
async fn draft_creation<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    unique_values: &[UniqueValue<'g>],
    resource: &Resource,
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let draft = &mut write.draft;

    let is_active = resource.get("active").and_then(Value::as_bool);
    let is_active = is_active.unwrap_or(true);
    draft.set_active(is_active)?;
    let sent_password = usable_password(planner, resource).and_then(Value::as_str);
    if let Some(password) = sent_password {
        draft.set_password(password.into())?;
    } else if draft.lacks_password() {
        draft.scramble_password(password::random_pair()?);
    } else if !draft.is_new() {
        // A hidden entry may hold a password that someone knows.
        planner.revoke_password(write)?;
    }
    if sent_password.is_none() {
        invitation::draft_for_creation(planner, &mut write.draft, is_active)?;
    }

    let marks = &resource_type.marks;
    if resource_type.adopts() && !marks.has(&write.draft.entry, &Mark::Claimed) {
        marks.set(&mut write.draft.entry, &Mark::Claimed, Some(Mark::CREATED));
    }

    naming::assign_dn(planner, write, unique_values).await?;
    for reference in &resource_type.references {
        let change = ReferenceChange::replace_with(reference.attribute_key.get(resource));
        references::draft_reference(planner, write, reference, &change).await?;
    }
    groups::draft_first_groups(planner, write, Roles::attribute_key().get(resource)).await
}

async fn finish<'g>(
    planner: &mut Planner<'_, 'g>,
    mut write: WriteDraft<'g>,
    creation: Creation<'_>,
) -> Result<Decision, Error> {
    planner.refuse_skipped_if_strict()?;
    let resource_type = planner.resource_type;
    let draft = &write.draft;

    planner.notes.dn = Some(draft.entry.dn.clone());
    planner.notes.is_in_no_group =
        draft.is_new() && resource_type.default_groups.is_empty() && draft.group_steps.is_empty();
    write.closing_steps.push(Step::ReadBack {
        dn: draft.entry.dn.clone(),
        filter: resource_type.filter.clone(),
        attributes: creation.read_back.to_vec(),
    });
    planner.check_and_plan(write).await
}

/// Whether a retired or unfinished entry has the name that the new one is to get.
fn has_hidden_namesake(
    planner: &Planner<'_, '_>,
    similar: &[Entry],
    unique_values: &[UniqueValue<'_>],
) -> bool {
    let resource_type = planner.resource_type;
    let has_name = |entry: &Entry| {
        unique_values
            .iter()
            .any(|unique| unique.value_mapping.equal(&unique.value).evaluate(entry) == Some(true))
    };
    similar.iter().any(|entry| {
        resource_type.contains(&entry.dn) && resource_type.marks.is_hidden(entry) && has_name(entry)
    })
}

/// The hidden entry that has the name, or `None` while another gateway may be at work on it.
async fn read_hidden(
    planner: &mut Planner<'_, '_>,
    server: &ServerInfo,
    id: Uuid,
) -> Result<Option<Entry>, Error> {
    let resource_type = planner.resource_type;
    let marks = &resource_type.marks;
    let has_waited = planner.earlier.elapsed > PENDING_TIMEOUT;

    match planner.find_entry(id, resource_type.filter.clone()).await? {
        Some(entry) if !marks.is_hidden(&entry) => Ok(None),
        Some(entry)
            if RetirementAge::of(resource_type, &entry).is_being_purged(Timestamp::now()) =>
        {
            Ok(None)
        }
        // The gateway disables whatever it hides, so someone else has put this mark there.
        Some(entry) if resource_type.is_enabled(&entry, server, Timestamp::now()) => {
            Err(ScimType::Uniqueness.error(format!(
                "The entry {} has this name. It is marked as retired or unfinished, but it is \
             enabled, so it is not reused. Disable it, or remove the mark.",
                entry.dn
            )))
        }
        Some(entry) if has_waited || !marks.has(&entry, &Mark::Pending) => Ok(Some(entry)),
        None if has_waited && !is_gone(planner, id).await? => Err(ScimType::Uniqueness
            .error("An entry outside the gateway's scope already has this name.")),
        _ => Ok(None),
    }
}

/// Whether a purge has removed the entry since it was found.
async fn is_gone(planner: &mut Planner<'_, '_>, id: Uuid) -> Result<bool, Error> {
    let filter = planner.resource_type.ids.filter(id);
    let search = Search::subtree(planner.finder.base_dn, filter, &[]);
    Ok(planner.finder.searcher.any(&search).await?.is_none())
}

/// A login name can pass to someone else, who must not inherit the retired entry and all that hangs
/// on its id.
fn is_someone_else(
    planner: &Planner<'_, '_>,
    entry: &Entry,
    resource: &Resource,
    person: Option<&Person<'_>>,
) -> bool {
    let resource_type = planner.resource_type;
    if !resource_type.marks.has(entry, &Mark::Retired) {
        return false;
    }
    let stored = resource_type.value_of("externalId", entry);
    let sent = resource.get("externalId");

    match person {
        // Where a new entry can be had, any doubt is reason enough for one. Entra ID's externalId is
        // a mail nickname, which a namesake may get again.
        Some(person) if resource_type.reuses_names => {
            stored.as_ref() != sent || person.contradicts(entry)
        }
        Some(_) => stored.is_some() && stored.as_ref() != sent,
        None => stored.is_some() && sent.is_some() && stored.as_ref() != sent,
    }
}

/// Without an `externalId`, nothing shows that a POST is for the person who left.
async fn refuse_remaining_access<'g>(
    planner: &mut Planner<'_, 'g>,
    draft: &Draft<'g>,
) -> Result<(), Error> {
    let remaining = inheritance::remaining_access(planner.finder, draft).await?;
    if remaining.is_empty() {
        return Ok(());
    }

    let dn = &draft.original.dn;
    planner.notes.warn(format!(
        "The retired entry {dn} still has {}.",
        remaining.join(" and ")
    ));
    Err(ScimType::Uniqueness.error(format!(
        "The retired entry {dn} has this name and no externalId, so it may be another person's, \
         and it still has groups or keys that the gateway does not manage. The gateway's log \
         lists them. Remove them, or rename or remove that entry."
    )))
}
