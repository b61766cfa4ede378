//! Puts a changed configuration into force, or reports it and keeps the old one.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::Notify;

use super::{ActiveConfig, Service, logging};
use crate::config::{Config, Files, Snapshot};

const POLL: Duration = Duration::from_millis(400);
/// Half of a file can be valid TOML that lacks a client's `scopes`, so a change must hold still.
const SETTLE: Duration = Duration::from_millis(100);

/// Where the settings come from.
pub struct Source {
    pub path: PathBuf,
    /// The files as last read, so that a broken one is reported once and its repair is noticed. A
    /// reload holds the lock throughout, or older settings could replace newer ones.
    seen: Mutex<Snapshot>,
}

impl Source {
    pub fn new(path: &Path, seen: Snapshot) -> Self {
        Self {
            path: path.to_owned(),
            seen: Mutex::new(seen),
        }
    }

    fn seen(&self) -> MutexGuard<'_, Snapshot> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Reloads when one of the files changes, and when `asked` is notified.
pub async fn watch(service: Arc<Service>, asked: Arc<Notify>) {
    loop {
        let is_asked = tokio::time::timeout(POLL, asked.notified()).await.is_ok();
        let service = service.clone();
        let look = move || {
            let is_due = is_asked || has_changed(&service.source.seen());
            is_due.then(|| now(&service))
        };
        // `now` has logged its outcome.
        tokio::task::spawn_blocking(look).await.ok();
    }
}

fn has_changed(seen: &Snapshot) -> bool {
    let now = seen.retake();
    now != *seen && {
        std::thread::sleep(SETTLE);
        now == seen.retake()
    }
}

/// Blocks until the files are in force, or returns why they are not.
pub fn now(service: &Service) -> Result<(), Vec<String>> {
    let (mut seen, files) = (service.source.seen(), Files::new(&service.source.path));
    let outcome = match Config::read(&files) {
        Ok(config) => apply(service, config).map_err(|reason| vec![reason]),
        Err(problems) => Err(problems.iter().map(ToString::to_string).collect()),
    };
    service.metrics.note_reload(outcome.is_ok());
    match &outcome {
        Ok(()) => tracing::info!("reloaded the configuration"),
        Err(reasons) => {
            reasons
                .iter()
                .for_each(|reason| tracing::error!("{reason}"));
            tracing::error!(
                "the configuration was not reloaded; the old settings and tokens stay in force"
            );
        }
    }
    *seen = files.snapshot();
    outcome
}

fn apply(service: &Service, config: Config) -> Result<(), String> {
    let current = service.current();
    let old = &current.config;
    // The file was checked against its own `listen`, which may not be the address in use.
    if config.server.tls.is_some() != old.server.tls.is_some() {
        return Err("Adding or removing `server.tls` needs a restart.".to_owned());
    }
    let fixed = [
        ("server.listen", config.server.listen != old.server.listen),
        ("admin.listen", config.admin.listen != old.admin.listen),
        ("log.format", config.log.format != old.log.format),
    ];
    let next = Arc::new(ActiveConfig::new(
        config,
        &service.coordination,
        Some(&current),
    )?);
    service.active_config.store(next.clone());
    logging::set_level(next.config.log.level);
    for (key, _) in fixed.iter().filter(|(_, has_changed)| *has_changed) {
        tracing::warn!("The change of `{key}` takes effect at the next restart.");
    }
    next.config
        .warnings(Timestamp::now())
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    Ok(())
}
