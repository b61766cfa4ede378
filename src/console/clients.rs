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
use crate::auth::Proof;
use crate::config::edit::ClientSettings;
use crate::config::{self, Client, choose_directory};
use crate::gateway::{Mode, Scope};
use crate::mapping::Mapping;
use crate::scim::{Error, ErrorKind};
use crate::service::{ActiveConfig, Service};
use change::Change;

/// The body of `POST /api/clients`.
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

/// The body of `POST /api/clients/NAME/VERB`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChangeOptions {
    /// How long the old tokens stay valid after a rotation.
    keep_old: Option<String>,
}

pub async fn list(service: &Service) -> Result<Value, Error> {
    let path = service.source.path.clone();
    let is_writable = blocking::run(move || is_writable(&path)).await?;
    Ok(json!({ "clients": describe(service), "writable": is_writable }))
}

pub fn describe(service: &Service) -> Value {
    let totals = service.activity.totals();
    let last_uses = service.use_tracker.last_uses();
    let now = Timestamp::now();

    let mut clients = Vec::new();
    for client in &service.current().config.clients {
        let valid_tokens: Value = client
            .valid_tokens(now)
            .map(|token| {
                let last_used = last_uses.of(client, Proof::Token(token));
                json!({ "expires": token.expires, "last_used": last_used })
            })
            .collect();
        let last_request = totals
            .clients
            .get(client.name())
            .map(|request| json!({ "time": request.time, "status": request.status }));

        clients.push(json!({
            "name": client.name(),
            "directory": client.directory,
            "state": client.state(now),
            "preview": client.caller.mode == Mode::Preview,
            "expires": client.access_expiry(),
            "tokens": valid_tokens,
            "has_token": !client.tokens.is_empty(),
            "jwt": client.jwt.is_some(),
            "certificate": client.certificate.is_some(),
            "scopes": client.caller.scopes.as_deref().map(string_array),
            "allow_from": client.allow_from.as_deref().map(string_array),
            "last_request": last_request,
            "last_used": last_uses.of_client(client),
        }));
    }
    clients.into()
}

/// Creates a client, or gives a token to one that has none.
pub async fn create(
    service: &Arc<Service>,
    new: NewClient,
    source: IpAddr,
) -> Result<Reply, Error> {
    let active_config = service.current();
    config::name(&new.name).map_err(invalid("name"))?;

    let existing = find_client(&active_config, &new.name);
    let existing_directory = existing.map(|client| client.directory.as_str());
    let wanted_directory = new.directory.as_deref().or(existing_directory);
    let directories: Vec<String> = active_config.tenants.keys().cloned().collect();
    let directory =
        choose_directory(wanted_directory, &directories).map_err(invalid("directory"))?;

    let mapping = active_config.tenant(&directory)?.gateway.mapping();
    check_scopes(&new.scopes, mapping).map_err(invalid("scopes"))?;

    let networks = new.allow_from.iter().map(|text| config::network(text));
    let settings = ClientSettings {
        directory: new.directory,
        scopes: new.scopes,
        allow_from: networks
            .collect::<Result<_, _>>()
            .map_err(invalid("allow_from"))?,
        expires: future_time(new.expires.as_deref()).map_err(invalid("expires"))?,
    };
    apply(service, new.name, Change::Create(settings), source).await
}

pub async fn change(
    service: &Arc<Service>,
    name: &str,
    verb: &str,
    options: ChangeOptions,
    source: IpAddr,
) -> Result<Reply, Error> {
    if find_client(&service.current(), name).is_none() {
        let detail = format!("There is no client {}.", Error::quote(name));
        return Err(ErrorKind::NotFound.error(detail));
    }

    let keep_old = future_time(options.keep_old.as_deref()).map_err(invalid("keep_old"))?;
    let change = match verb {
        "rotate" => Change::Rotate(keep_old),
        "revoke" => Change::Revoke,
        "enable" => Change::Enable,
        "disable" => Change::Disable,
        _ => {
            let detail = "A client takes rotate, revoke, enable and disable.";
            return Err(ErrorKind::NotFound.error(detail));
        }
    };
    apply(service, name.to_owned(), change, source).await
}

async fn apply(
    service: &Arc<Service>,
    name: String,
    change: Change,
    source: IpAddr,
) -> Result<Reply, Error> {
    let service = service.clone();
    blocking::run(move || change.apply(&service, &name, source)).await?
}

fn find_client<'c>(active_config: &'c ActiveConfig, name: &str) -> Option<&'c Arc<Client>> {
    let clients = &active_config.config.clients;
    clients.iter().find(|client| client.name() == name)
}

/// An unknown scope in the file would stop every later reload.
fn check_scopes(scopes: &[Scope], mapping: &Mapping) -> Result<(), String> {
    for Scope { resource_type, .. } in scopes {
        let mut names = mapping.types.iter().map(|known| known.name());
        if !names.any(|name| name.eq_ignore_ascii_case(resource_type)) {
            return Err(format!(
                "the mapping has no resource type {resource_type:?}"
            ));
        }
    }
    Ok(())
}

fn future_time(text: Option<&str>) -> Result<Option<Timestamp>, String> {
    text.map(config::future_time).transpose()
}

/// The file is replaced and not rewritten, so its folder must be writable too.
fn is_writable(path: &Path) -> bool {
    let Ok(path) = fs::canonicalize(path) else {
        return false;
    };
    let Some(folder) = path.parent() else {
        return false;
    };

    let is_file_writable = fs::metadata(&path).is_ok_and(|file| !file.permissions().readonly());
    is_file_writable && tempfile::tempfile_in(folder).is_ok()
}

/// Turns the reason why a member of the body was refused into an error that names the member.
fn invalid(key: &'static str) -> impl Fn(String) -> Error {
    move |reason| ErrorKind::BadRequest.error(format!("`{key}`: {}.", reason.trim_end_matches('.')))
}

fn string_array(values: &[impl ToString]) -> Value {
    values.iter().map(ToString::to_string).collect()
}
