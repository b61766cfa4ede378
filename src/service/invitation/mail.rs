//! Mails a new account's link in a task of its own, so that no SCIM reply waits for a mail server.
//!
//! A link is a credential, so one that waits is kept only in memory. Every mail ends with a line in
//! the audit log, also one that is given up because the gateway stops.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lettre::{Address, AsyncTransport};
use tracing::Instrument;

use super::message::Variables;
use super::trail::{self, Action, Trail};
use crate::gateway::{Caller, Link, WriteRecord};
use crate::scim::{Error, ErrorKind};
use crate::service::audit::RequestOrigin;
use crate::service::state::Service;

const SMTP_TIMEOUT: Duration = Duration::from_secs(60);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_mins(5);
/// Identity providers send a manager in a later request than the user.
const ADDRESS_TIMEOUT: Duration = Duration::from_mins(15);
/// How long a gateway that stops still gives a mail.
const STOP_TIMEOUT: Duration = Duration::from_secs(5);

/// One link on its way.
struct Delivery {
    service: Arc<Service>,
    directory: String,
    origin: RequestOrigin,
    /// Names the account in the audit log.
    record: WriteRecord,
    link: Link,
    started: Instant,
}

/// Mails the invitation that a client's write has caused, if it has caused one.
pub fn mail_later(
    service: &Arc<Service>,
    directory: &str,
    origin: &RequestOrigin,
    write: &WriteRecord,
) {
    let Some(invitation) = write.invitation else {
        return;
    };
    let Some(settings) = service.current().config.invitations.clone() else {
        return;
    };

    let mut record = WriteRecord {
        id: write.id,
        dn: write.dn.clone(),
        ..WriteRecord::default()
    };
    let name = write.summary.new_name.as_ref();
    record.summary.name = name.unwrap_or(&write.summary.name).clone();
    let expires = Timestamp::now().checked_add(settings.lifetime);
    let delivery = Delivery {
        service: service.clone(),
        directory: directory.to_owned(),
        origin: RequestOrigin {
            request_id: origin.request_id.clone(),
            address: origin.address,
        },
        record,
        link: Link {
            invitation,
            expires: expires.unwrap_or(Timestamp::MAX),
        },
        started: Instant::now(),
    };

    // A link that arrives just before its end is of no use.
    let task = delivery.run(settings.lifetime / 2);
    service.writes.spawn(task.in_current_span());
}

impl Delivery {
    async fn run(self, timeout: Duration) {
        let service = &self.service;
        let stopped = async {
            service.draining.cancelled().await;
            tokio::time::sleep(STOP_TIMEOUT).await;
        };

        let outcome = if service.mail_queue.enter() {
            tokio::select! {
                outcome = self.keep_trying(timeout) => outcome,
                () = stopped => Err(unavailable("The gateway stopped first.")),
            }
        } else {
            Err(unavailable("Too many mails are waiting."))
        };
        self.report(outcome);
        service.mail_queue.leave();
    }

    async fn keep_trying(&self, timeout: Duration) -> Result<Address, Error> {
        let name = &self.record.summary.name;
        let mut pause = FIRST_PAUSE;
        loop {
            let error = match Box::pin(self.attempt()).await {
                Err(error) if error.kind == ErrorKind::Unavailable => error,
                outcome => return outcome,
            };
            if self.started.elapsed() + pause > timeout {
                return Err(error);
            }

            let delay = format!("The link for {name} will be tried again. {error}");
            tracing::warn!(reason = ?delay, "a link is not mailed yet");
            self.service.mail_queue.note_delay(delay);

            let draining = &self.service.draining;
            let wait = draining.run_until_cancelled(tokio::time::sleep(pause));
            if wait.await.is_none() {
                return Err(unavailable(format!("The gateway stopped first. {error}")));
            }
            pause = (pause * 2).min(MAX_PAUSE);
        }
    }

    /// Reads the settings and the account afresh, so that mending either helps a mail that waits.
    /// An error of the kind `Unavailable` is worth another attempt.
    async fn attempt(&self) -> Result<Address, Error> {
        let _lock = self.service.mail_queue.connections.acquire().await;
        let active_config = self.service.current();
        let config = &active_config.config;
        let gateway = &active_config.tenant(&self.directory)?.gateway;
        let settings = config.invitations.as_ref();
        let Some((settings, mail)) = settings.and_then(|it| Some((it, it.mail.as_ref()?))) else {
            return Err(ErrorKind::Configuration.error("[invitations.mail] has been removed."));
        };
        if self.link.expires <= Timestamp::now() {
            return Err(ErrorKind::RequestTimeout.error("It expired while it waited."));
        }

        let variables = {
            let caller = Caller::default();
            let base_url = "".into();
            let mut session = gateway.dry_run(&caller, &base_url);
            let logins = session.logins(&self.link.invitation).await?;
            let login = logins.first().map_or("", String::as_str);
            let users = gateway.invitees()?;
            let account = self.link.invitation.account;
            Variables::read(&mut session, users, account, login, self.link.expires).await?
        };
        let to = variables.recipient(mail)?;
        let to = to.ok_or_else(|| self.lacks_address())?;

        let token = gateway.links().token(&self.link);
        let url = settings.link_prefix(&config.server, self.service.address) + &token;
        let message = variables.message(mail, to.clone(), &url)?;
        match tokio::time::timeout(SMTP_TIMEOUT, mail.transport.send(message)).await {
            Ok(Ok(_)) => Ok(to),
            Ok(Err(error)) => {
                let kind = if error.is_permanent() || error.is_client() {
                    ErrorKind::Configuration
                } else {
                    ErrorKind::Unavailable
                };
                // A spam filter may quote the link that it dislikes.
                let reason = error.to_string().replace(&token, "...");
                Err(kind.error(format!("{} did not take it: {reason}.", mail.url)))
            }
            Err(_) => Err(unavailable(format!("{} does not answer.", mail.url))),
        }
    }

    fn lacks_address(&self) -> Error {
        let kind = if self.started.elapsed() < ADDRESS_TIMEOUT {
            ErrorKind::Unavailable
        } else {
            ErrorKind::BadRequest
        };
        kind.error("invitations.mail.to gives no address for this user.")
    }

    fn report(&self, outcome: Result<Address, Error>) {
        let name = &self.record.summary.name;
        let mail_queue = &self.service.mail_queue;
        let outcome = outcome.map(|to| format!("Mailed a password link for {name} to {to}"));
        let trail = Trail {
            action: Action::Mail,
            directory: &self.directory,
            origin: &self.origin,
        };
        trail::append(&self.service, trail.line(&self.record, outcome.as_deref()));

        match outcome {
            Ok(summary) => {
                mail_queue.note_sent();
                tracing::info!(?summary, "mailed a link");
            }
            Err(error) if error.kind == ErrorKind::NotFound => {
                mail_queue.note_ended();
                tracing::warn!(account = ?name, reason = ?error.detail, "a link ended unmailed");
            }
            Err(error) => {
                let text = format!(
                    "No link was mailed for {name}. {error} Make one with `scim2ldap invite`, or \
                     on the console's History page."
                );
                mail_queue.note_failure(self.link.invitation.account, text.clone());
                tracing::error!(reason = ?text, "a link was not mailed");
            }
        }
    }
}

fn unavailable(detail: impl Into<String>) -> Error {
    ErrorKind::Unavailable.error(detail)
}
