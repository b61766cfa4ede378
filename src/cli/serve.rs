//! `serve`: loads the configuration, binds the listeners and hands over to the run loop.

mod signals;

use std::io;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use tokio::runtime::{Handle, Runtime};
use tokio_util::sync::CancellationToken;

use super::Failure;
use crate::config::{Config, Files};
use crate::http::{self, Listener, Role};
use crate::scim::BASE_PATH;
use crate::service::{ConfigSource, Service, events, logging, reload, run_loop};

const WORKER_THREADS_VARIABLE: &str = "TOKIO_WORKER_THREADS";

pub fn run(path: &Path) -> Result<(), Failure> {
    let files = Files::new(path);
    let config = Config::read(&files)?;
    let source = ConfigSource::new(path, files.snapshot());
    let _log = logging::start(config.log);

    // The usual soft limit of 1,024 open files is below `limits.connections`. If it cannot be
    // raised, the listener warns when it is reached.
    rlimit::increase_nofile_limit(u64::MAX).ok();

    // The first use of the random generator gathers entropy, which takes long and aborts the process
    // if memory is short. It must not fall to a request.
    aws_lc_rs::rand::fill(&mut [0]).ok();

    let runtime = build_runtime()?;
    let outcome = runtime.block_on(serve(config, source));
    // A DNS lookup may still hang in a thread, and nothing needs its answer.
    runtime.shutdown_background();
    outcome
}

fn build_runtime() -> Result<Runtime, Failure> {
    let workers = worker_threads()?;
    http::start_threads(workers).map_err(cannot_start)?;
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .enable_all()
        .build()
        .map_err(cannot_start)
}

fn cannot_start(error: io::Error) -> Failure {
    Failure::Run(format!("Cannot start: {error}."))
}

/// The variable is read here because tokio would panic on a bad value, and has another default.
fn worker_threads() -> Result<usize, Failure> {
    let text = std::env::var_os(WORKER_THREADS_VARIABLE).unwrap_or_default();
    if text.is_empty() {
        // One core is left free. On two cores that the directory shares, a second worker costs more
        // in handing tasks over than it gains.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        return Ok((cores - 1).max(1));
    }

    match text.to_string_lossy().parse::<NonZeroUsize>() {
        Ok(count) => Ok(count.get()),
        Err(_) => Err(Failure::Usage(format!(
            "{WORKER_THREADS_VARIABLE} is {text:?}. Set it to a whole number above 0, or unset it."
        ))),
    }
}

async fn serve(config: Config, source: ConfigSource) -> Result<(), Failure> {
    let commands = signals::listen()
        .map_err(|error| Failure::Run(format!("Cannot handle signals: {error}.")))?;
    for warning in config.warnings(Timestamp::now()) {
        tracing::warn!("{warning}");
    }

    let admin_listener = match config.admin.listen {
        Some(address) => Some(bind(address, Role::Admin, "admin.listen")?),
        None => None,
    };
    let scim_listener = bind(config.server.listen, Role::Scim, "server.listen")?;
    let service = Service::new(config, source, scim_listener.address()).map_err(Failure::Usage)?;
    let service = Arc::new(service);
    let watcher = reload::Watcher::start(service.clone()).map_err(cannot_start)?;
    events::tasks::start(&service);
    announce(&service, admin_listener.as_ref());

    if let Some(listener) = admin_listener {
        // The admin listener is never stopped, so that it answers probes during the drain.
        tokio::spawn(listener.serve(service.clone(), CancellationToken::new()));
    }
    let connections = tokio::spawn(scim_listener.serve(service.clone(), service.draining.clone()));
    run_loop::run(&service, &watcher, commands, connections)
        .await
        .map_err(|interrupted| Failure::Run(interrupted.to_string()))
}

/// `key` is the setting that `address` comes from.
fn bind(address: SocketAddr, role: Role, key: &str) -> Result<Listener, Failure> {
    Listener::bind(address, role).map_err(|error| {
        Failure::Run(format!(
            "Cannot listen on {address}: {error}. Check `{key}`."
        ))
    })
}

fn announce(service: &Service, admin_listener: Option<&Listener>) {
    let config = &service.current().config;
    if let Some(address) = admin_listener.map(Listener::address) {
        tracing::info!("probes and metrics are at http://{address}/");
        if config.admin.has_console() {
            tracing::info!("the console is at http://{address}/");
        }
    }

    let scheme = if config.server.tls.is_some() {
        "https"
    } else {
        "http"
    };
    let address = service.address;
    tracing::info!(
        version = env!("CARGO_PKG_VERSION"),
        worker_threads = Handle::current().metrics().num_workers(),
        "listening on {scheme}://{address}{BASE_PATH}"
    );
}
