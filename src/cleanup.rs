//! Runs an administrator's clean-up over the entries of leavers, one audited write for each.
//!
//! A run that only shows its result is the same code over a simulation of the directory.

mod outcome;
mod recorder;

use std::sync::Arc;

pub use outcome::Outcome;
pub use recorder::AuditTarget;

use crate::gateway::{Caller, Cleanup, Leaver, WriteRecord};
use crate::scim::{Error, ErrorKind};
use crate::service::Tenant;
use outcome::{Row, Status};
use recorder::Recorder;

/// With `apply` it writes, and records each write there. An error means that nothing was written.
pub async fn run(
    tenant: &Tenant,
    cleanup: Cleanup,
    apply: Option<AuditTarget>,
) -> Result<Outcome, String> {
    let gateway = &tenant.gateway;
    let mut outcome = Outcome::new(&tenant.name, cleanup, apply.is_some());

    let caller = Caller::default();
    let base_url: Arc<str> = Arc::from("");
    let mut session = gateway.session(&caller, &base_url, None);
    if apply.is_none() {
        session.simulate(gateway.new_simulation());
    }
    let target = apply.unwrap_or(AuditTarget::None);
    let recorder = Arc::new(Recorder::open(target, &tenant.name, cleanup)?);
    session.announce_plans_to(recorder.clone());

    let leavers = gateway.leavers(cleanup).await;
    for leaver in leavers.map_err(|error| error.detail)? {
        if is_too_recent(&leaver, cleanup) {
            outcome.summary.too_recent += 1;
            continue;
        }
        if outcome.stopped.is_some() {
            outcome.summary.not_reached += 1;
            continue;
        }

        recorder.begin(leaver.resource_type.name());
        let result = session.clean_up(leaver.resource_type, leaver.id, cleanup);
        let error = result.await.err();
        let record = session.take_write_record();

        let status = status_of(&record, error.as_ref(), outcome.applied);
        if let Err(reason) = recorder.finish(&record, error.as_ref()) {
            outcome.stopped = Some(format!("{reason}."));
        }
        if let Some(error) = &error
            && error.kind == ErrorKind::Unavailable
        {
            outcome.stopped = Some(format!("{} Run the command again.", error.detail));
        }
        outcome.add(Row::new(&leaver, status, error.map(|error| error.detail)));
    }
    Ok(outcome)
}

/// An entry without a date is listed whatever its age, unless the rule says how to judge it.
fn is_too_recent(leaver: &Leaver<'_>, cleanup: Cleanup) -> bool {
    let Cleanup::Purge(rule) = cleanup else {
        return false;
    };
    let is_judged = leaver.age.retired.is_some() || rule.includes_undated;
    is_judged && leaver.age.is_recent(rule)
}

fn status_of(record: &WriteRecord, error: Option<&Error>, is_applied: bool) -> Status {
    let Some(error) = error else {
        return if is_applied {
            Status::Done
        } else {
            Status::Due
        };
    };
    match error.kind {
        ErrorKind::Unavailable => Status::Failed,
        // The planner has found a reason, perhaps only after it lost a race.
        ErrorKind::Conflict | ErrorKind::NotFound => Status::Kept,
        _ if record.journal.failed.is_empty() => Status::Kept,
        _ => Status::Failed,
    }
}
