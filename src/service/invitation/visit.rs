//! One request to the page behind a link. Opening the page writes nothing to the directory.

use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use secrecy::{ExposeSecret, SecretString};

use super::trail::{self, Action, Trail};
use crate::config::Audit;
use crate::gateway::{Acceptance, Caller, Link, PlanObserver, Session, WriteRecord};
use crate::ldap::profile::PasswordFault;
use crate::scim::{Error, ErrorKind};
use crate::service::audit::RequestOrigin;
use crate::service::events::{EventOrigin, Publisher};
use crate::service::in_flight::Notes;
use crate::service::state::Service;
use crate::service::tenant::Tenant;

/// Active Directory takes no more.
const MAX_PASSWORD_CHARACTERS: usize = 256;

/// What the person sent.
pub struct Form {
    pub password: SecretString,
    pub repeated: Option<SecretString>,
}

/// What the person is to be shown.
pub enum Page {
    Form {
        logins: Vec<String>,
        /// Why the last password was not taken.
        problem: Option<String>,
        /// The token to send the form to, if it is no longer the link's own.
        new_token: Option<String>,
    },
    Done {
        logins: Vec<String>,
    },
    /// The link is made up or has ended. Only the audit log says why.
    Dead,
    TooManyAttempts {
        wait_seconds: u64,
    },
    Unavailable,
}

/// A request for the page.
pub struct Visit {
    service: Arc<Service>,
    origin: RequestOrigin,
    /// For a token that no directory has signed, this is the only directory or else empty.
    directory: String,
    signed: Option<(Arc<Tenant>, Link)>,
    notes: Mutex<Option<Notes>>,
}

impl Visit {
    pub fn new(service: Arc<Service>, origin: RequestOrigin, token: &str) -> Arc<Self> {
        let tenants = &service.current().tenants;
        let signed = tenants
            .values()
            .find_map(|tenant| Some((tenant.clone(), tenant.gateway.links().read(token)?)));
        let directory = match &signed {
            Some((tenant, _)) => tenant.name.clone(),
            None if tenants.len() == 1 => tenants.keys().cloned().collect(),
            None => String::new(),
        };

        Arc::new(Self {
            service,
            origin,
            directory,
            signed,
            notes: Mutex::default(),
        })
    }

    pub fn is_signed(&self) -> bool {
        self.signed.is_some()
    }

    /// With a form this may write, so it has to run to its end.
    pub async fn answer(self: Arc<Self>, form: Option<Form>) -> Page {
        let limits = &self.service.visit_limits;
        let Some((tenant, link)) = &self.signed else {
            return match limits.admit_unsigned() {
                Ok(()) => self.refuse(ErrorKind::NotFound.error("The link is not the gateway's.")),
                Err(wait_seconds) => self.throttle(wait_seconds),
            };
        };
        if let Err(wait_seconds) = limits.admit(link.invitation.account, form.is_some()) {
            return self.throttle(wait_seconds);
        }
        if link.expires <= Timestamp::now() {
            let detail = format!("The link expired at {:.0}.", link.expires);
            return self.refuse(ErrorKind::NotFound.error(detail));
        }

        if let Err(error) = self.service.current().require_enabled(tenant) {
            return self.refuse(error);
        }

        let caller = Caller::default();
        let base_url = "".into();
        let mut session = tenant.gateway.session(&caller, &base_url, None);
        session.announce_plans_to(self.clone());
        let logins = match session.logins(&link.invitation).await {
            Ok(logins) => logins,
            Err(error) => return self.fail(session.take_write_record(), &error),
        };

        match form {
            Some(form) => {
                self.submit(&mut session, tenant, *link, logins, &form)
                    .await
            }
            None => Page::Form {
                logins,
                problem: None,
                new_token: None,
            },
        }
    }

