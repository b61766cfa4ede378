//! Requests that the administrator tries out. All run dry: they bypass the cache and write nothing.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::mask::{self, MASK, Secrets};
use super::status::scim_url;
use crate::api::explain::{self, below_base_path};
use crate::api::{Reply, Request};
use crate::gateway::{Caller, Representation};
use crate::ldap::{AttributeName, Entry, Schema, identifier};
use crate::mapping::{ResourceMapping, Selection};
use crate::scim::{Error, ErrorKind, Query};
use crate::service::{Service, Tenant};

const MAX_RESULTS: usize = 25;

/// A search for resources.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lookup {
    resource_type: String,
    #[serde(default)]
    filter: String,
}

/// A SCIM request to explain.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trial {
    method: String,
    path: String,
    #[serde(default)]
    body: Value,
    /// The client whose scopes and settings apply. Without one, everything is allowed.
    client: Option<String>,
}

/// The first resources that match, with the LDAP searches that found them.
pub async fn search(service: &Service, tenant: &Tenant, lookup: Lookup) -> Result<Value, Error> {
    let resource_type = resource_type(tenant, &lookup.resource_type)?;
    let filter = lookup.filter.trim();
    let query = Query {
        filter: (!filter.is_empty()).then(|| filter.to_owned()),
        excluded_attributes: vec!["members".to_owned(), "groups".to_owned()],
        count: MAX_RESULTS,
        ..Query::default()
    };

    let caller = Caller::default();
    let base_url = scim_url(service).into();
    let mut session = tenant.gateway.dry_run(&caller, &base_url);
    let list = match session.list(Some(resource_type), query).await {
        Ok(list) => masked(&list),
        // The error would quote the filter.
        Err(error) if mask::names_secret(filter) => {
            return Err(error
                .kind
                .error("This filter names a secret, and was refused."));
        }
        Err(error) => return Err(error),
    };

    let searches = explain::records(
        &session.into_trace(),
        &Reply::empty(200),
        &Schema::default(),
    );
    Ok(json!({
        "total": list.get("totalResults"),
        "resources": list.get("Resources"),
        "searches": mask::ldif(&searches),
    }))
}

/// One resource beside its entry, of which only the mapping's own attributes are read.
pub async fn compare(
    service: &Service,
    tenant: &Tenant,
    name: &str,
    id: &str,
) -> Result<Value, Error> {
    let missing = || ErrorKind::NotFound.error("No such resource lies within the mapping's scope.");
    let resource_type = resource_type(tenant, name)?;
    let uuid = identifier::parse(id).ok_or_else(missing)?;

    let caller = Caller::default();
    let base_url = scim_url(service).into();
    let resource = tenant
        .gateway
        .dry_run(&caller, &base_url)
        .get(resource_type, id, Query::default())
        .await?;

    // References are left out, since their values may name entries outside the scope.
    let mut selection = Selection::values(resource_type);
    for computed in &resource_type.computed {
        selection.fetch(&computed.attribute);
    }
    selection.fetch(&AttributeName::OBJECT_CLASS);
    selection
        .attributes
        .to_mut()
        .retain(|attribute| !mask::names_secret(attribute.as_str()));

    let mut searcher = tenant.gateway.directory().searcher();
    let filter = resource_type
        .ids
        .filter(uuid)
        .and(resource_type.visible_filter());
    for search in resource_type.searches(filter, &selection.attributes) {
        if let Some(entry) = searcher.any(&search).await? {
            return Ok(json!({
                "scim": masked(&resource),
                "dn": entry.dn.to_string(),
                "attributes": attributes(resource_type, &entry),
            }));
        }
    }
    Err(missing())
}

/// The status and the LDIF of a request that the administrator typed.
pub async fn explain(service: &Service, tenant: &Tenant, trial: Trial) -> Result<Value, Error> {
    let Trial {
        method,
        path,
        mut body,
        client,
    } = trial;
    let caller = match client {
        Some(name) => caller_named(service, tenant, &name)?,
        None => Arc::default(),
    };
    let request = Request {
        body: body.clone(),
        ..Request::new(
            &method,
            below_base_path(&path),
            scim_url(service).into(),
            caller,
        )
    };
    let explanation = explain::explain(&tenant.gateway, &request).await;

    let mut secrets = Secrets::default();
    secrets.target(&path);
    secrets.json(&mut body);
    let mut ldif = String::new();
    for line in explanation.ldif.lines() {
        if secrets.is_embedded && line.starts_with('#') {
            ldif += &format!("# {MASK}\n");
        } else {
            ldif += &mask::ldif(&format!("{line}\n"));
        }
    }

    let mut answer = json!({ "status": explanation.reply.status, "ldif": ldif });
    secrets.strike(&mut answer);
    Ok(answer)
}

fn caller_named(service: &Service, tenant: &Tenant, name: &str) -> Result<Arc<Caller>, Error> {
    let active_config = service.current();
    let mut clients = active_config.config.clients.iter();
    match clients.find(|client| client.name() == name && client.directory == tenant.name) {
        Some(client) => Ok(client.caller.clone()),
        None => Err(ErrorKind::BadRequest.error(format!(
            "This directory has no client {}.",
            Error::quote(name)
        ))),
    }
}

fn resource_type<'t>(tenant: &'t Tenant, name: &str) -> Result<&'t ResourceMapping, Error> {
    tenant.gateway.mapping().named(name).ok_or_else(|| {
        ErrorKind::NotFound.error(format!(
            "The mapping has no resource type {}.",
            Error::quote(name)
        ))
    })
}

fn masked(representation: &Representation) -> Value {
    let mut json = serde_json::from_slice(&representation.json).unwrap_or_default();
    Secrets::default().json(&mut json);
    json
}

fn attributes(resource_type: &ResourceMapping, entry: &Entry) -> Value {
    let shown = |value: &Vec<u8>| match str::from_utf8(value) {
        Ok(text) if !text.contains(|it: char| it.is_control() && !it.is_whitespace()) => {
            mask::text(text).to_owned()
        }
        _ if value.len() <= 32 => format!("0x{}", hex::encode(value)),
        _ => format!("({} bytes)", value.len()),
    };

    let describe = |(name, values): &(AttributeName, Vec<Vec<u8>>)| {
        json!({
            "name": name.as_str(),
            "values": values.iter().map(shown).collect::<Value>(),
            "scim": resource_type.paths_writing(name, values),
        })
    };
    entry.attributes.iter().map(describe).collect()
}
