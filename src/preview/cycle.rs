//! Sends a list to the gateway as Entra ID does in its first cycle, with the writes simulated.
//!
//! Each resource is looked up by its name, and then created or patched. Managers and members follow
//! in a second pass, when everyone has an id.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde_json::{Value, json};
use uuid::Uuid;

use super::changes::{net_changes, risks};
use super::input::{Input, Item};
use super::patch;
use super::report::{Forecast, Orphan, Outcome, Refusal, Report, Risk, RiskKind};
use crate::directory::Simulation;
use crate::gateway::{Caller, Gateway, Parsed, Session, WriteGuard, WriteTarget};
use crate::ldap::{Dn, Step};
use crate::mapping::{ResourceMapping, Summary};
use crate::scim::normalize::{self, Skipped};
use crate::scim::{self, BASE_PATH, Error, ErrorKind, Query, Resource, ScimType, elements};

/// One simulated sync.
pub struct Cycle<'g> {
    gateway: &'g Gateway,
    caller: &'g Caller,
    guard: Option<&'g dyn WriteGuard>,
    base_url: Arc<str>,
    simulation: Arc<Simulation>,
}

/// What has become of one item so far.
#[derive(Default)]
struct Progress {
    id: Option<Uuid>,
    dn: Option<Dn>,
    summary: Summary,
    steps: Vec<Step>,
    lookalikes: Vec<Dn>,
    doubts: Vec<String>,
    error: Option<Error>,
    warnings: Vec<String>,
    /// The values of references, by their paths, which wait for the second pass.
    references: Vec<(String, Value)>,
}

impl<'g> Cycle<'g> {
    /// `guard` must not be the one that counts real requests.
    pub fn new(
        gateway: &'g Gateway,
        caller: &'g Caller,
        guard: Option<&'g dyn WriteGuard>,
    ) -> Self {
        Self {
            gateway,
            caller,
            guard,
            base_url: BASE_PATH.into(),
            simulation: gateway.new_simulation(),
        }
    }

    /// Tells `on_progress` how many items are done. It fails only if the directory does.
    pub async fn play(
        &self,
        mut input: Input,
        mut on_progress: impl FnMut(usize),
    ) -> Result<Report, Error> {
        self.gateway.probe().await?;
        input.items.sort_by_key(|item| item.type_name != "User");

        let mut all = Vec::new();
        let mut ids_by_alias = HashMap::new();
        for item in &input.items {
            let mut progress = Progress::default();
            let outcome = self.provision(item, &mut progress).await;
            progress.error = self.refusal(outcome).await?;

            if let Some(id) = progress.id {
                for alias in item.aliases.iter().chain([&item.name]) {
                    ids_by_alias.entry(alias.to_lowercase()).or_insert(id);
                }
            }
            all.push(progress);
            on_progress(all.len());
        }

        for (item, progress) in input.items.iter().zip(&mut all) {
            if progress.error.is_none() && !progress.references.is_empty() {
                let outcome = self.link(item, progress, &ids_by_alias).await;
                progress.error = self.refusal(outcome).await?;
            }
        }
        self.report(input, all).await
    }

    /// Creates or updates the resource, without its references.
    async fn provision(&self, item: &Item, progress: &mut Progress) -> Result<(), Error> {
        let resource_type = self.type_of(item)?;
        let body = item.body.as_ref();
        let body = body.map_err(|reason| ScimType::InvalidValue.error(reason.clone()))?;
        let mut skipped = Skipped::default();
        let mut resource = normalize::resource(&resource_type.scim, body, &mut skipped)?;
        for reference in &resource_type.references {
            if let Some(value) = reference.attribute_key.get(&resource).cloned() {
                reference.attribute_key.set(&mut resource, None);
                progress
                    .references
                    .push((reference.attribute_key.to_string(), value));
            }
        }

        progress.id = self.look_up(resource_type, &resource).await?;
        if progress.id.is_some() {
            return self
                .patch(resource_type, patch::operations(&resource), progress)
                .await;
        }

        let mut session = self.session();
        let parsed = Parsed {
            skipped,
            ..resource.into()
        };
        let outcome = session.create(resource_type, parsed, &only_ids()).await;
        progress.absorb(session);
        progress.id = Some(outcome?.id);
        Ok(())
    }

    /// Adds the references. A value that is no name or id in the file is sent as it is.
    async fn link(
        &self,
        item: &Item,
        progress: &mut Progress,
        ids_by_alias: &HashMap<String, Uuid>,
    ) -> Result<(), Error> {
        let with_id = |target: &Value| {
            let alias = target.get("value").and_then(Value::as_str);
            match alias.and_then(|alias| ids_by_alias.get(&alias.to_lowercase())) {
                Some(id) => json!({ "value": id.to_string() }),
                None => target.clone(),
            }
        };

        let mut operations = Vec::new();
        for (path, value) in std::mem::take(&mut progress.references) {
            let value = match value {
                Value::Array(targets) => targets.iter().map(with_id).collect(),
                target => with_id(&target),
            };
            operations.push(patch::add(&path, &value));
        }
        self.patch(self.type_of(item)?, operations, progress).await
    }

    async fn look_up(
        &self,
        resource_type: &ResourceMapping,
        resource: &Resource,
    ) -> Result<Option<Uuid>, Error> {
        let key = if resource_type.name() == "User" {
            "userName"
        } else {
            "displayName"
        };
        let Some(name) = resource.get(key) else {
            return Ok(None);
        };
        let query = Query {
            filter: Some(format!("{key} eq {name}")),
            ..only_ids()
        };

        let found = self.session().list(Some(resource_type), query).await?;
        let found: Value = serde_json::from_slice(&found.json).unwrap_or_default();
        match elements(found.get("Resources")) {
            [] => Ok(None),
            [only] => Ok(only.get("id").and_then(|id| id.as_str()?.parse().ok())),
            several => Err(ScimType::Uniqueness.error(format!(
                "{} entries have this {key}, so the identity provider cannot match it.",
                several.len()
            ))),
        }
    }

