//! The settings: one TOML file, the environment over it, and the files that they name.
//!
//! Loading needs no network, reports every mistake in one pass, and never prints a secret. What it
//! returns is checked and ready to use.

mod admin;
mod brake;
mod client;
mod cross_check;
mod directory;
pub mod edit;
mod environment;
mod files;
mod hook;
mod invitations;
mod jwt;
mod limits;
mod logs;
mod mail;
mod pem;
mod seal;
mod server;
mod trust;
mod value;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;

use jiff::Timestamp;

pub use admin::Admin;
pub use brake::{Brake, BrakeLimit};
pub use client::{CertificateMatch, Client, Token, TokenHash};
pub use directory::{Directory, choose as choose_directory};
pub use files::{Files, Snapshot, secret};
pub use hook::{EventAction, Hook, HookCommand, HookTarget};
pub use invitations::{INVITATION_PATH, Invitations};
pub use jwt::Jwt;
pub use limits::{Cache, Limits};
pub use logs::{Audit, Log, LogFormat};
pub use mail::Mail;
pub use pem::authorities;
pub use server::{Server, Tls, public_url};
pub use value::{Digest, future_time, hash, name, network, sha256};

use crate::diagnostics::{Document, Problem, Report, Section};
use crate::gateway::InvitationMode;

/// The whole configuration, checked and with its defaults filled in.
#[derive(Clone)]
pub struct Config {
    pub server: Server,
    pub directories: BTreeMap<String, Directory>,
    pub clients: Vec<Arc<Client>>,
    pub cache: Cache,
    pub limits: Limits,
    pub admin: Admin,
    pub log: Log,
    pub audit: Option<Audit>,
    pub hooks: Vec<Arc<Hook>>,
    pub invitations: Option<Arc<Invitations>>,
    /// The folder for what should outlast a restart.
    pub state_dir: Option<PathBuf>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Vec<Problem>> {
        Self::read(&Files::new(path))
    }

    /// The client of this directory, if it has exactly one.
    pub fn only_client_of(&self, directory: &str) -> Option<&Arc<Client>> {
        let mut clients = self
            .clients
            .iter()
            .filter(|client| client.directory == directory);
        match (clients.next(), clients.next()) {
            (only, None) => only,
            _ => None,
        }
    }

    pub fn invitation_mode(&self) -> InvitationMode {
        match &self.invitations {
            None => InvitationMode::Off,
            Some(invitations) if invitations.mail.is_none() => InvitationMode::OnRequest,
            Some(_) => InvitationMode::Mailed,
        }
    }

    /// Loads the configuration through `files`, which records each file read even if loading fails.
    pub fn read(files: &Files) -> Result<Self, Vec<Problem>> {
        read_with(files, |root, report| {
            let (directories, names) = directory::read_all(root, files, report);
            let config = Self {
                server: Server::read(root.section("server"), files, &names),
                hooks: hook::read_all(root, files, &directories),
                directories,
                clients: client::read_all(root, files, &names),
                cache: Cache::read(root.section("cache")),
                limits: Limits::read(root.section("limits")),
                admin: Admin::read(root.section("admin"), files),
                log: Log::read(root.section("log")),
                audit: Audit::read(root.section("audit"), files),
                invitations: Invitations::take(root, files).map(Arc::new),
                state_dir: take_state_dir(root, files),
            };

            cross_check::sign_in(&config.clients, &config.server, report);
            cross_check::shared_tokens(&config.clients, &config.admin, report);
            cross_check::scopes(&config.clients, &config.directories, report);
            config
        })
    }

    /// Reads the clients alone, which needs none of the other sections' secrets.
    pub fn load_clients(path: &Path) -> Result<Vec<Arc<Client>>, Vec<Problem>> {
        let files = Files::new(path);
        read_with(&files, |root, _| {
            let directories = root.section("directories").rest();
            let names: Vec<String> = directories.keys().cloned().collect();
            let clients = client::read_all(root, &files, &names);
            root.ignore_rest();
            clients
        })
    }

