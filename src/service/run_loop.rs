//! Carries out the operator's commands until one says to stop, and then drains.
//!
//! Commands arrive on a channel, so signals or a service manager can send them.

use tokio::sync::mpsc;

use super::reload::Watcher;
use super::{Service, events};

/// What an operator can ask of the running gateway.
#[derive(Clone, Copy)]
#[cfg_attr(windows, expect(dead_code, reason = "Windows can only ask to stop"))]
pub enum Command {
    /// Finish the requests under way, and stop. A second `Stop` does not wait for them.
    Stop,
    Reload,
    ReleaseBrakes,
}

/// A second [`Command::Stop`] cut the drain short.
#[derive(Debug, thiserror::Error)]
#[error("Stopped at once, with {unfinished_writes} writes under way.")]
pub struct DrainInterrupted {
    unfinished_writes: usize,
}

/// Runs until the service has stopped. `connections_closed` must complete when
/// [`Service::draining`] has been cancelled and the last SCIM connection has ended.
pub async fn run(
    service: &Service,
    watcher: &Watcher,
    mut commands: mpsc::Receiver<Command>,
    connections_closed: impl Future,
) -> Result<(), DrainInterrupted> {
    tokio::spawn(service.use_tracker.clone().keep_saved());
    handle_until_stop(service, watcher, &mut commands).await;

    tracing::info!("stopping: finishing the requests under way");
    tokio::select! {
        () = drain(service, connections_closed) => {
            tracing::info!("stopped");
            Ok(())
        }
        () = handle_until_stop(service, watcher, &mut commands) => {
            Err(DrainInterrupted { unfinished_writes: service.writes.len() })
        }
    }
}

async fn handle_until_stop(
    service: &Service,
    watcher: &Watcher,
    commands: &mut mpsc::Receiver<Command>,
) {
    while let Some(command) = commands.recv().await {
        match command {
            Command::Stop => return,
            Command::Reload => watcher.request_reload(),
            Command::ReleaseBrakes => release_brakes(service),
        }
    }
    // A sender that goes away has not asked to stop, and must not cut a drain short.
    std::future::pending().await
}

fn release_brakes(service: &Service) {
    for client in &service.current().config.clients {
        if let Some(brake) = client.brake {
            service.brakes.release(client.name(), brake);
        }
    }
}

async fn drain(service: &Service, connections_closed: impl Future) {
    service.draining.cancel();
    let drain_timeout = service.current().config.server.drain_timeout;
    if tokio::time::timeout(drain_timeout, connections_closed)
        .await
        .is_err()
    {
        tracing::warn!(
            "connections are still open after `server.drain_timeout`; waiting only for writes"
        );
    }

    // Writes may outlast the timeout, because half a write does harm and each has its own deadline.
    service.writes.close();
    service.writes.wait().await;
    service.use_tracker.save().await;
    events::tasks::flush(&service.outbox).await;
}
