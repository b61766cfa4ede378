//! Takes a probe user and group through their life, by the same code that serves clients, and
//! removes them whatever happens. A refused bind counts only between two binds that succeed.

mod clean_up;
mod sample;

use std::sync::Arc;

use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use super::{ServerCheck, listed};
use crate::directory::{self, Action, Credentials, OpenError, Settings, code};
use crate::gateway::{Caller, Session, WriteTarget, Written, random_password};
use crate::ldap::{
    AttributeName, Dn, Edit, EditKind, Entry, Filter, Modify, Search, Step, identifier,
};
use crate::mapping::ResourceMapping;
use crate::scim::normalize::{self, Skipped};
use crate::scim::patch::{self, Operation};
use crate::scim::{BASE_PATH, Error, Query, Resource};

const CHECK: &str = "probe";

struct Probe<'e, 'a> {
    exam: &'e mut ServerCheck<'a>,
    /// Every name under which an entry of the probe's making may exist, oldest first.
    made: Vec<Dn>,
    has_made_any: bool,
    interruption: &'e CancellationToken,
}

/// A resource that the probe has created.
struct Subject<'a> {
    resource_type: &'a ResourceMapping,
    id: String,
}

/// A write of the gateway's that the probe tries.
enum Write<'s, 'a> {
    Create(&'a ResourceMapping, Resource),
    Patch(&'s Subject<'a>, Vec<Operation<'a>>),
    Delete(&'s Subject<'a>),
}

/// Why the probe ends early. It has been reported.
struct Stop;

impl ServerCheck<'_> {
    pub(super) async fn probe(&mut self, interruption: &CancellationToken) {
        let mut probe = Probe {
            exam: self,
            made: Vec::new(),
            has_made_any: false,
            interruption,
        };
        let _reported = probe.live().await;
        probe.clean_up().await;
    }
}

impl<'a> Probe<'_, 'a> {
    async fn live(&mut self) -> Result<(), Stop> {
        let (user, group) = (self.create("User").await?, self.create("Group").await?);
        let membership = self
            .exam
            .mapping
            .membership()
            .filter(|reference| reference.targets.iter().any(|name| name == "User"));
        if let (Some(user), Some(group), Some(_)) = (&user, &group, membership) {
            self.patch(
                "add the user to the group",
                group,
                vec![("members", patch::Action::Add(json!([{ "value": user.id }])))],
            )
            .await?;
        }
        for subject in user.iter().chain(&group) {
            if let Some(renaming) = sample::renaming(subject.resource_type, &self.exam.server) {
                self.patch(&format!("rename the {}", subject.noun()), subject, renaming)
                    .await?;
            }
        }
        if let Some(user) = &user {
            self.prove_disabling(user).await?;
        }
        for subject in user.iter().chain(&group) {
            self.send(
                &format!("delete the {}", subject.noun()),
                Write::Delete(subject),
            )
            .await?;
        }
        Ok(())
    }