    async fn submit(
        &self,
        session: &mut Session<'_>,
        tenant: &Tenant,
        link: Link,
        logins: Vec<String>,
        form: &Form,
    ) -> Page {
        if let Some(problem) = form.problem() {
            let error = ErrorKind::BadRequest.error(problem);
            self.audit(session.take_write_record(), Err(&error));
            return Page::Form {
                logins,
                problem: Some(error.detail),
                new_token: None,
            };
        }

        let origin = EventOrigin {
            directory: self.directory.clone(),
            client: trail::CLIENT.to_owned(),
            request_id: self.origin.request_id.clone(),
        };
        if let Some(publisher) = Publisher::new(&self.service.outbox, origin) {
            session.report_commits_to(Arc::new(publisher));
        }

        let outcome = session.accept(&link.invitation, &form.password).await;
        let record = session.take_write_record();
        match outcome {
            Ok(Acceptance::Done) => {
                let summary = format!("Set the password of {} by a link", record.summary.name);
                self.audit(record, Ok(&summary));
                Page::Done { logins }
            }
            Ok(Acceptance::Refused {
                fault,
                error,
                invitation,
            }) => {
                self.audit(record, Err(&error));
                let is_renewed = !invitation.is_same(&link.invitation);
                let renewed = Link { invitation, ..link };
                Page::Form {
                    logins,
                    problem: Some(advice(fault)),
                    new_token: is_renewed.then(|| tenant.gateway.links().token(&renewed)),
                }
            }
            Err(error) => self.fail(record, &error),
        }
    }

    fn throttle(&self, wait_seconds: u64) -> Page {
        if self.service.visit_limits.audits_refusal() {
            let error = ErrorKind::RateLimited.error("Too many attempts.");
            self.audit(WriteRecord::default(), Err(&error));
        }
        Page::TooManyAttempts { wait_seconds }
    }

    fn refuse(&self, error: Error) -> Page {
        self.fail(WriteRecord::default(), &error)
    }

    fn fail(&self, record: WriteRecord, error: &Error) -> Page {
        self.audit(record, Err(error));
        if error.kind == ErrorKind::NotFound {
            tracing::info!(reason = ?error.detail, "refused a link");
            Page::Dead
        } else {
            tracing::error!(reason = ?error.detail, "could not serve a link");
            Page::Unavailable
        }
    }

    fn audit(&self, mut record: WriteRecord, outcome: Result<&str, &Error>) {
        if let Some((_, link)) = &self.signed {
            record.id = Some(link.invitation.account);
        }
        trail::append(&self.service, self.trail().line(&record, outcome));

        let mut notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(notes) = notes.take() {
            self.service.in_flight.finish(notes);
        }
    }

    fn trail(&self) -> Trail<'_> {
        Trail {
            action: Action::Password,
            directory: &self.directory,
            origin: &self.origin,
        }
    }
}

impl PlanObserver for Visit {
    fn before_sending(&self, planned: &WriteRecord) {
        if let Some(Audit::File(log)) = &self.service.current().config.audit {
            let summary = planned.summary.to_string();
            let line = self.trail().line(planned, Ok(&summary));
            let mut notes = self.notes.lock().unwrap_or_else(PoisonError::into_inner);
            self.service.in_flight.note(log, &mut notes, line);
        }
    }
}

impl Form {
    /// What is wrong whatever the directory's policy.
    fn problem(&self) -> Option<&'static str> {
        let password = self.password.expose_secret();
        let repeated = self.repeated.as_ref().map(ExposeSecret::expose_secret);

        if password.is_empty() {
            Some("Enter a password.")
        } else if repeated.is_some_and(|repeated| repeated != password) {
            Some("The two passwords are not the same. Enter them again.")
        } else if password.chars().count() > MAX_PASSWORD_CHARACTERS {
            Some("That password is too long. Choose a shorter one.")
        } else if password.contains(|c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER) {
            Some("That password has a character that cannot be typed. Choose another.")
        } else {
            None
        }
    }
}

fn advice(fault: PasswordFault) -> String {
    const MIX: &str = "capital and small letters, digits and symbols";

    match fault {
        PasswordFault::TooShort(Some(length)) => {
            format!("That password is too short. Use at least {length} characters.")
        }
        PasswordFault::TooShort(None) => {
            "That password is too short. Choose a longer one.".to_owned()
        }
        PasswordFault::TooSimple => {
            format!("That password is too simple. Mix {MIX}, and leave out your name.")
        }
        PasswordFault::TooShortOrSimple => {
            format!("That password is too short or too simple. Choose a longer one, with {MIX}.")
        }
        PasswordFault::UsedBefore => {
            "This account has had that password before. Choose a new one.".to_owned()
        }
        PasswordFault::TooSoon => "This account's password was changed too recently to be changed \
                                   again. Try later, or ask your help desk."
            .to_owned(),
        PasswordFault::Unspecified => format!(
            "That password does not meet your organization's policy. It may be too short or too \
             simple, hold your name, or have been used before. Choose a longer one, with {MIX}."
        ),
    }
}
