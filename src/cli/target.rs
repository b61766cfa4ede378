//! The flags by which a subcommand is told which directory to use, and as which client.

use std::sync::Arc;

use super::failure::Failure;
use crate::config::{Client, Config, Directory, choose_directory};
use crate::diagnostics::suggest;

// The doc comments of the fields are the help text.
#[derive(clap::Args)]
pub struct Target {
    /// The directory, when there are several
    #[arg(long, value_name = "NAME")]
    directory: Option<String>,
    /// Ask as this client, with its directory, scopes and settings
    #[arg(long, value_name = "NAME", conflicts_with = "directory")]
    client: Option<String>,
}

impl Target {
    /// The directory with its name, and the client if one was named.
    pub fn resolve<'c>(
        &self,
        config: &'c Config,
    ) -> Result<(String, &'c Directory, Option<&'c Arc<Client>>), Failure> {
        let client = match &self.client {
            Some(wanted) => Some(find_client(config, wanted)?),
            None => None,
        };
        let wanted = client.map(|client| client.directory.as_str());
        let (name, directory) = find_directory(config, wanted.or(self.directory.as_deref()))?;
        Ok((name, directory, client))
    }
}

/// The directory that `--directory` names, or else the only one, with its name.
pub fn find_directory<'c>(
    config: &'c Config,
    wanted: Option<&str>,
) -> Result<(String, &'c Directory), Failure> {
    let names: Vec<String> = config.directories.keys().cloned().collect();
    let name = choose_directory(wanted, &names)
        .map_err(|reason| Failure::Usage(format!("--directory: {reason}")))?;

    let directory = config.directories.get(&name);
    let directory = directory.ok_or(Failure::Usage(format!("There is no directory {name}.")))?;
    Ok((name, directory))
}

fn find_client<'c>(config: &'c Config, wanted: &str) -> Result<&'c Arc<Client>, Failure> {
    let found = config.clients.iter().find(|client| client.name() == wanted);
    found.ok_or_else(|| {
        let names = config.clients.iter().map(|client| client.name());
        Failure::Usage(format!(
            "There is no client {wanted:?}. {}",
            suggest(wanted, names)
        ))
    })
}
