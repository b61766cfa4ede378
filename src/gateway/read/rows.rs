//! Runs query plans: finds the rows of a list, and fetches the resources of some of them as JSON.

use std::collections::HashMap;

use futures_util::future::join_all;
use uuid::Uuid;

use super::context::ReadContext;
use super::query_plan::QueryPlan;
use super::render::render;
use super::snapshot::Row;
use super::view::View;
use crate::gateway::finder::{BATCH_SIZE, Finder, MAX_UNPAGED};
use crate::ldap::Entry;
use crate::scim::{Error, Object, SortKey};

/// Answers a lookup in one search. Returns `None` if the plan is no lookup, or if more entries match
/// than fit on the page.
pub async fn look_up<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plan: &mut QueryPlan<'g>,
    page_size: usize,
    is_descending: bool,
) -> Result<Option<Vec<Vec<u8>>>, Error> {
    if !plan.is_lookup || page_size == 0 {
        return Ok(None);
    }
    let Some(entries) = candidates(finder, context, plan, page_size.min(MAX_UNPAGED)).await? else {
        return Ok(None);
    };

    let mut found = matching(finder, context, plan, 0, &entries, &plan.view).await?;
    found.sort_unstable_by(|(one, _), (other, _)| one.cmp(other));
    if is_descending {
        found.reverse();
    }
    Ok(Some(
        found
            .into_iter()
            .map(|(_, resource)| plan.view.to_json(resource))
            .collect(),
    ))
}

/// The row of every match, in no order. `position` is the plan's among those of the query.
pub async fn scan<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plan: &QueryPlan<'g>,
    position: usize,
) -> Result<Vec<Row>, Error> {
    let view = match plan.ranking_view(context.caller) {
        Some(view)
            if view.selection.has_references() || view.has_version || plan.verifies_locks =>
        {
            view
        }
        view => return scan_entries(finder, context, plan, position, view.as_ref()).await,
    };

    // A connection holds one paged search, so the other searches wait until it has ended.
    let candidates = scan_entries(finder, context, plan, position, None).await?;
    let visible = plan.resource_type.visible_filter();
    let mut rows = Vec::new();
    for batch in candidates.chunks(BATCH_SIZE * 2) {
        let ids: Vec<Uuid> = batch.iter().map(Row::uuid).collect();
        let found = finder
            .by_ids(
                plan.resource_type,
                &ids,
                &visible,
                &view.selection.attributes,
            )
            .await?;
        let entries: Vec<Entry> = found.into_values().collect();

        let matches = matching(finder, context, plan, position, &entries, &view).await?;
        rows.extend(matches.into_iter().map(|(row, _)| row));
    }
    Ok(rows)
}

/// The resources of these rows that still exist and still match.
///
/// A large page is read in two halves on two connections, so that the directory works on one half
/// while the gateway works on the other.
pub async fn fetch<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plans: &[QueryPlan<'g>],
    rows: &[&Row],
) -> Result<Vec<Vec<u8>>, Error> {
    if rows.len() <= BATCH_SIZE {
        return fetch_on_one_connection(finder, context, plans, rows).await;
    }

    finder.searcher.release();
    let halves = rows.chunks(rows.len().div_ceil(2)).map(|half| {
        let mut sibling = finder.sibling();
        async move {
            let outcome = fetch_on_one_connection(&mut sibling, context, plans, half).await;
            (outcome, sibling.searcher.log)
        }
    });
    let (outcomes, logs): (Vec<_>, Vec<_>) = join_all(halves).await.into_iter().unzip();
    for log in logs {
        finder.searcher.log.append(log);
    }

    let mut resources = Vec::with_capacity(rows.len());
    for outcome in outcomes {
        resources.extend(outcome?);
    }
    Ok(resources)
}

