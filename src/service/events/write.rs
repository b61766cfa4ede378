//! Turns one plan into its events, and tells which of them are true when its outcome is in doubt.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::event::{Event, EventOrigin, fields, random_id};
use crate::config::{EventAction, Hook};
use crate::gateway::{Commit, EntryState};
use crate::mapping::Effect;

/// A longer list of members is spread over several events, since receivers limit a body's size.
const MAX_MEMBERS: usize = 500;

/// The effects that make an `updated` event.
const UPDATES: [Effect; 5] = [
    Effect::Renamed,
    Effect::Moved,
    Effect::PasswordChanged,
    Effect::GroupsChanged,
    Effect::ValuesChanged,
];

/// A plan that has been sent to the directory, and whose events are not published yet.
#[derive(Clone, Serialize, Deserialize)]
pub struct OpenWrite {
    pub origin: EventOrigin,
    pub commit: Commit,
    pub time: Timestamp,
    /// The start of its events' ids, which stay the same if a restart publishes them again.
    id: String,
}

impl OpenWrite {
    pub fn new(origin: EventOrigin, commit: Commit) -> Self {
        Self {
            origin,
            commit,
            time: Timestamp::now(),
            id: random_id(),
        }
    }

    /// The events of a plan that succeeded.
    pub fn events(&self) -> Vec<Event> {
        let actions = self.actions().into_iter();
        actions.flat_map(|action| self.events_of(action)).collect()
    }

    /// The events that the entry's present state bears out, and a `write.unconfirmed` for those of
    /// which it shows nothing. `None` stands for an entry that does not exist.
    pub fn events_shown_by(&self, present: Option<&EntryState>) -> Vec<Event> {
        let mut write = self.clone();
        if let Some(present) = present {
            write.commit.after.names.id.clone_from(&present.names.id);
        }

        let mut events = Vec::new();
        let mut unknown = Vec::new();
        for action in self.actions() {
            match self.has_happened(action, present) {
                Some(true) => events.extend(write.events_of(action)),
                Some(false) => {}
                None => unknown.push(action),
            }
        }
        if !unknown.is_empty() {
            events.push(write.unconfirmed(&unknown));
        }
        events
    }

    /// The one event for a plan whose entry cannot be read any more.
    pub fn wholly_unconfirmed(&self) -> Event {
        self.unconfirmed(&self.actions())
    }

    pub fn is_for_same_entry(&self, other: &Self) -> bool {
        if self.origin.directory != other.origin.directory {
            return false;
        }
        match (&self.commit.after.names.id, &other.commit.after.names.id) {
            (Some(id), Some(other_id)) => id == other_id,
            _ => {
                let dns = self.commit.comparable_dns();
                let other_dns = other.commit.comparable_dns();
                dns.iter().any(|dn| other_dns.contains(dn))
            }
        }
    }

    /// What the plan does, in the order of its events.
    fn actions(&self) -> Vec<EventAction> {
        let commit = &self.commit;
        let is_created = commit.before.is_none() || commit.has(Effect::Created) || self.revives();
        let is_gone = commit.has(Effect::Retired) || commit.has(Effect::Deleted);
        let is_update = UPDATES.iter().any(|effect| commit.has(*effect))
            && !(is_created || is_gone || commit.has(Effect::Adopted));

        let conditions = [
            (EventAction::Created, is_created),
            (EventAction::Adopted, commit.has(Effect::Adopted)),
            (
                EventAction::Disabled,
                commit.has(Effect::Disabled) && !is_created,
            ),
            (EventAction::Updated, is_update),
            (
                EventAction::Enabled,
                commit.has(Effect::Enabled) && !is_created,
            ),
            (
                EventAction::MembersChanged,
                commit.has(Effect::MembersChanged),
            ),
            (EventAction::Retired, commit.has(Effect::Retired)),
            (EventAction::Deleted, commit.has(Effect::Deleted)),
        ];
        let holding = conditions.into_iter().filter(|(_, holds)| *holds);
        holding.map(|(action, _)| action).collect()
    }

    fn revives(&self) -> bool {
        let Commit { before, after, .. } = &self.commit;
        before.as_ref().is_some_and(|before| before.is_retired) && !after.is_retired
    }

