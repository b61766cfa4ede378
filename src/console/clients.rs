//! `/api/clients`: the `token` command over HTTP. A change is in force when its reply is a success.

mod change;

use std::fs;
use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use serde::Deserialize;
use serde_json::{Value, json};

use super::blocking;
use crate::api::Reply;
use crate::config::edit::ClientSettings;
use crate::config::{self, choose_directory};
use crate::gateway::Scope;
use crate::scim::{Error, ErrorKind};
use crate::service::Service;
use change::Change;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NewClient {
    name: String,
    directory: Option<String>,
    #[serde(default)]
    scopes: Vec<Scope>,
    #[serde(default)]
    allow_from: Vec<String>,
    expires: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Options {
    keep_old: Option<String>,
}

pub async fn list(service: &Service) -> Result<Value, Error> {
    let path = service.source.path.clone();
    let is_writable = blocking(move || is_writable(&path)).await?;
    Ok(json!({ "clients": describe(service), "writable": is_writable }))
}

pub fn describe(service: &Service) -> Value {
    let (active_config, totals, now) = (
        service.current(),
        service.activity.totals(),
        Timestamp::now(),
    );
    let clients = active_config.config.clients.iter().map(|client| {
        let tokens = client.tokens.iter().filter(|token| token.expires.is_none_or(|end| end > now));
        json!({
            "name": client.name(),
            "directory": client.directory,
            "state": client.state(now),
            "expires": client.access_ends(),
            "tokens": tokens.map(|token| json!({ "expires": token.expires })).collect::<Value>(),
            "has_token": !client.tokens.is_empty(),
            "jwt": client.jwt.is_some(),
            "certificate": client.certificate.is_some(),
            "scopes": client.caller.scopes.as_deref().map(texts),
            "allow_from": client.allow_from.as_deref().map(texts),
            "last_request": totals.clients.get(client.name()).map(|it| json!({ "time": it.time, "status": it.status })),
        })
    });
    clients.collect()
}

pub async fn create(
    service: &Arc<Service>,
    new: NewClient,
    source: IpAddr,
) -> Result<Reply, Error> {
    let active_config = service.current();
    config::name(&new.name).map_err(invalid("name"))?;
    let known = active_config
        .config
        .clients
        .iter()
        .find(|client| client.name() == new.name);
    let wanted = new
        .directory
        .as_deref()
        .or(known.map(|client| client.directory.as_str()));
    let names: Vec<String> = active_config.tenants.keys().cloned().collect();
    let directory = choose_directory(wanted, &names).map_err(invalid("directory"))?;
    // Written to the file, an unknown scope would stop every later reload.
    let types = &active_config.tenant(&directory)?.gateway.mapping().types;
    let is_known = |scope: &&Scope| {
        types
            .iter()
            .any(|kind| kind.name().eq_ignore_ascii_case(&scope.resource_type))
    };
    if let Some(scope) = new.scopes.iter().find(|scope| !is_known(scope)) {
        return Err(invalid("scopes")(format!(
            "the mapping has no resource type {:?}",
            scope.resource_type
        )));
    }
    let allow_from: Result<Vec<_>, _> = new
        .allow_from
        .iter()
        .map(|text| config::network(text))
        .collect();
    let settings = ClientSettings {
        directory: new.directory,
        scopes: new.scopes,
        allow_from: allow_from.map_err(invalid("allow_from"))?,
        expires: new
            .expires
            .as_deref()
            .map(config::future_time)
            .transpose()
            .map_err(invalid("expires"))?,
    };
    carry_out(service, new.name, Change::Create(settings), source).await
}

pub async fn change(
    service: &Arc<Service>,
    name: &str,
    verb: &str,
    options: Options,
    source: IpAddr,
) -> Result<Reply, Error> {
    if !service
        .current()
        .config
        .clients
        .iter()
        .any(|client| client.name() == name)
    {
        return Err(
            ErrorKind::NotFound.error(format!("There is no client {}.", Error::quote(name)))
        );
    }
    let keep_old = options
        .keep_old
        .as_deref()
        .map(config::future_time)
        .transpose()
        .map_err(invalid("keep_old"))?;
    let change = match verb {
        "rotate" => Change::Rotate(keep_old),
        "revoke" => Change::Revoke,
        "enable" => Change::Enable,
        "disable" => Change::Disable,
        _ => {
            return Err(
                ErrorKind::NotFound.error("A client takes rotate, revoke, enable and disable.")
            );
        }
    };
    carry_out(service, name.to_owned(), change, source).await
}

async fn carry_out(
    service: &Arc<Service>,
    name: String,
    change: Change,
    source: IpAddr,
) -> Result<Reply, Error> {
    let service = service.clone();
    blocking(move || change.apply(&service, &name, source)).await?
}

/// The file is replaced and not rewritten, so its folder must be writable too.
fn is_writable(path: &Path) -> bool {
    fs::canonicalize(path).is_ok_and(|path| {
        fs::metadata(&path).is_ok_and(|file| !file.permissions().readonly())
            && path
                .parent()
                .is_some_and(|folder| tempfile::tempfile_in(folder).is_ok())
    })
}

fn invalid(key: &'static str) -> impl Fn(String) -> Error {
    move |reason| ErrorKind::BadRequest.error(format!("`{key}`: {}.", reason.trim_end_matches('.')))
}

fn texts(values: &[impl ToString]) -> Value {
    values.iter().map(ToString::to_string).collect()
}
