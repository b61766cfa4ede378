//! What one plan changes, in the terms that other systems know an entry by. Events are made of it.

use std::collections::{BTreeSet, HashMap};

use aws_lc_rs::digest::{SHA256, digest};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::finder::Finder;
use super::locks::ineffectively_locked;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, ServerInfo, Step};
use crate::mapping::{Draft, Effect, Mark, ResourceMapping, Selection, Summary};
use crate::scim::normalize::is_primary;
use crate::scim::{Error, elements};

/// Hears of each plan that reaches the directory. The plans of one entry come one after another.
pub trait CommitObserver: Send + Sync {
    /// Is called before the first step is sent. Returns the number that [`Self::end`] gets.
    fn begin(&self, commit: &Commit) -> u64;

    fn end(&self, number: u64, outcome: CommitOutcome);
}

/// What became of a plan.
pub enum CommitOutcome {
    /// It has the entry's id if the plan read the entry back.
    Done(Option<Uuid>),
    /// The directory refused it, and nothing of it stays.
    Refused,
    /// A step got no answer, or could not be undone.
    InDoubt,
}

/// One plan's change to one entry. It holds no value that could be a secret.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Commit {
    pub resource_type: String,
    /// `None` for a new entry.
    pub before: Option<EntryState>,
    pub after: EntryState,
    /// A sentence such as "Disabled lsmith".
    pub summary: String,
    pub effects: BTreeSet<Effect>,
    /// The SCIM attributes whose values change.
    pub changed: BTreeSet<String>,
    pub members_added: Vec<Member>,
    pub members_removed: Vec<Member>,
    /// The DNs of the groups that the entry itself joins.
    pub groups_joined: BTreeSet<String>,
    pub groups_left: BTreeSet<String>,
}

/// An entry at one moment.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EntryState {
    pub names: EntryNames,
    pub is_active: Option<bool>,
    pub is_retired: bool,
    /// Whether it is retired or unfinished.
    pub is_hidden: bool,
    /// A hash of the mapped values, which tells whether two states have the same.
    pub values_hash: String,
}

/// What other systems know an entry by. The keys are those of an event.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct EntryNames {
    /// `None` until a new entry has been read back.
    pub id: Option<String>,
    pub dn: String,
    pub user_name: Option<String>,
    pub login: Option<String>,
    pub display_name: Option<String>,
    pub external_id: Option<String>,
    pub email: Option<String>,
    pub uid_number: Option<u32>,
    pub gid_number: Option<u32>,
    pub home_directory: Option<String>,
}

/// A member as its group lists it: by DN, by login, or by both in a group of two kinds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Member {
    pub id: Option<String>,
    pub dn: Option<String>,
    pub login: Option<String>,
}

impl Commit {
    /// `ids` are those of the entries that the draft's references name.
    pub(super) fn of(
        draft: &Draft<'_>,
        summary: &Summary,
        server: &ServerInfo,
        ids: &[(Bytes, Uuid)],
    ) -> Self {
        let state = |entry| EntryState::of(draft.resource_type, entry, server);
        let mut commit = Self {
            resource_type: draft.resource_type.name().to_owned(),
            before: (!draft.is_new()).then(|| state(&draft.original)),
            after: state(&draft.entry),
            summary: summary.to_string(),
            effects: summary.effects.clone(),
            changed: summary.changed.clone(),
            members_added: members(draft, true, ids),
            members_removed: members(draft, false, ids),
            ..Self::default()
        };

        // The steps before a delete clear every kind of reference, and on some servers none.
        if !summary.has(Effect::Deleted) {
            commit.note_groups(&draft.group_steps);
        }
        commit
    }

    pub fn has(&self, effect: Effect) -> bool {
        self.effects.contains(&effect)
    }

    /// The entry's DNs before and after, in their comparable form.
    pub fn comparable_dns(&self) -> Vec<String> {
        let states = self.before.iter().chain([&self.after]);
        let dns = states.filter_map(|state| Dn::from_bytes(state.names.dn.as_bytes()));
        dns.map(|dn| dn.comparable().to_owned()).collect()
    }

