//! `serve`: configure, build, announce, wait, drain.

mod signals;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use jiff::Timestamp;
use tokio::sync::Notify;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use super::Failure;
use crate::config::{Config, Files, Snapshot};
use crate::http::{Listener, Role};
use crate::scim::BASE_PATH;
use crate::service::{Service, logging, reload};
use signals::{Signal, Signals};

pub fn run(path: &Path) -> Result<(), Failure> {
    let files = Files::new(path);
    let config = Config::read(&files)?;
    let _log = logging::start(config.log);
    // The usual soft limit of 1,024 is below `limits.connections`. The listener warns if it is ever reached.
    rlimit::increase_nofile_limit(u64::MAX).ok();
    // On two cores that the directory shares, a second worker costs more in handing tasks over than it gains.
    let workers = std::thread::available_parallelism()
        .map_or(1, |cores| cores.get() - 1)
        .max(1);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .enable_all()
        .build();
    let runtime = runtime.map_err(|error| Failure::Run(format!("Cannot start: {error}.")))?;
    let outcome = runtime.block_on(serve(path, config, files.snapshot()));
    // A lookup of a directory's name may still hang in a thread, and nothing waits for its answer.
    runtime.shutdown_background();
    outcome
}

async fn serve(path: &Path, config: Config, files: Snapshot) -> Result<(), Failure> {
    let mut signals =
        Signals::new().map_err(|error| Failure::Run(format!("Cannot handle signals: {error}.")))?;
    config
        .warnings(Timestamp::now())
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    let scheme = if config.server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let admin = config
        .admin
        .listen
        .map(|address| bind(address, Role::Admin, "admin.listen"))
        .transpose()?;
    let (listener, address) = bind(config.server.listen, Role::Scim, "server.listen")?;
    let has_console = config.admin.has_console();
    let service = Arc::new(
        Service::new(config, reload::Source::new(path, files), address).map_err(Failure::Usage)?,
    );

    let reload_now = Arc::new(Notify::new());
    tokio::spawn(reload::watch(service.clone(), reload_now.clone()));
    if let Some((admin, address)) = admin {
        // It answers probes until the very end.
        tokio::spawn(admin.serve(service.clone(), CancellationToken::new()));
        tracing::info!("probes and metrics are at http://{address}/");
        if has_console {
            tracing::info!("the console is at http://{address}/");
        }
    }
    let connections = tokio::spawn(listener.serve(service.clone(), service.draining.clone()));
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        "listening on {scheme}://{address}{BASE_PATH}"
    );

    obey_until_stop(&mut signals, &service, &reload_now).await;
    tracing::info!("stopping: finishing the requests under way");
    tokio::select! {
        () = drain(&service, connections) => tracing::info!("stopped"),
        () = obey_until_stop(&mut signals, &service, &reload_now) => {
            return Err(Failure::Run(format!("Stopped at once, with {} writes under way.", service.writes.len())));
        }
    }
    Ok(())
}

fn bind(address: SocketAddr, role: Role, key: &str) -> Result<(Listener, SocketAddr), Failure> {
    let bound = Listener::bind(address, role)
        .and_then(|listener| listener.address().map(|real| (listener, real)));
    bound.map_err(|error| {
        Failure::Run(format!(
            "Cannot listen on {address}: {error}. Check `{key}`."
        ))
    })
}

async fn obey_until_stop(signals: &mut Signals, service: &Service, reload_now: &Notify) {
    loop {
        match signals.next().await {
            Signal::Stop => return,
            Signal::Reload => reload_now.notify_one(),
            Signal::ReleaseBrakes => {
                for client in &service.current().config.clients {
                    client
                        .brake
                        .map(|brake| service.brakes.release(client.name(), brake, Instant::now()));
                }
            }
        }
    }
}

/// Writes are waited for past the timeout: each has deadlines of its own, and half a write does harm.
async fn drain(service: &Service, connections: JoinHandle<()>) {
    service.draining.cancel();
    if tokio::time::timeout(service.current().config.server.drain_timeout, connections)
        .await
        .is_err()
    {
        tracing::warn!(
            "connections are still open after `server.drain_timeout`; waiting only for writes"
        );
    }
    service.writes.close();
    service.writes.wait().await;
}
