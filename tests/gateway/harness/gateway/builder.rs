//! Writes a gateway's configuration: the minimal one, with a test's settings laid over it.

use std::process::ExitStatus;
use std::time::Duration;
use std::{fs, iter};

use reqwest::Certificate;
use reqwest::blocking::Client;
use tempfile::TempDir;
use toml::{Table, Value};

use super::{Gateway, Process, Run, operator, sha256};
use crate::harness::Directory;

/// The configuration, files and environment of a gateway that has not started yet.
pub struct GatewayBuilder<'a> {
    directory: &'a Directory,
    token: String,
    config: Table,
    extends: String,
    mapping: String,
    files: Vec<(String, Vec<u8>)>,
    environment: Vec<(String, String)>,
}

impl<'a> GatewayBuilder<'a> {
    pub(super) fn new(directory: &'a Directory) -> Self {
        let server = directory.server();
        let token: String = iter::repeat_with(fastrand::alphanumeric).take(40).collect();
        let hash = sha256(&token);
        let url = directory.url();
        let bind_dn = &server.bind_dn;
        let base_dn = directory.base();
        let config = format!(
            r#"
            [server]
            listen = "127.0.0.1:0"
            tls = {{ cert = "cert.pem", key = "key.pem" }}

            [directories.corp]
            urls = ["{url}"]
            ca = "ca.pem"
            bind_dn = "{bind_dn}"
            password_file = "ldap-password"
            base_dn = "{base_dn}"

            [clients.entra]
            token_sha256 = "{hash}"

            [cache]
            ttl = "0s"
            "#
        );

        let builder = Self {
            directory,
            token,
            config: config.parse().unwrap(),
            extends: directory.kind().mapping().to_owned(),
            mapping: String::new(),
            files: Vec::new(),
            environment: Vec::new(),
        }
        .file("ca.pem", server.file("ca.pem"))
        .file("cert.pem", server.file("server.pem"))
        .file("key.pem", server.file("server.key"))
        .file("ldap-password", &server.password);

        if directory.kind().is_ad() {
            // Samba can be slow to answer, because one process serves all the tests at once.
            builder.directory_settings("connect_timeout = '60s'\ntimeout = '60s'")
        } else {
            builder
        }
    }

    /// Appends to the mapping file, after its `extends` line.
    pub fn mapping(mut self, toml: &str) -> Self {
        self.mapping += &format!("{toml}\n");
        self
    }

    pub fn extends(mut self, name: &str) -> Self {
        self.extends = name.to_owned();
        self
    }

    pub fn urls(self, urls: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let urls: Vec<_> = urls
            .into_iter()
            .map(|url| url.as_ref().to_owned())
            .collect();
        self.directory_settings(&format!("urls = {urls:?}"))
    }

    pub fn directory_settings(self, toml: &str) -> Self {
        self.config(&format!("[directories.corp]\n{toml}"))
    }

    pub fn client_settings(self, toml: &str) -> Self {
        self.config(&format!("[clients.entra]\n{toml}"))
    }

    pub fn server_settings(self, toml: &str) -> Self {
        self.config(&format!("[server]\n{toml}"))
    }

    /// Turns the admin listener on, with `Gateway::ADMIN_TOKEN`.
    pub fn admin(self) -> Self {
        self.config(&format!(
            "[admin]\nlisten = '127.0.0.1:0'\ntoken_sha256 = '{}'",
            sha256(Gateway::ADMIN_TOKEN)
        ))
    }

    pub fn cache(self, ttl: &str) -> Self {
        self.config(&format!("[cache]\nttl = {ttl:?}"))
    }

    /// Merges whole sections into the configuration. A key that is already set is overridden.
    pub fn config(mut self, toml: &str) -> Self {
        merge(&mut self.config, toml.parse().unwrap());
        self
    }

    /// Drops a key, such as `directories.corp.password_file`.
    pub fn without(mut self, path: &str) -> Self {
        let mut keys: Vec<_> = path.split('.').collect();
        let last = keys.pop().unwrap();
        let mut table = &mut self.config;
        for key in keys {
            table = table[key].as_table_mut().unwrap();
        }

        assert!(table.remove(last).is_some(), "{path} is not set");
        self
    }

    /// Adds a file beside the configuration.
    pub fn file(mut self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.files
            .push((name.to_owned(), contents.as_ref().to_vec()));
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Runs `serve`, and returns once it listens.
    #[track_caller]
    pub fn start(self) -> Gateway {
        let folder = self.write();
        let process = self.spawn(&folder, &["serve"]);

        let line = process.wait_for_line("listening on http");
        let (_, rest) = line.split_once("listening on ").unwrap();
        let (origin, _) = rest.split_once("/scim/v2").unwrap();

        let authority = Certificate::from_pem(&self.directory.server().file("ca.pem")).unwrap();
        let client = Client::builder()
            .tls_certs_only([authority])
            .no_proxy()
            .timeout(Duration::from_secs(120));

        Gateway {
            process,
            folder,
            client: client.build().unwrap(),
            url: format!("{origin}/scim/v2"),
            token: self.token,
        }
    }

    /// Runs a subcommand to its end, and returns its status and all that it printed.
    #[track_caller]
    pub fn run(self, arguments: &[&str]) -> (ExitStatus, String) {
        let folder = self.write();
        let process = self.spawn(&folder, arguments);
        (process.wait_for_exit(), process.log())
    }

    /// Like `run`, but keeps standard output and standard error apart.
    pub fn output(self, arguments: &[&str]) -> Run {
        Run::of(self.write().path(), arguments)
    }

    fn write(&self) -> TempDir {
        let folder = TempDir::new().unwrap();
        let write = |name: &str, bytes: &[u8]| fs::write(folder.path().join(name), bytes).unwrap();

        let mut mapping = self.extends.as_str();
        if !self.mapping.is_empty() {
            let text = format!("extends = {mapping:?}\n{}", self.mapping);
            mapping = "mapping.toml";
            write(mapping, text.as_bytes());
        }

        let mut config = self.config.clone();
        let directory = config["directories"]["corp"].as_table_mut().unwrap();
        directory.entry("mapping").or_insert(mapping.into());
        write("scim2ldap.toml", config.to_string().as_bytes());

        for (name, contents) in &self.files {
            write(name, contents);
        }
        folder
    }

    fn spawn(&self, folder: &TempDir, arguments: &[&str]) -> Process {
        let mut command = operator::command(folder.path(), arguments);
        command.envs(self.environment.iter().cloned());
        Process::spawn(command, folder.path().join("gateway.log"))
    }
}

pub(super) fn merge(table: &mut Table, overrides: Table) {
    for (key, value) in overrides {
        match (table.get_mut(&key), value) {
            (Some(Value::Table(inner)), Value::Table(overrides)) => merge(inner, overrides),
            (_, value) => {
                table.insert(key, value);
            }
        }
    }
}
