//! The events that wait for one hook, and which of them is due. Time is an argument.
//!
//! Each subject has a lane, of which only the first event is tried. So an event that keeps failing
//! holds up the later ones of its subject, and no others.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::event::Event;

const FIRST_DELAY: Duration = Duration::from_secs(1);
const MAX_DELAY: Duration = Duration::from_mins(5);
/// After this many failures in a row the receiver counts as down, and gets one attempt in each
/// [`FIRST_DELAY`], however many events wait.
const FAILURES_UNTIL_DOWN: u32 = 10;

/// A queue of events. Their numbers rise with time.
#[derive(Default)]
pub struct Backlog {
    events: BTreeMap<u64, Arc<Event>>,
    bytes: usize,
    lanes: HashMap<String, Lane>,
    /// The lanes that have no attempt under way, by when their turn is.
    schedule: BTreeMap<Turn, String>,
    attempts_under_way: usize,
    failures_in_a_row: u32,
    last_start: Option<Instant>,
}

/// When a lane is due, and the number of an event in it, which makes the turn unique.
type Turn = (Instant, u64);

#[derive(Default)]
struct Lane {
    numbers: BTreeSet<u64>,
    failures: u32,
    /// `None` while an attempt is under way.
    turn: Option<Turn>,
}

impl Backlog {
    pub fn push(&mut self, number: u64, event: Arc<Event>, now: Instant) {
        let is_new_lane = !self.lanes.contains_key(&event.subject);
        let lane = self.lanes.entry(event.subject.clone()).or_default();
        lane.numbers.insert(number);
        if is_new_lane {
            self.reschedule(&event.subject, now);
        }

        self.bytes += event.body.len();
        self.events.insert(number, event);
    }

    /// Takes an event out, also one that is being sent.
    pub fn remove(&mut self, number: u64, now: Instant) -> Option<Arc<Event>> {
        let event = self.events.remove(&number)?;
        self.bytes -= event.body.len();

        if let Some(lane) = self.lanes.get_mut(&event.subject) {
            lane.numbers.remove(&number);
            lane.failures = 0;
            if lane.turn.is_some() {
                self.reschedule(&event.subject, now);
            }
        }
        Some(event)
    }

    /// When the next attempt may start, unless it has to wait for one under way.
    pub fn next_due(&self, max_attempts: usize) -> Option<Instant> {
        if self.attempts_under_way >= max_attempts {
            return None;
        }
        let ((due, _), _) = self.schedule.first_key_value()?;
        match self.last_start {
            Some(start) if self.failures_in_a_row >= FAILURES_UNTIL_DOWN => {
                Some((*due).max(start + FIRST_DELAY))
            }
            _ => Some(*due),
        }
    }

    /// Starts the attempt that is due, if one is. [`Self::end_attempt`] has to follow.
    pub fn start_attempt(
        &mut self,
        max_attempts: usize,
        now: Instant,
    ) -> Option<(u64, Arc<Event>)> {
        if self.next_due(max_attempts)? > now {
            return None;
        }
        let (_, subject) = self.schedule.pop_first()?;
        let lane = self.lanes.get_mut(&subject)?;
        let number = *lane.numbers.first()?;
        let event = self.events.get(&number)?.clone();

        lane.turn = None;
        self.attempts_under_way += 1;
        self.last_start = Some(now);
        Some((number, event))
    }

    /// Gives the subject its next turn. The caller removes an event that was delivered.
    pub fn end_attempt(&mut self, subject: &str, has_succeeded: bool, now: Instant) {
        self.attempts_under_way -= 1;
        let Some(lane) = self.lanes.get_mut(subject) else {
            return;
        };

        let mut due = now;
        if has_succeeded {
            self.failures_in_a_row = 0;
        } else {
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            due += delay(lane.failures);
            lane.failures = lane.failures.saturating_add(1);
        }
        self.reschedule(subject, due);
    }

