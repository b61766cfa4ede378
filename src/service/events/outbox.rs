//! The events that wait for each hook, and the writes whose events are not known yet.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use tokio::sync::Notify;

use super::backlog::Backlog;
use super::event::Event;
use super::sender::Sender;
use super::store::{Record, Store};
use super::write::OpenWrite;
use crate::config::Hook;
use crate::gateway::CommitOutcome;
use crate::service::state_dir::StateDir;

/// An event that still fails at this age is dropped, so that its subject's later ones get through.
const MAX_AGE: SignedDuration = SignedDuration::from_hours(7 * 24);
/// How many records are saved in one go after a fault, since writes wait meanwhile.
const MAX_LATE_SAVES: usize = 500;

/// All that waits to be delivered. One for the whole process, kept across reloads.
pub struct Outbox {
    state: Mutex<State>,
    /// Is notified when an attempt may have become due.
    pub(super) changed: Notify,
}

/// One hook at one moment, as the metrics and the console show it.
#[derive(Serialize)]
pub struct HookStatus {
    pub name: String,
    /// `None` for a hook that has been removed while events waited for it.
    pub target: Option<String>,
    pub backlog: usize,
    pub backlog_bytes: usize,
    /// When the oldest event that waits happened.
    pub oldest: Option<Timestamp>,
    #[serde(flatten)]
    pub totals: Totals,
}

/// What has become of a hook's events since the process started.
#[derive(Clone, Default, Serialize)]
pub struct Totals {
    pub delivered: u64,
    pub failures: u64,
    pub dropped: u64,
    /// Why the latest attempt failed. It is cleared when no event waits.
    pub last_error: Option<String>,
}

/// One try at delivering an event.
pub struct Attempt {
    pub sender: Arc<Sender>,
    pub event: Arc<Event>,
    number: u64,
}

#[derive(Default)]
struct State {
    queues: BTreeMap<String, Queue>,
    open_writes: BTreeMap<u64, OpenWrite>,
    /// Those of the open writes whose outcome nobody will report.
    in_doubt: BTreeSet<u64>,
    store: Store,
    last_number: u64,
}

#[derive(Default)]
struct Queue {
    /// `None` while no hook has this name. Its events wait, in case that was a mistake.
    sender: Option<Arc<Sender>>,
    backlog: Backlog,
    totals: Totals,
}

impl Outbox {
    pub fn new(state_dir: Option<Arc<StateDir>>, hooks: &[Arc<Hook>]) -> Self {
        let outbox = Self {
            state: Mutex::new(State {
                store: Store::new(state_dir),
                ..State::default()
            }),
            changed: Notify::new(),
        };
        outbox.configure(hooks);
        outbox
    }

    /// Puts these hooks into force, also for the events that wait, and ends their back-off.
    pub fn configure(&self, hooks: &[Arc<Hook>]) {
        let mut state = self.state();
        let now = Instant::now();
        for queue in state.queues.values_mut() {
            queue.sender = None;
        }
        for hook in hooks {
            let queue = state.queues.entry(hook.name.clone()).or_default();
            queue.sender = Some(Arc::new(Sender::new(hook.clone())));
            queue.backlog.retry_now(now);
        }

        state.sync_with_store();
        self.changed.notify_one();
    }

    pub fn status(&self) -> Vec<HookStatus> {
        let status = |(name, queue): (&String, &Queue)| HookStatus {
            name: name.clone(),
            target: queue.hook().map(|hook| hook.target.describe()),
            backlog: queue.backlog.count(),
            backlog_bytes: queue.backlog.bytes(),
            oldest: queue.backlog.oldest().map(|(_, event)| event.time),
            totals: queue.totals.clone(),
        };
        self.state().queues.iter().map(status).collect()
    }

    /// Why events are not being saved, if they should be.
    pub fn save_error(&self) -> Option<String> {
        self.state().store.error().map(str::to_owned)
    }

    pub(super) fn has_hooks(&self) -> bool {
        self.state().has_hooks()
    }

    /// Whether all that waits would outlast a restart.
    pub(super) fn is_lasting(&self) -> bool {
        self.state().store.is_lasting()
    }

    pub(super) fn publish(&self, event: Event) {
        self.state().publish(event);
        self.changed.notify_one();
    }

