//! What the administrator sees of the invitations that wait to be mailed, and of those that failed.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use tokio::sync::Semaphore;
use uuid::Uuid;

/// Mail servers allow one sender only a few connections.
const MAX_CONNECTIONS: usize = 2;
const MAX_WAITING: i64 = 20_000;
const MAX_SHOWN_FAILURES: usize = 10;

/// The state of this process's mail.
pub struct MailQueue {
    pub(super) connections: Semaphore,
    waiting: Gauge,
    sent: Counter,
    failed: Counter,
    troubles: Mutex<Troubles>,
}

#[derive(Default)]
struct Troubles {
    /// Why the last attempt that will be repeated failed.
    delay: Option<String>,
    /// The latest accounts that got no mail, each with a sentence that says so.
    failures: VecDeque<(Uuid, String)>,
    older_failures: usize,
}

impl Default for MailQueue {
    fn default() -> Self {
        Self {
            connections: Semaphore::new(MAX_CONNECTIONS),
            waiting: Gauge::default(),
            sent: Counter::default(),
            failed: Counter::default(),
            troubles: Mutex::default(),
        }
    }
}

impl MailQueue {
    /// What the console shows on its first page.
    pub fn warnings(&self) -> Vec<String> {
        let troubles = self.troubles();
        let mut warnings = Vec::new();
        if let Some(reason) = &troubles.delay {
            let waiting = self.waiting.get();
            warnings.push(format!("Links that wait to be mailed: {waiting}. {reason}"));
        }

        warnings.extend(troubles.failures.iter().map(|(_, text)| text.clone()));
        if troubles.older_failures > 0 {
            warnings.push(format!(
                "Earlier links that were not mailed: {}. The log names their accounts.",
                troubles.older_failures
            ));
        }
        warnings
    }

    /// Stops warning of an account, because an administrator has made it a link.
    pub fn forget_failure(&self, account: Uuid) {
        self.troubles().failures.retain(|(id, _)| *id != account);
    }

    pub fn register(&self, registry: &mut Registry) {
        registry.register(
            "invitations_waiting",
            "Links that wait to be mailed",
            self.waiting.clone(),
        );
        registry.register(
            "invitations_mailed",
            "Links that the mail server took",
            self.sent.clone(),
        );
        registry.register(
            "invitations_failed",
            "Links that were given up unmailed",
            self.failed.clone(),
        );
    }

    /// Counts one more waiting mail until [`Self::leave`], and returns whether there is room for it.
    pub(super) fn enter(&self) -> bool {
        self.waiting.inc() < MAX_WAITING
    }

    pub(super) fn leave(&self) {
        let mut troubles = self.troubles();
        if self.waiting.dec() <= 1 {
            troubles.delay = None;
        }
    }

    pub(super) fn note_delay(&self, reason: String) {
        self.troubles().delay = Some(reason);
    }

    pub(super) fn note_sent(&self) {
        self.sent.inc();
    }

    /// Counts a link that ended while it waited. Its account may need none, so nothing is shown.
    pub(super) fn note_ended(&self) {
        self.failed.inc();
    }

    pub(super) fn note_failure(&self, account: Uuid, text: String) {
        self.failed.inc();

        let mut troubles = self.troubles();
        troubles.failures.push_back((account, text));
        if troubles.failures.len() > MAX_SHOWN_FAILURES {
            troubles.failures.pop_front();
            troubles.older_failures += 1;
        }
    }

    fn troubles(&self) -> MutexGuard<'_, Troubles> {
        self.troubles.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
