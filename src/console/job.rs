//! Long work that the page starts and then polls, such as a preview.
//!
//! A job has a thread and a runtime of its own, so however long it computes, no SCIM request waits.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use jiff::Timestamp;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use crate::scim::{Error, ErrorKind};

/// Holds the latest job of one kind, and lets only one run at a time.
pub struct Slot<T> {
    /// What the job is called in messages, such as "preview".
    noun: &'static str,
    job: Mutex<Option<Arc<Job<T>>>>,
}

/// Whether the administrator may stop a job. One that writes must reach its end.
#[derive(Clone, Copy, PartialEq)]
pub enum Stopping {
    Allowed,
    Forbidden,
}

/// One run, with its result once it has ended.
pub struct Job<T> {
    /// Tells the job from those before and after it.
    pub id: String,
    pub started: Timestamp,
    /// What the page needs to say which job this is.
    subject: Value,
    done: AtomicUsize,
    total: AtomicUsize,
    stopping: Stopping,
    cancellation: CancellationToken,
    result: OnceLock<Result<T, String>>,
}

impl<T: Send + Sync + 'static> Slot<T> {
    pub const fn new(noun: &'static str) -> Self {
        Self {
            noun,
            job: Mutex::new(None),
        }
    }

    /// Starts a job in place of one that has ended.
    pub fn start(
        &self,
        subject: Value,
        stopping: Stopping,
        work: impl AsyncFnOnce(&Job<T>) -> Result<T, String> + Send + 'static,
    ) -> Result<Arc<Job<T>>, Error> {
        let mut current = self.lock();
        if current.as_ref().is_some_and(|job| job.is_running()) {
            let detail = format!("Another {} is running. Wait for it to end.", self.noun);
            return Err(ErrorKind::Conflict.error(detail));
        }

        let job = Arc::new(Job {
            id: format!("{:016x}", fastrand::u64(..)),
            started: Timestamp::now(),
            subject,
            done: AtomicUsize::new(0),
            total: AtomicUsize::new(0),
            stopping,
            cancellation: CancellationToken::new(),
            result: OnceLock::new(),
        });
        let running = job.clone();
        let thread = std::thread::Builder::new().name(self.noun.to_owned());
        thread.spawn(move || running.run(work)).map_err(|error| {
            ErrorKind::Internal.error(format!("Cannot start the {}: {error}.", self.noun))
        })?;

        *current = Some(job.clone());
        Ok(job)
    }

    pub fn latest(&self) -> Option<Arc<Job<T>>> {
        self.lock().clone()
    }

    /// The job with this id, unless another has taken its place.
    pub fn get(&self, id: &str) -> Result<Arc<Job<T>>, Error> {
        self.latest().filter(|job| job.id == id).ok_or_else(|| {
            let detail = format!("That {} is no longer kept. Start it again.", self.noun);
            ErrorKind::NotFound.error(detail)
        })
    }

    /// Stops the job if it is running, and otherwise forgets its result.
    pub fn discard(&self, id: &str) {
        let mut current = self.lock();
        match &*current {
            Some(job) if job.id != id => {}
            Some(job) if job.is_running() => {
                if job.stopping == Stopping::Allowed {
                    job.cancellation.cancel();
                }
            }
            _ => *current = None,
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Arc<Job<T>>>> {
        self.job.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T> Job<T> {
    pub fn note_progress(&self, done: usize, total: usize) {
        self.done.store(done, Ordering::Relaxed);
        self.total.store(total, Ordering::Relaxed);
    }

    /// The job's state, with what `summarize` says of its result.
    pub fn status(&self, summarize: impl FnOnce(&T) -> Value) -> Value {
        let result = self.result.get();
        json!({
            "id": self.id,
            "started": self.started,
            "subject": self.subject,
            "running": result.is_none(),
            "stoppable": self.stopping == Stopping::Allowed,
            "done": self.done.load(Ordering::Relaxed),
            "total": self.total.load(Ordering::Relaxed),
            "error": result.and_then(|result| result.as_ref().err()),
            "result": result.and_then(|result| result.as_ref().ok()).map(summarize),
        })
    }

    pub fn result(&self) -> Result<&T, Error> {
        match self.result.get() {
            Some(Ok(result)) => Ok(result),
            Some(Err(reason)) => Err(ErrorKind::Conflict.error(reason.clone())),
            None => Err(ErrorKind::Conflict.error("It is still running.")),
        }
    }

    fn is_running(&self) -> bool {
        self.result.get().is_none()
    }

    fn run(&self, work: impl AsyncFnOnce(&Self) -> Result<T, String>) {
        let result = catch_unwind(AssertUnwindSafe(|| {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .map_err(|error| format!("Cannot start: {error}."))?;
            let result = runtime.block_on(self.cancellation.run_until_cancelled(work(self)));
            // Dropping the runtime would wait for a DNS lookup that may still hang in a thread.
            runtime.shutdown_background();
            result.unwrap_or_else(|| Err("It was stopped.".to_owned()))
        }));

        let failed = || Err("The gateway failed. Its log has the reason.".to_owned());
        self.result.set(result.unwrap_or_else(|_| failed())).ok();
    }
}
