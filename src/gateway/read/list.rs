//! One page of a list, in a stable order and with a true total.

use std::collections::{HashMap, HashSet};

use futures_util::future::join_all;
use uuid::Uuid;

use super::cursor::Cursors;
use super::source::Source;
use super::walk::{Row, Walk};
use super::{Answer, View};
use crate::directory;
use crate::gateway::Reply;
use crate::gateway::call::Call;
use crate::gateway::find::{BATCH, FEW};
use crate::ldap::{Entry, Search};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, Json, Object, Paging, Query, SortKey, list_response};

/// A list of up to this many is searched again for every page.
const SHORT: usize = 200;

impl<'g> Call<'g> {
    pub(super) async fn list(
        &mut self,
        only: Option<&'g ResourceMapping>,
        query: &Query,
    ) -> Result<Answer, Error> {
        let mut sources = self.sources(only, query).await?;
        let is_descending = query.sorting().is_some_and(|sort| sort.descending);
        if let ([source], Paging::Index(1)) = (sources.as_mut_slice(), &query.paging)
            && let Some(all) = self.look_up(source, query.count, is_descending).await?
        {
            return Ok(answer(
                all.len(),
                &all,
                Some(("startIndex", Json::Number(1.into()))),
                None,
            ));
        }
        Box::pin(self.page(only, &sources, query, is_descending)).await
    }

    /// Answers in one search, if the filter names values and all that have them fit on the page.
    async fn look_up(
        &mut self,
        source: &mut Source<'g>,
        count: usize,
        is_descending: bool,
    ) -> Result<Option<Vec<Vec<u8>>>, Error> {
        if !source.is_lookup || count == 0 {
            return Ok(None);
        }
        let Some(entries) = self.few_candidates(source, count.min(FEW)).await? else {
            return Ok(None);
        };
        let mut found = self.matching(source, 0, &entries, &source.view).await?;
        found.sort_unstable_by(|(one, _), (other, _)| {
            if is_descending {
                other.cmp(one)
            } else {
                one.cmp(other)
            }
        });
        Ok(Some(
            found
                .into_iter()
                .map(|(_, resource)| source.view.show(resource))
                .collect(),
        ))
    }

    /// `None` if the directory finds more than `most`.
    async fn few_candidates(
        &mut self,
        source: &mut Source<'g>,
        most: usize,
    ) -> Result<Option<Vec<Entry>>, Error> {
        if let Some(lookup) = source.by_key.take()
            && let Some(found) = self.look_up_in_company(source.resource_type, lookup).await
        {
            return Ok(Some(found?).filter(|entries| entries.len() <= most));
        }
        let mut entries = Vec::new();
        for base in source.resource_type.bases() {
            let search = Search::subtree(
                base,
                source.pushed.clone(),
                &source.view.selection.attributes,
            );
            match self
                .searcher
                .search_few(&search, most.saturating_sub(entries.len()))
                .await?
            {
                Some(few) => entries.extend(few),
                None => return Ok(None),
            }
        }
        Ok(Some(entries))
    }

