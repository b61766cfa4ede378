//! `/api/directories/NAME/history`: what has been written to one person, newest first.

mod logged;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::query::Parameters;
use super::{blocking, requests};
use crate::config::Audit;
use crate::ldap::{Dn, Modify, Step, is_same_name};
use crate::scim::{Error, ErrorKind};
use crate::service::activity::{Record, Write};
use crate::service::{Service, Tenant};
use crate::undo::{Account, find_accounts, lines_of_person};

const MAX_EVENTS: usize = 200;

/// Reading a long log keeps a core busy, so histories take turns.
static READER: Semaphore = Semaphore::const_new(1);

pub async fn show(
    service: &Service,
    tenant: Arc<Tenant>,
    parameters: &Parameters,
) -> Result<Value, Error> {
    let name = parameters.get("person").map(str::trim);
    let name = name.ok_or(ErrorKind::BadRequest.error("Name a person."))?;
    let name = name.to_owned();

    // The log can be read while the directory is down, though it may lack a name of today.
    let lookup = find_accounts(&tenant.gateway, &name).await;
    let is_directory_down = lookup.is_err();
    let accounts = lookup.unwrap_or_default();
    let log = match &service.current().config.audit {
        Some(Audit::File(path)) => Some(path.clone()),
        _ => None,
    };
    let recent = service.activity.recent();

    let turn = READER.acquire().await;
    blocking::run(move || {
        let _lock = turn;
        let history = match log {
            Some(log) => from_log(&tenant, log, &name, &accounts)?,
            None => from_recent(&tenant, &recent, &name, &accounts),
        };
        let accounts: Value = accounts
            .iter()
            .map(|account| {
                json!({
                    "id": account.id.to_string(),
                    "name": account.login,
                    "dn": account.dn.to_string(),
                })
            })
            .collect();
        Ok(json!({ "accounts": accounts, "directory_down": is_directory_down, "history": history }))
    })
    .await?
}

fn from_log(
    tenant: &Tenant,
    log: PathBuf,
    name: &str,
    accounts: &[Account],
) -> Result<Value, Error> {
    let found = lines_of_person(tenant, &[log], name, accounts, MAX_EVENTS)
        .map_err(|reason| ErrorKind::Configuration.error(reason))?;

    let users = tenant.gateway.mapping().named("User");
    let newest_first = found.lines.iter().rev();
    let events: Value = newest_first
        .map(|line| logged::event(line, users))
        .collect();
    Ok(json!({
        "source": "audit",
        "events": events,
        "omitted": found.omitted,
        "entries": found.entries,
        "damaged_lines": found.damaged_lines,
    }))
}

fn from_recent(
    tenant: &Tenant,
    recent: &[(u64, Arc<Record>)],
    name: &str,
    accounts: &[Account],
) -> Value {
    let is_tenants = |record: &&Record| {
        let client = record.client.as_ref();
        client.is_some_and(|client| client.directory == tenant.name)
    };
    let records = || {
        recent
            .iter()
            .map(|(_, record)| &**record)
            .filter(is_tenants)
    };
    let writes = || records().flat_map(|record| &record.writes.all);

    let mut ids: HashSet<_> = accounts.iter().map(|account| account.id).collect();
    let named = writes().filter(|write| is_named(write, name));
    ids.extend(named.filter_map(|write| write.id));
    let is_own =
        |write: &Write| is_named(write, name) || write.id.is_some_and(|id| ids.contains(&id));

    let mut dns: HashSet<&Dn> = accounts.iter().map(|account| &account.dn).collect();
    let own = writes().filter(|write| is_own(write));
    dns.extend(own.filter_map(|write| write.dn.as_ref()));

    let mut events = Vec::new();
    for record in records() {
        let mut positions = Vec::new();
        for (position, write) in record.writes.all.iter().enumerate().rev() {
            if is_own(write) || changes_membership(write, &dns) {
                positions.push(position);
            }
        }
        if positions.is_empty() {
            continue;
        }

        let views = requests::masked_writes(record);
        for view in positions.iter().filter_map(|position| views.get(*position)) {
            events.push(json!({
                "time": record.time,
                "client": record.client.as_ref().map(|client| client.name()),
                "request_id": record.request_id,
                "write": view,
            }));
        }
    }

    let omitted = events.len().saturating_sub(MAX_EVENTS);
    events.truncate(MAX_EVENTS);
    json!({ "source": "recent", "events": events, "omitted": omitted, "entries": ids.len() })
}

fn is_named(write: &Write, name: &str) -> bool {
    let id = write.id.map(|id| id.to_string());
    let names = [
        Some(&write.summary.name),
        write.summary.new_name.as_ref(),
        write.requested_name.as_ref(),
        id.as_ref(),
    ];
    let mut names = names.into_iter().flatten();
    write.is_of_person() && names.any(|own| is_same_name(own.as_bytes(), name.as_bytes()))
}

/// Whether the write is to a group, and adds or removes one of these entries.
fn changes_membership(write: &Write, dns: &HashSet<&Dn>) -> bool {
    if write.is_of_person() {
        return false;
    }
    write.steps.iter().flatten().any(|step| {
        let (Step::Add { edits, .. } | Step::Modify(Modify { edits, .. })) = step else {
            return false;
        };
        let values = edits
            .iter()
            .flat_map(|edit| edit.before.iter().chain(&edit.after));
        let mut members = values.filter_map(|value| Dn::from_bytes(value));
        members.any(|member| dns.contains(&member))
    })
}
