//! Plans removing a retired entry for good.
//!
//! Few servers can make a delete conditional. So the plan first claims the entry with the mark that
//! a revival also starts with, and only one of the two can add that.

use jiff::{SignedDuration, Timestamp};
use uuid::Uuid;

use super::planned::{Decision, WriteDraft};
use super::planner::Planner;
use super::{allocate, delete, primary_groups};
use crate::ldap::{
    AttributeName, Edit, EditKind, Edits, Entry, Filter, Modify, Search, Step, time,
};
use crate::mapping::{Mark, ResourceMapping};
use crate::scim::{Error, ErrorKind};

/// How long a purge may take to delete the entry that it has claimed.
const CLAIM_TIMEOUT: SignedDuration = SignedDuration::from_mins(5);
/// How far the directory's clock may be ahead of a gateway's.
const MAX_CLOCK_SKEW: SignedDuration = SignedDuration::from_hours(1);

/// Which retired entries to remove.
#[derive(Clone, Copy)]
pub struct PurgeRule {
    /// Only those that were retired by this time.
    pub retired_by: Timestamp,
    /// Whether the last change of an entry may stand in for a date that it lacks.
    pub includes_undated: bool,
}

/// What an entry tells of the time of its retirement.
#[derive(Clone, Copy)]
pub struct RetirementAge {
    /// The date in its mark, if that can be true.
    pub retired: Option<Timestamp>,
    /// The retirement was a change, so it was no later than this.
    pub modified: Option<Timestamp>,
    /// When a purge claimed the entry, and then did not finish.
    claimed: Option<Timestamp>,
}

impl RetirementAge {
    pub fn of(resource_type: &ResourceMapping, entry: &Entry) -> Self {
        let marks = &resource_type.marks;
        let stamp =
            |attribute: &Option<AttributeName>| time::parse(entry.text(attribute.as_ref()?)?);
        let created = stamp(&resource_type.created);
        let modified = stamp(&resource_type.modified);

        // A gateway retires no entry before it exists, and a claim counts only as the last change.
        let is_not_before = |time: &Timestamp, other: Option<Timestamp>| {
            other.is_none_or(|other| other.duration_since(*time) < MAX_CLOCK_SKEW)
        };
        let retired = marks.time(entry, &Mark::RetiredAt);
        let claimed = marks.time(entry, &Mark::Purging);
        Self {
            retired: retired.filter(|time| is_not_before(time, created)),
            claimed: claimed.filter(|time| is_not_before(time, modified)),
            modified,
        }
    }

    /// Whether the entry is, or may be, too young for the rule.
    pub fn is_recent(&self, rule: PurgeRule) -> bool {
        match self.retired {
            Some(retired) => retired > rule.retired_by,
            // The claim was a change too, and only an entry that was old enough got one.
            None if self.claimed.is_some() => false,
            None => self.modified.is_none_or(|time| time > rule.retired_by),
        }
    }

    /// Whether a purge may be about to delete the entry.
    pub fn is_being_purged(&self, now: Timestamp) -> bool {
        self.claimed
            .is_some_and(|claimed| now.duration_since(claimed).abs() < CLAIM_TIMEOUT)
    }
}

/// An entry that has to stay gives an error of the kind `Conflict`, with the reason.
pub async fn plan_purge(
    planner: &mut Planner<'_, '_>,
    id: Uuid,
    rule: PurgeRule,
) -> Result<Decision, Error> {
    let resource_type = planner.resource_type;
    let entry = planner.read_entry(id, resource_type.filter.clone()).await?;
    refuse_unless_due(planner, &entry, rule)?;
    refuse_if_in_use(planner, &entry).await?;
    if let Some(repair) = planner.pending_rename(&entry).await? {
        return Ok(repair);
    }

    let mut write = delete::draft_removal(planner, entry.clone()).await?;
    draft_claim(planner, &mut write, id).await?;
    let skips = allocate::never_again(planner.finder, resource_type, &entry).await?;
    write.draft.preparation_steps.extend(skips);
    planner.check_and_plan(write).await
}

