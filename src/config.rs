//! The settings: one TOML file, the environment over it, and the files that they name.
//!
//! Loading needs no network, reports every mistake in one pass, and never prints a secret. What it
//! returns is checked and ready to use.

mod admin;
mod client;
mod directory;
pub mod edit;
mod environment;
mod files;
mod jwt;
mod limits;
mod logs;
mod pem;
mod server;
mod trust;
mod value;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

pub use admin::Admin;
pub use client::{CertificateMatch, Client, Token, TokenHash};
pub use directory::{Directory, choose as choose_directory};
pub use files::{Files, Snapshot, secret};
pub use jwt::Jwt;
pub use limits::{Brake, Cache, Limits};
pub use logs::{Audit, Log, LogFormat};
pub use pem::authorities;
pub use server::{Server, Tls, public_url};
pub use value::{Digest, future_time, hash, name, network, sha256};

use crate::diagnostics::{Document, Problem, Report, Section};

pub struct Config {
    pub server: Server,
    pub directories: BTreeMap<String, Directory>,
    pub clients: Vec<Arc<Client>>,
    pub cache: Cache,
    pub limits: Limits,
    pub admin: Admin,
    pub log: Log,
    pub audit: Option<Audit>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Vec<Problem>> {
        Self::read(&Files::new(path))
    }

    /// Afterwards `files` knows each file that mattered, also when loading failed.
    pub fn read(files: &Files) -> Result<Self, Vec<Problem>> {
        read_with(files, |root, report| {
            let (directories, names) = directory::read_all(root, files, report);
            let config = Self {
                server: Server::read(root.section("server"), files, &names),
                directories,
                clients: client::read_all(root, files, &names),
                cache: Cache::read(root.section("cache")),
                limits: Limits::read(root.section("limits")),
                admin: Admin::read(root.section("admin"), files),
                log: Log::read(root.section("log")),
                audit: Audit::read(root.section("audit"), files),
            };
            client::cross_check(&config, report);
            config
        })
    }

    /// Reads the clients alone, which needs none of the other sections' secrets.
    pub fn load_clients(path: &Path) -> Result<Vec<Arc<Client>>, Vec<Problem>> {
        let files = Files::new(path);
        read_with(&files, |root, _| {
            let names: Vec<String> = root
                .section("directories")
                .rest()
                .into_iter()
                .map(|(name, _)| name)
                .collect();
            let clients = client::read_all(root, &files, &names);
            root.rest();
            clients
        })
    }

    pub fn load_admin(path: &Path) -> Result<Admin, Vec<Problem>> {
        let files = Files::new(path);
        read_with(&files, |root, _| {
            let admin = Admin::read(root.section("admin"), &files);
            root.rest();
            admin
        })
    }

    /// Reads the text of one directory's section, without the environment. Its paths start beside `path`.
    pub fn parse_directory(section: &str, path: &Path) -> Result<Directory, Vec<Problem>> {
        let text = format!("[directories.only]\n{section}");
        let documents = [
            Document::parse(&path.display().to_string(), text.as_bytes())
                .map_err(|problem| vec![problem])?,
        ];
        let ([document], report) = (&documents, Report::new(&documents));
        let (mut all, _) = directory::read_all(
            &mut report.root(document.table.clone()),
            &Files::new(path),
            &report,
        );
        all.remove("only").ok_or_else(|| report.problems())
    }

    /// What is allowed but probably not meant. Each names the setting that ends it.
    pub fn warnings(&self, now: jiff::Timestamp) -> Vec<String> {
        let mut warnings = Vec::new();
        if self.clients.is_empty() {
            warnings.push(
                "No client may connect yet. Add one with `scim2ldap token create NAME`.".to_owned(),
            );
        }
        if self
            .server
            .tls
            .as_ref()
            .is_some_and(|tls| tls.expires <= now)
        {
            warnings.push("The certificate in server.tls.cert has expired. Replace it.".to_owned());
        }
        for client in self
            .clients
            .iter()
            .filter(|client| client.is_enabled && client.has_expired(now))
        {
            warnings.push(format!(
                "The client {0} has expired. Change clients.{0}.expires.",
                client.name()
            ));
        }
        warnings.extend(
            self.directories
                .iter()
                .flat_map(|(name, directory)| directory.warnings(name)),
        );
        warnings
    }
}

/// A reader notes its mistakes and goes on with defaults, so its result counts only without any.
fn read_with<T>(
    files: &Files,
    read: impl FnOnce(&mut Section, &Report) -> T,
) -> Result<T, Vec<Problem>> {
    let name = files.main().display().to_string();
    let whole_file = |message| {
        vec![Problem {
            file: name.clone(),
            line: None,
            message,
        }]
    };
    let bytes = files.read(files.main()).map_err(|error| {
        whole_file(format!(
            "Cannot read it: {error}. Name the configuration with --config FILE."
        ))
    })?;
    let documents = [Document::parse(&name, &bytes).map_err(|problem| vec![problem])?];
    let [document] = &documents;
    let (table, variables) = environment::merge(&document.table).map_err(whole_file)?;
    let report = Report::new(&documents).with_variables(variables);
    let value = read(&mut report.root(table), &report);
    let problems = report.problems();
    if problems.is_empty() {
        Ok(value)
    } else {
        Err(problems)
    }
}
