//! One line of the audit log as typed data. Keys that an older release did not write are optional,
//! and unknown keys are ignored.

use std::collections::{BTreeSet, HashMap};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Map, Value};
use uuid::Uuid;

use crate::ldap::{AttributeName, Bytes, Dn, Edit, EditKind};
use crate::mapping::Effect;

/// One attempt to write.
#[derive(Clone, Debug, Deserialize)]
pub struct AuditRecord {
    pub time: Timestamp,
    pub request_id: String,
    pub client: String,
    pub directory: String,
    pub method: String,
    /// The name of the resource type.
    pub resource: Option<String>,
    #[serde(default, deserialize_with = "optional_id")]
    pub id: Option<Uuid>,
    #[serde(default, deserialize_with = "optional_dn")]
    pub dn: Option<Dn>,
    pub name: Option<String>,
    pub summary: Option<String>,
    #[serde(default, deserialize_with = "known_effects")]
    pub effects: BTreeSet<Effect>,
    /// `None` if the line does not say.
    pub asked_to_disable: Option<bool>,
    pub asked_to_enable: Option<bool>,
    /// The ids of the members that the request asked to remove, whether or not the group had them.
    #[serde(default, deserialize_with = "id_list")]
    pub asked_to_remove: Vec<Uuid>,
    pub outcome: AuditOutcome,
    pub status: u16,
    pub error: Option<String>,
    pub changes: Vec<LoggedChange>,
    /// Refused or never answered. An unanswered one may have taken effect.
    #[serde(default)]
    pub failed_changes: Vec<LoggedChange>,
    /// The ids of the entries that values such as those of `member` name.
    #[serde(default, deserialize_with = "ids")]
    pub references: HashMap<String, Uuid>,
    /// Whether the client was in preview mode, so that nothing was sent.
    #[serde(default)]
    pub preview: bool,
    /// Whether the gateway stopped during the write, so that all its steps are in doubt.
    #[serde(default)]
    pub interrupted: bool,
    /// Set on the lines that `undo` writes.
    pub undoes: Option<Undoes>,
}

/// How an attempt ended.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum AuditOutcome {
    Changed,
    Unchanged,
    Failed,
}

/// Which write a line of `undo` reverses.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Undoes {
    pub request_id: String,
    /// Tells the write from the others of its request.
    pub write: String,
    /// The id that the write's entry had, which is another if undo has added the entry again.
    #[serde(default, deserialize_with = "optional_id", serialize_with = "id_text")]
    pub id: Option<Uuid>,
    /// The write's changes that are left for a later run.
    pub remaining: Vec<String>,
}

/// One LDAP operation.
#[derive(Clone, Debug, Deserialize)]
pub struct LoggedChange {
    pub operation: Operation,
    #[serde(deserialize_with = "dn")]
    pub dn: Dn,
    /// Where a rename put the entry.
    #[serde(default, deserialize_with = "optional_dn")]
    pub new_dn: Option<Dn>,
    /// An edit with `before` and `after` reads as a swap. A secret one has no values.
    #[serde(default, deserialize_with = "edits")]
    pub attributes: Vec<Edit>,
}

/// The kind of an LDAP operation.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Operation {
    Add,
    Modify,
    Rename,
    Password,
    Delete,
}

impl AuditRecord {
    /// The failed changes that may have taken effect. A write ends at its first unanswered step, and
    /// the client is then told to try again.
    pub fn unanswered_changes(&self) -> &[LoggedChange] {
        if self.interrupted {
            return &self.failed_changes;
        }
        match self.failed_changes.last() {
            Some(last)
                if self.outcome == AuditOutcome::Failed && matches!(self.status, 429 | 503) =>
            {
                std::slice::from_ref(last)
            }
            _ => &[],
        }
    }
}

#[derive(Deserialize)]
struct LoggedEdit {
    #[serde(default)]
    secret: bool,
    before: Option<Vec<LoggedValue>>,
    after: Option<Vec<LoggedValue>>,
    removed: Option<Vec<LoggedValue>>,
    added: Option<Vec<LoggedValue>>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum LoggedValue {
    Text(String),
    Binary { base64: String },
}

fn dn<'de, D: Deserializer<'de>>(input: D) -> Result<Dn, D::Error> {
    parse_dn(&String::deserialize(input)?).map_err(D::Error::custom)
}

fn optional_dn<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Dn>, D::Error> {
    let text = Option::<String>::deserialize(input)?;
    let parsed = text.as_deref().map(parse_dn).transpose();
    parsed.map_err(D::Error::custom)
}

fn parse_dn(text: &str) -> Result<Dn, String> {
    Dn::from_bytes(text.as_bytes()).ok_or_else(|| format!("{text:?} is not a DN"))
}

fn optional_id<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Uuid>, D::Error> {
    let text = Option::<String>::deserialize(input)?;
    let parsed = text.as_deref().map(Uuid::try_parse).transpose();
    parsed.map_err(D::Error::custom)
}

fn id_text<S: Serializer>(id: &Option<Uuid>, output: S) -> Result<S::Ok, S::Error> {
    id.map(|id| id.to_string()).serialize(output)
}

fn ids<'de, D: Deserializer<'de>>(input: D) -> Result<HashMap<String, Uuid>, D::Error> {
    let mut ids = HashMap::new();
    for (key, id) in HashMap::<String, String>::deserialize(input)? {
        ids.insert(key, Uuid::try_parse(&id).map_err(D::Error::custom)?);
    }
    Ok(ids)
}

fn id_list<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Uuid>, D::Error> {
    let texts = Vec::<String>::deserialize(input)?;
    let ids = texts.iter().map(|text| Uuid::try_parse(text));
    ids.collect::<Result<_, _>>().map_err(D::Error::custom)
}

/// Drops the effects that only a later release knows.
fn known_effects<'de, D: Deserializer<'de>>(input: D) -> Result<BTreeSet<Effect>, D::Error> {
    let names = Vec::<Value>::deserialize(input)?;
    let effects = names.iter().map(Effect::deserialize);
    Ok(effects.filter_map(Result::ok).collect())
}

fn edits<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<Edit>, D::Error> {
    let attributes = Map::<String, Value>::deserialize(input)?;
    let edits = attributes.into_iter().map(|(name, logged)| {
        edit(&name, logged).map_err(|reason| D::Error::custom(format!("{name:?}: {reason}")))
    });
    edits.collect()
}

fn edit(name: &str, logged: Value) -> Result<Edit, String> {
    let attribute: AttributeName = name.parse().map_err(|_| "not an attribute's name")?;
    let logged: LoggedEdit = serde_json::from_value(logged).map_err(|error| error.to_string())?;
    if logged.secret {
        return Ok(Edit::new(EditKind::Secret, &attribute, vec![], vec![]));
    }

    let (kind, old, new) = match (logged.before, logged.after, logged.removed, logged.added) {
        (Some(before), Some(after), None, None) => (EditKind::Swap, before, after),
        (None, Some(after), None, None) => (EditKind::Imposed, Vec::new(), after),
        (None, None, Some(removed), Some(added)) => (EditKind::Values, removed, added),
        _ => return Err("expected before and after, or removed and added".to_owned()),
    };
    Ok(Edit::new(kind, &attribute, decode(old)?, decode(new)?))
}

fn decode(values: Vec<LoggedValue>) -> Result<Vec<Bytes>, String> {
    let bytes = |value| match value {
        LoggedValue::Text(text) => Ok(text.into_bytes()),
        LoggedValue::Binary { base64 } => {
            STANDARD.decode(base64).map_err(|error| error.to_string())
        }
    };
    values.into_iter().map(bytes).collect()
}