    /// Notes a plan that is about to be sent, and returns its number.
    pub(super) fn begin_write(&self, write: OpenWrite) -> u64 {
        let mut state = self.state();

        // The new plan was made from what an earlier one left, so it shows how that one ended.
        for (number, earlier) in state.writes_in_doubt() {
            if earlier.is_for_same_entry(&write) {
                let events = earlier.events_shown_by(write.commit.before.as_ref());
                state.close_write(number, events);
                self.changed.notify_one();
            }
        }

        let number = state.next_number();
        let record = || Record::Write(Box::new(write.clone()));
        state.store.save(number, record);
        state.open_writes.insert(number, write);
        number
    }

    pub(super) fn end_write(&self, number: u64, outcome: CommitOutcome) {
        let mut state = self.state();
        let Some(write) = state.open_writes.get_mut(&number) else {
            return;
        };

        match outcome {
            CommitOutcome::Done(id) => {
                if let Some(id) = id {
                    write.commit.after.names.id = Some(id.to_string());
                }
                let events = write.events();
                state.close_write(number, events);
                self.changed.notify_one();
            }
            CommitOutcome::Refused => state.close_write(number, Vec::new()),
            CommitOutcome::InDoubt => {
                state.in_doubt.insert(number);
            }
        }
    }

    pub(super) fn writes_in_doubt(&self) -> Vec<(u64, OpenWrite)> {
        self.state().writes_in_doubt()
    }

    /// Publishes the events of a write that was in doubt, unless a later write has done so.
    pub(super) fn settle(&self, number: u64, events: Vec<Event>) {
        self.state().close_write(number, events);
        self.changed.notify_one();
    }

    /// Starts every attempt that is due. Returns them, and when the next one will be.
    pub(super) fn start_attempts(&self) -> (Vec<Attempt>, Option<Instant>) {
        let mut state = self.state();
        let now = Instant::now();

        let mut attempts = Vec::new();
        for queue in state.queues.values_mut() {
            let Some(sender) = &queue.sender else {
                continue;
            };
            while let Some((number, event)) =
                queue.backlog.start_attempt(sender.max_attempts(), now)
            {
                attempts.push(Attempt {
                    sender: sender.clone(),
                    event,
                    number,
                });
            }
        }
        (attempts, state.next_due())
    }

    pub(super) fn end_attempt(&self, attempt: &Attempt, outcome: Result<(), String>) {
        let Attempt { event, number, .. } = attempt;
        let hook = &attempt.sender.hook.name;
        let state = &mut *self.state();
        let Some(queue) = state.queues.get_mut(hook) else {
            return;
        };

        let now = Instant::now();
        queue
            .backlog
            .end_attempt(&event.subject, outcome.is_ok(), now);
        match outcome {
            Ok(()) => {
                queue.totals.delivered += 1;
                queue.remove(*number, &mut state.store);
            }
            Err(reason) => {
                tracing::warn!(
                    hook,
                    event = event.id,
                    ?reason,
                    "an event was not delivered"
                );
                queue.totals.failures += 1;
                queue.totals.last_error = Some(reason);
                if is_too_old(event) {
                    queue.give_up(hook, *number, "it is a week old", &mut state.store);
                }
            }
        }
        self.changed.notify_one();
    }

    /// Whether an attempt is under way or due.
    pub(super) fn is_busy(&self) -> bool {
        let state = self.state();
        state
            .queues
            .values()
            .any(|queue| queue.backlog.is_sending())
            || state.next_due().is_some_and(|due| due <= Instant::now())
    }

