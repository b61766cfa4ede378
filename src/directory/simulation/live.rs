//! A simulation's reads of the live directory.

use std::collections::HashMap;

use super::index::{Holders, ValueIndex};
use crate::directory::code;
use crate::directory::connection::{Connection, SearchMode, SearchReply};
use crate::directory::decode::PartialEntry;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Scope, Search};

/// After this many searches by an attribute, reading all its values once is cheaper than more of
/// them: a server without an index reads every entry for each.
const SEARCHES_BEFORE_INDEXING: usize = 100;
/// With more candidates than this, one search is cheaper than a read of each.
const MAX_CANDIDATES: usize = 8;

/// An index of the live directory's values, which grows by the attributes that are searched often.
#[derive(Default)]
pub struct LiveIndex {
    values: ValueIndex,
    searches: HashMap<AttributeName, usize>,
}

impl LiveIndex {
    /// The few entries to which the search can be narrowed, if it can.
    pub async fn candidates(
        &mut self,
        connection: &mut Connection,
        search: &Search<'_>,
    ) -> Result<Option<Vec<Dn>>, String> {
        if search.scope == Scope::Entry {
            return Ok(None);
        }

        for attribute in self.values.missing_for(&search.filter) {
            let searches = self.searches.entry(attribute.clone()).or_default();
            *searches += 1;
            if *searches == SEARCHES_BEFORE_INDEXING
                && let Some(holders) = read_holders(connection, &attribute).await?
            {
                self.values.insert(attribute, holders);
            }
        }

        let Some(mut candidates) = self.values.candidates(&search.filter) else {
            return Ok(None);
        };
        candidates.retain(|dn| dn.is_within(search.base));
        if candidates.len() > MAX_CANDIDATES {
            return Ok(None);
        }
        Ok(Some(candidates.into_iter().cloned().collect()))
    }
}

pub async fn ask(
    connection: &mut Connection,
    search: &Search<'_>,
    mode: SearchMode<'_>,
) -> Result<SearchReply, String> {
    let filter = search.filter.to_string();
    connection.search(search, &filter, mode).await
}

/// All pages of a search as one answer, which ends at the first that fails.
pub async fn ask_all(
    connection: &mut Connection,
    search: &Search<'_>,
) -> Result<SearchReply, String> {
    let mut entries = Vec::new();
    let mut cookie = Vec::new();
    loop {
        let mut page = ask(connection, search, SearchMode::Page(&cookie)).await?;
        entries.append(&mut page.entries);
        cookie = std::mem::take(&mut page.cookie);
        if page.code != code::SUCCESS || cookie.is_empty() {
            return Ok(SearchReply { entries, ..page });
        }
    }
}

/// The entry with all that the gateway may read of it.
pub async fn read_entry(connection: &mut Connection, dn: &Dn) -> Result<Option<Entry>, String> {
    let everything = ["*", "+"].map(AttributeName::known);
    let search = Search::entry(dn, Filter::Always, &everything);
    let mut answer = ask(connection, &search, SearchMode::Unpaged).await?;
    if ![code::SUCCESS, code::NO_SUCH_OBJECT].contains(&answer.code) {
        return Err(format!("it refused a read of {dn}: {}", answer.diagnostic));
    }
    let Some(mut partial) = answer.entries.pop() else {
        return Ok(None);
    };

    while let Some((name, from)) = partial.unfinished.pop() {
        let names = [name];
        let rest = Search::entry(dn, Filter::Always, &names);
        let mut answer = ask(connection, &rest, SearchMode::Range(from)).await?;
        let more = answer.entries.pop();
        let advances = |more: &PartialEntry| more.unfinished.iter().all(|(_, next)| *next > from);
        let Some(more) = more.filter(advances) else {
            return Err(format!("it did not send all the values of {dn}"));
        };
        partial.absorb(more);
    }
    Ok(Some(partial.entry))
}

/// `None` if the server will not list them all.
async fn read_holders(
    connection: &mut Connection,
    attribute: &AttributeName,
) -> Result<Option<Holders>, String> {
    let base = connection.server.naming_context.clone();
    let filter = Filter::Present(attribute.clone());
    let search = Search::subtree(&base, filter, std::slice::from_ref(attribute));
    let answer = ask_all(connection, &search).await?;
    if answer.code != code::SUCCESS {
        return Ok(None);
    }

    let mut holders = Holders::default();
    for PartialEntry { entry, unfinished } in answer.entries {
        if entry.attributes.is_empty() || !unfinished.is_empty() {
            holders.unknown.push(entry.dn.clone());
        }
        for (_, values) in &entry.attributes {
            holders.add(&entry.dn, values);
        }
    }
    Ok(Some(holders))
}
