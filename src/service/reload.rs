//! Puts a changed configuration into force, or reports its mistakes and keeps the old one.
//!
//! Half of a file can be valid and lack a client's `scopes` or a mapping's `[protect]`. So a change
//! that is noticed by watching the files applies in two steps: its restrictions at once, and the
//! rest when the files have been still for [`STILL_TIME`]. There is no wait when the files are known
//! to be complete: the operator asked for the reload, or a `token` command wrote the change.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{io, thread};

use jiff::Timestamp;
use tokio::runtime::Handle;

use super::config_source::ReloadState;
use super::restriction::restrict;
use super::{Service, logging};
use crate::config::{Config, Files, Snapshot};
use crate::diagnostics::Problem;

const POLL_INTERVAL: Duration = Duration::from_millis(400);
/// How long changed files must stay the same to be read at all. It spares an ordinary save from
/// being reported as a mistake.
const DEBOUNCE_TIME: Duration = Duration::from_millis(100);
/// How long changed files must stay the same to count as completely written.
const STILL_TIME: Duration = Duration::from_secs(3);

/// The thread that reloads when a file changes and on request. It ends when this is dropped.
///
/// It is a thread of its own so that a revocation still applies when the process is too short of
/// memory to start one.
pub struct Watcher {
    requests: mpsc::SyncSender<()>,
}

impl Watcher {
    pub fn start(service: Arc<Service>) -> io::Result<Self> {
        let (requests, receiver) = mpsc::sync_channel(1);
        let runtime = Handle::current();
        let watch = move || {
            let _entered = runtime.enter();
            loop {
                let request = receiver.recv_timeout(POLL_INTERVAL);
                if request == Err(RecvTimeoutError::Disconnected) {
                    return;
                }

                let reload = || {
                    if request.is_ok() {
                        // The reload logs its own outcome.
                        now(&service).ok();
                    } else {
                        poll(&service);
                    }
                };
                // A panic over one file must not end all later reloads.
                catch_unwind(AssertUnwindSafe(reload)).ok();
            }
        };

        thread::Builder::new()
            .name("reload".to_owned())
            .spawn(watch)?;
        Ok(Self { requests })
    }

    /// Asks for a reload that does not wait for the files to be still.
    pub fn request_reload(&self) {
        // The channel is full only while an earlier request is waiting, which serves for both.
        self.requests.try_send(()).ok();
    }
}

/// Blocks until the files are in force, or returns the reasons why they are not.
pub fn now(service: &Service) -> Result<(), Vec<String>> {
    let mut state = service.source.lock();
    let files = Files::new(&service.source.path);
    let loaded = Config::read(&files);
    state.last_read = files.snapshot();
    finish(service, &mut state, loaded)
}

/// Looks at the files once, and takes the step that is due.
fn poll(service: &Service) {
    let mut state = service.source.lock();
    let is_changed = has_changed(&state.last_read);
    let is_due = state
        .waiting_since
        .is_some_and(|since| since.elapsed() >= STILL_TIME);
    if !is_changed && !is_due {
        return;
    }

    // What counts is the contents that were parsed, since the files may have changed once more.
    let files = Files::new(&service.source.path);
    let loaded = Config::read(&files);
    let snapshot = files.snapshot();
    let was_still = !is_changed && snapshot == state.last_read;
    let is_complete = was_still || snapshot.is_sealed_edit_of(&state.applied);
    state.last_read = snapshot;

    match loaded {
        Ok(config) if !is_complete => apply_restrictions(service, &mut state, &config),
        loaded => {
            finish(service, &mut state, loaded).ok();
        }
    }
}

fn apply_restrictions(service: &Service, state: &mut ReloadState, new: &Config) {
    state.waiting_since = Some(Instant::now());

    let restricted = restrict(&service.current().config, &state.removed_clients, new);
    if let Err(reason) = service.activate(restricted.config) {
        tracing::error!("{reason}");
        return;
    }
    state.removed_clients = restricted.removed_clients;
    tracing::info!(
        "the configuration changed; restrictions on clients apply now, and the rest when the files \
         have been still for {STILL_TIME:?}"
    );
}

/// Applies the whole of what `state.last_read` held, or reports why it cannot be applied.
fn finish(
    service: &Service,
    state: &mut ReloadState,
    loaded: Result<Config, Vec<Problem>>,
) -> Result<(), Vec<String>> {
    let outcome = match loaded {
        Ok(config) => apply(service, config).map_err(|reason| vec![reason]),
        Err(problems) => Err(problems.iter().map(ToString::to_string).collect()),
    };

    state.waiting_since = None;
    if outcome.is_ok() {
        state.applied = state.last_read.clone();
        state.removed_clients.clear();
    }
    report(service, &outcome);
    outcome
}

fn has_changed(last_read: &Snapshot) -> bool {
    let current = last_read.retake();
    if current == *last_read {
        return false;
    }
    thread::sleep(DEBOUNCE_TIME);
    current == last_read.retake()
}

fn apply(service: &Service, config: Config) -> Result<(), String> {
    let previous = service.current();
    let old = &previous.config;
    // The file was checked against its own `listen`, which may not be the address in use.
    if config.server.tls.is_some() != old.server.tls.is_some() {
        return Err("Adding or removing `server.tls` needs a restart.".to_owned());
    }

    let next = service.activate(config)?;
    let new = &next.config;
    logging::set_level(new.log.level);

    for (key, has_changed) in [
        ("server.listen", new.server.listen != old.server.listen),
        ("admin.listen", new.admin.listen != old.admin.listen),
        ("state_dir", new.state_dir != old.state_dir),
        ("log.format", new.log.format != old.log.format),
    ] {
        if has_changed {
            tracing::warn!("The change of `{key}` takes effect at the next restart.");
        }
    }
    for warning in new.warnings(Timestamp::now()) {
        tracing::warn!("{warning}");
    }
    Ok(())
}

fn report(service: &Service, outcome: &Result<(), Vec<String>>) {
    service.metrics.note_reload(outcome.is_ok());
    let Err(reasons) = outcome else {
        tracing::info!("reloaded the configuration");
        return;
    };

    for reason in reasons {
        tracing::error!("{reason}");
    }
    tracing::error!(
        "the configuration was not reloaded; the old settings and tokens stay in force"
    );
}