/// The entries that the pushed filter finds, or `None` if there are more than `limit`.
async fn candidates<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plan: &mut QueryPlan<'g>,
    limit: usize,
) -> Result<Option<Vec<Entry>>, Error> {
    if let Some(batcher) = context.batcher
        && let Some(lookup) = plan.batchable.take()
        && let Some(found) = batcher.lookup(finder, plan.resource_type, lookup).await
    {
        let entries = found?;
        return Ok((entries.len() <= limit).then_some(entries));
    }

    let mut entries = Vec::new();
    let attributes = &plan.view.selection.attributes;
    for search in plan.resource_type.searches(plan.pushed.clone(), attributes) {
        match finder
            .searcher
            .search_at_most(&search, limit.saturating_sub(entries.len()))
            .await?
        {
            Some(found) => entries.extend(found),
            None => return Ok(None),
        }
    }
    Ok(Some(entries))
}

/// Pages through what the pushed filter finds. With a view, each entry is tested and ranked as it
/// comes. Without one, each gets a row.
async fn scan_entries<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plan: &QueryPlan<'g>,
    position: usize,
    view: Option<&View<'g>>,
) -> Result<Vec<Row>, Error> {
    let resource_type = plan.resource_type;
    let attributes = match view {
        Some(view) => &view.selection.attributes,
        None => resource_type.ids.0.as_slice(),
    };
    let row_of = |entry: &Entry| {
        let rank = match view {
            Some(view) => plan.rank(&view.render(entry, context.base_url)?),
            None => Some(SortKey::Absent),
        };
        row(plan, position, entry, rank)
    };
    let gather = |(rows, failure): &mut (Vec<Row>, Option<Error>), page: Vec<Entry>| {
        for entry in &page {
            match row_of(entry) {
                Ok(row) => rows.extend(row),
                Err(error) => *failure = Some(error),
            }
        }
    };

    let mut all = Vec::new();
    for search in resource_type.searches(plan.pushed.clone(), attributes) {
        match finder.searcher.fold(&search, gather).await? {
            (_, Some(error)) => return Err(error),
            (rows, None) => all.extend(rows),
        }
    }
    Ok(all)
}

async fn fetch_on_one_connection<'g>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plans: &[QueryPlan<'g>],
    rows: &[&Row],
) -> Result<Vec<Vec<u8>>, Error> {
    let mut resources: HashMap<(usize, u128), Vec<u8>> = HashMap::new();
    for (position, plan) in plans.iter().enumerate() {
        let ids: Vec<Uuid> = rows
            .iter()
            .filter(|row| row.source == position)
            .map(|row| row.uuid())
            .collect();
        let found = finder
            .by_ids(
                plan.resource_type,
                &ids,
                &plan.pushed,
                &plan.view.selection.attributes,
            )
            .await?;
        let entries: Vec<Entry> = found.into_values().collect();

        for (row, resource) in
            matching(finder, context, plan, position, &entries, &plan.view).await?
        {
            resources.insert((position, row.id), plan.view.to_json(resource));
        }
    }

    Ok(rows
        .iter()
        .filter_map(|row| resources.remove(&(row.source, row.id)))
        .collect())
}

/// Renders the entries, and keeps those that match, each with its row.
async fn matching<'a, 'g: 'a>(
    finder: &mut Finder<'g>,
    context: ReadContext<'g>,
    plan: &QueryPlan<'g>,
    position: usize,
    entries: &'a [Entry],
    view: &View<'g>,
) -> Result<Vec<(Row, Object<'a>)>, Error> {
    let resources = render(finder, context, entries, view).await?;

    let mut found = Vec::with_capacity(entries.len());
    for (entry, resource) in entries.iter().zip(resources) {
        if let Some(row) = row(plan, position, entry, plan.rank(&resource))? {
            found.push((row, resource));
        }
    }
    Ok(found)
}

fn row(
    plan: &QueryPlan<'_>,
    position: usize,
    entry: &Entry,
    rank: Option<SortKey>,
) -> Result<Option<Row>, Error> {
    let id = plan.resource_type.id_of(entry)?.as_u128();
    Ok(rank.map(|key| Row {
        key,
        source: position,
        id,
    }))
}
