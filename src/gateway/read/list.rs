//! One page of a list, in a stable order and with a true total.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use jiff::Timestamp;
use tokio::sync::Semaphore;

use super::answer::{Answer, Representation};
use super::context::ReadContext;
use super::cursor::Cursors;
use super::query_plan::{QueryPlan, plan_query};
use super::rows;
use super::snapshot::{PagingSnapshot, PagingSnapshots, Row};
use crate::directory;
use crate::gateway::coordination::Coordination;
use crate::gateway::finder::Finder;
use crate::mapping::ResourceMapping;
use crate::scim::{Error, Json, Paging, Query, list_response};

/// A list of up to this many resources is searched again for every page.
const MAX_ROWS_WITHOUT_SNAPSHOT: usize = 200;

/// What the list requests of one directory share.
pub struct Lists {
    snapshots: PagingSnapshots,
    /// Keeps searches of everything from taking all connections.
    scans: Semaphore,
    queue_timeout: Duration,
    cursor_key: hmac::Key,
    coordination: Arc<Coordination>,
}

impl Lists {
    pub fn new(
        settings: &directory::Settings,
        cursor_key: hmac::Key,
        coordination: Arc<Coordination>,
    ) -> Self {
        Self {
            snapshots: PagingSnapshots::new(),
            scans: Semaphore::new(settings.pool_size.div_ceil(4).max(1)),
            queue_timeout: settings.queue_timeout,
            cursor_key,
            coordination,
        }
    }

