//! Takes the selected writes back, newest first.

use std::collections::HashSet;

use uuid::Uuid;

use super::history::{History, PastWrite};
use super::net_effect::{EntryEffect, NetChange};
use super::outcome::{EntryOutcome, Outcome, Status, WriteOutcome};
use super::recorder::Recorder;
use super::timeline::{EntryKey, Timeline};
use crate::gateway::{Part, PastChange, Reversal, Session, Verdict, WriteRecord};
use crate::ldap::{AttributeName, Bytes};
use crate::scim::{Error, ErrorKind};
use crate::service::audit::Undoes;

/// One run, live or simulated.
pub struct Run<'a, 'g> {
    session: Session<'g>,
    recorder: &'a Recorder,
    timeline: Timeline<'g>,
    /// `None` selects the changes of every entry.
    users: Option<HashSet<EntryKey>>,
    /// What a newer change that stays in force has touched. Older changes to it stay too.
    blocked: HashSet<(EntryKey, Aspect)>,
    /// The accounts that a newer request, which is not taken back, has asked to disable.
    disabled_again: HashSet<EntryKey>,
    /// The groups, each with a member that such a request has asked to remove.
    removed_again: HashSet<(EntryKey, Uuid)>,
    /// The entries whose password a write has set that is taken back.
    explained_passwords: HashSet<EntryKey>,
    /// The entries that this run has removed, whose losses do not matter.
    removed: HashSet<EntryKey>,
    /// The entry behind each [`EntryOutcome`], in their order.
    reported: Vec<EntryKey>,
}

/// What a change is about, within its entry.
#[derive(PartialEq, Eq, Hash)]
enum Aspect {
    Existence,
    Name,
    Container,
    Classes,
    Values(AttributeName, Bytes),
    Member(AttributeName, EntryKey),
}

/// What has been done about one write so far.
#[derive(Default)]
struct Progress {
    record: WriteRecord,
    /// The tags of the changes that no later run is to look at.
    closed: HashSet<String>,
    error: Option<Error>,
}

impl<'a, 'g> Run<'a, 'g> {
    pub async fn execute(
        session: Session<'g>,
        recorder: &'a Recorder,
        history: History<'g>,
        is_for_user: bool,
        outcome: &mut Outcome,
    ) {
        let users = history
            .users
            .iter()
            .map(|user| history.timeline.root(*user))
            .collect();
        let mut run = Self {
            session,
            recorder,
            users: is_for_user.then_some(users),
            timeline: history.timeline,
            blocked: HashSet::new(),
            disabled_again: HashSet::new(),
            removed_again: HashSet::new(),
            explained_passwords: HashSet::new(),
            removed: HashSet::new(),
            reported: Vec::new(),
        };

        for write in history.writes.iter().rev() {
            run.note_passwords(write);
            if !run.selects(write) {
                run.block_open_changes(write);
                run.keep_access_taken(write);
            } else if write.remaining.as_ref().is_some_and(HashSet::is_empty) {
                outcome.summary.undone_earlier += 1;
            } else if outcome.stopped.is_some() {
                outcome.summary.not_reached += 1;
            } else {
                run.undo_write(write, outcome).await;
            }
        }
        run.drop_losses_of_removed(outcome);
    }

