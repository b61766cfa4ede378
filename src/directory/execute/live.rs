//! Executes a plan against the directory. After a refusal the earlier steps are undone. A step that
//! got no answer is neither repeated nor undone: the plan's order leaves a state from which the
//! client's retry ends right.

use super::failure::Failure;
use super::send::{Journal, send};
use super::{repair, verify};
use crate::directory::{Error, Searcher, code};
use crate::ldap::profile::Cause;
use crate::ldap::{Dn, Entry, Filter, Plan, Step};

pub async fn execute(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    plan: &Plan,
) -> Result<Option<Entry>, Box<Failure>> {
    let start = journal.done.len();
    let mut result = None;

    for step in &plan.steps {
        match execute_step(searcher, journal, step).await {
            Ok(entry) => result = entry.or(result),
            Err(error) => {
                let done = journal.done.get(start..).unwrap_or_default().to_vec();
                let is_partial = !recover(searcher, journal, plan, step, &error, &done).await;
                return Err(Box::new(Failure {
                    step: step.clone(),
                    cause: cause_of(searcher, &error).await,
                    error,
                    is_partial,
                }));
            }
        }
    }
    Ok(result)
}

async fn execute_step(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    step: &Step,
) -> Result<Option<Entry>, Error> {
    match step {
        Step::VerifyDisabled { dn, flag } => verify::disabled(searcher, dn, flag).await?,
        Step::VerifyUnique { dn, base, filter } => {
            verify::unique(searcher, dn, base, filter).await?
        }
        Step::VerifyStillMatching { dns, base, filter } => {
            verify::unmoved(searcher, dns, base, filter).await?
        }
        Step::VerifyUnprotected { dn, filter } => verify::unprotected(searcher, dn, filter).await?,
        Step::ReadBack {
            dn,
            filter,
            attributes,
        } => {
            return verify::read_back(searcher, dn, filter, attributes)
                .await
                .map(Some);
        }
        Step::RepairReferences(repair) => Box::pin(repair::run(searcher, journal, repair)).await?,
        Step::Modify(modify) if modify.is_optional => match send(searcher, journal, step).await {
            Err(error) if error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS) => {
                tracing::warn!(dn = ?modify.dn.to_string(), "a group that the gateway may not change still lists \
                    someone who has left")
            }
            outcome => outcome?,
        },
        write => send(searcher, journal, write).await?,
    }
    Ok(None)
}

/// Undoes the steps that were done, where that is right. Returns false if some stay in force.
async fn recover(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    plan: &Plan,
    failed: &Step,
    error: &Error,
    done: &[Step],
) -> bool {
    match (failed, error) {
        _ if done.is_empty() => true,
        (Step::RepairReferences(_), _) => false,
        (
            _,
            Error::Unreachable(_) | Error::Busy | Error::OutcomeUnknown(_) | Error::NotReadable(_),
        ) => false,
        // The plan's own last write has ended the condition of `undo_only_if`.
        (_, Error::FilterNotMatched) => undo(searcher, journal, done).await,
        (Step::ReadBack { .. }, _) => false,
        // The check before the password has passed, so only the lack of one had kept the entry from
        // binding.
        (Step::VerifyDisabled { dn, .. }, Error::DisableUnverified { .. })
            if done
                .iter()
                .any(|step| matches!(step, Step::SetPassword { .. })) =>
        {
            let is_erased = send(searcher, journal, &Step::erase_password(dn))
                .await
                .is_ok();
            undo(searcher, journal, done).await && is_erased
        }
        _ => match is_taken_over(searcher, plan.undo_only_if.as_ref(), done).await {
            Ok(true) => true,
            Ok(false) => undo(searcher, journal, done).await,
            Err(_) => false,
        },
    }
}

/// Whether another gateway has completed the entry that this plan began. It is then no longer ours
/// to undo.
async fn is_taken_over(
    searcher: &mut Searcher<'_>,
    undo_only_if: Option<&(Dn, Filter)>,
    done: &[Step],
) -> Result<bool, Error> {
    let Some((dn, filter)) = undo_only_if else {
        return Ok(false);
    };
    let was_written = done.iter().any(|step| step.written_dn() == Some(dn));
    let still_matches = searcher.entry(dn, filter.clone(), &[]).await?.is_some();
    Ok(was_written && !still_matches)
}

/// Returns whether every step was undone.
async fn undo(searcher: &mut Searcher<'_>, journal: &mut Journal, done: &[Step]) -> bool {
    let mut is_complete = true;
    for step in done.iter().rev().filter_map(Step::reversed) {
        match send(searcher, journal, &step).await {
            Ok(()) => {}
            // A container that another request has begun to use stays.
            Err(error) if error.code() == Some(code::NOT_ALLOWED_ON_NON_LEAF) => {}
            Err(error) => {
                tracing::error!(?step, error = ?error.to_string(), "could not undo a step of a failed write");
                is_complete = false;
            }
        }
    }
    is_complete
}

async fn cause_of(searcher: &mut Searcher<'_>, error: &Error) -> Option<Cause> {
    let Error::Refused(refusal) = error else {
        return None;
    };
    let diagnostics = searcher.server().await.ok()?.profile.diagnostics;
    let (_, cause) = diagnostics
        .iter()
        .find(|(phrase, _)| refusal.mentions(phrase))?;
    Some(*cause)
}
