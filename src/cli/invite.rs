//! `invite`: prints a one-time link by which a user chooses a password. It mails nothing.

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::Arc;

use super::failure::Failure;
use super::runtime::block_on;
use super::stdio::print;
use super::target::find_directory;
use crate::config::{Audit, Config};
use crate::diagnostics::text::printable;
use crate::service::{RequestOrigin, Tenant, audit, audit_file, invitation};

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct Arguments {
    /// The user's userName, login or id
    #[arg(value_name = "USERNAME")]
    name: String,
    /// The directory, when there are several
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
}

pub fn run(path: &Path, arguments: Arguments) -> Result<(), Failure> {
    let config = Config::load(path)?;
    let Some(settings) = &config.invitations else {
        return Err(Failure::Usage(
            "Invitations are off. Add [invitations] with lifetime = \"72h\" to the configuration."
                .to_owned(),
        ));
    };
    let (name, directory) = find_directory(&config, arguments.directory.as_deref())?;

    let listen = config.server.listen;
    let origin = RequestOrigin {
        request_id: format!("{:016x}", fastrand::u64(..)),
        address: Ipv4Addr::LOCALHOST.into(),
    };
    let (outcome, line) = block_on(async {
        let tenant = Tenant::new(&name, directory, &config, Arc::default());
        invitation::issue(&config, listen, &tenant, &origin, &arguments.name).await
    })?;

    // No link is handed out without its line, and standard output is for the link alone.
    let line = audit::to_line(line);
    match &config.audit {
        Some(Audit::StandardOutput) => eprint!("{line}"),
        Some(file) => audit_file::append(file, line.as_bytes()).map_err(Failure::Run)?,
        None => {}
    }
    let issued =
        outcome.map_err(|error| Failure::Run(printable(&format!("No link was made. {error}"))))?;

    eprintln!(
        "Whoever has this link can set the password of {}, once, until {:.0}.",
        printable(&issued.login),
        issued.expires
    );
    if listen.port() == 0 && !settings.has_url(&config.server) {
        eprintln!("server.listen names no port, so put the gateway's own in place of the 0.");
    }
    print(issued.url + "\n")
}
