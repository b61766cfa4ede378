//! An operator's actions on a gateway: commands, edits to its files and admin requests.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use aws_lc_rs::digest::{SHA256, digest};
use reqwest::blocking::RequestBuilder;

use super::{Gateway, builder};
use crate::harness::Reply;

const BINARY: &str = env!("CARGO_BIN_EXE_scim2ldap");

/// A command that has ended.
#[derive(Debug)]
pub struct Run {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Gateway {
    pub const ADMIN_TOKEN: &str = "the-admin-token";

    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(self.folder(), arguments)
    }

    /// Runs a `token` command, waits until its change is in force, and returns what it printed.
    #[track_caller]
    pub fn token_command(&self, arguments: &[&str]) -> String {
        let arguments = [&["token"], arguments].concat();
        let run = self.reloading(|| self.run(&arguments).expect(0));
        run.stdout.trim_end().to_owned()
    }

    /// Lays settings over the configuration, and waits until they are in force.
    #[track_caller]
    pub fn reconfigure(&self, toml: &str) {
        let mut config = self.read("scim2ldap.toml").parse().unwrap();
        builder::merge(&mut config, toml.parse().unwrap());
        self.reloading(|| self.write("scim2ldap.toml", config.to_string()));
    }

    /// Waits for the reload that `change` causes.
    #[track_caller]
    pub fn reloading<T>(&self, change: impl FnOnce() -> T) -> T {
        const RELOADED: &str = "reloaded the configuration";
        let earlier = self.log().matches(RELOADED).count();
        let value = change();
        self.process.wait_for_line_after(earlier, RELOADED);
        value
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder().join(name)).unwrap()
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.folder().join(name), contents).unwrap();
    }

    pub fn admin_address(&self) -> String {
        let line = self.wait_for_log("metrics are at http://");
        line.split('/').nth(2).unwrap().to_owned()
    }

    /// A request to the admin listener, without a token.
    pub fn admin(&self, method: &str, path: &str) -> RequestBuilder {
        let url = format!("http://{}{path}", self.admin_address());
        self.client.request(method.parse().unwrap(), url)
    }

    /// The value of a series such as `reload_failed` or `pool_open{directory="corp"}`.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let page = Reply::from(self.admin("GET", "/metrics")).text;
        let prefix = format!("scim2ldap_{series} ");
        let Some(value) = page.lines().find_map(|line| line.strip_prefix(&prefix)) else {
            panic!("no {series} in {page}");
        };
        value.parse().unwrap()
    }
}

impl Run {
    /// Runs the binary with the `scim2ldap.toml` of this folder.
    pub fn of(folder: &Path, arguments: &[&str]) -> Self {
        Self::finish(command(folder, arguments))
    }

    /// Runs the binary in a terminal, so that `stdout` is all that the terminal showed.
    /// tests/suites/terminal.py describes `answers`.
    pub fn in_terminal(folder: &Path, arguments: &[&str], answers: &serde_json::Value) -> Self {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/suites/terminal.py");
        let mut terminal = Command::new("python3");
        terminal.arg(script).arg(answers.to_string()).arg(BINARY);
        Self::finish(configured(terminal, folder, arguments))
    }

    fn finish(mut command: Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self {
            status: output.status.code().unwrap(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    #[track_caller]
    pub fn expect(self, status: i32) -> Self {
        assert_eq!(self.status, status, "{self:?}");
        self
    }
}

pub fn sha256(bytes: impl AsRef<[u8]>) -> String {
    hex::encode(digest(&SHA256, bytes.as_ref()))
}

pub(super) fn command(folder: &Path, arguments: &[&str]) -> Command {
    configured(Command::new(BINARY), folder, arguments)
}

fn configured(mut command: Command, folder: &Path, arguments: &[&str]) -> Command {
    command
        .args(arguments)
        .arg("--config")
        .arg(folder.join("scim2ldap.toml"));

    // The developer's own settings must not reach a test.
    for (name, _) in env::vars_os() {
        if name.to_string_lossy().starts_with("SCIM2LDAP_") {
            command.env_remove(name);
        }
    }
    command
}
