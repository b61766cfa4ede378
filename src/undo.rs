//! Takes writes back, by what the audit log says of them and what the directory holds now.
//!
//! A run that only shows its result is the same code over a simulation of the directory.

mod accounts;
mod history;
mod net_effect;
mod outcome;
mod person;
mod recorder;
mod run;
mod selection;
mod timeline;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use accounts::{Account, find_accounts};
pub use outcome::Outcome;
pub use person::{Concern, PersonLine, lines_of_person};
pub use selection::{Selection, parse_time};

use crate::config::Audit;
use crate::gateway::Caller;
use crate::service::audit::AuditReader;
use crate::service::events::{Outbox, Publisher};
use crate::service::{Tenant, audit_file, in_flight};
use history::History;
use recorder::Recorder;
use run::Run;

/// What to take back, and from which logs.
pub struct Request<'a> {
    pub selection: &'a Selection,
    /// The audit logs, each of which is read with its rotated copies.
    pub logs: &'a [PathBuf],
    /// The log that takes the run's own lines. With `None` the run writes nothing at all.
    pub apply_with_log: Option<&'a Path>,
    /// Where the administrator is, for those lines.
    pub source: IpAddr,
    /// Takes the events of what is undone. Only the serving process has one.
    pub outbox: Option<&'a Arc<Outbox>>,
}

/// Takes back the selected writes to the tenant's directory, or foretells that. An error means that
/// nothing was written.
pub async fn undo(tenant: &Tenant, request: &Request<'_>) -> Result<Outcome, String> {
    let gateway = &tenant.gateway;
    let mut outcome = Outcome {
        applied: request.apply_with_log.is_some(),
        ..Outcome::default()
    };

    // A second run at the same time would take this one's work for someone else's changes.
    let mut _lock = None;
    if let Some(log) = request.apply_with_log {
        audit_file::append(&Audit::File(log.to_owned()), b"")?;
        _lock = Some(in_flight::lock_for_undo(log)?);
        in_flight::recover(log)?;
    }

    let mut history = read_history(tenant, request, &mut outcome)?;
    gateway.probe().await.map_err(|error| error.detail)?;
    if let Some(user) = &request.selection.user {
        let accounts = find_accounts(gateway, user).await;
        for account in accounts.map_err(|error| format!("Cannot look for {user}: {error}."))? {
            let key = history.timeline.identify(&account.dn, account.id);
            history.users.insert(key);
        }
    }
    if let Some(user) = &request.selection.user
        && history.users.is_empty()
    {
        return Err(format!(
            "Neither the directory nor the log knows a user {user:?}."
        ));
    }
    if let Some(id) = &request.selection.request_id
        && !history.has_selected_line
    {
        return Err(format!(
            "The log has no request {id:?} that meets the conditions."
        ));
    }

    let recorder = Arc::new(Recorder::new(
        request.apply_with_log,
        &tenant.name,
        request.source,
    ));
    let caller = Caller::default();
    let base_url: Arc<str> = Arc::from("");
    let mut session = gateway.session(&caller, &base_url, None);
    session.announce_plans_to(recorder.clone());
    if request.apply_with_log.is_none() {
        session.simulate(gateway.new_simulation());
    } else if let Some(outbox) = request.outbox
        && let Some(publisher) = Publisher::new(outbox, recorder.event_origin())
    {
        session.report_commits_to(Arc::new(publisher));
    }
    Run::execute(
        session,
        &recorder,
        history,
        request.selection.user.is_some(),
        &mut outcome,
    )
    .await;
    outcome.count();
    Ok(outcome)
}

fn read_history<'g>(
    tenant: &'g Tenant,
    request: &Request<'_>,
    outcome: &mut Outcome,
) -> Result<History<'g>, String> {
    let mut interrupted = Vec::new();
    for log in request.logs {
        interrupted.extend(in_flight::interrupted(log)?);
    }

    let mut history = History::new(tenant.gateway.mapping());
    let lines = AuditReader::open(request.logs)?;
    for line in lines.chain(interrupted.into_iter().map(Ok)) {
        match line {
            Ok(record) if record.directory == tenant.name => {
                history.add(&record, request.selection)
            }
            Ok(_) => {}
            Err(line) if line.is_foreign => {
                outcome.foreign_lines += 1;
                outcome.first_foreign_line.get_or_insert(line);
            }
            Err(line) => outcome.damaged_lines.push(line),
        }
    }
    Ok(history)
}