    async fn page(
        &mut self,
        only: Option<&ResourceMapping>,
        sources: &[Source<'g>],
        query: &Query,
        is_descending: bool,
    ) -> Result<Answer, Error> {
        let gateway = self.gateway;
        let asked = format!(
            "{} {:?} {:?}",
            self.subject(only, None),
            query.filter,
            query.sorting()
        );
        let cursors = Cursors {
            key: &gateway.settings.cursor_key,
            query: &asked,
            count: query.count,
            now: self.now(),
        };
        let key_at = |paging: &Paging| format!("{asked} {paging:?}");
        let last = match &query.paging {
            Paging::Cursor(cursor) if !cursor.is_empty() => Some(cursors.open(cursor)?),
            _ => None,
        };

        let kept = gateway.walks.get(&key_at(&query.paging));
        let generation = gateway.coordination.generation();
        // The last page brings in what this process has created during the walk.
        let is_current =
            |walk: &Walk| walk.unserved().len() > query.count || walk.generation == generation;
        let mut walk = match kept
            .clone()
            .filter(|walk| walk.rows.len() > SHORT && is_current(walk))
        {
            Some(walk) => walk,
            None => {
                let mut rows = self.scan(sources, is_descending).await?;
                match (&query.paging, kept) {
                    (Paging::Index(_), Some(kept)) => {
                        let served: HashSet<u128> =
                            kept.served().iter().map(|row| row.id).collect();
                        rows.retain(|row| !served.contains(&row.id));
                        Walk::new([kept.served(), &rows].concat(), kept.next, generation)
                    }
                    (Paging::Index(start), None) => Walk::new(rows, start - 1, generation),
                    (Paging::Cursor(_), _) => {
                        let next = last.map_or(0, |last| {
                            rows.partition_point(|row| {
                                if is_descending {
                                    *row >= last
                                } else {
                                    *row <= last
                                }
                            })
                        });
                        Walk::new(rows, next, generation)
                    }
                }
            }
        };

        let (first, mut resources) = (walk.next, Vec::new());
        while resources.len() < query.count && !walk.unserved().is_empty() {
            let rows: Vec<&Row> = walk
                .unserved()
                .iter()
                .take(query.count - resources.len())
                .collect();
            let taken = rows.len();
            resources.extend(self.fetch_side_by_side(sources, &rows).await?);
            walk.next += taken;
        }
        gateway.walks.forget(&key_at(&query.paging));

        let has_more = !resources.is_empty() && !walk.unserved().is_empty();
        let remaining = resources.len() + walk.unserved().len();
        let (total, position, next) =
            match (&query.paging, walk.served().last().filter(|_| has_more)) {
                // Rows that have gone since they were served still count, or the client would stop early.
                (Paging::Index(start), _) => (
                    first.min(start - 1) + remaining,
                    Some(("startIndex", Json::Number((*start).into()))),
                    Paging::Index(start + resources.len()),
                ),
                (Paging::Cursor(_), last) => {
                    let cursor = last.map(|last| cursors.after(last));
                    (
                        first + remaining,
                        cursor.clone().map(|cursor| ("nextCursor", cursor.into())),
                        Paging::Cursor(cursor.unwrap_or_default()),
                    )
                }
            };
        Ok(answer(
            total,
            &resources,
            position,
            has_more.then(|| (key_at(&next), walk)),
        ))
    }

    /// Every match, in order.
    async fn scan(
        &mut self,
        sources: &[Source<'g>],
        is_descending: bool,
    ) -> Result<Vec<Row>, Error> {
        let gateway = self.gateway;
        self.searcher.release();
        let turn = tokio::time::timeout(
            gateway.directory.settings().queue_timeout,
            gateway.scans.acquire(),
        );
        let _turn = turn.await.map_err(|_| directory::Error::Busy)?;
        let mut rows = Vec::new();
        for (position, source) in sources.iter().enumerate() {
            let (resource_type, base_url) = (source.resource_type, &self.request.base_url);
            let probe = source.probe(self.caller);
            let (costly, plain) = match &probe {
                Some(probe) if probe.selection.has_references() || probe.has_version => {
                    (Some(probe), None)
                }
                probe => (None, probe.as_ref()),
            };
            let row_of = |entry: &Entry| match plain {
                Some(probe) => row(source, position, entry, &probe.render(entry, base_url)?),
                None => Ok(Some(Row {
                    key: SortKey::Absent,
                    source: position,
                    id: resource_type.id_of(entry)?.as_u128(),
                })),
            };
            let mut found = Vec::new();
            for base in resource_type.bases() {
                let search = Search::subtree(
                    base,
                    source.pushed.clone(),
                    plain.map_or(resource_type.ids.0.as_slice(), |probe| {
                        &probe.selection.attributes
                    }),
                );
                let gather = |(rows, failure): &mut (Vec<Row>, Option<Error>), page: Vec<Entry>| {
                    rows.extend(page.iter().filter_map(|entry| {
                        row_of(entry).map_err(|error| *failure = Some(error)).ok()?
                    }));
                };
                let (more, failure) = self.searcher.fold(&search, gather).await?;
                found.extend(failure.map_or(Ok(more), Err)?);
            }
            // A connection holds one paged search, so references are followed only now.
            let Some(probe) = costly else {
                rows.append(&mut found);
                continue;
            };
            for batch in found.chunks(BATCH * 2) {
                let ids: Vec<Uuid> = batch.iter().map(Row::uuid).collect();
                let entries: Vec<Entry> = self
                    .find_all(
                        resource_type,
                        &ids,
                        &resource_type.visible(),
                        &probe.selection.attributes,
                    )
                    .await?
                    .into_values()
                    .collect();
                rows.extend(
                    self.matching(source, position, &entries, probe)
                        .await?
                        .into_iter()
                        .map(|(row, _)| row),
                );
            }
        }
        rows.sort_unstable();
        // An entry that moves during a paged search can come twice.
        rows.dedup();
        if is_descending {
            rows.reverse();
        }
        Ok(rows)
    }

    /// On two connections, so that the directory works on one half while the gateway works on the other.
    async fn fetch_side_by_side(
        &mut self,
        sources: &[Source<'g>],
        rows: &[&Row],
    ) -> Result<Vec<Vec<u8>>, Error> {
        if rows.len() <= BATCH || self.request.is_dry_run {
            return self.fetch(sources, rows).await;
        }
        self.searcher.release();
        let (gateway, request) = (self.gateway, self.request);
        let halves = rows.chunks(rows.len().div_ceil(2)).map(|half| async move {
            let mut call = Call::new(gateway, request);
            (call.fetch(sources, half).await, call.into_trace().ldap)
        });
        let (outcomes, logs): (Vec<_>, Vec<_>) = join_all(halves).await.into_iter().unzip();
        logs.into_iter()
            .for_each(|log| self.searcher.log.append(log));
        Ok(outcomes
            .into_iter()
            .collect::<Result<Vec<_>, _>>()?
            .into_iter()
            .flatten()
            .collect())
    }

    /// The resources of these rows that still exist and still match.
    async fn fetch(
        &mut self,
        sources: &[Source<'g>],
        rows: &[&Row],
    ) -> Result<Vec<Vec<u8>>, Error> {
        let mut found: HashMap<(usize, u128), Vec<u8>> = HashMap::new();
        for (position, source) in sources.iter().enumerate() {
            let ids: Vec<Uuid> = rows
                .iter()
                .filter(|row| row.source == position)
                .map(|row| row.uuid())
                .collect();
            let entries: Vec<Entry> = self
                .find_all(
                    source.resource_type,
                    &ids,
                    &source.pushed,
                    &source.view.selection.attributes,
                )
                .await?
                .into_values()
                .collect();
            let matching = self
                .matching(source, position, &entries, &source.view)
                .await?;
            found.extend(
                matching
                    .into_iter()
                    .map(|(row, resource)| ((position, row.id), source.view.show(resource))),
            );
        }
        Ok(rows
            .iter()
            .filter_map(|row| found.remove(&(row.source, row.id)))
            .collect())
    }

    async fn matching<'a>(
        &mut self,
        source: &Source<'g>,
        position: usize,
        entries: &'a [Entry],
        view: &View<'g>,
    ) -> Result<Vec<(Row, Object<'a>)>, Error>
    where
        'g: 'a,
    {
        let mut found = Vec::with_capacity(entries.len());
        for (entry, resource) in entries.iter().zip(self.load(entries, view).await?) {
            found.extend(row(source, position, entry, &resource)?.map(|row| (row, resource)));
        }
        Ok(found)
    }
}

fn row(
    source: &Source<'_>,
    position: usize,
    entry: &Entry,
    resource: &Object<'_>,
) -> Result<Option<Row>, Error> {
    let id = source.resource_type.id_of(entry)?.as_u128();
    Ok(source.place(resource).map(|key| Row {
        key,
        source: position,
        id,
    }))
}

fn answer(
    total: usize,
    resources: &[Vec<u8>],
    position: Option<(&str, Json<'_>)>,
    next: Option<(String, Walk)>,
) -> Answer {
    Answer {
        is_empty: resources.is_empty(),
        reply: Reply::with_body(200, list_response(total, resources, position)),
        next,
    }
}
