//! The arguments and the results of the gateway's writes.

use serde_json::Value;
use uuid::Uuid;

use crate::directory::Journal;
use crate::gateway::link::Invitation;
use crate::gateway::read::Representation;
use crate::ldap::{Bytes, Dn, Step};
use crate::mapping::{ResourceMapping, Summary};
use crate::scim::normalize::Skipped;
use crate::scim::{Error, ResourceType, patch};

/// The existing resource that a write is for.
#[derive(Clone, Copy)]
pub struct WriteTarget<'a, 'g> {
    pub resource_type: &'g ResourceMapping,
    /// The id as the client wrote it.
    pub id: &'a str,
    /// The value of `If-Match`.
    pub if_match: Option<&'a str>,
}

/// A request's body after parsing. One that is invalid still goes to the gateway, because a disable
/// in it has to be made.
pub struct Parsed<T> {
    pub value: Result<T, Error>,
    /// What parsing passed over.
    pub skipped: Skipped,
    pub asks_to_disable: bool,
}

/// The result of a write that succeeded.
#[derive(Default)]
pub struct Written {
    /// Nil for the entry that a dry run would create.
    pub id: Uuid,
    /// The resource as it is now, if it was read back.
    pub representation: Option<Representation>,
}

/// What a write did to the directory, whether or not it succeeded.
#[derive(Debug, Default)]
pub struct WriteRecord {
    pub id: Option<Uuid>,
    pub dn: Option<Dn>,
    /// What the plans that succeeded have done.
    pub summary: Summary,
    /// The accounts that a create may have duplicated.
    pub lookalikes: Vec<Dn>,
    /// The reasons to doubt an adoption.
    pub doubts: Vec<String>,
    /// The values that the write added to references or removed, with the ids of their targets.
    pub references: Vec<(Bytes, Uuid)>,
    /// The members that the request asked to remove, whether or not the group had them.
    pub unwanted_members: Vec<Uuid>,
    pub journal: Journal,
    /// The writes that a simulation took. The journal is then empty, and the summary says what
    /// would have been done.
    pub previewed: Option<Vec<Step>>,
    /// The error that a simulated write ended with, before the preview's own refusal replaced it.
    pub previewed_error: Option<Error>,
    /// The `userName` or `displayName` that a create asked for.
    pub requested_name: Option<String>,
    /// The invitation that the account is to be mailed. A simulated write has none.
    pub invitation: Option<Invitation>,
}

/// Is told of each plan before its first step is sent, so that a crash can leave a trace of it.
pub trait PlanObserver: Send + Sync {
    /// The record lists the plan's steps as failed, since none has been answered.
    fn before_sending(&self, planned: &WriteRecord);
}

impl<T> Parsed<T> {
    /// Parses a body with `read`.
    pub fn from_body<'s>(
        resource_type: &'s ResourceType,
        body: &Value,
        read: impl FnOnce(&'s ResourceType, &Value, &mut Skipped) -> Result<T, Error>,
    ) -> Self {
        let mut skipped = Skipped::default();
        Self {
            value: read(resource_type, body, &mut skipped),
            skipped,
            asks_to_disable: patch::asks_to_disable(resource_type, body),
        }
    }

    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Parsed<U> {
        Parsed {
            value: self.value.map(convert),
            skipped: self.skipped,
            asks_to_disable: self.asks_to_disable,
        }
    }
}

impl<T> From<T> for Parsed<T> {
    fn from(value: T) -> Self {
        Self {
            value: Ok(value),
            skipped: Skipped::default(),
            asks_to_disable: false,
        }
    }
}
