//! Requests that the administrator tries out. All run dry: they pass the cache by and write nothing.

use std::sync::Arc;

use serde::Deserialize;
use serde_json::{Value, json};

use super::mask::{self, MASK, Secrets};
use super::status::scim_url;
use crate::api::{Reply, Request};
use crate::explain::{self, below_base_path};
use crate::ldap::{AttributeName, Entry, Search, identifier};
use crate::mapping::{ResourceMapping, Selection};
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, Tenant};

const MOST_FOUND: usize = 25;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lookup {
    resource_type: String,
    #[serde(default)]
    filter: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Trial {
    method: String,
    path: String,
    #[serde(default)]
    body: Value,
    /// Whose scopes and settings apply. Without one, everything is allowed.
    client: Option<String>,
}

pub async fn search(service: &Service, tenant: &Tenant, lookup: Lookup) -> Result<Value, Error> {
    let resource_type = resource_type(tenant, &lookup.resource_type)?;
    let filter: String = form_urlencoded::byte_serialize(lookup.filter.trim().as_bytes()).collect();
    let filter = if filter.is_empty() {
        filter
    } else {
        format!("&filter={filter}")
    };
    let path = format!(
        "/{}?count={MOST_FOUND}&excludedAttributes=members,groups{filter}",
        resource_type.scim.endpoint
    );
    let explanation = explain::explain(&tenant.gateway, dry(service, "GET", &path)).await;
    let list = success(&explanation.reply, mask::names_secret(&lookup.filter))?;
    let searches = mask::ldif(
        explanation
            .ldif
            .trim_start_matches("version: 1\n")
            .trim_start(),
    );
    Ok(
        json!({ "total": list.get("totalResults"), "resources": list.get("Resources"), "searches": searches }),
    )
}

/// One resource beside its entry, of which only the mapping's own attributes are read.
pub async fn compare(
    service: &Service,
    tenant: &Tenant,
    name: &str,
    id: &str,
) -> Result<Value, Error> {
    let missing = || ErrorKind::NotFound.error("No such resource lies within the mapping's scope.");
    let (resource_type, id) = (
        resource_type(tenant, name)?,
        identifier::parse(id).ok_or_else(missing)?,
    );
    let (reply, _) = tenant
        .gateway
        .handle(dry(
            service,
            "GET",
            &format!("/{}/{id}", resource_type.scim.endpoint),
        ))
        .await;
    let resource = success(&reply, false)?;
    // References are left out, since their values may name entries outside the scope.
    let mut selection = Selection::values(resource_type);
    resource_type
        .computed
        .iter()
        .for_each(|computed| selection.fetch(&computed.attribute));
    selection.fetch(&AttributeName::OBJECT_CLASS);
    selection
        .attributes
        .to_mut()
        .retain(|attribute| !mask::names_secret(attribute.as_str()));
    let mut searcher = tenant.gateway.directory().searcher(true);
    for base in resource_type.bases() {
        let search = Search::subtree(
            base,
            resource_type.ids.filter(id).and(resource_type.visible()),
            &selection.attributes,
        );
        if let Some(entry) = searcher.any(&search).await? {
            return Ok(
                json!({ "scim": resource, "dn": entry.dn.to_string(), "attributes": attributes(resource_type, &entry) }),
            );
        }
    }
    Err(missing())
}

pub async fn explain(service: &Service, tenant: &Tenant, trial: Trial) -> Result<Value, Error> {
    let Trial {
        method,
        path,
        mut body,
        client,
    } = trial;
    let mut request = Request {
        body: body.clone(),
        ..dry(service, &method, below_base_path(&path))
    };
    if let Some(name) = client {
        let active_config = service.current();
        let client = active_config
            .config
            .clients
            .iter()
            .find(|it| it.name() == name && it.directory == tenant.name);
        let missing = || {
            ErrorKind::BadRequest.error(format!(
                "This directory has no client {}.",
                Error::quote(&name)
            ))
        };
        request.caller = client.ok_or_else(missing)?.caller.clone();
    }
    let explanation = explain::explain(&tenant.gateway, request).await;
    let mut secrets = Secrets::default();
    secrets.target(&path);
    secrets.json(&mut body);
    let lines =
        explanation
            .ldif
            .lines()
            .map(|line| match secrets.is_embedded && line.starts_with('#') {
                true => format!("# {MASK}\n"),
                false => mask::ldif(&format!("{line}\n")),
            });
    let mut answer =
        json!({ "status": explanation.reply.status, "ldif": lines.collect::<String>() });
    secrets.strike(&mut answer);
    Ok(answer)
}

fn dry(service: &Service, method: &str, path: &str) -> Request {
    Request {
        is_dry_run: true,
        ..Request::new(method, path, scim_url(service).into(), Arc::default())
    }
}

fn resource_type<'t>(tenant: &'t Tenant, name: &str) -> Result<&'t ResourceMapping, Error> {
    let missing = || {
        ErrorKind::NotFound.error(format!(
            "The mapping has no resource type {}.",
            Error::quote(name)
        ))
    };
    tenant.gateway.mapping().named(name).ok_or_else(missing)
}

fn success(reply: &Reply, may_quote_secret: bool) -> Result<Value, Error> {
    match &reply.error {
        Some(error) if may_quote_secret => Err(error
            .kind
            .error("This filter names a secret, and was refused.")),
        Some(error) => Err(error.clone()),
        None => {
            let mut body = serde_json::from_slice(&reply.body).unwrap_or_default();
            Secrets::default().json(&mut body);
            Ok(body)
        }
    }
}

fn attributes(resource_type: &ResourceMapping, entry: &Entry) -> Value {
    let shown = |value: &Vec<u8>| match str::from_utf8(value) {
        Ok(text) if !text.contains(|it: char| it.is_control() && !it.is_whitespace()) => {
            mask::text(text).to_owned()
        }
        _ if value.len() <= 32 => format!("0x{}", hex::encode(value)),
        _ => format!("({} bytes)", value.len()),
    };
    let all = entry.attributes.iter().map(|(name, values)| {
        let texts: Value = values.iter().map(shown).collect();
        json!({ "name": name.as_str(), "values": texts, "scim": resource_type.paths_writing(name, values) })
    });
    all.collect()
}
