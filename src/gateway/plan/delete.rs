//! Plans the jobs of a DELETE: retiring an entry, or removing it.

use jiff::Timestamp;
use uuid::Uuid;

use super::headcount::people_behind;
use super::memberships::further_member_lists;
use super::planned::{Decision, PlannedWrite, WriteDraft};
use super::planner::Planner;
use super::{groups, naming, primary_groups, repair};
use crate::gateway::finder::Finder;
use crate::ldap::{
    AttributeName, Bytes, Dn, Edit, EditKind, Edits, Entry, Filter, ServerInfo, Step,
};
use crate::mapping::{Mark, OnDelete, Reference, WriteKind};
use crate::scim::{Error, Mutability};

/// The mark comes last in the plan. Until then the entry is visible, so a retry can finish the job.
pub async fn plan_retirement(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    if_match: Option<&str>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    if resource_type.marks.has(&entry, &Mark::Retired) {
        return Ok(Decision::Write(PlannedWrite::default()));
    }

    planner.refuse_if_named_by_mapping(&entry).await?;
    let mut write = planner.start_draft(entry, WriteKind::Erase).await?;
    write.draft.is_conditional = planner.check_version(id, if_match).await?;
    if resource_type.is_account() {
        write.draft.set_active(false)?;
        planner.revoke_password(&mut write)?;
        write.draft.erase_credentials()?;
    }
    if resource_type.on_delete == OnDelete::Anonymize {
        write.draft.anonymize(id)?;
    }
    naming::assign_dn(planner, &mut write, &[]).await?;
    groups::draft_leaving(planner, &mut write, &[]).await?;
    let marks = &resource_type.marks;
    marks.flag(&mut write.draft.entry, &Mark::Retired, true);
    marks.set_time(&mut write.draft.entry, &Mark::RetiredAt, Timestamp::now());

    // One person leaves, however many groups they were in. A group counts for its members.
    write.removals = draft_emptying(planner, &mut write).await?.max(1);
    planner.check_and_plan(write).await
}

/// Takes away what another gateway granted before the mark was there. A gateway that grants
/// something later finds the mark, and takes it back itself.
pub async fn plan_revoking_late_grants(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let marks = &resource_type.marks;
    let entry = planner.read_entry(id, Filter::Always).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    // A retired entry that is also pending is being revived.
    if !marks.has(&entry, &Mark::Retired) || marks.has(&entry, &Mark::Pending) {
        return Ok(Decision::Write(PlannedWrite::default()));
    }

    let mut write = planner.start_draft(entry, WriteKind::Erase).await?;
    if resource_type.is_account() {
        write.draft.set_active(false)?;
        write.draft.erase_credentials()?;
    }
    if write.draft.disables() {
        planner.revoke_password(&mut write)?;
    }
    groups::draft_leaving(planner, &mut write, &[]).await?;
    write.removals += draft_emptying(planner, &mut write).await?;
    planner.check_and_plan(write).await
}

pub async fn plan_removal(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    if_match: Option<&str>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    let mut write = draft_removal(planner, entry).await?;
    write.draft.is_conditional = planner.check_version(id, if_match).await?;
    planner.check_and_plan(write).await
}