    async fn create(&mut self, name: &str) -> Result<Option<Subject<'a>>, Stop> {
        let Some(resource_type) = self
            .exam
            .mapping
            .named(name)
            .filter(|resource_type| !resource_type.is_read_only)
        else {
            self.exam.report.skip(
                CHECK,
                format!("Probe: the mapping has no {name} that can be written."),
            );
            return Ok(None);
        };
        let (action, body) = (
            format!("create a {}", name.to_lowercase()),
            sample::resource(resource_type, &self.exam.server),
        );
        let resource = normalize::resource(&resource_type.scim, &body, &mut Skipped::default())
            .map_err(|error| self.stop(&action, error))?;
        let created = self
            .send(&action, Write::Create(resource_type, resource))
            .await?;
        let subject = Subject {
            resource_type,
            id: created.id.to_string(),
        };
        self.try_every_attribute(&subject).await?;
        Ok(Some(subject))
    }

    async fn prove_disabling(&mut self, user: &Subject<'a>) -> Result<(), Stop> {
        if user.resource_type.active.is_none() {
            let fix = "Map `active` to the directory's flag.";
            self.exam.report.warn(
                CHECK,
                "Probe: the mapping has no `active`, so nobody can be disabled.",
                fix,
            );
            return Ok(());
        }
        let first = self.set_password("set a password", user).await?;
        self.bind("bind as the user", user, &first, true).await?;
        self.patch("disable the user", user, replace("active", false))
            .await?;
        self.bind("be refused a bind while disabled", user, &first, false)
            .await?;
        let second = self.set_password("reset the password", user).await?;
        self.bind("be refused a bind after the reset", user, &second, false)
            .await?;
        self.patch("enable the user", user, replace("active", true))
            .await?;
        self.bind("bind again once enabled", user, &second, true)
            .await
    }

    /// Writing an attribute as it already is takes the right to write it, and needs no sample value.
    async fn try_every_attribute(&mut self, subject: &Subject<'a>) -> Result<(), Stop> {
        let (action, names) = (
            format!("write every mapped attribute of the {}", subject.noun()),
            self.exam.writable(subject.resource_type),
        );
        let entry = self.entry(subject, &names).await?;
        let mut denied = Vec::new();
        if self.exam.server.is_active_directory() {
            denied = self
                .exam
                .unwritable(&entry.dn, names)
                .await
                .map_err(|error| self.stop(&action, error))?;
        } else {
            for name in names {
                // The made-up old values keep the edit from being dropped as one that changes nothing.
                let edit = Edit::new(
                    EditKind::Imposed,
                    &name,
                    vec![Vec::new(), vec![0]],
                    entry.values(&name).to_vec(),
                );
                match self
                    .execute(Step::Modify(Modify::new(
                        &entry.dn,
                        [edit].into_iter().collect(),
                    )))
                    .await
                {
                    Err(error) if error.code() == Some(code::INSUFFICIENT_ACCESS_RIGHTS) => {
                        denied.push(name)
                    }
                    outcome => {
                        outcome.map_err(|error| self.stop(&format!("write {name}"), error))?
                    }
                }
            }
        }
        if denied.is_empty() {
            self.passed(&action);
        } else {
            self.exam.deny(
                CHECK,
                format!(
                    "Probe: the account may not write {} of a {}.",
                    listed(denied, ", "),
                    subject.noun()
                ),
            );
        }
        Ok(())
    }

    async fn set_password(
        &mut self,
        action: &str,
        user: &Subject<'a>,
    ) -> Result<SecretString, Stop> {
        let password = random_password().map_err(|error| self.stop(action, error))?;
        if user.resource_type.password.is_some() {
            self.patch(action, user, replace("password", password.expose_secret()))
                .await?;
            return Ok(password);
        }
        // Clients may not set one, but only a password lets a bind prove anything.
        let (entry, server) = (self.entry(user, &[]).await?, self.exam.server.clone());
        let step = sample::password_step(&entry.dn, &password, &server);
        self.execute(step)
            .await
            .map_err(|error| self.stop(action, error))?;
        self.passed(action);
        Ok(password)
    }

    async fn bind(
        &mut self,
        action: &str,
        user: &Subject<'a>,
        password: &SecretString,
        is_due: bool,
    ) -> Result<(), Stop> {
        let name = self.entry(user, &[]).await?.dn.to_string();
        let credentials = Credentials::Password {
            name,
            password: password.clone(),
        };
        let settings = Settings {
            credentials,
            ..self.exam.gateway.directory().settings().clone()
        };
        for endpoint in &settings.endpoints {
            let refusal = match directory::try_bind(endpoint, &settings).await {
                // Active Directory says "must change the password" only to the right one of an enabled account.
                Err(OpenError::BindRefused(refusal)) if refusal.says("data 773") => None,
                // 389 DS answers 53 for a locked account.
                Err(OpenError::BindRefused(refusal))
                    if [code::INVALID_CREDENTIALS, code::UNWILLING_TO_PERFORM]
                        .contains(&refusal.code) =>
                {
                    Some(refusal)
                }
                Err(OpenError::BindRefused(other)) => {
                    return Err(self.stop(action, format!("that proves nothing: {other}")));
                }
                Err(OpenError::Unreachable(reason)) => {
                    return Err(
                        self.stop(action, format!("the server cannot be reached: {reason}"))
                    );
                }
                Ok(()) => None,
            };
            match (refusal, is_due) {
                (None, true) | (Some(_), false) => self.passed(action),
                (Some(refusal), true) => {
                    return Err(self.stop(action, format!("the bind was refused with {refusal}")));
                }
                (None, false) => {
                    let fix = "Map `active` to a flag that this server enforces. Until then, disabling locks nobody out.";
                    self.exam
                        .report
                        .fail(CHECK, "Probe: a disabled user can still bind.", fix);
                    return Err(Stop);
                }
            }
        }
        Ok(())
    }

    async fn entry(
        &mut self,
        subject: &Subject<'a>,
        names: &[AttributeName],
    ) -> Result<Entry, Stop> {
        let (resource_type, action) = (
            subject.resource_type,
            format!("find the {}", subject.noun()),
        );
        let filter =
            identifier::parse(&subject.id).map_or(Filter::Never, |id| resource_type.ids.filter(id));
        for base in resource_type.bases() {
            let found = self
                .exam
                .searcher
                .any(&Search::subtree(base, filter.clone(), names))
                .await;
            if let Some(entry) = found.map_err(|error| self.stop(&action, error))? {
                return Ok(entry);
            }
        }
        Err(self.stop(&action, "a search by its id finds nothing"))
    }

    async fn patch(
        &mut self,
        action: &str,
        subject: &Subject<'a>,
        changes: Vec<(&str, patch::Action)>,
    ) -> Result<(), Stop> {
        let operations = changes
            .into_iter()
            .map(|(name, change)| Operation::on(&subject.resource_type.scim, name, change))
            .collect::<Result<_, _>>()
            .map_err(|error| self.stop(action, error))?;
        self.send(action, Write::Patch(subject, operations))
            .await
            .map(drop)
    }

    async fn send(&mut self, action: &str, write: Write<'_, 'a>) -> Result<Written, Stop> {
        if self.interruption.is_cancelled() {
            return Err(self.stop(action, "doctor was interrupted"));
        }

        // The pool may have only this one connection.
        self.exam.searcher.release();
        let caller = Caller::default();
        let base_url: Arc<str> = BASE_PATH.into();
        let mut session = self.exam.gateway.session(&caller, &base_url, None);
        let outcome = write.run(&mut session).await;

        for operation in session.into_trace().ldap.operations {
            self.exam.lacks_rights |= operation.code == Some(code::INSUFFICIENT_ACCESS_RIGHTS);
            if let Action::Write(step) = operation.action {
                self.keep_track(step, operation.code);
            }
        }
        let written =
            outcome.map_err(|error| self.stop(action, error.detail.trim_end_matches('.')))?;
        self.passed(action);
        Ok(written)
    }

    /// Writes past the gateway, for what no SCIM request can do.
    async fn execute(&mut self, step: Step) -> Result<(), directory::Error> {
        let mut executor = self.exam.gateway.directory().executor();
        executor.execute_step(&mut self.exam.searcher, step).await
    }

    fn passed(&mut self, action: &str) {
        self.exam.report.pass(CHECK, format!("Probe: {action}."));
    }

    fn stop(&mut self, action: &str, reason: impl std::fmt::Display) -> Stop {
        let message = format!("Probe: could not {action}: {reason}.");
        if self.exam.lacks_rights {
            self.exam.deny(CHECK, message);
        } else {
            self.exam.report.fail(
                CHECK,
                message,
                "Mend that and run it again: the later steps were not tried.",
            );
        }
        Stop
    }
}

impl<'a> Write<'_, 'a> {
    async fn run<'g>(self, session: &mut Session<'g>) -> Result<Written, Error>
    where
        'a: 'g,
    {
        let query = Query::default();
        match self {
            Self::Create(resource_type, resource) => {
                session.create(resource_type, resource.into(), &query).await
            }
            Self::Patch(subject, operations) => {
                session
                    .patch(subject.target(), operations.into(), Some(&query))
                    .await
            }
            Self::Delete(subject) => session.delete(subject.target()).await,
        }
    }
}

impl<'a> Subject<'a> {
    fn target(&self) -> WriteTarget<'_, 'a> {
        WriteTarget {
            resource_type: self.resource_type,
            id: &self.id,
            if_match: None,
        }
    }

    fn noun(&self) -> String {
        self.resource_type.name().to_lowercase()
    }
}

fn replace(name: &str, value: impl Into<Value>) -> Vec<(&str, patch::Action)> {
    vec![(name, patch::Action::Replace(value.into()))]
}