    async fn undo_write(&mut self, write: &PastWrite, outcome: &mut Outcome) {
        let changes = write.effects.iter().flat_map(|effect| &effect.changes);
        let mut open: Vec<String> = changes
            .map(|change| change.tag.clone())
            .filter(|tag| write.is_open(tag))
            .collect();
        let undoes = Undoes {
            request_id: write.request_id.clone(),
            write: write.tag.clone(),
            id: write.id,
            remaining: open.clone(),
        };
        self.recorder.begin(undoes, write.resource.clone());

        let mut progress = Progress::default();
        let mut entries = Vec::new();
        for effect in &write.effects {
            entries.push(self.undo_effect(write, effect, &mut progress).await);
            self.reported.push(effect.entry);
        }
        outcome.writes.push(WriteOutcome {
            time: write.time,
            request_id: write.request_id.clone(),
            client: write.client.clone(),
            summary: write.summary.clone(),
            status: Status::LeftAlone,
            entries,
        });
        if let Some(error) = progress.outage() {
            outcome.stopped = Some(format!("{} Run the command again.", error.detail));
        }

        let journal = &progress.record.journal;
        if progress.closed.is_empty() && journal.done.is_empty() && journal.failed.is_empty() {
            return;
        }
        open.retain(|tag| !progress.closed.contains(tag));
        progress.record.summary.name = write.name.clone().unwrap_or_default();
        match self.recorder.finish(
            &progress.record,
            &write.summary,
            open,
            progress.error.as_ref(),
        ) {
            Ok(line) => drop(self.timeline.observe(&line)),
            Err(reason) => outcome.stopped = Some(format!("{reason}.")),
        }
    }

    async fn undo_effect(
        &mut self,
        write: &PastWrite,
        effect: &EntryEffect,
        progress: &mut Progress,
    ) -> EntryOutcome {
        let mut report = EntryOutcome {
            dn: self.timeline.identity(effect.entry).name.to_string(),
            ..EntryOutcome::default()
        };
        if self.is_wanted_entry(write, effect) {
            let doubt = if write.is_in_doubt {
                " The write may not have got that far."
            } else {
                ""
            };
            report
                .cannot_come_back
                .extend(effect.losses.iter().map(|loss| format!("{loss}{doubt}")));
        }

        let mut changes = Vec::new();
        let mut later_changes = Vec::new();
        for change in effect
            .changes
            .iter()
            .filter(|change| write.is_open(&change.tag))
        {
            if !self.is_wanted(write, effect, change) {
                self.block(effect, change);
            } else if has_to_wait(effect, change) {
                later_changes.push(change);
            } else {
                changes.push(change);
            }
        }

        for batch in [changes, later_changes] {
            let verdicts = self
                .revert_as_far_as_possible(write, effect, &batch, progress)
                .await;
            for (change, verdict) in batch.into_iter().zip(verdicts) {
                self.note(write, effect, change, verdict, progress, &mut report);
            }
        }
        report
    }

    /// Tries the changes together, and after a refusal one by one, so that a name that is taken
    /// does not keep an account enabled.
    async fn revert_as_far_as_possible(
        &mut self,
        write: &PastWrite,
        effect: &EntryEffect,
        changes: &[&NetChange],
        progress: &mut Progress,
    ) -> Vec<Verdict> {
        let error = match self.revert(write, effect, changes, progress).await {
            Ok(verdicts) => return verdicts,
            Err(error) => error,
        };
        let is_deleted = changes
            .iter()
            .any(|change| matches!(change.change, PastChange::Deleted { .. }));
        if changes.len() == 1
            || is_deleted
            || matches!(error.kind, ErrorKind::Forbidden | ErrorKind::Unavailable)
        {
            return vec![Verdict::LeftAlone(error.detail); changes.len()];
        }

        let mut verdicts = Vec::new();
        for change in changes {
            match self.revert(write, effect, &[change], progress).await {
                Ok(verdict) => verdicts.extend(verdict),
                Err(error) => verdicts.push(Verdict::LeftAlone(error.detail)),
            }
        }
        verdicts
    }

