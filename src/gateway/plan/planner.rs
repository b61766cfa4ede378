//! The start and the end that all jobs share: reading the entry, and checking the finished draft.

use std::time::Duration;

use jiff::Timestamp;
use uuid::Uuid;

use super::planned::{Decision, EarlierAttempts, FirstLink, PlannedWrite, Workaround, WriteDraft};
use super::{group_names, inheritance, logins, password, primary_groups, protect, repair};
use crate::gateway::commit::Commit;
use crate::gateway::finder::{Finder, not_found};
use crate::gateway::link::Invitation;
use crate::gateway::locks::ineffectively_locked;
use crate::gateway::read::{ReadContext, represent_by_id};
use crate::gateway::reversal::Verdict;
use crate::ldap::{Bytes, Dn, Entry, Filter, Plan};
use crate::mapping::{Draft, Mark, ResourceMapping, Summary, WriteKind};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, ErrorKind, Query, ScimType, version};

/// How long a server's own overlay may take to follow a rename that was undone.
const OVERLAY_TIMEOUT: Duration = Duration::from_secs(1);

/// All that one attempt at planning may use.
pub struct Planner<'a, 'g> {
    pub finder: &'a mut Finder<'g>,
    pub context: ReadContext<'g>,
    pub resource_type: &'g ResourceMapping,
    /// Whether a guard counts removals, so that the people in a nested group are worth counting.
    pub counts_people: bool,
    /// Whether an observer wants each plan's [`Commit`].
    pub describes_commits: bool,
    pub earlier: &'a EarlierAttempts,
    pub notes: &'a mut PlanningNotes,
}

/// What planning has learned about a request. It is logged also when the request fails.
#[derive(Default)]
pub struct PlanningNotes {
    pub id: Option<Uuid>,
    pub dn: Option<Dn>,
    /// What the request's plans have done. The name is known also when nothing was done.
    pub summary: Summary,
    pub skipped: Skipped,
    /// The values that the request adds to references or removes, with the ids of their targets.
    pub references: Vec<(Bytes, Uuid)>,
    /// The members that the request asks to remove, whether or not the group has them.
    pub unwanted_members: Vec<Uuid>,
    /// What becomes of each part of a reversal.
    pub verdicts: Vec<Verdict>,
    /// What the administrator should know. It may name entries that the client must not see.
    pub warnings: Vec<String>,
    /// The accounts that a create may duplicate.
    pub lookalikes: Vec<Dn>,
    /// The warnings that cast doubt on an adoption.
    pub doubts: Vec<String>,
    /// Whether the entry that a disable was for is retired or pending.
    pub is_hidden: bool,
    /// Whether a disable had to leave out the expiry of a POSIX account.
    pub has_omitted_shadow: bool,
    /// Whether a create has shown that its entry is in no group, so that its reply need not search.
    pub is_in_no_group: bool,
    /// The groups of roles that the request has made. A dry run does not find them afterwards.
    pub created_groups: Vec<Dn>,
    /// What the latest plan means for the account's first link, if it succeeds.
    pub first_link: Option<FirstLink>,
    /// The invitation that is to be mailed.
    pub invitation: Option<Invitation>,
}

impl PlanningNotes {
    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    pub fn doubt_adoption(&mut self, warning: String) {
        if !self.doubts.contains(&warning) {
            self.doubts.push(warning.clone());
        }
        self.warn(warning);
    }
}