    /// Catches up after a fault of `state_dir`, and forgets the hooks that were removed.
    pub(super) fn tidy(&self) {
        let state = &mut *self.state();
        state.sync_with_store();

        state.queues.retain(|hook, queue| {
            while queue.sender.is_none()
                && let Some((number, event)) = queue.backlog.oldest()
                && is_too_old(event)
            {
                queue.give_up(hook, number, "its hook is gone", &mut state.store);
            }
            queue.sender.is_some() || queue.backlog.count() > 0 || queue.backlog.is_sending()
        });
        self.changed.notify_one();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn has_hooks(&self) -> bool {
        self.queues.values().any(|queue| queue.sender.is_some())
    }

    fn next_due(&self) -> Option<Instant> {
        let due = |queue: &Queue| {
            queue
                .backlog
                .next_due(queue.sender.as_ref()?.max_attempts())
        };
        self.queues.values().filter_map(due).min()
    }

    /// Numbers follow the clock, so that they come after those of records that are not read yet.
    fn next_number(&mut self) -> u64 {
        let now = Timestamp::now().as_microsecond().unsigned_abs();
        self.last_number = self.last_number.saturating_add(1).max(now);
        self.last_number
    }

    fn writes_in_doubt(&self) -> Vec<(u64, OpenWrite)> {
        let write = |number: &u64| Some((*number, self.open_writes.get(number)?.clone()));
        self.in_doubt.iter().filter_map(write).collect()
    }

    /// The write's record goes last, so that a kill in between repeats events and loses none.
    fn close_write(&mut self, number: u64, events: Vec<Event>) {
        if self.open_writes.remove(&number).is_none() {
            return;
        }
        self.in_doubt.remove(&number);
        for event in events {
            self.publish(event);
        }
        self.store.remove(number);
    }

    fn publish(&mut self, event: Event) {
        let event = Arc::new(event);
        let hooks = self.queues.values().filter_map(Queue::hook);
        let hooks: Vec<Arc<Hook>> = hooks
            .filter(|hook| hook.wants(&event.event_type))
            .cloned()
            .collect();

        for hook in hooks {
            let number = self.next_number();
            self.store.save(number, || delivery(&hook.name, &event));
            let queue = self.queues.entry(hook.name.clone()).or_default();
            queue.backlog.push(number, event.clone(), Instant::now());

            // The oldest make room, since the newest tell how things are now.
            while queue.backlog.bytes() > hook.backlog_size
                && let Some((oldest, _)) = queue.backlog.oldest()
                && oldest != number
            {
                let reason = "the backlog is over `backlog_size`";
                queue.give_up(&hook.name, oldest, reason, &mut self.store);
            }
        }
    }

    /// Takes up what an earlier process left, and saves what could not be saved so far.
    fn sync_with_store(&mut self) {
        if !self.has_hooks() {
            return;
        }

        let now = Instant::now();
        for (number, record) in self.store.open() {
            self.last_number = self.last_number.max(number);
            match record {
                Record::Delivery { hook, event } => {
                    let queue = self.queues.entry(hook).or_default();
                    queue.backlog.push(number, Arc::new(event), now);
                }
                Record::Write(write) => {
                    self.open_writes.insert(number, *write);
                    self.in_doubt.insert(number);
                }
            }
        }

        for _ in 0..MAX_LATE_SAVES {
            let Some(number) = self.store.first_unsaved() else {
                break;
            };
            let is_saved = self
                .record(number)
                .is_some_and(|record| self.store.save(number, || record));
            if !is_saved {
                break;
            }
        }
    }

    fn record(&self, number: u64) -> Option<Record> {
        if let Some(write) = self.open_writes.get(&number) {
            return Some(Record::Write(Box::new(write.clone())));
        }
        let mut queues = self.queues.iter();
        queues.find_map(|(hook, queue)| Some(delivery(hook, queue.backlog.get(number)?)))
    }
}

impl Queue {
    fn hook(&self) -> Option<&Arc<Hook>> {
        Some(&self.sender.as_ref()?.hook)
    }

    fn remove(&mut self, number: u64, store: &mut Store) -> Option<Arc<Event>> {
        let event = self.backlog.remove(number, Instant::now());
        store.remove(number);
        if self.backlog.count() == 0 {
            self.totals.last_error = None;
        }
        event
    }

    /// The log gets the whole event, so that an administrator can still act on it.
    fn give_up(&mut self, hook: &str, number: u64, reason: &str, store: &mut Store) {
        if let Some(event) = self.remove(number, store) {
            self.totals.dropped += 1;
            tracing::error!(hook, event = %event.body, "dropped an event, because {reason}");
        }
    }
}

fn delivery(hook: &str, event: &Event) -> Record {
    Record::Delivery {
        hook: hook.to_owned(),
        event: event.clone(),
    }
}

fn is_too_old(event: &Event) -> bool {
    Timestamp::now().duration_since(event.time) > MAX_AGE
}
