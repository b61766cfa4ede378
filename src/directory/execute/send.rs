//! Sends one write, and records it.

use std::time::Instant;

use crate::directory::{Action, Error, Operation, Refusal, Searcher, code};
use crate::ldap::{Dn, Edit, EditKind, Filter, Modify, Step};

/// The writes that were sent, for the audit log.
#[derive(Debug, Default)]
pub struct Journal {
    /// The writes that the directory accepted, in order, with those that undid others.
    pub done: Vec<Step>,
    /// The writes that it refused or never answered.
    pub failed: Vec<Step>,
}

/// Sends a write. A modify that would leave a required attribute empty is sent again with its
/// placeholder.
pub async fn send(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    step: &Step,
) -> Result<(), Error> {
    let outcome = send_once(searcher, journal, step).await;

    if let Err(error) = &outcome
        && error.code() == Some(code::OBJECT_CLASS_VIOLATION)
        && let Step::Modify(modify) = step
        && let Some((attribute, placeholder)) = &modify.placeholder_if_empty
    {
        let mut filled = Modify {
            placeholder_if_empty: None,
            ..modify.clone()
        };
        filled.edits.push(Edit::new(
            EditKind::Values,
            attribute,
            Vec::new(),
            vec![placeholder.clone()],
        ));
        return send_once(searcher, journal, &Step::Modify(filled)).await;
    }
    outcome
}

async fn send_once(
    searcher: &mut Searcher<'_>,
    journal: &mut Journal,
    step: &Step,
) -> Result<(), Error> {
    // A connection that died while idle must show it on a read, which can be repeated.
    if !searcher.has_answered {
        searcher.entry(&Dn::default(), Filter::Always, &[]).await?;
    }

    let started = Instant::now();
    let result = match searcher.simulation.clone() {
        Some(simulation) => {
            searcher.log.note_planned(step.clone());
            let connection = &mut searcher.lease().await?.connection;
            Box::pin(simulation.write(connection, step)).await
        }
        None => {
            let result = searcher.lease().await?.connection.write(step).await;
            searcher.log.note(Operation {
                action: Action::Write(step.clone()),
                code: result.as_ref().ok().map(|result| result.rc),
                elapsed: started.elapsed(),
            });
            result
        }
    };

    match result {
        Ok(result) if result.rc == code::SUCCESS => {
            journal.done.push(step.clone());
            Ok(())
        }
        Ok(result) => {
            journal.failed.push(step.clone());
            let dn = step.written_dn().cloned().unwrap_or_default();
            let refusal = Refusal::new(result.rc, &result.text, &dn);
            if refusal.is_read_only() && searcher.leave_read_only_server().await? {
                return Err(Error::ServerChanged);
            }
            Err(Error::Refused(refusal))
        }
        Err(reason) => {
            journal.failed.push(step.clone());
            searcher.lose_connection();
            Err(Error::OutcomeUnknown(reason))
        }
    }
}