impl<'g> Planner<'_, 'g> {
    /// The entry with all that a draft needs, if it matches `scope`.
    pub async fn find_entry(&mut self, id: Uuid, scope: Filter) -> Result<Option<Entry>, Error> {
        let resource_type = self.resource_type;
        let server = self.finder.server_for(resource_type).await?;
        let mut selection = Draft::selection(resource_type, &server);
        if let Some(filter) = &self.finder.mapping.protection.filter {
            for attribute in filter.attributes() {
                selection.fetch(&attribute);
            }
        }
        let found = self
            .finder
            .by_id(resource_type, id, scope, &selection.attributes)
            .await?;
        let Some(mut entry) = found else {
            return Ok(None);
        };
        self.notes.id = Some(id);
        self.notes.dn = Some(entry.dn.clone());

        // A lock without effect is left alone, and counts for nothing.
        let entries = std::slice::from_ref(&entry);
        if !ineffectively_locked(self.finder, resource_type, entries)
            .await?
            .is_empty()
        {
            for (attribute, _) in resource_type.active.iter().flat_map(|active| &active.locks) {
                entry.set(attribute, Vec::new());
            }
        }
        Ok(Some(entry))
    }

    /// Whether the entry is marked as unfinished although it is enabled. The gateway never leaves
    /// an entry so, and a person who may write their own entry must not escape by it.
    pub async fn is_falsely_pending(&mut self, entry: &Entry) -> Result<bool, Error> {
        let resource_type = self.resource_type;
        let server = self.finder.server_for(resource_type).await?;
        Ok(resource_type.marks.has(entry, &Mark::Pending)
            && resource_type.is_enabled(entry, &server, Timestamp::now()))
    }

    /// Like [`Self::find_entry`], but a missing entry is an error.
    pub async fn read_entry(&mut self, id: Uuid, scope: Filter) -> Result<Entry, Error> {
        let found = self.find_entry(id, scope).await?;
        found.ok_or_else(|| not_found(self.resource_type, &id.to_string()))
    }

    /// The plan that has to run first, if an earlier write broke off while it renamed the entry.
    pub(super) async fn pending_rename(
        &mut self,
        entry: &Entry,
    ) -> Result<Option<Decision>, Error> {
        if self.earlier.has_repaired {
            return Ok(None);
        }
        let step = repair::finish_pending_rename(self.finder, self.resource_type, entry).await?;

        Ok(step.map(|step| {
            Decision::RepairFirst(PlannedWrite {
                plan: Plan::of(vec![step]),
                ..PlannedWrite::default()
            })
        }))
    }

    /// Starts a draft from the entry as it was read. A new entry starts from `Entry::default()`.
    pub(super) async fn start_draft(
        &mut self,
        original: Entry,
        write_kind: WriteKind,
    ) -> Result<WriteDraft<'g>, Error> {
        let server = self.finder.server_for(self.resource_type).await?;
        Ok(WriteDraft {
            draft: Draft::new(
                self.resource_type,
                original,
                write_kind,
                server,
                Timestamp::now(),
            ),
            reservations: Vec::new(),
            workaround: None,
            removals: 0,
            has_nested_members: false,
            missing_groups: Vec::new(),
            closing_steps: Vec::new(),
        })
    }

    /// Checks `If-Match`, and returns whether the write is conditional.
    ///
    /// Call it after reading the entry. A change in between then fails either this check or the
    /// plan's own compare-and-swap.
    pub(super) async fn check_version(
        &mut self,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<bool, Error> {
        let Some(expected) = if_match.filter(|expected| expected.trim() != "*") else {
            return Ok(false);
        };

        let query = Query::default();
        let current =
            represent_by_id(self.finder, self.context, self.resource_type, id, &query).await?;
        let current = current.version.unwrap_or_default();
        if !version::is_named_in(expected, &current) {
            return Err(ErrorKind::VersionMismatch.error(format!(
                "The {} has changed: its version is now {current}. Read it again.",
                self.resource_type.name()
            )));
        }
        Ok(true)
    }

    pub(super) fn refuse_skipped_if_strict(&self) -> Result<(), Error> {
        let skipped = self.notes.skipped.names();
        if self.context.caller.is_strict && !skipped.is_empty() {
            return Err(ScimType::InvalidValue.error(format!(
                "The client is set to `strict`, and these are not mapped, name nothing or do not fit: {}.",
                skipped.join(", ")
            )));
        }
        Ok(())
    }

    /// Tells the administrator if one of `leavers` keeps the group as their primary one.
    pub(super) async fn warn_of_posix_members(
        &mut self,
        group: &Entry,
        leavers: Filter,
    ) -> Result<(), Error> {
        if let Some(warning) =
            primary_groups::posix_member_warning(self.finder, group, leavers).await?
        {
            self.notes.warn(warning);
        }
        Ok(())
    }

    /// Makes the account's password useless.
    pub(super) fn revoke_password(&self, write: &mut WriteDraft<'g>) -> Result<(), Error> {
        if self.earlier.workaround == Some(Workaround::ErasePassword) {
            write.draft.erase_password();
        } else {
            write.draft.scramble_password(password::random_pair()?);
            write.workaround = Some(Workaround::ErasePassword);
        }
        Ok(())
    }

    /// Turns the draft into a plan, unless it would touch what is protected or inherit access.
    pub(super) async fn check_and_plan(
        &mut self,
        write: WriteDraft<'g>,
    ) -> Result<Decision, Error> {
        let WriteDraft {
            mut draft,
            reservations,
            mut workaround,
            removals,
            has_nested_members,
            missing_groups,
            closing_steps,
        } = write;
        let summary = Summary {
            has_nested_members,
            ..draft.summary()
        };
        if self.notes.summary.effects.is_empty() {
            self.notes.summary.name.clone_from(&summary.name);
        }
        let resource_type = self.resource_type;
        let server = self.finder.server_for(resource_type).await?;

        let removals = removals + usize::from(draft.disables());
        if draft.enables() && !draft.has_password() && draft.write_kind() != WriteKind::Adopt {
            workaround = workaround.or(Some(Workaround::SetPassword));
        }
        if draft.entry.dn != draft.original.dn {
            self.refuse_if_named_by_mapping(&draft.original).await?;
        }
        protect::refuse_becoming_protected(self.finder, &mut draft)?;
        logins::refuse_unlistable_login(self.finder.mapping, &server, &draft)?;
        logins::refuse_taken_logins(self.finder, &mut draft).await?;
        group_names::refuse_taken_names(self.finder, &draft).await?;
        if repair::takes_new_name(self.finder, &server, &draft)
            && !self.check_new_name(&draft).await?
        {
            return Ok(Decision::Wait);
        }
        let repair = repair::after_rename(self.finder, &server, &mut draft).await?;

        let mut commit = None;
        if self.describes_commits && !summary.effects.is_empty() {
            let ids = &self.notes.references;
            commit = Some(Box::new(Commit::of(&draft, &summary, &server, ids)));
        }

        let original = draft.original.clone();
        let is_new = draft.is_new();
        let mut plan = draft.plan();
        let writes = plan.steps.iter().any(|step| step.written_dn().is_some());
        if writes && !is_new {
            protect::refuse_protected(self.finder, resource_type, &original).await?;
        }
        // This comes after every check, so that a refused request makes no group.
        let created = &self.notes.created_groups;
        if let Some(group) = missing_groups.into_iter().find(|dn| !created.contains(dn)) {
            return Ok(Decision::CreateGroupFirst(group));
        }

        // The last write of a revival shows the entry, and a retry after it only gets 409. So its
        // groups have to follow a move before that write.
        if plan.undo_only_if.is_some() {
            let reveal = plan.steps.pop();
            plan.steps.extend(repair);
            plan.steps.extend(reveal);
            plan.steps.extend(closing_steps);
        } else {
            plan.steps.extend(closing_steps);
            plan.steps.extend(repair);
        }

        let (takes, counter_rollback) = reservations
            .into_iter()
            .map(|reservation| (reservation.take, reservation.give_back))
            .unzip();
        Ok(Decision::Write(PlannedWrite {
            reservations: Plan::of(takes),
            plan,
            counter_rollback: Plan::of(counter_rollback),
            summary,
            commit: if writes { commit } else { None },
            removals,
            workaround,
        }))
    }

    /// Every later create would fail without a group that `roles` or `default_groups` names.
    pub(super) async fn refuse_if_named_by_mapping(&mut self, group: &Entry) -> Result<(), Error> {
        let mut types = self.finder.mapping.types.iter();
        if !types.any(|resource_type| resource_type.names_group(&group.dn)) {
            return Ok(());
        }

        // A change of the mapping would not help a protected group.
        protect::refuse_protected(self.finder, self.resource_type, group).await?;
        Err(ScimType::Mutability.error(format!(
            "{} cannot be renamed, moved or deleted, because the mapping names it in `roles` or \
             `default_groups`. Change the mapping first.",
            group.dn
        )))
    }

    /// Refuses a new name that a group already lists. Returns false if that may be about to change.
    async fn check_new_name(&mut self, draft: &Draft<'g>) -> Result<bool, Error> {
        protect::refuse_protected(self.finder, self.resource_type, &draft.entry).await?;

        // Groups outside the scope may have listed the entry's DN all the while it was parked.
        let is_parked = |entry: &Entry| draft.is_in_disabled_container(&entry.dn);
        let is_parking_move = !draft.is_new()
            && draft.entry.dn.rdn() == draft.original.dn.rdn()
            && is_parked(&draft.entry) != is_parked(&draft.original);
        if is_parking_move || draft.write_kind() == WriteKind::Erase {
            return Ok(true);
        }

        let groups = inheritance::groups_listing_new_name(self.finder, draft, &draft.entry).await?;
        if groups.is_empty() {
            return Ok(true);
        }
        if !draft.is_new() && self.earlier.elapsed < OVERLAY_TIMEOUT {
            return Ok(false);
        }

        let groups: Vec<String> = groups.iter().map(Dn::to_string).collect();
        self.notes.warn(format!(
            "The name of {} is still listed by {}.",
            draft.entry.dn,
            groups.join(" and ")
        ));
        Err(ScimType::Uniqueness.error(
            "A group still lists someone else by this name, so it would come with their access. \
             Choose another name, or remove it from the groups that the gateway's log names.",
        ))
    }
}
