//! Checks what one-time links need: an address to lead to, a mail server that takes them, and a
//! directory that shows whether an account has a password.

use std::time::Duration;

use super::report::Report;
use super::server_check::ServerCheck;
use crate::config::{Config, Mail};
use crate::directory::Error;
use crate::gateway::InvitationMode;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Filter};

const SMTP_TIMEOUT: Duration = Duration::from_secs(15);

pub async fn check_settings(report: &mut Report, config: &Config) {
    let Some(settings) = &config.invitations else {
        return;
    };

    let prefix = settings.link_prefix(&config.server, config.server.listen);
    let message = format!("Links start with {prefix}");
    if settings.has_url(&config.server) {
        report.pass("invitations", message);
    } else {
        let fix = "If people do not reach the gateway there, set invitations.url.";
        report.warn("invitations", message, fix);
    }

    if let Some(mail) = &settings.mail {
        check_mail_server(report, mail).await;
    }
}

/// Connects, starts TLS and signs in. It sends no mail.
async fn check_mail_server(report: &mut Report, mail: &Mail) {
    let url = &mail.url;
    let reason = match tokio::time::timeout(SMTP_TIMEOUT, mail.transport.test_connection()).await {
        Ok(Ok(true)) => {
            let message = format!("The mail server {url} accepts the gateway. No mail was sent.");
            return report.pass("mail", message);
        }
        Ok(Ok(false)) => "it closed the connection".to_owned(),
        Ok(Err(error)) => error.to_string(),
        Err(_) => format!("it did not answer within {SMTP_TIMEOUT:?}"),
    };

    report.fail(
        "mail",
        format!("The mail server {url} cannot be used: {reason}."),
        "Check `url`, `ca`, `username` and `password` in [invitations.mail]. smtp:// needs \
         STARTTLS, and smtps:// needs TLS from the start.",
    );
}

pub async fn check_directory(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    if check.gateway.links().mode == InvitationMode::Off {
        return Ok(());
    }
    let users = match check.gateway.invitees() {
        Ok(users) => users,
        Err(error) => {
            let fix = "Change the mapping, if this directory's users are to get links.";
            check.report.warn("invitations", error.detail, fix);
            return Ok(());
        }
    };
    if users.password_method(&check.server) != Some(PasswordMethod::Operation) {
        return Ok(());
    }

    let mut sample = None;
    for search in users.searches(users.filter.clone(), &[]) {
        sample = sample.or(check.searcher.any(&search).await?);
    }
    let Some(user) = sample else {
        let message = "There is no user yet on whom to try the rights that links need.";
        check.report.skip("invitations", message);
        return Ok(());
    };

    let has_password = Filter::Present(AttributeName::known("userPassword"));
    for filter in [has_password.clone(), has_password.negated()] {
        if check.searcher.entry(&user.dn, filter, &[]).await?.is_some() {
            let message = "The gateway can tell whether a user has a password.";
            check.report.pass("invitations", message);
            return Ok(());
        }
    }
    let message = "The gateway cannot tell whether a user has a password. So any write to a user \
                   ends their link, and a user who starts disabled gets no mail.";
    check.deny("invitations", message.to_owned());
    Ok(())
}