    async fn revert(
        &mut self,
        write: &PastWrite,
        effect: &EntryEffect,
        changes: &[&NetChange],
        progress: &mut Progress,
    ) -> Result<Vec<Verdict>, Error> {
        let Some(first) = changes.first() else {
            return Ok(Vec::new());
        };
        if let Some(error) = progress.outage() {
            return Err(error.clone());
        }

        let part = |change: &&NetChange| Part {
            change: change.change.map(|entry| self.timeline.identity(*entry)),
            is_blocked: self.is_blocked(effect, change),
        };
        let parts: Vec<Part> = changes.iter().map(part).collect();
        let is_subject = self.is_subject(write, effect.entry);
        let is_delete = |change: &NetChange| matches!(change.change, PastChange::Deleted { .. });
        let root = self.timeline.root(effect.entry);
        let reversal = Reversal {
            entry: &self.timeline.identity(effect.entry),
            parts: &parts,
            time: write.time,
            is_subject: is_subject && !matches!(first.change, PastChange::Extended(_)),
            follows_delete: write
                .effects
                .iter()
                .any(|other| other.changes.first().is_some_and(is_delete)),
            is_in_doubt: write.is_in_doubt,
            is_disabled_again: self.disabled_again.contains(&root),
            is_password_explained: self.explained_passwords.contains(&root),
        };
        let result = self.session.revert(&reversal).await;

        let mut record = self.session.take_write_record();
        progress
            .record
            .journal
            .done
            .extend(record.previewed.unwrap_or(record.journal.done));
        progress
            .record
            .journal
            .failed
            .append(&mut record.journal.failed);
        if is_subject && record.dn.is_some() {
            progress.record.id = record.id;
            progress.record.dn = record.dn;
        }
        progress.record.summary.append(&record.summary);

        // The steps of this line are not in the timeline yet, and its later entries name this one.
        if result.is_ok()
            && is_delete(first)
            && let (Some(dn), Some(id)) = (&progress.record.dn, progress.record.id)
        {
            self.timeline.replace(effect.entry, dn, id);
        }
        result.inspect_err(|error| progress.error = Some(error.clone()))
    }

    fn note(
        &mut self,
        write: &PastWrite,
        effect: &EntryEffect,
        change: &NetChange,
        verdict: Verdict,
        progress: &mut Progress,
        report: &mut EntryOutcome,
    ) {
        match verdict {
            Verdict::Reverted(action) => {
                progress.closed.insert(change.tag.clone());
                report.reversed.push(action);
                if matches!(change.change, PastChange::Created(_)) {
                    self.removed.insert(effect.entry);
                }
            }
            // The change never took effect, or an interrupted run has taken it back.
            Verdict::AlreadyBack if write.is_in_doubt => {
                progress.closed.insert(change.tag.clone());
            }
            // Someone else has set it back, and their choice stands against older writes.
            Verdict::AlreadyBack => self.block(effect, change),
            Verdict::LeftAlone(reason) => {
                self.block(effect, change);
                if report.left_alone.last() != Some(&reason) {
                    report.left_alone.push(reason);
                }
            }
        }
    }

    fn selects(&self, write: &PastWrite) -> bool {
        let is_concerned = |effect: &EntryEffect| {
            self.is_wanted_entry(write, effect)
                || effect
                    .changes
                    .iter()
                    .any(|change| self.is_wanted(write, effect, change))
        };
        write.is_selected && write.effects.iter().any(is_concerned)
    }

    fn is_wanted_entry(&self, write: &PastWrite, effect: &EntryEffect) -> bool {
        self.is_user(effect.entry) || write.subject.is_some_and(|subject| self.is_user(subject))
    }

    fn is_wanted(&self, write: &PastWrite, effect: &EntryEffect, change: &NetChange) -> bool {
        self.is_wanted_entry(write, effect)
            || matches!(change.change, PastChange::Member { member, .. } if self.is_user(member))
    }

    fn is_user(&self, entry: EntryKey) -> bool {
        let root = self.timeline.root(entry);
        self.users
            .as_ref()
            .is_none_or(|users| users.iter().any(|user| self.timeline.root(*user) == root))
    }

    fn is_subject(&self, write: &PastWrite, entry: EntryKey) -> bool {
        write
            .subject
            .is_some_and(|subject| self.timeline.root(subject) == self.timeline.root(entry))
    }

    fn block_open_changes(&mut self, write: &PastWrite) {
        // The directory itself shows whether such a write took effect.
        if write.is_in_doubt {
            return;
        }
        for effect in &write.effects {
            for change in effect
                .changes
                .iter()
                .filter(|change| write.is_open(&change.tag))
            {
                self.block(effect, change);
            }
        }
    }

