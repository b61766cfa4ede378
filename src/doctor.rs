//! Checks a configuration against the live directories, and says how to mend what it finds.
//!
//! Every server is examined by itself, since any of them may be the one in use. Only the probe
//! writes. What could not be checked is reported as skipped, never as passed.

mod connection;
mod containers;
mod grants;
mod lookups;
mod needs;
mod policy;
mod probe;
mod read_schema;
mod report;
mod rights;
mod schema;
mod vendor;

use std::sync::Arc;

use jiff::Timestamp;
use tokio_util::sync::CancellationToken;

pub use connection::{Certificate, ConnectError, approach};
pub use report::{Outcome, Report};
pub use vendor::Vendor;

use crate::config::{self, Config};
use crate::directory::{self, Directory, Searcher, Settings};
use crate::gateway::{self, Gateway};
use crate::ldap::{Schema, ServerInfo};
use crate::mapping::Mapping;

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The only directory to examine.
    pub directory: Option<&'a str>,
    pub may_write: bool,
    /// Reports the least rights also when none is missing.
    pub wants_rights: bool,
}

/// The examination of one server. The other modules add its checks.
struct ServerCheck<'a> {
    gateway: &'a Gateway,
    mapping: &'a Mapping,
    searcher: Searcher<'a>,
    server: Arc<ServerInfo>,
    vendor: Vendor,
    schema: Schema,
    report: &'a mut Report,
    lacks_rights: bool,
}

type Checked = Result<(), directory::Error>;

pub async fn examine(config: &Config, options: Options<'_>) -> Report {
    let mut report = Report::default();
    for warning in config.warnings(Timestamp::now()) {
        report.add(Outcome::Warning, "configuration", warning, None);
    }
    for (tls, key) in [
        (&config.server.tls, "server.tls.cert"),
        (&config.admin.tls, "admin.tls.cert"),
    ] {
        if let Some(tls) = tls {
            connection::check_expiry(
                &mut report,
                &format!("The certificate in {key}"),
                tls.expires,
                Outcome::Failure,
            );
        }
    }
    let interruption = on_interrupt();
    let chosen = config
        .directories
        .iter()
        .filter(|(name, _)| options.directory.is_none_or(|only| only == *name));
    for (name, directory) in chosen {
        for endpoint in &directory.settings.endpoints {
            report.turn_to(name, endpoint);
            let settings = Settings {
                endpoints: vec![endpoint.clone()],
                ..directory.settings.clone()
            };
            let gateway = gateway(config, directory, settings.clone());
            if connection::check(&mut report, endpoint, &settings).await
                && let Err(error) =
                    examine_server(&mut report, &gateway, options, &interruption).await
            {
                let fix = "See the directory's log, and run doctor again. The remaining checks did not run.";
                report.fail("directory", format!("A search failed: {error}."), fix);
            }
            if interruption.is_cancelled() {
                report.fail(
                    "directory",
                    "Interrupted, so the remaining checks did not run.",
                    "Run doctor again.",
                );
                return report;
            }
        }
    }
    report
}

async fn examine_server(
    report: &mut Report,
    gateway: &Gateway,
    options: Options<'_>,
    interruption: &CancellationToken,
) -> Checked {
    let (mapping, mut searcher) = (gateway.mapping(), gateway.directory().searcher(false));
    let (server, vendor) = (searcher.server().await?, Vendor::of(&mut searcher).await?);
    let schema = read_schema::read_schema(&mut searcher, mapping).await?;
    let mut exam = ServerCheck {
        gateway,
        mapping,
        searcher,
        server,
        vendor,
        schema,
        report,
        lacks_rights: false,
    };
    let Some(is_fit) = interruption
        .run_until_cancelled(exam.look(options.may_write))
        .await
        .transpose()?
    else {
        return Ok(());
    };
    if is_fit && options.may_write {
        exam.probe(interruption).await;
    }
    if exam.lacks_rights || options.wants_rights {
        let script = exam.grants().await?;
        exam.report.set_rights(script);
    }
    Ok(())
}

/// Ctrl-C must not end the process while a probe's entries exist.
fn on_interrupt() -> CancellationToken {
    let interruption = CancellationToken::new();
    let trigger = interruption.clone();
    tokio::spawn(async move { tokio::signal::ctrl_c().await.map(|()| trigger.cancel()) });
    interruption
}

/// It has no cache, and hands out no cursor that its key would have to protect.
fn gateway(config: &Config, directory: &config::Directory, settings: Settings) -> Gateway {
    let own = gateway::Settings {
        cache_ttl: std::time::Duration::ZERO,
        cache_bytes: 0,
        bulk: config.limits.bulk,
        cursor_key: aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, b"doctor"),
    };
    Gateway::new(
        Directory::new(settings),
        directory.mapping.clone(),
        own,
        Arc::default(),
    )
}

impl ServerCheck<'_> {
    /// Every check that only reads. Returns whether a probe makes sense.
    async fn look(&mut self, will_probe: bool) -> Result<bool, directory::Error> {
        self.check_account().await?;
        let (has_containers, fits) = (self.check_containers().await?, self.check_schema());
        if !has_containers || !fits {
            self.report.skip(
                "directory",
                "The remaining checks need the containers and a mapping that fits the schema.",
            );
            return Ok(false);
        }
        self.check_searches().await?;
        self.check_policy().await?;
        self.check_rights(will_probe).await?;
        Ok(true)
    }

    /// A failure that the mapping's least rights would mend.
    fn deny(&mut self, check: &'static str, message: String) {
        self.lacks_rights = true;
        self.report.fail(
            check,
            message,
            "Give the gateway's account the rights at the end of this report.",
        );
    }
}

fn listed(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    items
        .into_iter()
        .map(|item| item.to_string())
        .collect::<Vec<_>>()
        .join(separator)
}
