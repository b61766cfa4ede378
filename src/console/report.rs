//! `/api/report`: the accounts that need an administrator's eye, as `scim2ldap report` lists them.

use std::sync::Arc;

use serde_json::{Value, json};

use super::job::{Slot, Stopping};
use super::query::Parameters;
use super::{blocking, mask, page};
use crate::config::Audit;
use crate::report::{self, History, Report};
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, Tenant};

static REPORT: Slot<Report> = Slot::new("report");

pub async fn start(service: &Service, tenant: &Tenant) -> Result<Value, Error> {
    // The report binds by itself, and must not while the gateway pauses for a wrong password.
    tenant.gateway.probe().await?;

    let active_config = service.current();
    let directory = tenant.name.clone();
    let subject = json!({ "directory": directory });
    let job = REPORT.start(subject, Stopping::Allowed, async move |_| {
        let tenant = active_config.own_tenant(&directory, Arc::default())?;
        let logs = match &active_config.config.audit {
            Some(Audit::File(file)) => std::slice::from_ref(file),
            _ => &[],
        };
        let history = History::read(logs, &directory, tenant.gateway.mapping());
        let mut report = report::compile(&tenant.gateway, &directory, history)
            .await
            .map_err(|error| format!("The report failed. {error}"))?;

        for refused in report.refused_disables.iter_mut().flatten() {
            refused.refusal.error = mask::text(&refused.refusal.error).to_owned();
        }
        Ok(report)
    })?;
    Ok(job.status(summarize))
}

pub fn status() -> Value {
    json!({ "job": REPORT.latest().map(|job| job.status(summarize)) })
}

/// One page of a section, or with `csv` the whole report as a file.
pub async fn rows(id: &str, section: &str, parameters: Parameters) -> Result<Value, Error> {
    let job = REPORT.get(id)?;
    let section = section.to_owned();

    blocking::run(move || {
        let report = job.result()?;
        Ok(match section.as_str() {
            "refused_disables" => page::of(report.refused_disables.iter().flatten(), &parameters),
            "leftover_access" => page::of(&report.leftover_access, &parameters),
            "unclaimed" => page::of(&report.unclaimed, &parameters),
            "disabled" => page::of(&report.disabled, &parameters),
            "retired" => page::of(&report.retired, &parameters),
            "csv" => {
                let csv = report::to_csv(report)
                    .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
                json!({ "text": String::from_utf8_lossy(&csv) })
            }
            _ => return Err(ErrorKind::NotFound.error("The report has no such section.")),
        })
    })
    .await?
}

pub fn discard(id: &str) -> Value {
    REPORT.discard(id);
    status()
}

fn summarize(report: &Report) -> Value {
    json!({
        "accounts": report.accounts,
        "audit_log_since": report.audit_log_since,
        "warnings": report.warnings,
        "counts": {
            "refused_disables": report.refused_disables.as_ref().map(Vec::len),
            "leftover_access": report.leftover_access.len(),
            "unclaimed": report.unclaimed.len(),
            "disabled": report.disabled.len(),
            "retired": report.retired.len(),
        },
    })
}
