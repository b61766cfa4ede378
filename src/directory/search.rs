//! One request's searches. A searcher keeps one connection, so that the request reads its own
//! writes, and a search either returns everything or fails.

use std::sync::Arc;
use std::time::Instant;

use super::connection::{SearchMode, SearchReply};
use super::decode::PartialEntry;
use super::pool::{Lease, Pool};
use super::simulation::Simulation;
use super::{Action, Error, Log, Operation, Refusal, code};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

/// A search starts again after a lost connection or a lost paging cookie, this many times in all.
const MAX_ATTEMPTS: usize = 3;

/// Reads the directory. Writing takes an executor, which a searcher gives no way to get.
pub struct Searcher<'d> {
    pool: &'d Pool,
    lease: Option<Lease>,
    /// Whether the connection has answered since it was leased.
    pub(super) has_answered: bool,
    /// If present, it takes every write in place of the server.
    pub(super) simulation: Option<Arc<Simulation>>,
    pub log: Log,
}

/// Why a search has to start again.
enum Interruption {
    Lost {
        reason: String,
        is_worth_repeating: bool,
    },
    Failed(Error),
}

impl<'d> Searcher<'d> {
    pub(super) fn new(pool: &'d Pool) -> Self {
        Self {
            pool,
            lease: None,
            has_answered: false,
            simulation: None,
            log: Log::default(),
        }
    }

    /// A searcher of the same directory, with a connection and a log of its own.
    pub fn sibling(&self) -> Self {
        Self {
            simulation: self.simulation.clone(),
            ..Self::new(self.pool)
        }
    }

    /// From now on, writes go to the simulation and never to the server, and searches see them.
    pub fn simulate(&mut self, simulation: Arc<Simulation>) {
        self.simulation = Some(simulation);
    }

    pub fn is_simulated(&self) -> bool {
        self.simulation.is_some()
    }

    pub async fn server(&mut self) -> Result<Arc<ServerInfo>, Error> {
        Ok(self.lease().await?.connection.server.clone())
    }

    /// Gives the connection back, as one must before waiting for anything else.
    pub fn release(&mut self) {
        self.lease = None;
        self.has_answered = false;
    }

    pub async fn search(&mut self, search: &Search<'_>) -> Result<Vec<Entry>, Error> {
        self.fold(search, |all: &mut Vec<Entry>, page| all.extend(page))
            .await
    }

