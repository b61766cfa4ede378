//! Chooses the server. Replication lags, so all requests stay on the first one that works, move on
//! in order when it fails, and come back when it has recovered.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use tokio_util::task::AbortOnDropHandle;

use super::connection::{Connection, OpenError};
use super::root_dse::read_server_info;
use super::{Credentials, Error, Refusal, Settings, code};
use crate::ldap::ServerInfo;

/// How often a preferred server is tried again, in the background.
const COME_BACK_INTERVAL: Duration = Duration::from_secs(5);
/// A wrong password on every request would lock the gateway's account.
const WRONG_PASSWORD_PAUSE: Duration = Duration::from_secs(10);
const INTRODUCTION_LIFETIME: Duration = Duration::from_secs(300);

pub struct Failover {
    pub settings: Settings,
    state: Mutex<State>,
    outages: Notify,
    /// The last introduction, with its era and time. Waiting for it spares each connection its own.
    introduction: tokio::sync::Mutex<Option<(Arc<ServerInfo>, u64, Instant)>>,
}

pub struct ServerStatus {
    pub url: String,
    pub is_in_use: bool,
    /// Why the last attempt failed, until one succeeds.
    pub failure: Option<String>,
}

struct State {
    current: usize,
    /// Grows when the server changes or a connection is lost. Older connections are then dropped.
    epoch: u64,
    last_come_back: Instant,
    failures: Vec<Option<String>>,
    paused_until: Vec<Option<Instant>>,
}

impl Failover {
    pub fn new(settings: Settings) -> Self {
        let servers = settings.endpoints.len();
        let state = State {
            current: 0,
            epoch: 0,
            last_come_back: Instant::now(),
            failures: vec![None; servers],
            paused_until: vec![None; servers],
        };
        Self {
            settings,
            state: Mutex::new(state),
            outages: Notify::new(),
            introduction: tokio::sync::Mutex::default(),
        }
    }

    /// Returns a connection with the era that it belongs to.
    pub async fn connect(self: &Arc<Self>) -> Result<(Connection, u64), Error> {
        let current = self.state().current;
        let found = match self.open(current).await {
            Some(connection) => Some((current, connection)),
            None => {
                self.first_that_opens(
                    (0..self.settings.endpoints.len()).filter(|other| *other != current),
                )
                .await
            }
        };
        let Some((position, mut connection)) = found else {
            self.outages.notify_waiters();
            return Err(self.outage());
        };
        let epoch = self.move_to(position);
        connection.server = self
            .introduction(&mut connection, epoch)
            .await
            .map_err(Error::Unreachable)?;
        Ok((connection, epoch))
    }

    /// Waits until an attempt to connect has found no server.
    pub async fn next_outage(&self) -> Error {
        self.outages.notified().await;
        self.outage()
    }

    /// Whether a connection of that era may be used again. Asking also starts the come-back.
    pub fn is_current(self: &Arc<Self>, epoch: u64) -> bool {
        let mut state = self.state();
        if state.current > 0 && state.last_come_back.elapsed() > COME_BACK_INTERVAL {
            state.last_come_back = Instant::now();
            let (failover, preferred) = (self.clone(), 0..state.current);
            tokio::spawn(async move {
                if let Some((position, _)) = failover.first_that_opens(preferred).await {
                    failover.move_to(position);
                }
            });
        }
        state.epoch == epoch
    }

    /// A lost connection makes its idle siblings suspect too.
    pub fn distrust(&self, epoch: u64) {
        let mut state = self.state();
        state.epoch = state.epoch.max(epoch + 1);
    }

    pub fn status(&self) -> Vec<ServerStatus> {
        let state = self.state();
        let servers = self
            .settings
            .endpoints
            .iter()
            .zip(&state.failures)
            .enumerate();
        servers
            .map(|(position, (endpoint, failure))| ServerStatus {
                url: endpoint.to_string(),
                is_in_use: position == state.current,
                failure: failure.clone(),
            })
            .collect()
    }

    fn outage(&self) -> Error {
        let failures = self
            .status()
            .into_iter()
            .filter_map(|server| Some(format!("{}: {}", server.url, server.failure?)));
        Error::Unreachable(failures.collect::<Vec<_>>().join("; "))
    }

    /// Dials all at once, so that many silent servers take no longer than one.
    async fn first_that_opens(
        self: &Arc<Self>,
        positions: impl Iterator<Item = usize>,
    ) -> Option<(usize, Connection)> {
        let start = |position: usize| {
            let failover = self.clone();
            AbortOnDropHandle::new(tokio::spawn(async move {
                Some((position, failover.open(position).await?))
            }))
        };
        for attempt in positions.map(start).collect::<Vec<_>>() {
            if let Ok(Some(opened)) = attempt.await {
                return Some(opened);
            }
        }
        None
    }

    async fn open(&self, position: usize) -> Option<Connection> {
        let endpoint = self.settings.endpoints.get(position)?;
        if self
            .state()
            .paused_until
            .get(position)?
            .is_some_and(|until| Instant::now() < until)
        {
            return None;
        }
        let (connection, failure, pause) = match Connection::open(endpoint, &self.settings).await {
            Ok(connection) => (Some(connection), None, None),
            Err(OpenError::Unreachable(reason)) => (None, Some(reason), None),
            Err(OpenError::BindRefused(refusal)) => {
                let pause = (refusal.code == code::INVALID_CREDENTIALS)
                    .then(|| Instant::now() + WRONG_PASSWORD_PAUSE);
                (
                    None,
                    Some(explain_bind(&refusal, &self.settings.credentials)),
                    pause,
                )
            }
        };
        let mut state = self.state();
        *state.paused_until.get_mut(position)? = pause;
        let earlier = std::mem::replace(state.failures.get_mut(position)?, failure.clone());
        if let Some(reason) = failure.filter(|reason| Some(reason) != earlier.as_ref()) {
            tracing::warn!(url = %endpoint, ?reason, "cannot connect to the directory");
        }
        connection
    }

    fn move_to(&self, position: usize) -> u64 {
        let mut state = self.state();
        if state.current != position {
            (state.current, state.epoch, state.last_come_back) =
                (position, state.epoch + 1, Instant::now());
            tracing::warn!(
                url = self
                    .settings
                    .endpoints
                    .get(position)
                    .map(tracing::field::display),
                "changed to another directory server"
            );
        }
        state.epoch
    }

    async fn introduction(
        &self,
        connection: &mut Connection,
        epoch: u64,
    ) -> Result<Arc<ServerInfo>, String> {
        let waiting =
            tokio::time::timeout(self.settings.operation_timeout, self.introduction.lock());
        let mut last = waiting
            .await
            .map_err(|_| "it accepts connections but does not answer searches".to_owned())?;
        if let Some((server, _, _)) = last
            .as_ref()
            .filter(|(_, of_era, at)| *of_era == epoch && at.elapsed() < INTRODUCTION_LIFETIME)
        {
            return Ok(server.clone());
        }
        let server = Arc::new(
            read_server_info(
                connection,
                &self.settings.credentials,
                &self.settings.base_dn,
            )
            .await?,
        );
        *last = Some((server.clone(), epoch, Instant::now()));
        Ok(server)
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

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
