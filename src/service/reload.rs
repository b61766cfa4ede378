//! Puts a changed configuration into force, or reports its mistakes and keeps the old one.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::Notify;

use super::{Service, logging};
use crate::config::{Config, Files, Snapshot};

const POLL_INTERVAL: Duration = Duration::from_millis(400);
/// How long changed files must stay the same. Half of a file can be valid TOML.
const SETTLE_TIME: Duration = Duration::from_millis(100);

/// Reloads when one of the files changes, and when `requests` is notified.
pub async fn watch(service: Arc<Service>, requests: Arc<Notify>) {
    loop {
        let request = tokio::time::timeout(POLL_INTERVAL, requests.notified()).await;
        let is_requested = request.is_ok();

        let service = service.clone();
        let poll = move || {
            if is_requested || has_changed(&service.source.lock()) {
                // The reload logs its own outcome.
                now(&service).ok();
            }
        };
        tokio::task::spawn_blocking(poll).await.ok();
    }
}

/// Blocks until the files are in force, or returns the reasons why they are not.
pub fn now(service: &Service) -> Result<(), Vec<String>> {
    let mut last_read = service.source.lock();
    let files = Files::new(&service.source.path);
    let outcome = match Config::read(&files) {
        Ok(config) => apply(service, config).map_err(|reason| vec![reason]),
        Err(problems) => Err(problems.iter().map(ToString::to_string).collect()),
    };
    *last_read = files.snapshot();

    report(service, &outcome);
    outcome
}

fn has_changed(last_read: &Snapshot) -> bool {
    let current = last_read.retake();
    if current == *last_read {
        return false;
    }
    std::thread::sleep(SETTLE_TIME);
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