    /// Gathers a search page by page, without holding all its entries.
    pub async fn fold<T: Default>(
        &mut self,
        search: &Search<'_>,
        mut gather: impl FnMut(&mut T, Vec<Entry>),
    ) -> Result<T, Error> {
        let mut attempts = 1..MAX_ATTEMPTS;
        'again: loop {
            let mut gathered = T::default();
            let mut cookie = Vec::new();
            loop {
                let mut answer = match self.complete(search, SearchMode::Page(&cookie)).await {
                    Ok(answer) => answer,
                    Err(interruption) => {
                        interruption.allow_another(attempts.next())?;
                        continue 'again;
                    }
                };

                let is_cookie_lost = !cookie.is_empty()
                    && [
                        code::UNAVAILABLE_CRITICAL_EXTENSION,
                        code::UNWILLING_TO_PERFORM,
                    ]
                    .contains(&answer.code);
                if is_cookie_lost && attempts.next().is_some() {
                    continue 'again;
                }

                cookie = std::mem::take(&mut answer.cookie);
                gather(&mut gathered, entries(answer, search)?);
                if cookie.is_empty() {
                    return Ok(gathered);
                }
            }
        }
    }

    /// Searches in one request. `None` means that there are more than `limit`.
    pub async fn search_at_most(
        &mut self,
        search: &Search<'_>,
        limit: usize,
    ) -> Result<Option<Vec<Entry>>, Error> {
        let answer = self.ask(search, SearchMode::AtMost(limit.max(1))).await?;
        if answer.code == code::SIZE_LIMIT_EXCEEDED || answer.entries.len() > limit {
            return Ok(None);
        }
        entries(answer, search).map(Some)
    }

    /// One of the entries that match.
    pub async fn any(&mut self, search: &Search<'_>) -> Result<Option<Entry>, Error> {
        let answer = self.ask(search, SearchMode::AtMost(1)).await?;
        let code = if answer.code == code::SIZE_LIMIT_EXCEEDED {
            code::SUCCESS
        } else {
            answer.code
        };
        Ok(entries(SearchReply { code, ..answer }, search)?.pop())
    }

    /// The entry, if it exists and matches.
    pub async fn entry(
        &mut self,
        dn: &Dn,
        filter: Filter,
        attributes: &[AttributeName],
    ) -> Result<Option<Entry>, Error> {
        let search = Search::entry(dn, filter, attributes);
        let answer = self.ask(&search, SearchMode::Unpaged).await?;
        if answer.code == code::NO_SUCH_OBJECT {
            return Ok(None);
        }
        Ok(entries(answer, &search)?.pop())
    }

    /// Whether the server would let the entry bind. See [`Self::usability`].
    pub async fn is_usable(&mut self, dn: &Dn) -> Result<Option<bool>, Error> {
        match self
            .usability(&Search::entry(dn, Filter::Always, &[]))
            .await
        {
            Err(error) if error.code() == Some(code::NO_SUCH_OBJECT) => Ok(None),
            found => Ok(found?.pop().and_then(|(_, is_usable)| is_usable)),
        }
    }

    /// Whether the server would let each entry bind, by the account usability control. OpenLDAP
    /// answers only for an entry that has a password and a policy.
    pub async fn usability(
        &mut self,
        search: &Search<'_>,
    ) -> Result<Vec<(Dn, Option<bool>)>, Error> {
        /// The first choice of the control's value: usable, for so many seconds more.
        const IS_AVAILABLE: u8 = 0x80;

        let mut answer = self
            .ask(
                search,
                SearchMode::WithControl(ServerInfo::ACCOUNT_USABILITY),
            )
            .await?;
        let controls = std::mem::take(&mut answer.entry_controls);
        let verdicts = controls
            .into_iter()
            .map(|control| Some(control?.first() == Some(&IS_AVAILABLE)));
        let dns = checked(answer, search)?
            .into_iter()
            .map(|partial| partial.entry.dn);
        Ok(dns.zip(verdicts).collect())
    }

    async fn ask(
        &mut self,
        search: &Search<'_>,
        mode: SearchMode<'_>,
    ) -> Result<SearchReply, Error> {
        let mut attempts = 1..MAX_ATTEMPTS;
        loop {
            match self.complete(search, mode).await {
                Ok(answer) => return Ok(answer),
                Err(interruption) => interruption.allow_another(attempts.next())?,
            }
        }
    }

    pub(super) async fn lease(&mut self) -> Result<&mut Lease, Error> {
        let lease = match self.lease.take() {
            Some(lease) => lease,
            None => self.pool.lease().await?,
        };
        Ok(self.lease.insert(lease))
    }

    /// Changes to a server that may take writes. Returns false if there is none left to try.
    pub(super) async fn leave_read_only_server(&mut self) -> Result<bool, Error> {
        let epoch = self.lease().await?.epoch;
        // Boxed, so that the futures of all other writes stay small.
        let has_left = Box::pin(self.pool.failover.leave_read_only_server(epoch)).await?;
        if has_left {
            self.lose_connection();
        }
        Ok(has_left)
    }

    pub(super) fn lose_connection(&mut self) {
        if let Some(lease) = self.lease.take() {
            self.pool
                .failover
                .retire_connections(Lease::take(lease).epoch);
        }
        self.has_answered = false;
    }

    /// Sends one request, and then fetches the values that the server held back from its entries.
    async fn complete(
        &mut self,
        search: &Search<'_>,
        mode: SearchMode<'_>,
    ) -> Result<SearchReply, Interruption> {
        let mut answer = self.request(search, mode).await?;
        for partial in &mut answer.entries {
            while let Some((name, from)) = partial.unfinished.pop() {
                let names = [name];
                let rest = Search::entry(&partial.entry.dn, Filter::Always, &names);
                let more = self.request(&rest, SearchMode::Range(from)).await?;
                let has_moved = more.code == code::NO_SUCH_OBJECT;
                let Some(more) = checked(more, &rest)
                    .map_err(|error| Interruption::unless_moved(has_moved, error))?
                    .pop()
                else {
                    return Err(Interruption::unless_moved(true, Error::Raced));
                };
                if more.unfinished.iter().any(|(_, next)| *next <= from) {
                    return Err(Interruption::Failed(Error::Unreachable(
                        "it sent a range of values that does not advance".into(),
                    )));
                }

                partial.absorb(more);
            }
        }
        Ok(answer)
    }

    async fn request(
        &mut self,
        search: &Search<'_>,
        mode: SearchMode<'_>,
    ) -> Result<SearchReply, Interruption> {
        if search.filter == Filter::Never {
            return Ok(SearchReply::default());
        }

        let filter = search.filter.to_string();
        let timeout = self.pool.settings().operation_timeout;
        let has_answered = self.has_answered;
        let simulation = self.simulation.clone();
        let lease = self.lease().await.map_err(Interruption::Failed)?;
        let is_known_alive = has_answered || Lease::metrics(lease).recycle_count == 0;

        let started = Instant::now();
        let connection = &mut lease.connection;
        let answer = match simulation {
            Some(simulation) => Box::pin(simulation.search(connection, search, mode)).await,
            None => connection.search(search, &filter, mode).await,
        };

        let (code, entries) = answer.as_ref().map_or((None, 0), |answer| {
            (Some(answer.code), answer.entries.len())
        });
        let action = Action::Search {
            base: search.base.clone(),
            scope: search.scope,
            filter,
            entries,
        };
        self.log.note(Operation {
            action,
            code,
            elapsed: started.elapsed(),
        });

        self.has_answered = true;
        answer.map_err(|reason| {
            self.lose_connection();
            // A firewall may have dropped an idle connection. If a live one is silent, the server
            // is at fault, and asking again would only double the wait.
            Interruption::Lost {
                reason,
                is_worth_repeating: !is_known_alive || started.elapsed() < timeout,
            }
        })
    }
}

