//! Executes a repair of references: finds the entries that hold a stale value, and changes each.

use std::collections::HashSet;

use super::send::{Journal, send};
use crate::directory::{Error, Searcher, code};
use crate::ldap::{
    AttributeName, Bytes, Dn, Entry, Filter, RenamedEntry, Repair, Search, StaleReference, Step,
};

/// An overlay may be repairing the same values, and their holders may move meanwhile, so a repair
/// searches again until it finds none.
const MAX_ROUNDS: usize = 4;

pub async fn run(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    repair: &Repair,
) -> Result<(), Error> {
    if let Some(renamed) = &repair.renamed {
        return follow_rename(searcher, journal, &repair.references, renamed).await;
    }

    // The entry is deleted, so the request has succeeded and a failure can only be logged.
    for stale in &repair.references {
        if let Err(error) = replace(searcher, journal, stale, None).await {
            tracing::warn!(
                value = ?String::from_utf8_lossy(&stale.value),
                error = ?error.to_string(),
                "references to a deleted entry may be left"
            );
        }
    }
    Ok(())
}

/// The entries that hold the stale value.
pub async fn holders(
    searcher: &mut Searcher<'_>,
    stale: &StaleReference,
) -> Result<Vec<Dn>, Error> {
    let search = Search::subtree(&stale.base, stale.holders.clone(), &[]);
    let found = searcher.search(&search).await?;
    Ok(found.into_iter().map(|holder| holder.dn).collect())
}

/// The modify that takes the stale value out of one holder, and puts the replacement in.
pub async fn step_for(
    searcher: &mut Searcher<'_>,
    holder: &Dn,
    stale: &StaleReference,
    replacement: Option<&Bytes>,
) -> Result<Step, Error> {
    let mut added = Vec::new();
    if let Some(replacement) = replacement {
        let has_it = Filter::equal(&stale.attribute, replacement);
        if searcher.entry(holder, has_it, &[]).await?.is_none() {
            added.push(replacement.clone());
        }
    }

    Ok(Step::change_values(
        holder,
        &stale.attribute,
        added,
        vec![stale.value.clone()],
        stale.placeholder.as_ref(),
    ))
}

async fn follow_rename(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    references: &[StaleReference],
    renamed: &RenamedEntry,
) -> Result<(), Error> {
    let names: Vec<AttributeName> = references
        .iter()
        .filter_map(|stale| stale.by.clone())
        .collect();
    let Some(entry) = find_again(searcher, renamed, &names).await? else {
        return Ok(());
    };

    for stale in references {
        // A name that an entry has again, be it this one or another, keeps its references.
        if !is_in_use(searcher, stale).await? {
            replace(searcher, journal, stale, stale.replacement(&entry).as_ref()).await?;
        }
    }

    match Step::modify(&entry.dn, renamed.final_edits.clone()) {
        Some(step) => send_tolerating_races(searcher, journal, &step).await,
        None => Ok(()),
    }
}

async fn find_again(
    searcher: &mut Searcher<'_>,
    renamed: &RenamedEntry,
    attributes: &[AttributeName],
) -> Result<Option<Entry>, Error> {
    for base in &renamed.bases {
        let search = Search::subtree(base, renamed.id_filter.clone(), attributes);
        if let Some(entry) = searcher.any(&search).await? {
            return Ok(Some(entry));
        }
    }
    Ok(None)
}

async fn is_in_use(searcher: &mut Searcher<'_>, stale: &StaleReference) -> Result<bool, Error> {
    if let Some(by) = &stale.by {
        let search = Search::subtree(
            &stale.base,
            Filter::equal(by, &stale.value),
            std::slice::from_ref(by),
        );
        let namesakes = searcher.search(&search).await?;
        return Ok(namesakes
            .iter()
            .any(|namesake| namesake.values(by).contains(&stale.value)));
    }

    match Dn::from_bytes(&stale.value) {
        Some(dn) => Ok(searcher.entry(&dn, Filter::Always, &[]).await?.is_some()),
        None => Ok(true),
    }
}

async fn replace(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    stale: &StaleReference,
    replacement: Option<&Bytes>,
) -> Result<(), Error> {
    let mut refused = HashSet::new();

    for _ in 0..MAX_ROUNDS {
        let mut remaining = holders(searcher, stale).await?;
        remaining.retain(|holder| !refused.contains(holder));
        if remaining.is_empty() {
            return Ok(());
        }

        for holder in remaining {
            let step = step_for(searcher, &holder, stale, replacement).await?;
            match send_tolerating_races(searcher, journal, &step).await {
                Err(error @ Error::Refused(_)) if !stale.required_within.contains(&holder) => {
                    tracing::warn!(
                        holder = ?holder.to_string(),
                        error = ?error.to_string(),
                        "an entry outside the scope keeps a stale reference"
                    );
                    refused.insert(holder);
                }
                outcome => outcome?,
            }
        }
    }
    Err(Error::Raced)
}

async fn send_tolerating_races(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    step: &Step,
) -> Result<(), Error> {
    let Err(error) = send(searcher, journal, step).await else {
        return Ok(());
    };
    match error.code() {
        Some(code::NO_SUCH_ATTRIBUTE | code::ATTRIBUTE_OR_VALUE_EXISTS | code::NO_SUCH_OBJECT) => {
            Ok(())
        }
        _ => Err(error),
    }
}
