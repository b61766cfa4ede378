//! The binary under test, with its default settings and its request log on.

use std::fs::{self, File};
use std::net::SocketAddr;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use rustls::ClientConfig;
use tempfile::TempDir;

use crate::http::{BEARER, Connection};
use crate::population::BASE;
use crate::process::Process;
use crate::setup::{Setup, Transport};
use crate::{Result, ensure};

/// A running gateway process, which is killed when this is dropped.
pub struct Gateway {
    child: Child,
    folder: TempDir,
    log: File,
    address: SocketAddr,
    admin: SocketAddr,
    tls: Option<Arc<ClientConfig>>,
}

/// What a gateway's metrics have counted since it started.
pub struct Counts {
    pub requests: f64,
    pub ldap_operations: f64,
}

impl Gateway {
    pub async fn start(setup: &Setup, transport: Transport, has_cache: bool) -> Result<Self> {
        let folder = TempDir::new()?;
        let config = folder.path().join("scim2ldap.toml");
        fs::write(&config, configuration(setup, transport, has_cache))?;
        let log = File::options()
            .create(true)
            .append(true)
            .open(folder.path().join("log"))?;

        let child = Command::new(&setup.binary)
            .args(["serve", "--config"])
            .arg(config)
            .stderr(log.try_clone()?)
            .spawn();
        let child = child.map_err(|error| format!("{}: {error}", setup.binary.display()))?;

        let unknown = SocketAddr::from(([127, 0, 0, 1], 0));
        let tls = match transport {
            Transport::Plain => None,
            Transport::Tls => Some(setup.tls.clone()),
        };
        let mut gateway = Self {
            child,
            folder,
            log,
            address: unknown,
            admin: unknown,
            tls,
        };
        gateway.address = gateway.wait_for_address("listening on ").await?;
        gateway.admin = gateway.wait_for_address("metrics are at ").await?;
        Ok(gateway)
    }

    pub async fn connect(&self) -> Result<Connection> {
        Connection::open(self.address, self.tls.clone()).await
    }

    pub fn process(&self) -> Process {
        Process(self.child.id())
    }

    pub async fn counts(&self) -> Result<Counts> {
        let page = Connection::open(self.admin, None)
            .await?
            .get("/metrics")
            .await?;
        let page = String::from_utf8_lossy(&page);

        let sum = |name: &str| {
            let series = page.lines().filter(|line| line.starts_with(name));
            series
                .filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok())
                .sum::<f64>()
        };
        Ok(Counts {
            requests: sum("scim2ldap_requests_total"),
            ldap_operations: sum("scim2ldap_ldap_operations_total"),
        })
    }

    /// Empties the request log, which would fill the disk during a long run.
    pub fn empty_log(&self) -> Result {
        Ok(self.log.set_len(0)?)
    }

    /// Returns the address of the URL that follows `words` in the log.
    async fn wait_for_address(&mut self, words: &str) -> Result<SocketAddr> {
        for _ in 0..3000 {
            let has_ended = self.child.try_wait()?.is_some();
            let log = fs::read_to_string(self.folder.path().join("log"))?;
            ensure(!has_ended, || format!("the gateway ended:\n{log}"))?;
            if let Some(address) = log
                .split_once(words)
                .and_then(|(_, url)| url.split('/').nth(2)?.parse().ok())
            {
                return Ok(address);
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        Err(format!("the gateway did not log {words:?}").into())
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

fn configuration(setup: &Setup, transport: Transport, has_cache: bool) -> String {
    let Setup {
        bind_dn,
        password,
        folder,
        ..
    } = setup;
    let folder = folder.display();
    let url = setup.ldap_url(transport);
    let security = match transport {
        Transport::Plain => "directories.lab.allow_plaintext = true".to_owned(),
        Transport::Tls => format!(
            "server.tls = {{ cert = '{folder}/server.pem', key = '{folder}/server.key' }}
            directories.lab.ca = '{folder}/ca.pem'"
        ),
    };
    let cache = if has_cache { "" } else { "cache.ttl = '0s'" };
    let token = hex::encode(digest(
        &SHA256,
        BEARER.trim_start_matches("Bearer ").as_bytes(),
    ));

    format!(
        "server.listen = '127.0.0.1:0'
        admin.listen = '127.0.0.1:0'
        clients.load.token_sha256 = '{token}'
        directories.lab.urls = ['{url}']
        directories.lab.bind_dn = '{bind_dn}'
        directories.lab.password = '{password}'
        directories.lab.base_dn = '{BASE}'
        directories.lab.mapping = 'openldap'
        {security}
        {cache}"
    )
}