    /// `None` if the entry's state does not tell.
    fn has_happened(&self, action: EventAction, present: Option<&EntryState>) -> Option<bool> {
        let Commit { before, after, .. } = &self.commit;
        let Some(present) = present else {
            return Some(action == EventAction::Deleted);
        };
        let is_like = |state: &EntryState| {
            state.names.dn == present.names.dn && state.values_hash == present.values_hash
        };

        match action {
            EventAction::Created => {
                Some(!present.is_hidden && present.names.user_name == after.names.user_name)
            }
            EventAction::Disabled => Some(present.is_active == Some(false)),
            EventAction::Enabled => Some(present.is_active == Some(true)),
            EventAction::Retired => Some(present.is_retired),
            EventAction::Deleted => Some(false),
            EventAction::MembersChanged => None,
            EventAction::Adopted | EventAction::Updated => {
                // A password and the entry's groups do not show in its state.
                let is_visible = !self.commit.has(Effect::PasswordChanged)
                    && !self.commit.has(Effect::GroupsChanged);
                match (before.as_ref().is_some_and(is_like), is_like(after)) {
                    (false, true) if is_visible => Some(true),
                    (true, false) if is_visible => Some(false),
                    _ => None,
                }
            }
        }
    }

    fn events_of(&self, action: EventAction) -> Vec<Event> {
        let commit = &self.commit;
        let details = match action {
            EventAction::Created => vec![json!({
                "revived": self.revives(),
                "groups_joined": commit.groups_joined,
            })],
            EventAction::Adopted | EventAction::Updated => {
                let mut changed = commit.changed.clone();
                if commit.has(Effect::PasswordChanged) {
                    changed.insert("password".to_owned());
                }
                vec![json!({
                    "changed": changed,
                    "groups_joined": commit.groups_joined,
                    "groups_left": commit.groups_left,
                })]
            }
            EventAction::MembersChanged => self.member_pages(),
            EventAction::Retired => vec![json!({ "groups_left": commit.groups_left })],
            EventAction::Deleted => vec![json!({ "active": null })],
            EventAction::Disabled | EventAction::Enabled => vec![json!({})],
        };

        let event_type = action.event_type(&commit.resource_type);
        let event = |(page, details)| {
            let id = format!("{}_{}_{page}", self.id, action as u8);
            self.event(id, event_type.clone(), details)
        };
        details.into_iter().enumerate().map(event).collect()
    }

    fn member_pages(&self) -> Vec<Value> {
        let mut added = self.commit.members_added.iter();
        let mut removed = self.commit.members_removed.iter();
        let mut pages = Vec::new();

        while added.len() + removed.len() > 0 {
            let joining: Vec<_> = added.by_ref().take(MAX_MEMBERS).collect();
            let leaving: Vec<_> = removed.by_ref().take(MAX_MEMBERS - joining.len()).collect();
            pages.push(json!({ "members_added": joining, "members_removed": leaving }));
        }
        pages
    }

    fn unconfirmed(&self, actions: &[EventAction]) -> Event {
        let types: Vec<String> = actions
            .iter()
            .map(|action| action.event_type(&self.commit.resource_type))
            .collect();
        let summary = format!("May not have taken effect: {}", self.commit.summary);
        let details = json!({ "summary": summary, "events": types });
        self.event(self.id.clone(), Hook::WRITE_UNCONFIRMED.to_owned(), details)
    }

    fn event(&self, id: String, event_type: String, details: Value) -> Event {
        let commit = &self.commit;
        let names = &commit.after.names;
        let mut data = fields(json!(names));
        data.extend(fields(json!({
            "active": commit.after.is_active,
            "resource": commit.resource_type,
            "summary": commit.summary,
            "previous": self.previous_names(),
        })));
        data.extend(fields(details));

        let subject = names.id.as_ref().unwrap_or(&names.dn);
        Event::new(id, event_type, self.time, &self.origin, subject, data)
    }

    /// The names that the plan changes, with their earlier values.
    fn previous_names(&self) -> Map<String, Value> {
        let Some(before) = &self.commit.before else {
            return Map::new();
        };
        let after = fields(json!(self.commit.after.names));
        let mut previous = fields(json!(before.names));
        previous.retain(|key, value| after.get(key) != Some(value));
        previous
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;
    use crate::gateway::Member;

    #[test]
    fn many_members_are_spread_over_events_with_ids_of_their_own() {
        let commit = Commit {
            resource_type: "Group".to_owned(),
            before: Some(EntryState::default()),
            effects: [Effect::MembersChanged].into(),
            members_added: vec![Member::default(); 600],
            members_removed: vec![Member::default(); 450],
            ..Commit::default()
        };
        let events = OpenWrite::new(EventOrigin::default(), commit).events();

        let counts = |event: &Event| {
            let body: Value = serde_json::from_str(&event.body).unwrap();
            ["members_added", "members_removed"]
                .map(|key| body["data"][key].as_array().unwrap().len())
        };
        let pages: Vec<_> = events.iter().map(counts).collect();
        assert_eq!(pages, [[500, 0], [100, 400], [0, 50]]);
        let ids: HashSet<_> = events.iter().map(|event| &event.id).collect();
        assert_eq!(ids.len(), 3);
    }
}
