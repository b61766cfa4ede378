//! Answers a search from the live directory and the overlay together.

use super::live::{self, LiveIndex};
use super::overlay::Overlay;
use crate::directory::code;
use crate::directory::connection::{Connection, SearchMode, SearchReply};
use crate::directory::decode::PartialEntry;
use crate::ldap::{Scope, Search};

pub async fn answer(
    overlay: &mut Overlay,
    index: &mut LiveIndex,
    connection: &mut Connection,
    search: &Search<'_>,
    mode: SearchMode<'_>,
) -> Result<SearchReply, String> {
    if overlay.covers(search.base) && overlay.get(search.base).is_none() {
        return Ok(SearchReply {
            code: code::NO_SUCH_OBJECT,
            ..SearchReply::default()
        });
    }

    let mut answer = ask_live(overlay, index, connection, search, mode).await?;
    if answer.code == code::NO_SUCH_OBJECT && overlay.covers(search.base) {
        answer = SearchReply::default();
    }
    drop_covered(&mut answer, overlay);

    // The overlay's entries come with the last page. No control says anything about them.
    if answer.cookie.is_empty() {
        for entry in overlay.search(search, &connection.server.schema) {
            let unfinished = Vec::new();
            answer.entries.push(PartialEntry { entry, unfinished });
        }
    }
    if matches!(mode, SearchMode::WithControl(_)) {
        answer.entry_controls.resize(answer.entries.len(), None);
    }
    Ok(answer)
}

async fn ask_live(
    overlay: &Overlay,
    index: &mut LiveIndex,
    connection: &mut Connection,
    search: &Search<'_>,
    mode: SearchMode<'_>,
) -> Result<SearchReply, String> {
    if search.scope == Scope::Entry && overlay.covers(search.base) {
        return Ok(SearchReply::default());
    }

    let is_plain_start = matches!(
        mode,
        SearchMode::Unpaged | SearchMode::AtMost(_) | SearchMode::Page([])
    );
    if is_plain_start && let Some(candidates) = index.candidates(connection, search).await? {
        let mut answer = SearchReply::default();
        for dn in candidates.iter().filter(|dn| !overlay.covers(dn)) {
            let one = Search::entry(dn, search.filter.clone(), search.attributes);
            let mut found = live::ask(connection, &one, SearchMode::Unpaged).await?;
            if ![code::SUCCESS, code::NO_SUCH_OBJECT].contains(&found.code) {
                return Ok(found);
            }
            answer.entries.append(&mut found.entries);
        }
        return Ok(answer);
    }

    // Entries that the overlay hides must not use up a size limit.
    let answer = live::ask(connection, search, mode).await?;
    let is_hidden = |partial: &PartialEntry| overlay.covers(&partial.entry.dn);
    if matches!(mode, SearchMode::AtMost(_))
        && answer.code == code::SIZE_LIMIT_EXCEEDED
        && answer.entries.iter().any(is_hidden)
    {
        return live::ask_all(connection, search).await;
    }
    Ok(answer)
}

fn drop_covered(answer: &mut SearchReply, overlay: &Overlay) {
    let is_kept = |partial: &PartialEntry| !overlay.covers(&partial.entry.dn);
    let mut entries = answer.entries.iter();
    answer
        .entry_controls
        .retain(|_| entries.next().is_some_and(is_kept));
    answer.entries.retain(is_kept);
}
