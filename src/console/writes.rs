//! Says what a write did in an administrator's words. Only what stands is worded as done.

use serde::Serialize;
use serde_json::{Value, json};

use super::mask;
use crate::preview::net_changes;
use crate::service::activity::Write;

/// How far a write got.
#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Done,
    Unchanged,
    /// It failed, and some of it stands.
    Partial,
    Refused,
    /// It broke off after a step had been sent, so only the directory knows what stands.
    Uncertain,
    Preview,
}

/// The facts from which a write's sentence is made.
pub struct Wording<'a> {
    pub method: &'a str,
    pub asked_active: Option<bool>,
    /// Whom the write was about.
    pub name: &'a str,
    /// What stands of the write, such as "Disabled lsmith".
    pub summary: &'a str,
    pub has_effect: bool,
    pub has_failed: bool,
    /// Whether the directory failed after a step had been sent.
    pub has_broken_off: bool,
    pub is_preview: bool,
}

/// One write as the console shows it. The caller strikes the request's secrets from it.
pub fn view(write: &Write) -> Value {
    let name = name_of(write);
    let wording = Wording {
        method: &write.method,
        name: &name,
        summary: &write.summary.to_string(),
        has_effect: write.has_effect(),
        asked_active: write.asked_active,
        has_failed: write.error.is_some(),
        has_broken_off: has_broken_off(write),
        is_preview: write.is_preview,
    };

    let mut changes = Vec::new();
    if let (Some(steps), Some(dn)) = (&write.steps, &write.dn) {
        changes = net_changes(steps, dn);
        mask::changes(&mut changes);
    }
    let mut person = None;
    if write.is_of_person() {
        person = write.id.map(|id| id.to_string());
    }

    json!({
        "state": wording.state(),
        "text": wording.sentence(),
        "name": name,
        "person": person,
        "error": write.error.as_ref().map(|error| &error.detail),
        "changes": changes,
        "changes_omitted": write.steps.is_none(),
    })
}

/// Whether the write changed the directory, may have, or in a preview would have.
pub fn is_change(write: &Write) -> bool {
    write.has_effect() || has_broken_off(write)
}

impl Wording<'_> {
    pub fn state(&self) -> State {
        if self.is_preview {
            return State::Preview;
        }
        match (self.has_failed, self.has_effect) {
            (false, true) => State::Done,
            (false, false) => State::Unchanged,
            (true, true) => State::Partial,
            (true, false) if self.has_broken_off => State::Uncertain,
            (true, false) => State::Refused,
        }
    }

    pub fn sentence(&self) -> String {
        let Self { name, summary, .. } = self;
        let verb = match self.method {
            "POST" => "create",
            "DELETE" => "delete",
            "INVITE" => "make a link for",
            "MAIL" => "mail a link for",
            "PASSWORD" => "set the password of",
            _ if self.asked_active == Some(false) => "disable",
            _ => "change",
        };

        match self.state() {
            State::Done | State::Unchanged => (*summary).to_owned(),
            State::Partial => format!("{summary}, but the rest failed"),
            State::Refused => format!("Could not {verb} {name}"),
            State::Uncertain => format!("Broke off trying to {verb} {name}"),
            State::Preview => {
                let mut clause = (*summary).to_owned();
                if let Some(first) = clause.get_mut(..1) {
                    first.make_ascii_lowercase();
                }
                match (self.has_failed, self.has_effect) {
                    (false, _) => format!("Would have {clause}"),
                    (true, true) => format!("Would have {clause}, and then failed"),
                    (true, false) => format!("Would have failed to {verb} {name}"),
                }
            }
        }
    }
}

fn has_broken_off(write: &Write) -> bool {
    let is_outage = write
        .error
        .as_ref()
        .is_some_and(|error| error.status() >= 500);
    is_outage && (write.has_written || write.has_failed_step)
}

/// A write that was refused early knows less about its resource, so the best name at hand is used.
fn name_of(write: &Write) -> String {
    if let Some(name) = &write.requested_name {
        return mask::text(name).to_owned();
    }
    if !write.summary.name.is_empty() {
        return write.summary.name.clone();
    }
    match (&write.dn, &write.resource_type) {
        (Some(dn), _) => dn.relative().to_string(),
        (None, Some(resource_type)) => format!("the {}", resource_type.to_lowercase()),
        (None, None) => "anything".to_owned(),
    }
}
