//! `explain`: one request's searches and LDIF on standard output. It fails if the request would.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value;

use super::target::Target;
use super::{Failure, block_on, print, read_input};
use crate::api::Request;
use crate::api::explain::{below_base_path, explain};
use crate::config::Config;
use crate::scim;
use crate::scim::BASE_PATH;
use crate::service::Tenant;

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct Arguments {
    /// The HTTP method
    #[arg(ignore_case = true, value_parser = ["GET", "POST", "PUT", "PATCH", "DELETE"])]
    method: String,
    /// Such as /Users/ID or '/Users?filter=userName eq "ada"', with or without /scim/v2
    path: String,
    /// The request's JSON, or - for standard input
    #[arg(long, value_name = "FILE")]
    body: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let (name, directory, client) = arguments.target.resolve(&config)?;
    let caller = client
        .map(|client| client.caller.clone())
        .unwrap_or_default();
    let base_url = config.server.public_url.clone().unwrap_or(BASE_PATH.into());
    let mut request = Request::new(
        &arguments.method,
        below_base_path(&arguments.path),
        base_url,
        caller,
    );
    request.body = body(&request.method, arguments.body.as_deref())?;

    let explanation = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        explain(&tenant.gateway, &request).await
    })?;

    print(&explanation.ldif)?;
    match explanation.reply.status {
        status @ 400.. => Err(Failure::Run(format!(
            "The request would fail with status {status}."
        ))),
        _ => Ok(()),
    }
}

fn body(method: &str, file: Option<&Path>) -> Result<Value, Failure> {
    match (matches!(method, "POST" | "PUT" | "PATCH"), file) {
        (false, None) => Ok(Value::Null),
        (false, Some(_)) => Err(Failure::Usage(format!(
            "A {method} request has no body. Remove --body."
        ))),
        (true, None) => Err(Failure::Usage(format!(
            "A {method} request needs --body FILE, or --body - to pipe it in."
        ))),
        (true, Some(file)) => scim::body::parse(&read_input(file)?)
            .map_err(|error| Failure::Usage(format!("{}: {error}", file.display()))),
    }
}