    /// A request that repeats a disable or a removal changes nothing, yet its client relies on it.
    fn keep_access_taken(&mut self, write: &PastWrite) {
        let Some(subject) = write.subject else { return };
        if write.remaining.is_some() {
            return;
        }

        let subject = self.timeline.root(subject);
        if write.asked_to_disable {
            self.disabled_again.insert(subject);
        }
        let members = write.asked_to_remove.iter();
        self.removed_again
            .extend(members.map(|member| (subject, *member)));
    }

    fn note_passwords(&mut self, write: &PastWrite) {
        if self.selects(write) || write.remaining.is_some() {
            for effect in write.effects.iter().filter(|effect| effect.sets_password) {
                self.explained_passwords
                    .insert(self.timeline.root(effect.entry));
            }
        }
    }

    fn is_blocked(&self, effect: &EntryEffect, change: &NetChange) -> bool {
        if let PastChange::Member {
            member,
            was_added: false,
            ..
        } = change.change
            && let Some(id) = self.timeline.identity(member).id
            && self
                .removed_again
                .contains(&(self.timeline.root(effect.entry), id))
        {
            return true;
        }
        self.blocked.contains(&self.key_of(effect, change))
    }

    fn block(&mut self, effect: &EntryEffect, change: &NetChange) {
        self.blocked.insert(self.key_of(effect, change));
    }

    fn key_of(&self, effect: &EntryEffect, change: &NetChange) -> (EntryKey, Aspect) {
        let aspect = match &change.change {
            PastChange::Created(_) | PastChange::Deleted { .. } => Aspect::Existence,
            PastChange::Renamed { .. } => Aspect::Name,
            PastChange::Moved { .. } => Aspect::Container,
            PastChange::Extended(_) => Aspect::Classes,
            PastChange::Values(values) => {
                Aspect::Values(values.attribute.clone(), values.slot.clone())
            }
            PastChange::Link { attribute, .. } => Aspect::Values(attribute.clone(), Bytes::new()),
            PastChange::Member {
                attribute, member, ..
            } => Aspect::Member(attribute.clone(), self.timeline.root(*member)),
        };
        (self.timeline.root(effect.entry), aspect)
    }

    fn drop_losses_of_removed(&self, outcome: &mut Outcome) {
        let removed: HashSet<EntryKey> = self
            .removed
            .iter()
            .map(|entry| self.timeline.root(*entry))
            .collect();
        let mut reported = self.reported.iter();
        for write in &mut outcome.writes {
            for (report, entry) in write.entries.iter_mut().zip(&mut reported) {
                if removed.contains(&self.timeline.root(*entry))
                    && !report.cannot_come_back.is_empty()
                {
                    report.cannot_come_back.clear();
                    if report.reversed.is_empty() {
                        report
                            .reversed
                            .push("Its password goes with the entry.".to_owned());
                    }
                }
            }
            write.entries.retain(|entry| {
                entry.reversed.len() + entry.left_alone.len() + entry.cannot_come_back.len() > 0
            });
        }
    }
}

impl Progress {
    /// The error after which nothing more is tried, because older writes depend on this one.
    fn outage(&self) -> Option<&Error> {
        self.error
            .as_ref()
            .filter(|error| error.kind == ErrorKind::Unavailable)
    }
}

/// A class can go only after the attributes that need it, and a deleted entry can name itself only
/// once it is back.
fn has_to_wait(effect: &EntryEffect, change: &NetChange) -> bool {
    let first = effect.changes.first().map(|first| &first.change);
    let is_deleted = matches!(first, Some(PastChange::Deleted { .. }));
    match &change.change {
        PastChange::Extended(_) => true,
        PastChange::Member { member, .. } => is_deleted && *member == effect.entry,
        PastChange::Link { before, .. } => is_deleted && before.contains(&effect.entry),
        _ => false,
    }
}
