//! `/api/undo`: shows how the selected writes would be taken back, and then applies that plan.
//!
//! A plan is made again just before it is applied, and nothing is written unless it is the same.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::job::{Slot, Stopping};
use super::query::Parameters;
use super::{blocking, mask, page};
use crate::config::Audit;
use crate::scim::{Error, ErrorKind};
use crate::service::events::Outbox;
use crate::service::{ActiveConfig, Service, Tenant};
use crate::undo::{Outcome, Request, Selection, parse_time, undo};

const NEEDS_LOG: &str = "Undo reads the audit log, and `audit.file` names no file.";
const PLAN_CHANGED: &str = "Nothing was written, because the directory or the log has changed \
    since the plan was shown. Show the plan again.";

static UNDO: Slot<Run> = Slot::new("undo");

/// The body of `POST /api/directories/NAME/undo`, with the flags of `scim2ldap undo`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Choice {
    client: Option<String>,
    since: Option<String>,
    until: Option<String>,
    request: Option<String>,
    user: Option<String>,
}

/// A plan, or what applying one did.
struct Run {
    target: Target,
    outcome: Outcome,
}

/// Which writes a run is about.
#[derive(Clone)]
struct Target {
    directory: String,
    log: PathBuf,
    selection: Selection,
    /// Where the administrator is.
    source: IpAddr,
    outbox: Arc<Outbox>,
}

pub async fn plan(
    service: &Service,
    tenant: &Tenant,
    choice: Choice,
    source: IpAddr,
) -> Result<Value, Error> {
    let active_config = service.current();
    let target = Target {
        directory: tenant.name.clone(),
        log: log_of(&active_config).ok_or(ErrorKind::Conflict.error(NEEDS_LOG))?,
        selection: choice.into_selection(Timestamp::now())?,
        source,
        outbox: service.outbox.clone(),
    };
    // The run binds by itself, and must not while the gateway pauses for a wrong password.
    tenant.gateway.probe().await?;

    let job = UNDO.start(target.subject(false), Stopping::Allowed, async move |_| {
        let tenant = active_config.own_tenant(&target.directory, Arc::default())?;
        let outcome = target.run(&tenant, false).await?;
        Ok(Run { target, outcome })
    })?;
    Ok(job.status(summarize))
}

/// Applies the plan with this id.
pub fn apply(service: &Service, id: &str, source: IpAddr) -> Result<Value, Error> {
    let shown = UNDO.get(id)?;
    let Run { target, outcome } = shown.result()?;
    if outcome.applied {
        return Err(ErrorKind::Conflict.error("That plan has been applied."));
    }
    let active_config = service.current();
    if log_of(&active_config).as_ref() != Some(&target.log) {
        return Err(ErrorKind::Conflict.error(PLAN_CHANGED));
    }

    // The write is counted before the check, so the drain either waits for it or refuses it.
    let counted = service.writes.token();
    if service.writes.is_closed() {
        return Err(Error::unavailable("The gateway is stopping.", 1));
    }

    let target = Target {
        source,
        ..target.clone()
    };
    // Sharing the clients' coordination makes each write take its turn, and outdate their cache.
    let coordination = service.coordination();
    let job = UNDO.start(target.subject(true), Stopping::Forbidden, async move |_| {
        let _counted = counted;
        let tenant = active_config.own_tenant(&target.directory, coordination)?;
        let shown = shown.result().map_err(|error| error.detail)?;
        let fresh = target.run(&tenant, false).await?;
        if json!(fresh.writes) != json!(shown.outcome.writes) {
            return Err(PLAN_CHANGED.to_owned());
        }

        tracing::warn!(%source, selection = ?target.selection, "the operator applies an undo");
        let outcome = target.run(&tenant, true).await?;
        Ok(Run { target, outcome })
    })?;
    Ok(job.status(summarize))
}

pub fn status(service: &Service) -> Value {
    let job = UNDO.latest().map(|job| job.status(summarize));
    json!({ "job": job, "has_log": log_of(&service.current()).is_some() })
}

/// One page of the writes, newest first.
pub async fn writes(id: &str, parameters: Parameters) -> Result<Value, Error> {
    let job = UNDO.get(id)?;
    blocking::run(move || {
        let writes = job.result()?.outcome.writes.iter().map(|write| {
            let mut view = json!(write);
            if let Some(entries) = view.get_mut("entries") {
                mask::sentences(entries);
            }
            view
        });
        Ok(page::of(writes, &parameters))
    })
    .await?
}

pub fn discard(service: &Service, id: &str) -> Value {
    UNDO.discard(id);
    status(service)
}

impl Choice {
    /// The selection ends now at the latest, so that later writes cannot join a plan that was shown.
    fn into_selection(self, now: Timestamp) -> Result<Selection, Error> {
        let time = |text: Option<String>, label: &str| {
            let parsed = text.map(|text| parse_time(&text, now)).transpose();
            parsed.map_err(|reason| ErrorKind::BadRequest.error(format!("{label}: {reason}.")))
        };
        let since = time(self.since, "Since")?;
        let until = time(self.until, "Until")?.map_or(now, |until| until.min(now));

        if since.is_none() && self.request.is_none() && self.user.is_none() {
            return Err(ErrorKind::BadRequest.error("Give a time, a person or a request id."));
        }
        if since.is_some_and(|since| until < since) {
            return Err(ErrorKind::BadRequest.error("The end is earlier than the start."));
        }
        Ok(Selection {
            client: self.client,
            request_id: self.request,
            user: self.user,
            since,
            until: Some(until),
        })
    }
}

impl Target {
    async fn run(&self, tenant: &Tenant, should_apply: bool) -> Result<Outcome, String> {
        let request = Request {
            selection: &self.selection,
            logs: std::slice::from_ref(&self.log),
            apply_with_log: should_apply.then_some(&self.log),
            source: self.source,
            outbox: Some(&self.outbox),
        };
        undo(tenant, &request).await
    }

    fn subject(&self, is_applying: bool) -> Value {
        let selection = &self.selection;
        json!({
            "applying": is_applying,
            "directory": self.directory,
            "client": selection.client,
            "request": selection.request_id,
            "user": selection.user,
            "since": selection.since,
            "until": selection.until,
        })
    }
}

fn log_of(active_config: &ActiveConfig) -> Option<PathBuf> {
    match &active_config.config.audit {
        Some(Audit::File(path)) => Some(path.clone()),
        _ => None,
    }
}

fn summarize(Run { outcome, .. }: &Run) -> Value {
    json!({
        "applied": outcome.applied,
        "summary": outcome.summary,
        "writes": outcome.writes.len(),
        "damaged_lines": outcome.damaged_lines.len(),
        "stopped": outcome.stopped,
    })
}
