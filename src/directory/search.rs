//! One request's use of the directory. It keeps one connection, so that it reads its own writes,
//! and a search either returns everything or fails.

use std::sync::Arc;
use std::time::Instant;

use super::connection::{Answer, Portion};
use super::decode::Partial;
use super::pool::Lease;
use super::{Action, Directory, Error, Journal, Log, Operation, Refusal, code};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

/// A search starts again after a lost connection or a lost paging cookie, this many times in all.
const ATTEMPTS: usize = 3;

pub struct Searcher<'d> {
    directory: &'d Directory,
    lease: Option<Lease>,
    /// Whether the connection has answered since it was leased.
    pub(super) has_answered: bool,
    pub(super) is_dry_run: bool,
    pub log: Log,
    pub journal: Journal,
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
    pub(super) fn new(directory: &'d Directory, is_dry_run: bool) -> Self {
        Self {
            directory,
            lease: None,
            has_answered: false,
            is_dry_run,
            log: Log::default(),
            journal: Journal::default(),
        }
    }

    pub async fn server(&mut self) -> Result<Arc<ServerInfo>, Error> {
        Ok(self.lease().await?.connection.server.clone())
    }

    /// Gives the connection back, as one must before waiting for anything else.
    pub fn release(&mut self) {
        (self.lease, self.has_answered) = (None, false);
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
        let mut attempts = 1..ATTEMPTS;
        'again: loop {
            let (mut gathered, mut cookie) = (T::default(), Vec::new());
            loop {
                let mut answer = match self.complete(search, Portion::Page(&cookie)).await {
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

    /// Searches in one request. `None` means that there are more than `most`.
    pub async fn search_few(
        &mut self,
        search: &Search<'_>,
        most: usize,
    ) -> Result<Option<Vec<Entry>>, Error> {
        let answer = self.ask(search, Portion::AtMost(most.max(1))).await?;
        if answer.code == code::SIZE_LIMIT_EXCEEDED || answer.entries.len() > most {
            return Ok(None);
        }
        entries(answer, search).map(Some)
    }

    /// One of the entries that match.
    pub async fn any(&mut self, search: &Search<'_>) -> Result<Option<Entry>, Error> {
        let answer = self.ask(search, Portion::AtMost(1)).await?;
        let code = if answer.code == code::SIZE_LIMIT_EXCEEDED {
            code::SUCCESS
        } else {
            answer.code
        };
        Ok(entries(Answer { code, ..answer }, search)?.pop())
    }

    /// The entry, if it exists and matches.
    pub async fn entry(
        &mut self,
        dn: &Dn,
        filter: Filter,
        attributes: &[AttributeName],
    ) -> Result<Option<Entry>, Error> {
        let search = Search::entry(dn, filter, attributes);
        let answer = self.ask(&search, Portion::Unpaged).await?;
        if answer.code == code::NO_SUCH_OBJECT {
            return Ok(None);
        }
        Ok(entries(answer, &search)?.pop())
    }

    pub(super) async fn ask(
        &mut self,
        search: &Search<'_>,
        portion: Portion<'_>,
    ) -> Result<Answer, Error> {
        let mut attempts = 1..ATTEMPTS;
        loop {
            match self.complete(search, portion).await {
                Ok(answer) => return Ok(answer),
                Err(interruption) => interruption.allow_another(attempts.next())?,
            }
        }
    }

    pub(super) async fn lease(&mut self) -> Result<&mut Lease, Error> {
        let lease = match self.lease.take() {
            Some(lease) => lease,
            None => self.directory.lease().await?,
        };
        Ok(self.lease.insert(lease))
    }

    pub(super) fn lose_connection(&mut self) {
        if let Some(lease) = self.lease.take() {
            self.directory.failover.distrust(Lease::take(lease).epoch);
        }
        self.has_answered = false;
    }

    /// One request, and then the values that the server held back from its entries.
    async fn complete(
        &mut self,
        search: &Search<'_>,
        portion: Portion<'_>,
    ) -> Result<Answer, Interruption> {
        let mut answer = self.request(search, portion).await?;
        for Partial { entry, unfinished } in &mut answer.entries {
            while let Some((name, from)) = unfinished.pop() {
                let names = [name];
                let rest = Search::entry(&entry.dn, Filter::Always, &names);
                let more = self.request(&rest, Portion::Range(from)).await?;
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
                unfinished.extend(more.unfinished);
                entry.linked_ids.extend(more.entry.linked_ids);
                more.entry
                    .attributes
                    .into_iter()
                    .for_each(|(name, values)| entry.append(name, values));
            }
        }
        Ok(answer)
    }

    async fn request(
        &mut self,
        search: &Search<'_>,
        portion: Portion<'_>,
    ) -> Result<Answer, Interruption> {
        if search.filter == Filter::Never {
            return Ok(Answer::default());
        }
        let filter = search.filter.to_string();
        let timeout = self.directory.settings().operation_timeout;
        let has_answered = self.has_answered;
        let lease = self.lease().await.map_err(Interruption::Failed)?;
        let is_proven = has_answered || Lease::metrics(lease).recycle_count == 0;
        let started = Instant::now();
        let answer = lease.connection.search(search, &filter, portion).await;
        let (code, entries) = answer.as_ref().map_or((None, 0), |answer| {
            (Some(answer.code), answer.entries.len())
        });
        let action = Action::Search {
            base: search.base.clone(),
            scope: search.scope,
            filter,
            entries,
        };
        self.log.note(
            Operation {
                action,
                code,
                elapsed: started.elapsed(),
            },
            self.is_dry_run,
        );
        self.has_answered = true;
        answer.map_err(|reason| {
            self.lose_connection();
            // Silence on an idle connection may be a firewall's doing. On a proven one it is the server's.
            Interruption::Lost {
                reason,
                is_worth_repeating: !is_proven || started.elapsed() < timeout,
            }
        })
    }
}

impl Interruption {
    fn unless_moved(has_moved: bool, error: Error) -> Self {
        match has_moved {
            true => Self::Lost {
                reason: "an entry moved while it was being read".into(),
                is_worth_repeating: true,
            },
            false => Self::Failed(error),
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
fn checked(answer: Answer, search: &Search<'_>) -> Result<Vec<Partial>, Error> {
    match answer.code {
        code::SUCCESS => Ok(answer.entries),
        code => Err(Error::Refused(Refusal::new(
            code,
            &answer.diagnostic,
            search.base,
        ))),
    }
}

fn entries(answer: Answer, search: &Search<'_>) -> Result<Vec<Entry>, Error> {
    Ok(checked(answer, search)?
        .into_iter()
        .map(|partial| partial.entry)
        .collect())
}
