//! A gateway as an administrator sets it up: `init` writes its folder, and nothing edits it after.

use std::cell::OnceCell;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, thread};

use reqwest::Certificate;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::CONTENT_TYPE;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::server::OldDirectory;
use crate::harness::{Reply, Run, wait_until};

const LOG_FILE: &str = "gateway.log";
const REQUEST_TIMEOUT: Duration = Duration::from_secs(120);

/// The folder of a gateway for one old directory.
pub struct Installation<'a> {
    directory: &'a OldDirectory,
    folder: TempDir,
    /// The identity provider's token, which `init` prints once.
    token: OnceCell<String>,
}

/// A running `scim2ldap serve`, and an identity provider's requests to it. Dropping it stops it.
pub struct Service<'a> {
    installation: &'a Installation<'a>,
    process: Child,
    client: Client,
    url: String,
}

impl<'a> Installation<'a> {
    pub fn new(directory: &'a OldDirectory) -> Self {
        Self {
            directory,
            folder: TempDir::new().unwrap(),
            token: OnceCell::new(),
        }
    }

    /// Runs `init` with the server, the account, free ports and `flags`. It must write its files.
    /// Its status is 1 if its closing checks fail, as on Active Directory before rights are granted.
    #[track_caller]
    pub fn init(&self, flags: &[&str]) -> Run {
        let password_file = self.folder().join("typed-password");
        fs::write(&password_file, self.directory.password()).unwrap();

        let options = [
            ["--url", self.directory.setting("LDAP_URL")],
            ["--ca", self.directory.setting("LDAPTLS_CACERT")],
            ["--bind-dn", self.directory.setting("LDAP_BIND_DN")],
            ["--password-file", password_file.to_str().unwrap()],
            ["--listen", "127.0.0.1:0"],
            ["--admin-port", "0"],
        ];
        let arguments = [&["init"], options.as_flattened(), flags].concat();
        let run = self.run(&arguments);

        let mut words = run.stdout.split_whitespace();
        let Some(token) = words.find(|word| word.starts_with("s2l_")) else {
            panic!("init printed no token: {run:?}");
        };
        self.token.set(token.to_owned()).unwrap();
        run
    }

    /// Runs any command that ends by itself, such as `doctor --write`.
    pub fn run(&self, arguments: &[&str]) -> Run {
        Run::of(self.folder(), arguments)
    }

    /// The script that `doctor --rights` prints.
    #[track_caller]
    pub fn printed_rights(&self) -> String {
        let run = self.run(&["doctor", "--rights", "--json"]);
        let report: Value = serde_json::from_str(&run.stdout).unwrap_or_default();
        let Some(rights) = report["rights"]["corp"].as_str() else {
            panic!("doctor printed no rights: {run:?}");
        };
        rights.to_owned()
    }

    /// Runs `serve`, and returns once it listens.
    #[track_caller]
    pub fn serve(&self) -> Service<'_> {
        let certificate = fs::read(self.folder().join("cert.pem")).unwrap();
        let client = Client::builder()
            .tls_certs_only([Certificate::from_pem(&certificate).unwrap()])
            .no_proxy()
            .timeout(REQUEST_TIMEOUT);

        let mut service = Service {
            installation: self,
            client: client.build().unwrap(),
            process: self.serve_command().spawn().unwrap(),
            url: String::new(),
        };
        service.url = service.wait_for_url();
        service
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    fn serve_command(&self) -> Command {
        let log = File::create(self.folder().join(LOG_FILE)).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_scim2ldap"));
        command
            .arg("serve")
            .current_dir(self.folder())
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);

        // The developer's own settings must not reach a test.
        for (name, _) in env::vars_os() {
            if name.to_string_lossy().starts_with("SCIM2LDAP_") {
                command.env_remove(name);
            }
        }
        command
    }
}

impl Service<'_> {
    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        Reply::from(self.request("GET", path))
    }

    #[track_caller]
    pub fn filter(&self, path: &str, filter: &str) -> Reply {
        let separator = if path.contains('?') { '&' } else { '?' };
        let filter: String = form_urlencoded::byte_serialize(filter.as_bytes()).collect();
        self.get(&format!("{path}{separator}filter={filter}"))
    }

    #[track_caller]
    pub fn patch(&self, path: &str, operations: &[Value]) -> Reply {
        let body = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
            "Operations": operations,
        });
        self.send("PATCH", path, &body)
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        let request = self
            .request(method, path)
            .header(CONTENT_TYPE, "application/scim+json");
        Reply::from(request.body(body.to_string()))
    }

    /// Builds a request that carries only the token. `Reply::from` sends it.
    pub fn request(&self, method: &str, path: &str) -> RequestBuilder {
        let url = format!("{}{path}", self.url);
        self.client
            .request(method.parse().unwrap(), url)
            .bearer_auth(self.installation.token.get().unwrap())
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        let log = fs::read(self.installation.folder().join(LOG_FILE)).unwrap_or_default();
        String::from_utf8_lossy(&log).into_owned()
    }

    #[track_caller]
    fn wait_for_url(&mut self) -> String {
        let mut url = None;
        wait_until("the gateway listens", || {
            assert_eq!(self.process.try_wait().unwrap(), None, "the gateway ended");
            url = announced_url(&self.log());
            url.is_some()
        });
        url.unwrap()
    }
}

impl Drop for Service<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if thread::panicking() {
            eprintln!("---- the gateway's log ----\n{}", self.log());
        }
    }
}

fn announced_url(log: &str) -> Option<String> {
    let (_, rest) = log.split_once("listening on https://")?;
    let (address, _) = rest.split_once("/scim/v2")?;
    Some(format!("https://{address}/scim/v2"))
}