    pub(super) async fn list<'g>(
        &self,
        finder: &mut Finder<'g>,
        context: ReadContext<'g>,
        only: Option<&'g ResourceMapping>,
        query: &Query,
    ) -> Result<Answer, Error> {
        let mut plans = plan_query(finder, context.caller, only, query).await?;

        if let [plan] = plans.as_mut_slice()
            && query.paging == Paging::Index(1)
            && let Some(all) =
                rows::look_up(finder, context, plan, query.count, is_descending(query)).await?
        {
            return Ok(answer(all.len(), &all, Some(start_index(1)), None));
        }
        Box::pin(self.page(finder, context, only, &plans, query)).await
    }

    /// Keeps the order for the page that follows this answer, which may have come from the cache.
    pub(super) fn remember_next_page(&self, answer: &Answer) {
        if let Some((key, snapshot)) = &answer.next_page {
            self.snapshots.keep(key.clone(), snapshot.clone());
        }
    }

    async fn page<'g>(
        &self,
        finder: &mut Finder<'g>,
        context: ReadContext<'g>,
        only: Option<&ResourceMapping>,
        plans: &[QueryPlan<'g>],
        query: &Query,
    ) -> Result<Answer, Error> {
        let subject = context.subject(finder.mapping, only, None);
        let list_key = format!("{subject} {:?} {:?}", query.filter, query.sorting());
        let page_key = |paging: &Paging| format!("{list_key} {paging:?}");
        let cursors = Cursors {
            key: &self.cursor_key,
            query: &list_key,
            count: query.count,
            now: Timestamp::now(),
        };
        let last_served = match &query.paging {
            Paging::Cursor(cursor) if !cursor.is_empty() => Some(cursors.open(cursor)?),
            _ => None,
        };

        let kept = self.snapshots.get(&page_key(&query.paging));
        let mut snapshot = self
            .snapshot(finder, context, plans, query, kept, last_served)
            .await?;
        let first = snapshot.next;

        // A row may have gone since the scan, and then a later one takes its place.
        let mut resources = Vec::new();
        while resources.len() < query.count && !snapshot.unserved().is_empty() {
            let next_rows: Vec<&Row> = snapshot
                .unserved()
                .iter()
                .take(query.count - resources.len())
                .collect();
            let taken = next_rows.len();
            resources.extend(rows::fetch(finder, context, plans, &next_rows).await?);
            snapshot.next += taken;
        }
        self.snapshots.forget(&page_key(&query.paging));

        let has_more = !resources.is_empty() && !snapshot.unserved().is_empty();
        let remaining = resources.len() + snapshot.unserved().len();
        if let Paging::Index(start) = query.paging {
            // Rows that have gone since they were served still count, or the client would stop early.
            let total = first.min(start - 1) + remaining;
            let next = Paging::Index(start + resources.len());
            let next_page = has_more.then(|| (page_key(&next), snapshot));
            return Ok(answer(
                total,
                &resources,
                Some(start_index(start)),
                next_page,
            ));
        }

        let cursor = match snapshot.served().last() {
            Some(last) if has_more => Some(cursors.after(last)),
            _ => None,
        };
        let position = cursor.clone().map(|cursor| ("nextCursor", cursor.into()));
        let next_page = cursor.map(|cursor| (page_key(&Paging::Cursor(cursor)), snapshot));
        Ok(answer(first + remaining, &resources, position, next_page))
    }

    /// The order of the whole list, positioned at the first row of the page.
    async fn snapshot<'g>(
        &self,
        finder: &mut Finder<'g>,
        context: ReadContext<'g>,
        plans: &[QueryPlan<'g>],
        query: &Query,
        kept: Option<PagingSnapshot>,
        last_served: Option<Row>,
    ) -> Result<PagingSnapshot, Error> {
        let writes_ended = self.coordination.writes_ended();
        if let Some(kept) = &kept
            && kept.rows.len() > MAX_ROWS_WITHOUT_SNAPSHOT
        {
            // The last page scans again, to bring in what this process has created meanwhile.
            let is_last_page = kept.unserved().len() <= query.count;
            if !is_last_page || kept.writes_ended == writes_ended {
                return Ok(kept.clone());
            }
        }

        let mut rows = self.scan(finder, context, plans, query).await?;
        let next = match (&query.paging, kept, last_served) {
            (Paging::Index(_), Some(kept), _) => {
                let served: HashSet<u128> = kept.served().iter().map(|row| row.id).collect();
                rows.retain(|row| !served.contains(&row.id));
                rows = [kept.served(), &rows].concat();
                kept.next
            }
            (Paging::Index(start), None, _) => start - 1,
            (Paging::Cursor(_), _, None) => 0,
            (Paging::Cursor(_), _, Some(last)) if is_descending(query) => {
                rows.partition_point(|row| *row >= last)
            }
            (Paging::Cursor(_), _, Some(last)) => rows.partition_point(|row| *row <= last),
        };
        Ok(PagingSnapshot::new(rows, next, writes_ended))
    }

    /// Every match, in order.
    async fn scan<'g>(
        &self,
        finder: &mut Finder<'g>,
        context: ReadContext<'g>,
        plans: &[QueryPlan<'g>],
        query: &Query,
    ) -> Result<Vec<Row>, Error> {
        finder.searcher.release();
        let _permit = tokio::time::timeout(self.queue_timeout, self.scans.acquire())
            .await
            .map_err(|_| directory::Error::Busy)?;

        let mut rows = Vec::new();
        for (position, plan) in plans.iter().enumerate() {
            rows.append(&mut rows::scan(finder, context, plan, position).await?);
        }

        rows.sort_unstable();
        // An entry that moves during a paged search can come twice.
        rows.dedup();
        if is_descending(query) {
            rows.reverse();
        }
        Ok(rows)
    }
}

fn is_descending(query: &Query) -> bool {
    query.sorting().is_some_and(|sort| sort.descending)
}

fn start_index(start: usize) -> (&'static str, Json<'static>) {
    ("startIndex", Json::Number(start.into()))
}

fn answer(
    total: usize,
    resources: &[Vec<u8>],
    position: Option<(&str, Json<'_>)>,
    next_page: Option<(String, PagingSnapshot)>,
) -> Answer {
    Answer {
        representation: Representation::new(list_response(total, resources, position), None),
        is_empty_list: resources.is_empty(),
        next_page,
    }
}