fn refuse_unless_due(
    planner: &Planner<'_, '_>,
    entry: &Entry,
    rule: PurgeRule,
) -> Result<(), Error> {
    let marks = &planner.resource_type.marks;
    let age = RetirementAge::of(planner.resource_type, entry);

    let reason = if !marks.has(entry, &Mark::Retired) {
        "It is no longer retired."
    } else if age.is_being_purged(Timestamp::now()) {
        "Another purge began to remove it in the last five minutes."
    } else if marks.has(entry, &Mark::Pending) && age.claimed.is_none() {
        "A client has begun to revive it."
    } else if age.retired.is_none() && !rule.includes_undated {
        "It has no date of retirement that can be trusted. --include-undated goes by its last \
         change instead."
    } else if age.is_recent(rule) {
        "It may have been retired too recently."
    } else {
        return Ok(());
    };
    Err(ErrorKind::Conflict.error(reason))
}

/// The mark alone proves nothing, since many directories let people write their own entry.
async fn refuse_if_in_use(planner: &mut Planner<'_, '_>, entry: &Entry) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    if resource_type.is_account() {
        let active = resource_type.active.as_ref();
        if !active.is_some_and(|active| active.is_flagged(entry, Timestamp::now())) {
            return Err(ErrorKind::Conflict.error("It is marked as retired, but it is enabled."));
        }
    } else {
        if delete::has_members(planner, entry).await? {
            return Err(ErrorKind::Conflict.error("It is marked as retired, but it has members."));
        }
        primary_groups::refuse_retiring(planner.finder, entry)
            .await
            .map_err(|error| match error.kind {
                ErrorKind::Unavailable => error,
                _ => ErrorKind::Conflict.error("It is someone's primary group."),
            })?;
        if let Some(account) = primary_groups::any_posix_member(planner.finder, entry).await? {
            return Err(ErrorKind::Conflict.error(format!("It is the primary group of {account}.")));
        }
    }

    let subtree = Search::subtree(&entry.dn, Filter::Always, &[]);
    let found = planner.finder.searcher.search_at_most(&subtree, 2).await?;
    if found.is_none_or(|entries| entries.len() > 1) {
        return Err(ErrorKind::Conflict.error("It has entries below it."));
    }
    Ok(())
}

/// Starts the plan with the claim, and checks after it and before the delete that nothing that made
/// the entry due has changed.
async fn draft_claim<'g>(
    planner: &mut Planner<'_, 'g>,
    write: &mut WriteDraft<'g>,
    id: Uuid,
) -> Result<(), Error> {
    let resource_type = planner.resource_type;
    let server = planner.finder.server_for(resource_type).await?;
    let marks = &resource_type.marks;
    let Some(attribute) = &marks.0 else {
        return Err(ErrorKind::Internal.error("A type without marks has no retired entries."));
    };
    let draft = &mut write.draft;
    let entry = &draft.original;
    let now = Timestamp::now();

    let mut claimed = entry.clone();
    marks.flag(&mut claimed, &Mark::Pending, true);
    marks.set_time(&mut claimed, &Mark::Purging, now);
    let edit = Edit::new(
        EditKind::Swap,
        attribute,
        entry.values(attribute).to_vec(),
        claimed.values(attribute).to_vec(),
    );
    let mut claim = Modify::new(&entry.dn, Edits::from_iter([edit]));
    claim.guard = server.unchanged(entry);

    let mut conditions = vec![resource_type.ids.filter(id)];
    for mark in [Mark::Retired, Mark::RetiredAt, Mark::Purging] {
        let values = marks.values(&claimed, &mark).into_iter();
        conditions.extend(values.map(|value| Filter::equal(attribute, value)));
    }
    if let Some(active) = &resource_type.active {
        conditions.push(active.possibly_disabled(&server.schema, now));
        if active.needs_verification() {
            draft.preparation_steps.push(Step::VerifyDisabled {
                dn: entry.dn.clone(),
                flag: active.attribute.clone(),
            });
        }
    }
    let is_still_due = Step::VerifyStillMatching {
        dns: vec![entry.dn.clone()],
        base: planner.finder.base_dn.clone(),
        filter: Filter::all(conditions),
    };

    draft.preparation_steps.push(Step::Modify(claim));
    draft.preparation_steps.push(is_still_due.clone());
    draft.follow_up_steps.insert(0, is_still_due);
    Ok(())
}