    /// Reads `state_dir` alone.
    pub fn load_state_dir(path: &Path) -> Result<Option<PathBuf>, Vec<Problem>> {
        let files = Files::new(path);
        read_with(&files, |root, _| {
            let state_dir = take_state_dir(root, &files);
            root.ignore_rest();
            state_dir
        })
    }

    /// Reads `[admin]` alone.
    pub fn load_admin(path: &Path) -> Result<Admin, Vec<Problem>> {
        let files = Files::new(path);
        read_with(&files, |root, _| {
            let admin = Admin::read(root.section("admin"), &files);
            root.ignore_rest();
            admin
        })
    }

    /// Reads the text of one directory's section, without the environment. Relative paths in it
    /// start at the folder of `path`.
    pub fn parse_directory(section: &str, path: &Path) -> Result<Directory, Vec<Problem>> {
        let text = format!("[directories.only]\n{section}");
        let document = Document::parse(&path.display().to_string(), text.as_bytes())
            .map_err(|problem| vec![problem])?;

        let report = Report::new(slice::from_ref(&document));
        let mut root = report.root(document.table.clone());
        let (mut directories, _) = directory::read_all(&mut root, &Files::new(path), &report);
        drop(root); // Reports the keys that nobody took.
        directories.remove("only").ok_or_else(|| report.problems())
    }

    /// What is allowed but probably not meant. Each warning names the setting that ends it.
    pub fn warnings(&self, now: Timestamp) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.clients.is_empty() {
            warnings.push(
                "No client may connect yet. Add one with `scim2ldap token create NAME`.".to_owned(),
            );
        }
        if let Some(tls) = &self.server.tls
            && tls.expires <= now
        {
            warnings.push("The certificate in server.tls.cert has expired. Replace it.".to_owned());
        }

        if let Some(invitations) = &self.invitations
            && invitations
                .mail
                .as_ref()
                .is_some_and(|mail| mail.is_plaintext)
        {
            warnings.push(
                "Links travel unencrypted until invitations.mail.allow_plaintext is removed."
                    .to_owned(),
            );
        }

        for client in &self.clients {
            if client.is_enabled && client.has_expired(now) {
                let name = client.name();
                warnings.push(format!(
                    "The client {name} has expired. Change clients.{name}.expires."
                ));
            }
        }
        for (name, directory) in &self.directories {
            warnings.extend(directory.warnings(name));
        }
        warnings.extend(self.hooks.iter().flat_map(|hook| hook.warnings()));
        warnings
    }
}

fn take_state_dir(root: &mut Section, files: &Files) -> Option<PathBuf> {
    value::take(root, "state_dir", value::text).map(|name| files.folder().join(name))
}

/// Parses the configuration file, applies the environment, and passes the result to `read`.
///
/// `read` notes each mistake and goes on with a default, so its result is used only if it noted none.
fn read_with<T>(
    files: &Files,
    read: impl FnOnce(&mut Section, &Report) -> T,
) -> Result<T, Vec<Problem>> {
    let name = files.main().display().to_string();
    let file_problem = |message| {
        vec![Problem {
            file: name.clone(),
            line: None,
            message,
        }]
    };

    let bytes = files.read(files.main()).map_err(|error| {
        file_problem(format!(
            "Cannot read it: {error}. Name the configuration with --config FILE."
        ))
    })?;
    let document = Document::parse(&name, &bytes).map_err(|problem| vec![problem])?;
    let (table, variables) = environment::merge(&document.table).map_err(file_problem)?;

    let report = Report::new(slice::from_ref(&document)).with_variables(variables);
    let value = read(&mut report.root(table), &report);

    let problems = report.problems();
    if problems.is_empty() {
        Ok(value)
    } else {
        Err(problems)
    }
}