    async fn patch(
        &self,
        resource_type: &ResourceMapping,
        operations: Vec<Value>,
        progress: &mut Progress,
    ) -> Result<(), Error> {
        let Some(id) = progress.id else { return Ok(()) };

        let target = WriteTarget {
            resource_type,
            id: &id.to_string(),
            if_match: None,
        };
        let parsed = if operations.is_empty() {
            // An empty PATCH is no valid request, but it finds the entry's DN.
            Vec::new().into()
        } else {
            let body = json!({ "Operations": operations });
            Parsed::from_body(&resource_type.scim, &body, scim::patch::parse)
        };
        let mut session = self.session();
        let outcome = session.patch(target, parsed, None).await;
        progress.absorb(session);
        outcome.map(drop)
    }

    /// The error of a refused request. An outage is no forecast, so it ends the preview.
    async fn refusal(&self, outcome: Result<(), Error>) -> Result<Option<Error>, Error> {
        match outcome {
            Err(error) if error.kind == ErrorKind::Unavailable => {
                self.gateway.probe().await?;
                Ok(Some(error))
            }
            outcome => Ok(outcome.err()),
        }
    }

    async fn report(&self, input: Input, all: Vec<Progress>) -> Result<Report, Error> {
        let reached: HashSet<Uuid> = all.iter().filter_map(|progress| progress.id).collect();
        let mut report = Report {
            skipped_columns: input.skipped_columns,
            ..Report::default()
        };

        for (item, progress) in input.items.into_iter().zip(all) {
            let is_person = item.type_name == "User";
            let forecast = progress.into_forecast(self.type_of(&item).ok(), item);
            if is_person {
                report.summary.count(forecast.outcome);
                report.people.push(forecast);
            } else {
                report.group_summary.count(forecast.outcome);
                report.groups.push(forecast);
            }
        }

        report.orphans = self.orphans("User", &reached).await?;
        report.summary.orphan = report.orphans.len();
        if !report.groups.is_empty() {
            report.group_summary.orphan = self.orphans("Group", &reached).await?.len();
        }
        Ok(report)
    }

    async fn orphans(
        &self,
        type_name: &str,
        reached: &HashSet<Uuid>,
    ) -> Result<Vec<Orphan>, Error> {
        let mut orphans = Vec::new();
        let Some(resource_type) = self.gateway.mapping().named(type_name) else {
            return Ok(orphans);
        };

        let attributes = resource_type.label_attributes();
        let mut searcher = self.gateway.directory().searcher();
        for search in resource_type.searches(resource_type.visible_filter(), &attributes) {
            for entry in searcher.search(&search).await? {
                if !resource_type
                    .ids
                    .read_all(&entry)
                    .any(|id| reached.contains(&id))
                {
                    orphans.push(Orphan {
                        dn: entry.dn.to_string(),
                        name: resource_type.label(&entry),
                    });
                }
            }
        }
        orphans.sort_by(|one, other| one.dn.cmp(&other.dn));
        Ok(orphans)
    }

    fn type_of(&self, item: &Item) -> Result<&'g ResourceMapping, Error> {
        let found = self.gateway.mapping().named(&item.type_name);
        found.ok_or_else(|| {
            ErrorKind::NotFound.error(format!("The mapping has no [{}].", item.type_name))
        })
    }

    fn session(&self) -> Session<'_> {
        let mut session = self
            .gateway
            .session(self.caller, &self.base_url, self.guard);
        session.simulate(self.simulation.clone());
        session
    }
}

impl Progress {
    fn absorb(&mut self, mut session: Session<'_>) {
        let record = session.take_write_record();
        self.summary.append(&record.summary);
        self.steps.extend(record.previewed.unwrap_or_default());
        self.lookalikes.extend(record.lookalikes);
        self.doubts.extend(record.doubts);
        self.dn = record.dn.or(self.dn.take());

        let trace = session.into_trace();
        self.warnings.extend(trace.warnings);
        if !trace.skipped.is_empty() {
            self.warnings
                .push(format!("Skipped: {}.", trace.skipped.join(", ")));
        }
    }

    fn into_forecast(self, resource_type: Option<&ResourceMapping>, item: Item) -> Forecast {
        let changes = match &self.dn {
            Some(dn) => net_changes(&self.steps, dn),
            None => Vec::new(),
        };
        let outcome = Outcome::of(&self.summary, !self.steps.is_empty(), self.error.is_some());

        let mut found_risks = Vec::new();
        if let Some(resource_type) = resource_type {
            found_risks = risks(resource_type, &self.summary, &changes);
        }
        if outcome == Outcome::Create {
            found_risks.extend(self.lookalikes.iter().map(|dn| Risk {
                kind: RiskKind::Duplicate,
                detail: format!("This may be a second account beside {dn}."),
            }));
        }
        if outcome == Outcome::Adopt {
            found_risks.extend(self.doubts.into_iter().map(|detail| Risk {
                kind: RiskKind::Match,
                detail,
            }));
        }

        Forecast {
            row: item.row,
            name: item.name,
            outcome,
            dn: self.dn.map(|dn| dn.to_string()),
            summary: self.summary.to_string(),
            changes,
            risks: found_risks,
            error: self.error.map(|error| Refusal {
                status: error.status(),
                detail: error.detail,
            }),
            warnings: self.warnings,
        }
    }
}

fn only_ids() -> Query {
    Query {
        attributes: vec!["id".to_owned()],
        ..Query::default()
    }
}