impl Interruption {
    fn unless_moved(has_moved: bool, error: Error) -> Self {
        if has_moved {
            Self::Lost {
                reason: "an entry moved while it was being read".into(),
                is_worth_repeating: true,
            }
        } else {
            Self::Failed(error)
        }
    }

    fn allow_another(self, attempt: Option<usize>) -> Result<(), Error> {
        match self {
            Self::Lost {
                is_worth_repeating: true,
                ..
            } if attempt.is_some() => Ok(()),
            Self::Lost { reason, .. } => Err(Error::Unreachable(reason)),
            Self::Failed(error) => Err(error),
        }
    }
}

/// Any code but success means that the list is not whole.
fn checked(answer: SearchReply, search: &Search<'_>) -> Result<Vec<PartialEntry>, Error> {
    match answer.code {
        code::SUCCESS => Ok(answer.entries),
        code => Err(Error::Refused(Refusal::new(
            code,
            &answer.diagnostic,
            search.base,
        ))),
    }
}

fn entries(answer: SearchReply, search: &Search<'_>) -> Result<Vec<Entry>, Error> {
    let is_excluded = |entry: &Entry| {
        search
            .excluded
            .iter()
            .any(|subtree| entry.dn.is_within(subtree))
    };
    let found = checked(answer, search)?
        .into_iter()
        .map(|partial| partial.entry);
    Ok(found.filter(|entry| !is_excluded(entry)).collect())
}
