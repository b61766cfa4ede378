//! `/api/preview`: plays an uploaded list of people as a first sync, and serves the result in pages.

use std::sync::Arc;

use serde_json::{Value, json};

use super::job::{Slot, Stopping};
use super::query::Parameters;
use super::{blocking, mask, page};
use crate::gateway::WriteGuard;
use crate::preview::{self, Cycle, Forecast, Input, Report};
use crate::scim::{Error, ErrorKind};
use crate::service::{RehearsalBrake, Service, Tenant};

/// The process that serves clients also holds the result, so this is below the command's limit.
pub const MAX_UPLOAD_BYTES: usize = 32 << 20;

static PREVIEW: Slot<Preview> = Slot::new("preview");

/// A preview that has ended, with its secrets masked.
struct Preview {
    file_name: String,
    directory: String,
    report: Report,
}

pub async fn start(
    service: &Service,
    tenant: &Tenant,
    parameters: &Parameters,
    file: Vec<u8>,
) -> Result<Value, Error> {
    let active_config = service.current();
    let directory = tenant.name.clone();
    let client = match parameters.get("client") {
        Some(name) => {
            let mut clients = active_config.config.clients.iter();
            let found = clients.find(|one| one.name() == name && one.directory == directory);
            let detail = format!("{directory} has no client {}.", Error::quote(name));
            Some(found.ok_or(ErrorKind::NotFound.error(detail))?.clone())
        }
        None => active_config.config.only_client_of(&directory).cloned(),
    };
    // The preview binds by itself, and must not while the gateway pauses for a wrong password.
    tenant.gateway.probe().await?;

    let file_name = parameters.get("file").unwrap_or("an upload").to_owned();
    let subject = json!({
        "file": file_name,
        "directory": directory,
        "client": client.as_ref().map(|client| client.name()),
    });
    let job = PREVIEW.start(subject, Stopping::Allowed, async move |job| {
        let tenant = active_config.own_tenant(&directory, Arc::default())?;
        let input = Input::read(&file, tenant.gateway.mapping())?;
        drop(file);

        let brake = client.as_deref().and_then(RehearsalBrake::of);
        let guard = brake.as_ref().map(|brake| brake as &dyn WriteGuard);
        let caller = client.as_ref().map(|client| client.caller.clone());
        let total = input.items.len();
        let mut report = Cycle::new(&tenant.gateway, &caller.unwrap_or_default(), guard)
            .play(input, |done| job.note_progress(done, total))
            .await
            .map_err(|error| format!("The preview failed. {error}"))?;

        for forecast in report.people.iter_mut().chain(&mut report.groups) {
            mask_forecast(forecast);
        }
        Ok(Preview {
            file_name,
            directory,
            report,
        })
    })?;
    Ok(job.status(summarize))
}

pub fn status() -> Value {
    let job = PREVIEW.latest().map(|job| job.status(summarize));
    json!({ "job": job, "max_bytes": MAX_UPLOAD_BYTES })
}

/// One page of `risks`, `people`, `groups` or `orphans`.
pub async fn rows(id: &str, section: &str, parameters: Parameters) -> Result<Value, Error> {
    let job = PREVIEW.get(id)?;
    let section = section.to_owned();

    blocking::run(move || {
        let report = &job.result()?.report;
        let outcome = parameters.get("outcome");
        let is_wanted =
            |forecast: &&Forecast| outcome.is_none_or(|word| forecast.outcome.word() == word);

        Ok(match section.as_str() {
            "people" => page::of(report.people.iter().filter(is_wanted), &parameters),
            "groups" => page::of(report.groups.iter().filter(is_wanted), &parameters),
            "orphans" => page::of(&report.orphans, &parameters),
            "risks" => {
                let risks = report.risks().into_iter().map(|(forecast, risk)| {
                    json!({ "name": forecast.name, "kind": risk.kind, "detail": risk.detail })
                });
                page::of(risks, &parameters)
            }
            _ => return Err(ErrorKind::NotFound.error("A preview has no such section.")),
        })
    })
    .await?
}

/// The page that `preview --html` writes. It comes within JSON, so no browser renders it here.
pub async fn download(id: &str) -> Result<Value, Error> {
    let job = PREVIEW.get(id)?;
    blocking::run(move || {
        let Preview {
            file_name,
            directory,
            report,
        } = job.result()?;
        let html = preview::page(report, file_name, directory, job.started);
        Ok(json!({ "text": html.map_err(|reason| ErrorKind::Internal.error(reason))? }))
    })
    .await?
}

pub fn discard(id: &str) -> Value {
    PREVIEW.discard(id);
    status()
}

fn summarize(Preview { report, .. }: &Preview) -> Value {
    let forecasts = report.people.iter().chain(&report.groups);
    json!({
        "summary": report.summary,
        "group_summary": report.group_summary,
        "groups": report.groups.len(),
        "risks": forecasts.map(|forecast| forecast.risks.len()).sum::<usize>(),
        "skipped_columns": report.skipped_columns,
    })
}

fn mask_forecast(forecast: &mut Forecast) {
    mask::changes(&mut forecast.changes);
    for risk in &mut forecast.risks {
        // The detail of an overwrite starts as a line of LDIF does, with its attribute.
        risk.detail = mask::ldif(&risk.detail).trim_end().to_owned();
    }
    for warning in &mut forecast.warnings {
        *warning = mask::text(warning).to_owned();
    }
    if let Some(error) = &mut forecast.error {
        error.detail = mask::text(&error.detail).to_owned();
    }
}