/// The references in scope go first, since nothing would lead a retry to them once the entry is
/// gone. Those outside the scope, and any that came meanwhile, go after it.
pub async fn draft_removal<'g>(
    planner: &mut Planner<'_, 'g>,
    entry: Entry,
) -> Result<WriteDraft<'g>, Error> {
    let resource_type = planner.resource_type;
    planner.refuse_if_named_by_mapping(&entry).await?;
    let mut write = planner.start_draft(entry.clone(), WriteKind::Erase).await?;

    let contents = contents(planner.finder, &entry.dn).await?;
    for reference in member_lists(planner, &contents).await? {
        let members = contents.values(&reference.attribute);
        write.removals = write
            .removals
            .max(people_behind(planner, reference, members).await?);
    }
    write.removals = write.removals.max(1);
    if !resource_type.is_account() {
        planner
            .warn_of_posix_members(&entry, Filter::Always)
            .await?;
    }

    let finder = &mut *planner.finder;
    write.draft.group_steps = repair::before_delete(finder, resource_type, &entry).await?;
    let server = finder.server_for(resource_type).await?;
    let mut held = without_secrets(&server, contents);
    // The disable flag may be operational, and an account must not come back without it.
    for attribute in resource_type
        .active
        .iter()
        .flat_map(|active| active.attributes())
    {
        held.push(Edit::new(
            EditKind::Overwrite,
            attribute,
            entry.values(attribute).to_vec(),
            Vec::new(),
        ));
    }
    write.draft.follow_up_steps.push(Step::Delete {
        dn: entry.dn.clone(),
        held,
    });
    write
        .closing_steps
        .extend(repair::after_delete(finder, resource_type, &entry).await?);
    Ok(write)
}

/// Whether the entry lists anyone as a member.
pub async fn has_members(planner: &mut Planner<'_, '_>, entry: &Entry) -> Result<bool, Error> {
    let contents = contents(planner.finder, &entry.dn).await?;
    let lists = member_lists(planner, &contents).await?;
    Ok(lists.iter().any(|reference| {
        let mut keys = contents.values(&reference.attribute).iter();
        keys.any(|key| reference.placeholder.as_ref() != Some(key))
    }))
}

/// Takes every member out of a group that is retired, as its deletion would. Returns how many people
/// that concerns.
async fn draft_emptying<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
) -> Result<usize, Error> {
    let lists = member_lists(planner, &write.draft.original).await?;
    if lists.is_empty() || planner.resource_type.is_account() {
        return Ok(0);
    }
    primary_groups::refuse_retiring(planner.finder, &write.draft.original).await?;
    planner
        .warn_of_posix_members(&write.draft.original, Filter::Always)
        .await?;

    let attributes: Vec<AttributeName> = lists.iter().map(|list| list.attribute.clone()).collect();
    let group = planner
        .finder
        .searcher
        .entry(&write.draft.original.dn, Filter::Always, &attributes)
        .await?;
    let group = group.unwrap_or_default();

    let mut people = 0;
    for reference in lists {
        let mut members: Vec<Bytes> = group.values(&reference.attribute).to_vec();
        members.retain(|key| reference.placeholder.as_ref() != Some(key));
        people = people.max(people_behind(planner, reference, &members).await?);
        write.draft.change_reference(reference, Vec::new(), members);
    }
    Ok(people)
}

/// The references by which this entry lists members.
async fn member_lists<'g>(
    planner: &mut Planner<'_, 'g>,
    entry: &Entry,
) -> Result<Vec<&'g Reference>, Error> {
    let server = planner.finder.server_for(planner.resource_type).await?;
    let mapping = planner.finder.mapping;

    let mut lists = Vec::new();
    for reference in &planner.resource_type.references {
        if reference.is_multi_valued && reference.mutability != Mutability::ReadOnly {
            lists.extend(reference.kinds_of(entry));
            lists.extend(further_member_lists(mapping, &server, reference, entry));
        }
    }
    Ok(lists)
}

async fn contents(finder: &mut Finder<'_>, dn: &Dn) -> Result<Entry, Error> {
    let all = [AttributeName::known("*")];
    Ok(finder
        .searcher
        .entry(dn, Filter::Always, &all)
        .await?
        .unwrap_or_default())
}

/// What it would take to make the entry again. Of what looks like a credential, only the name is kept.
fn without_secrets(server: &ServerInfo, entry: Entry) -> Edits {
    let mut held = Edits::default();
    for (name, values) in entry.attributes {
        if !name.may_be_secret() {
            held.push(Edit::new(EditKind::Overwrite, &name, values, Vec::new()));
        } else if !name.is_secret() && !server.is_own_attribute(&name) {
            held.push(Edit::new(
                EditKind::Secret,
                &name,
                vec![Vec::new()],
                Vec::new(),
            ));
        }
    }
    held
}
