//! Chooses the server. Replication lags, so all requests stay on the first one that works, move on
//! in order when it fails, and come back when it has recovered. A server that has shown itself
//! read-only comes last.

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
    is_read_only: bool,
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
        let Some((mut connection, epoch)) = self.open_any().await else {
            self.outages.notify_waiters();
            return Err(self.outage());
        };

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
        if state.last_failback.elapsed() > FAILBACK_INTERVAL {
            state.last_failback = Instant::now();
            let mut preferred = state.by_preference();
            let rank = preferred
                .iter()
                .position(|position| *position == state.current);
            preferred.truncate(rank.unwrap_or_default());
            if !preferred.is_empty() {
                tokio::spawn(self.clone().fail_back(preferred));
            }
        }
        state.epoch == epoch
    }

    /// Retires all connections of that epoch, since the idle ones may be as dead as a lost one.
    pub fn retire_connections(&self, epoch: u64) {
        let mut state = self.state();
        state.epoch = state.epoch.max(epoch + 1);
    }

    /// Moves on from the server of that epoch, which has refused a write as read-only. Returns false
    /// if all servers have, and an error if the others cannot be reached.
    pub async fn leave_read_only_server(self: &Arc<Self>, epoch: u64) -> Result<bool, Error> {
        let writable = {
            let mut state = self.state();
            if state.epoch != epoch {
                // Another request may have moved on already.
                return Ok(true);
            }
            state.mark_current_read_only()
        };
        if writable.is_empty() {
            return Ok(false);
        }

        let Some((position, _)) = self.open_first(writable).await else {
            let reason = format!("the server in use is read-only; {}", self.outage());
            return Err(Error::Unreachable(reason));
        };
        self.move_to(position);
        Ok(true)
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

    /// Moves to the first of the preferred servers that works again.
    async fn fail_back(self: Arc<Self>, preferred: Vec<usize>) {
        if let Some((position, _)) = self.open_first(preferred).await {
            self.move_to(position);
        }
    }

    /// Connects to the server in use, or else moves to the first other one that works. Returns the
    /// connection with its epoch.
    async fn open_any(self: &Arc<Self>) -> Option<(Connection, u64)> {
        let mut current = self.state().current;
        while let Some(connection) = self.open(current).await {
            let state = self.state();
            if state.current == current {
                return Some((connection, state.epoch));
            }
            // Another request has changed the server in the meantime.
            current = state.current;
        }

        let mut others = self.state().by_preference();
        others.retain(|position| *position != current);
        let (position, connection) = self.open_first(others).await?;
        Some((connection, self.move_to(position)))
    }

    /// Dials all of these servers at once, so that many silent ones take no longer than one.
    async fn open_first(self: &Arc<Self>, positions: Vec<usize>) -> Option<(usize, Connection)> {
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
        let _lock = self.wait_for_bind_turn().await;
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

impl State {
    /// The positions of all servers: in the order of the settings, but read-only ones last.
    fn by_preference(&self) -> Vec<usize> {
        let mut positions: Vec<usize> = (0..self.servers.len()).collect();
        positions.sort_by_key(|position| self.is_read_only(*position));
        positions
    }

    /// Returns the positions of the servers that may still take writes.
    fn mark_current_read_only(&mut self) -> Vec<usize> {
        if let Some(server) = self.servers.get_mut(self.current) {
            server.is_read_only = true;
        }

        let mut writable = self.by_preference();
        writable.retain(|position| !self.is_read_only(*position));
        if writable.is_empty() {
            // The cause may be the one entry, or may pass, so the next write tries them all again.
            for server in &mut self.servers {
                server.is_read_only = false;
            }
        }
        writable
    }

    fn is_read_only(&self, position: usize) -> bool {
        self.servers
            .get(position)
            .is_some_and(|server| server.is_read_only)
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
        _ if refusal.mentions("data 532") || refusal.mentions("data 773") => {
            "the account's password has expired"
        }
        _ if refusal.mentions("data 533") || refusal.mentions("data 701") => {
            "the account is disabled or has expired"
        }
        _ if refusal.mentions("data 775") => "the account is locked out",
        _ => "check bind_dn and its password",
    };
    format!("it refused the gateway's account ({refusal}); {advice}")
}
