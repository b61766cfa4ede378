//! Chooses the server. Replication lags, so all requests stay on the first one that works, move on
//! in order when it fails, and come back when it has recovered.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use super::backoff::Backoff;
use super::connection::{Connection, OpenError, Unbound};
use super::root_dse::read_server_info;
use super::{Credentials, Error, Refusal, Settings, code};
use crate::ldap::ServerInfo;

/// How often the preferred servers are tried again, in the background.
const FAILBACK_INTERVAL: Duration = Duration::from_secs(5);
const SERVER_INFO_LIFETIME: Duration = Duration::from_secs(300);

/// Opens connections to the server that is in use, and changes server when that one fails.
pub struct Failover {
    pub settings: Settings,
    state: Mutex<State>,
    outages: Notify,
    /// Held during a bind with a password that may be wrong, so that a burst of requests tries it once.
    bind_turn: tokio::sync::Mutex<()>,
    /// Locked while the server is being asked, so that new connections share one answer.
    server_info: tokio::sync::Mutex<Option<CachedServerInfo>>,
}

/// The state of one server, for metrics and the console.
pub struct ServerStatus {
    pub url: String,
    pub is_in_use: bool,
    /// Why the last attempt failed, until one succeeds.
    pub failure: Option<String>,
}

struct State {
    /// The position in `servers` of the one in use.
    current: usize,
    /// Grows when the server changes or a connection is lost. Older connections are then dropped.
    epoch: u64,
    last_failback: Instant,
    /// One element for each endpoint of the settings.
    servers: Vec<ServerState>,
    backoff: Backoff,
}

#[derive(Clone, Default)]
struct ServerState {
    failure: Option<String>,
}

struct CachedServerInfo {
    server: Arc<ServerInfo>,
    epoch: u64,
    read_at: Instant,
}

impl Failover {
    pub fn new(settings: Settings) -> Self {
        let state = State {
            current: 0,
            epoch: 0,
            last_failback: Instant::now(),
            servers: vec![ServerState::default(); settings.endpoints.len()],
            backoff: Backoff::new(settings.endpoints.len()),
        };
        Self {
            settings,
            state: Mutex::new(state),
            outages: Notify::new(),
            bind_turn: tokio::sync::Mutex::default(),
            server_info: tokio::sync::Mutex::default(),
        }
    }

    /// Returns a new connection, and the epoch that it belongs to.
    pub async fn connect(self: &Arc<Self>) -> Result<(Connection, u64), Error> {
        let Some((position, mut connection)) = self.open_any().await else {
            self.outages.notify_waiters();
            return Err(self.outage());
        };

        let epoch = self.move_to(position);
        connection.server = self
            .server_info(&mut connection, epoch)
            .await
            .map_err(Error::Unreachable)?;
        Ok((connection, epoch))
    }

    /// Waits until an attempt to connect has found no server.
    pub async fn next_outage(&self) -> Error {
        self.outages.notified().await;
        self.outage()
    }

    /// Whether a connection of that epoch may be used again. Also starts a failback if one is due.
    pub fn is_current(self: &Arc<Self>, epoch: u64) -> bool {
        let mut state = self.state();
        if state.current > 0 && state.last_failback.elapsed() > FAILBACK_INTERVAL {
            state.last_failback = Instant::now();
            tokio::spawn(self.clone().fail_back(state.current));
        }
        state.epoch == epoch
    }

    /// Retires all connections of that epoch, since the idle ones may be as dead as a lost one.
    pub fn distrust(&self, epoch: u64) {
        let mut state = self.state();
        state.epoch = state.epoch.max(epoch + 1);
    }

    /// Ends the pauses after a wrong password.
    pub fn allow_binds(&self) {
        self.state().backoff.end_pauses();
    }

    pub fn status(&self) -> Vec<ServerStatus> {
        let state = self.state();
        let servers = self.settings.endpoints.iter().zip(&state.servers);
        servers
            .enumerate()
            .map(|(position, (endpoint, server))| ServerStatus {
                url: endpoint.to_string(),
                is_in_use: position == state.current,
                failure: server.failure.clone(),
            })
            .collect()
    }

    fn outage(&self) -> Error {
        let mut failures = Vec::new();
        for server in self.status() {
            if let Some(failure) = server.failure {
                failures.push(format!("{}: {failure}", server.url));
            }
        }
        Error::Unreachable(failures.join("; "))
    }

    /// Moves to the first server before `current` that works again.
    async fn fail_back(self: Arc<Self>, current: usize) {
        if let Some((position, _)) = self.open_first(0..current).await {
            self.move_to(position);
        }
    }

    /// Connects to the server in use, or else to the first other one that works.
    async fn open_any(self: &Arc<Self>) -> Option<(usize, Connection)> {
        let current = self.state().current;
        if let Some(connection) = self.open(current).await {
            return Some((current, connection));
        }

        let others = (0..self.settings.endpoints.len()).filter(|position| *position != current);
        self.open_first(others).await
    }