    fn note_groups(&mut self, group_steps: &[Step]) {
        for step in group_steps {
            // The plan succeeds also if an optional step is refused.
            if let Step::Modify(modify) = step
                && !modify.is_optional
            {
                if modify.edits.iter().any(|edit| !edit.after.is_empty()) {
                    self.groups_joined.insert(modify.dn.to_string());
                } else {
                    self.groups_left.insert(modify.dn.to_string());
                }
            }
        }
    }
}

impl EntryState {
    /// Reads the entry that the commit is about, as it is now.
    pub(super) async fn read(
        finder: &mut Finder<'_>,
        resource_type: &ResourceMapping,
        names: &EntryNames,
    ) -> Result<Option<Self>, Error> {
        let server = finder.server_for(resource_type).await?;
        let attributes = Draft::selection(resource_type, &server).attributes;
        let id = names.id.as_deref().and_then(|id| Uuid::try_parse(id).ok());

        let found = match (id, Dn::from_bytes(names.dn.as_bytes())) {
            (Some(id), _) => {
                finder
                    .by_id(resource_type, id, Filter::Always, &attributes)
                    .await?
            }
            (None, Some(dn)) => {
                let filter = resource_type.filter.clone();
                finder.searcher.entry(&dn, filter, &attributes).await?
            }
            (None, None) => None,
        };
        let Some(entry) = found else {
            return Ok(None);
        };

        let mut state = Self::of(resource_type, &entry, &server);
        let can_bind = ineffectively_locked(finder, resource_type, &[entry]).await?;
        if !can_bind.is_empty() {
            state.is_active = Some(true);
        }
        Ok(Some(state))
    }

    fn of(resource_type: &ResourceMapping, entry: &Entry, server: &ServerInfo) -> Self {
        let mut values =
            Selection::values(resource_type).resource(entry, Uuid::nil(), Timestamp::now());
        values.shift_remove("meta");
        let active = values.shift_remove("active");

        let text = |value: Option<&Value>| Some(value?.as_str()?.to_owned());
        let stored = |name: &'static str| entry.text(&AttributeName::known(name));
        let emails = elements(values.get("emails"));
        let email = emails.iter().find(|email| is_primary(email));
        let login = if resource_type.is_account() {
            entry.text(&server.login_attribute())
        } else {
            None
        };
        let names = EntryNames {
            id: resource_type.ids.read(entry).map(|id| id.to_string()),
            dn: entry.dn.to_string(),
            user_name: text(values.get("userName")),
            login: login.map(str::to_owned),
            display_name: text(values.get("displayName")),
            external_id: text(values.get("externalId")),
            email: text(
                email
                    .or(emails.first())
                    .and_then(|email| email.get("value")),
            ),
            uid_number: stored("uidNumber").and_then(|number| number.parse().ok()),
            gid_number: stored("gidNumber").and_then(|number| number.parse().ok()),
            home_directory: stored("unixHomeDirectory")
                .or(stored("homeDirectory"))
                .map(str::to_owned),
        };

        let json = Value::Object(values).to_string();
        Self {
            names,
            is_active: active.as_ref().and_then(Value::as_bool),
            is_retired: resource_type.marks.has(entry, &Mark::Retired),
            is_hidden: resource_type.marks.is_hidden(entry),
            values_hash: hex::encode(digest(&SHA256, json.as_bytes())),
        }
    }
}

/// The members that the draft adds, or else those that it removes, each once.
fn members(draft: &Draft<'_>, are_added: bool, ids: &[(Bytes, Uuid)]) -> Vec<Member> {
    let ids: HashMap<&Bytes, Uuid> = ids.iter().map(|(key, id)| (key, *id)).collect();
    let mut members: Vec<Member> = Vec::new();
    let mut positions = HashMap::new();

    for edit in draft.reference_edits() {
        let keys = if are_added {
            &edit.added
        } else {
            &edit.removed
        };
        for key in keys {
            if edit.reference.placeholder.as_ref() == Some(key) {
                continue;
            }

            let id = ids.get(key);
            let position = match id {
                Some(id) => *positions.entry(id).or_insert(members.len()),
                None => members.len(),
            };
            if position == members.len() {
                members.push(Member::default());
            }
            if let Some(member) = members.get_mut(position) {
                let name = Some(String::from_utf8_lossy(key).into_owned());
                member.id = id.map(Uuid::to_string);
                match edit.reference.by {
                    Some(_) => member.login = name,
                    None => member.dn = name,
                }
            }
        }
    }
    members
}
