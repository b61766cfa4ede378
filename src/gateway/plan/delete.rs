//! Plans the jobs of a DELETE: retiring an entry, or removing it.

use uuid::Uuid;

use super::planned::{Decision, PlannedWrite};
use super::planner::Planner;
use super::{groups, naming, password, repair};
use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Edits, Filter, Step};
use crate::mapping::{Intent, Mark, OnDelete};
use crate::scim::Error;

/// The mark comes last in the plan. Until then the entry is visible, so a retry can finish the job.
pub async fn plan_retirement(planner: &mut Planner<'_, '_>, id: Uuid) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    if resource_type.marks.has(&entry, &Mark::Retired) {
        return Ok(Decision::Write(PlannedWrite::default()));
    }

    let mut write = planner.start_draft(entry, Intent::Erase).await?;
    write.draft.set_active(false)?;
    write.draft.scramble_password(password::random_pair()?);
    if resource_type.on_delete == OnDelete::Anonymize {
        write.draft.anonymize(id)?;
    }
    naming::assign_dn(planner, &mut write, &[]).await?;
    groups::draft_leaving(planner, &mut write, &[]).await?;
    resource_type
        .marks
        .flag(&mut write.draft.entry, &Mark::Retired, true);

    // One person leaves, however many groups they were in.
    write.removals = 1;
    planner.finish(write).await.map(Decision::Write)
}

/// Takes away what another gateway granted before the mark was there. A gateway that grants
/// something later finds the mark, and takes it back itself.
pub async fn plan_keeping_retired(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
) -> Result<Decision, Error> {
    let marks = &planner.resource_type.marks;
    let entry = planner.read_entry(id, Filter::Always).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }
    // A retired entry that is also pending is being revived.
    if !marks.has(&entry, &Mark::Retired) || marks.has(&entry, &Mark::Pending) {
        return Ok(Decision::Write(PlannedWrite::default()));
    }

    let mut write = planner.start_draft(entry, Intent::Erase).await?;
    write.draft.set_active(false)?;
    if write.draft.disables() {
        write.draft.scramble_password(password::random_pair()?);
    }
    groups::draft_leaving(planner, &mut write, &[]).await?;
    planner.finish(write).await.map(Decision::Write)
}

/// The references in scope go first, since nothing would lead a retry to them once the entry is
/// gone. Those outside the scope, and any that came meanwhile, go after it.
pub async fn plan_removal(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    if_match: Option<&str>,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner.read_entry(id, resource_type.visible()).await?;
    let mut write = planner.start_draft(entry.clone(), Intent::Erase).await?;
    write.draft.is_conditional = planner.check_version(id, if_match).await?;

    let finder = &mut *planner.finder;
    write.draft.group_steps = repair::before_delete(finder, resource_type, &entry).await?;
    write.draft.later_steps.push(Step::Delete {
        dn: entry.dn.clone(),
        held: contents(finder, &entry.dn).await?,
    });
    write
        .last_steps
        .extend(repair::after_delete(finder, resource_type, &entry).await?);

    write.removals = 1;
    planner.finish(write).await.map(Decision::Write)
}

/// What it would take to make the entry again, without anything that looks like a credential.
async fn contents(finder: &mut Finder<'_>, dn: &Dn) -> Result<Edits, Error> {
    let all = [AttributeName::known("*")];
    let entry = finder.searcher.entry(dn, Filter::Always, &all).await?;

    Ok(entry
        .unwrap_or_default()
        .attributes
        .into_iter()
        .filter(|(name, _)| !name.may_be_secret())
        .map(|(name, values)| Edit::new(EditKind::Overwrite, &name, values, Vec::new()))
        .collect())
}