    /// Dials all of these servers at once, so that many silent ones take no longer than one.
    async fn open_first(
        self: &Arc<Self>,
        positions: impl Iterator<Item = usize>,
    ) -> Option<(usize, Connection)> {
        let mut attempts = Vec::new();
        for position in positions {
            let failover = self.clone();
            let attempt = tokio::spawn(async move { failover.open(position).await });
            attempts.push((position, AbortOnDropHandle::new(attempt)));
        }

        for (position, attempt) in attempts {
            if let Ok(Some(connection)) = attempt.await {
                return Some((position, connection));
            }
        }
        None
    }

    /// Connects to one server unless it is paused, and records why that fails.
    async fn open(&self, position: usize) -> Option<Connection> {
        let endpoint = self.settings.endpoints.get(position)?;
        if !self.state().backoff.allows_bind(position, Instant::now()) {
            return None;
        }

        let outcome = match Connection::dial(endpoint, &self.settings).await {
            Ok(unbound) => self.bind(unbound, position).await?,
            Err(reason) => Err(OpenError::Unreachable(reason)),
        };

        let failure = outcome.as_ref().err().map(|error| self.describe(error));
        let mut state = self.state();
        let server = state.servers.get_mut(position)?;
        if failure != server.failure
            && let Some(reason) = &failure
        {
            tracing::warn!(url = %endpoint, ?reason, "cannot connect to the directory");
        }
        server.failure = failure;
        outcome.ok()
    }

    /// Returns `None` without binding if another bind was refused in the meantime.
    async fn bind(
        &self,
        unbound: Unbound,
        position: usize,
    ) -> Option<Result<Connection, OpenError>> {
        let _turn = self.wait_for_bind_turn().await;
        if !self.state().backoff.allows_bind(position, Instant::now()) {
            return None;
        }

        let outcome = unbound.bind(&self.settings.credentials).await;

        let backoff = &mut self.state().backoff;
        match &outcome {
            Ok(_) => backoff.note_success(position, Instant::now()),
            Err(OpenError::BindRefused(refusal)) if refusal.code == code::INVALID_CREDENTIALS => {
                backoff.note_refusal(position, Instant::now());
            }
            Err(_) => {}
        }
        Some(outcome)
    }

    /// Returns `None` if the bind need not keep others waiting.
    async fn wait_for_bind_turn(&self) -> Option<tokio::sync::MutexGuard<'_, ()>> {
        // The bind that has the turn may be waiting for a silent server.
        let turn = tokio::time::timeout(self.settings.connect_timeout, self.bind_turn.lock()).await;
        if self.state().backoff.is_password_trusted(Instant::now()) {
            return None;
        }
        turn.ok()
    }

    fn describe(&self, error: &OpenError) -> String {
        let refusal = match error {
            OpenError::Unreachable(reason) => return reason.clone(),
            OpenError::BindRefused(refusal) => refusal,
        };

        let reason = explain_bind(refusal, &self.settings.credentials);
        if refusal.code == code::INVALID_CREDENTIALS {
            return format!(
                "{reason}. So as not to lock the account, the gateway waits for minutes before it tries \
                 again, or until the configuration is reloaded"
            );
        }
        reason
    }

    /// Makes that server the one in use, and returns the epoch.
    fn move_to(&self, position: usize) -> u64 {
        let mut state = self.state();
        if state.current != position {
            state.current = position;
            state.epoch += 1;
            state.last_failback = Instant::now();

            let url = self
                .settings
                .endpoints
                .get(position)
                .map(tracing::field::display);
            tracing::warn!(url, "changed to another directory server");
        }
        state.epoch
    }

    async fn server_info(
        &self,
        connection: &mut Connection,
        epoch: u64,
    ) -> Result<Arc<ServerInfo>, String> {
        let settings = &self.settings;
        let mut cache = tokio::time::timeout(settings.operation_timeout, self.server_info.lock())
            .await
            .map_err(|_| "it accepts connections but does not answer searches".to_owned())?;
        if let Some(cached) = cache.as_ref()
            && cached.epoch == epoch
            && cached.read_at.elapsed() < SERVER_INFO_LIFETIME
        {
            return Ok(cached.server.clone());
        }

        let server = read_server_info(connection, &settings.credentials, &settings.base_dn).await?;
        let server = Arc::new(server);
        *cache = Some(CachedServerInfo {
            server: server.clone(),
            epoch,
            read_at: Instant::now(),
        });
        Ok(server)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Words a refused bind, with what the operator can do about it.
pub fn explain_bind(refusal: &Refusal, credentials: &Credentials) -> String {
    let advice = match (refusal.code, credentials) {
        (code::STRONGER_AUTH_REQUIRED | code::CONFIDENTIALITY_REQUIRED, _) => {
            "use ldaps://, or remove allow_plaintext"
        }
        (_, Credentials::Certificate) => {
            "check that the server maps the client certificate to an account"
        }
        // Active Directory gives the cause as a Win32 error after `data`.
        _ if refusal.says("data 532") || refusal.says("data 773") => {
            "the account's password has expired"
        }
        _ if refusal.says("data 533") || refusal.says("data 701") => {
            "the account is disabled or has expired"
        }
        _ if refusal.says("data 775") => "the account is locked out",
        _ => "check bind_dn and its password",
    };
    format!("it refused the gateway's account ({refusal}); {advice}")
}