    /// Ends all back-off.
    pub fn retry_now(&mut self, now: Instant) {
        self.failures_in_a_row = 0;
        for subject in std::mem::take(&mut self.schedule).into_values() {
            if let Some(lane) = self.lanes.get_mut(&subject) {
                lane.failures = 0;
            }
            self.reschedule(&subject, now);
        }
    }

    pub fn get(&self, number: u64) -> Option<&Arc<Event>> {
        self.events.get(&number)
    }

    pub fn oldest(&self) -> Option<(u64, &Event)> {
        let (number, event) = self.events.first_key_value()?;
        Some((*number, event))
    }

    pub fn count(&self) -> usize {
        self.events.len()
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_sending(&self) -> bool {
        self.attempts_under_way > 0
    }

    /// Sets the lane's turn, or ends a lane that is empty.
    fn reschedule(&mut self, subject: &str, due: Instant) {
        let Some(lane) = self.lanes.get_mut(subject) else {
            return;
        };
        if let Some(turn) = lane.turn.take() {
            self.schedule.remove(&turn);
        }

        if let Some(number) = lane.numbers.first() {
            lane.turn = Some((due, *number));
            self.schedule.insert((due, *number), subject.to_owned());
        } else {
            self.lanes.remove(subject);
        }
    }
}

/// Doubles with each failure. It varies by a tenth, so that retries do not stay in step.
fn delay(earlier_failures: u32) -> Duration {
    let delay = FIRST_DELAY.saturating_mul(2_u32.saturating_pow(earlier_failures));
    delay.min(MAX_DELAY).mul_f64(0.9 + fastrand::f64() / 5.0)
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;

    use super::*;

    fn backlog_of<S: ToString>(subjects: impl IntoIterator<Item = S>, now: Instant) -> Backlog {
        let mut backlog = Backlog::default();
        for (number, subject) in (0..).zip(subjects) {
            let event = Event {
                id: String::new(),
                event_type: String::new(),
                time: Timestamp::UNIX_EPOCH,
                subject: subject.to_string(),
                body: "{}".to_owned(),
            };
            backlog.push(number, Arc::new(event), now);
        }
        backlog
    }

    #[test]
    fn the_delay_doubles_from_a_second_up_to_five_minutes() {
        let mut now = Instant::now();
        let mut backlog = backlog_of(["a", "a"], now);

        for seconds in [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300] {
            assert_eq!(backlog.start_attempt(4, now).unwrap().0, 0);
            assert!(backlog.start_attempt(4, now).is_none());
            backlog.end_attempt("a", false, now);

            let due = backlog.next_due(4).unwrap();
            let ratio = (due - now).as_secs_f64() / f64::from(seconds);
            assert!((0.89..1.11).contains(&ratio), "{seconds}: {ratio}");
            now = due;
        }
    }

    #[test]
    fn a_receiver_that_is_down_gets_one_attempt_a_second() {
        let now = Instant::now();
        let mut backlog = backlog_of(0..1000, now);

        let mut attempts = 0;
        while let Some((_, event)) = backlog.start_attempt(4, now) {
            backlog.end_attempt(&event.subject, false, now);
            attempts += 1;
        }
        assert_eq!(attempts, FAILURES_UNTIL_DOWN);
        assert_eq!(backlog.next_due(4), Some(now + FIRST_DELAY));
    }

    #[test]
    fn dropping_an_event_that_is_being_sent_lets_no_other_overtake_it() {
        let now = Instant::now();
        let mut backlog = backlog_of(["a", "a"], now);

        backlog.start_attempt(4, now).unwrap();
        backlog.remove(0, now).unwrap();
        assert!(backlog.start_attempt(4, now).is_none());

        backlog.end_attempt("a", true, now);
        assert_eq!(backlog.start_attempt(4, now).unwrap().0, 1);
        backlog.end_attempt("a", true, now);
        backlog.remove(1, now).unwrap();
        assert!(backlog.lanes.is_empty() && backlog.schedule.is_empty());
        assert_eq!(backlog.bytes(), 0);
    }
}
