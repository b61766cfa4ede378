//! The real binary, serving one `Directory`, and an identity provider's requests to it.

mod builder;
mod operator;
mod process;

use std::borrow::Borrow;
use std::io::Write;
use std::net::TcpStream;
use std::path::Path;
use std::process::ExitStatus;
use std::time::Duration;

use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::CONTENT_TYPE;
use serde_json::{Value, json};
use tempfile::TempDir;

pub use builder::GatewayBuilder;
pub use operator::{Run, sha256};
use process::Process;

use super::{Directory, Reply};

/// A running `scim2ldap serve`, with an HTTP client that holds one of its tokens.
pub struct Gateway {
    // Fields drop in order, so the process ends before its folder is deleted.
    process: Process,
    folder: TempDir,
    client: Client,
    url: String,
    token: String,
}

impl Gateway {
    pub fn start(directory: &Directory) -> Self {
        Self::builder(directory).start()
    }

    pub fn builder(directory: &Directory) -> GatewayBuilder<'_> {
        GatewayBuilder::new(directory)
    }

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
    pub fn post(&self, path: &str, body: impl Borrow<Value>) -> Reply {
        self.send("POST", path, body.borrow())
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: impl Borrow<Value>) -> Reply {
        self.send("PUT", path, body.borrow())
    }

    /// Wraps an array of operations in a PatchOp.
    #[track_caller]
    pub fn patch(&self, path: &str, operations: impl Borrow<Value>) -> Reply {
        let body = json!({
            "schemas": ["urn:ietf:params:scim:api:messages:2.0:PatchOp"],
            "Operations": operations.borrow(),
        });
        self.send("PATCH", path, &body)
    }

    #[track_caller]
    pub fn delete(&self, path: &str) -> Reply {
        Reply::from(self.request("DELETE", path))
    }

    /// Builds a request that carries only the token. `Reply::from` sends it.
    pub fn request(&self, method: impl AsRef<str>, path: &str) -> RequestBuilder {
        self.anonymous(method, path).bearer_auth(&self.token)
    }

    /// A GET with another token.
    #[track_caller]
    pub fn get_as(&self, token: &str, path: &str) -> Reply {
        Reply::from(self.anonymous("GET", path).bearer_auth(token))
    }

    /// A request without the token, to a path outside `/scim/v2`.
    pub fn at_root(&self, method: &str, path: &str) -> RequestBuilder {
        let url = self.url.replace("/scim/v2", path);
        self.client.request(method.parse().unwrap(), url)
    }

    /// A connection to a gateway without TLS, on which `text` has been sent.
    pub fn socket(&self, text: &str) -> TcpStream {
        let address = self.url.split('/').nth(2).unwrap();
        let mut socket = TcpStream::connect(address).unwrap();
        socket
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        socket.write_all(text.as_bytes()).unwrap();
        socket
    }

    /// A request without the token.
    pub fn anonymous(&self, method: impl AsRef<str>, path: &str) -> RequestBuilder {
        let method = method.as_ref().parse().unwrap();
        self.client.request(method, format!("{}{path}", self.url))
    }

    /// The base URL, which ends in `/scim/v2`.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub fn token(&self) -> &str {
        &self.token
    }

    /// The folder that holds `scim2ldap.toml` and the files that it names.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        self.process.log()
    }

    /// Returns the first line of the log that holds `text`, once there is one.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        self.process.wait_for_line(text)
    }

    /// From now on an allocation past `bytes` fails, which ends the process.
    pub fn cap_memory(&self, bytes: u64) {
        self.process.cap_memory(bytes);
    }

    pub fn signal(&self, name: &str) {
        self.process.signal(name);
    }

    #[track_caller]
    pub fn wait_for_exit(&self) -> ExitStatus {
        self.process.wait_for_exit()
    }

    #[track_caller]
    fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        let request = self
            .request(method, path)
            .header(CONTENT_TYPE, "application/scim+json");
        Reply::from(request.body(body.to_string()))
    }
}
