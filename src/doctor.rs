//! Checks a configuration against the live directories, and says how to fix what it finds.
//!
//! Every server is examined by itself, since any of them may be the one in use. Only the probe
//! writes. What could not be checked is reported as skipped, never as passed.

mod certificate;
mod connection;
mod containers;
mod grants;
mod invitations;
mod lookups;
mod needs;
mod password_policies;
mod policy;
mod probe;
mod protection;
mod read_schema;
mod report;
mod rights;
mod schema;
mod server_check;
mod survey;
mod unix_logins;

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use jiff::Timestamp;
use tokio_util::sync::CancellationToken;

pub use certificate::Certificate;
pub use connection::{ConnectError, try_connect};
pub use report::{Outcome, Report};

use crate::config::{self, Config};
use crate::directory::{Directory, Error, Settings};
use crate::gateway::{self, Gateway};
use server_check::ServerCheck;

/// What `doctor` was asked to do.
#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    /// The only directory to examine.
    pub directory: Option<&'a str>,
    /// Whether to run the probe.
    pub may_write: bool,
    /// Whether to report the least rights also when none is missing.
    pub wants_rights: bool,
}

pub async fn examine(config: &Config, options: Options<'_>) -> Report {
    let mut report = Report::default();
    check_configuration(&mut report, config);
    invitations::check_settings(&mut report, config).await;

    let interruption = on_interrupt();
    for (name, directory) in &config.directories {
        if options.directory.is_some_and(|only| only != name) {
            continue;
        }

        for endpoint in &directory.settings.endpoints {
            report.begin_server(name, endpoint);
            let settings = Settings {
                endpoints: vec![endpoint.clone()],
                ..directory.settings.clone()
            };

            if connection::check(&mut report, endpoint, &settings).await {
                let gateway = uncached_gateway(config, directory, settings);
                let outcome = examine_server(&mut report, &gateway, options, &interruption).await;
                if let Err(error) = outcome {
                    let fix = "See the directory's log, and run doctor again. \
                               The remaining checks did not run.";
                    report.fail("directory", format!("A search failed: {error}."), fix);
                }
            }

            if interruption.is_cancelled() {
                let message = "Interrupted, so the remaining checks did not run.";
                report.fail("directory", message, "Run doctor again.");
                return report;
            }
        }
    }
    report
}

fn check_configuration(report: &mut Report, config: &Config) {
    for warning in config.warnings(Timestamp::now()) {
        report.add(Outcome::Warning, "configuration", warning, None);
    }

    let listeners = [
        (&config.server.tls, "server.tls.cert"),
        (&config.admin.tls, "admin.tls.cert"),
    ];
    for (tls, key) in listeners {
        if let Some(tls) = tls {
            let subject = format!("The certificate in {key}");
            certificate::check_expiry(report, &subject, tls.expires, Outcome::Failure);
        }
    }
}

async fn examine_server(
    report: &mut Report,
    gateway: &Gateway,
    options: Options<'_>,
    interruption: &CancellationToken,
) -> Result<(), Error> {
    let mut check = ServerCheck::begin(gateway, report).await?;

    let read_only_checks = run_read_only_checks(&mut check, options.may_write);
    let Some(outcome) = interruption.run_until_cancelled(read_only_checks).await else {
        return Ok(());
    };
    let can_probe = outcome?;
    if can_probe && options.may_write {
        probe::run(&mut check, interruption).await;
    }

    if check.lacks_rights || options.wants_rights {
        let script = grants::script(&mut check).await?;
        check.report.set_rights(script);
    }
    Ok(())
}

/// Returns whether the mapping fits the server well enough for a probe.
async fn run_read_only_checks(
    check: &mut ServerCheck<'_>,
    will_probe: bool,
) -> Result<bool, Error> {
    containers::check_account(check).await?;
    let has_containers = containers::check_containers(check).await?;
    let fits_schema = schema::check_schema(check);
    if !has_containers || !fits_schema {
        let message =
            "The remaining checks need the containers and a mapping that fits the schema.";
        check.report.skip("directory", message);
        return Ok(false);
    }

    lookups::check_searches(check).await?;
    policy::check_policy(check).await?;
    password_policies::check_password_policies(check).await?;
    protection::check_admin_count(check).await?;
    rights::check_rights(check, will_probe).await?;
    unix_logins::check(check).await;
    invitations::check_directory(check).await?;
    survey::run(check).await;
    Ok(true)
}

/// Catches Ctrl-C, which must not end the process while a probe's entries exist.
fn on_interrupt() -> CancellationToken {
    let interruption = CancellationToken::new();
    let trigger = interruption.clone();
    tokio::spawn(async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            trigger.cancel();
        }
    });
    interruption
}

fn uncached_gateway(config: &Config, directory: &config::Directory, settings: Settings) -> Gateway {
    let gateway_settings = gateway::Settings {
        cache_ttl: Duration::ZERO,
        cache_bytes: 0,
        bulk: config.limits.bulk,
        // This gateway hands out no cursor, so the key protects nothing.
        cursor_key: hmac::Key::new(hmac::HMAC_SHA256, b"doctor"),
        invitations: config.invitation_mode(),
    };
    Gateway::new(
        Directory::new(settings),
        directory.mapping.clone(),
        gateway_settings,
        Arc::default(),
    )
}
