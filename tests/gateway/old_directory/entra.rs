//! One provisioning cycle, with the requests that Entra ID's documentation describes.
//!
//! A cycle remembers nothing of an earlier one, as after "Restart provisioning". So a second cycle
//! writes nothing only if everyone is found again and all that was sent reads back.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::installation::Service;
use super::roster::{Group, Person, Roster};
use crate::harness::{ENTERPRISE, Reply, sha256};

/// What a cycle did.
#[derive(Debug, Default)]
pub struct Cycle {
    /// People by their UPN, and groups by their display name.
    pub outcomes: BTreeMap<String, Outcome>,
    /// The number of POSTs and PATCHes, refused ones included.
    pub writes: usize,
}

/// What became of one person or group.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// The id that the lookup or the POST gave.
    pub id: Option<String>,
    /// The method and the status of each write, such as `("POST", 201)`.
    pub statuses: Vec<(&'static str, u16)>,
    /// The body of each refused write.
    pub errors: Vec<String>,
}

/// Provisions the people, then their managers, then the groups. A refused write is recorded, and
/// a failed read panics. A manager or a member who has no id is left out.
pub fn replay_cycle(service: &Service<'_>, roster: &Roster) -> Cycle {
    let mut entra = Entra {
        service,
        cycle: Cycle::default(),
    };

    for person in &roster.people {
        entra.provision_person(person);
    }
    for person in &roster.people {
        entra.set_manager(person);
    }
    for group in &roster.groups {
        entra.provision_group(group);
        entra.add_members(group);
    }
    entra.cycle
}

impl Cycle {
    /// The id of the person with this UPN, or of the group with this name.
    #[track_caller]
    pub fn id_of(&self, name: &str) -> &str {
        let outcome = &self.outcomes[name];
        let Some(id) = &outcome.id else {
            panic!("{name} was not provisioned: {outcome:?}");
        };
        id
    }

    /// The people and groups for whom a write was refused.
    pub fn failures(&self) -> Vec<(&str, &Outcome)> {
        self.outcomes
            .iter()
            .filter(|(_, outcome)| !outcome.errors.is_empty())
            .map(|(name, outcome)| (name.as_str(), outcome))
            .collect()
    }
}

struct Entra<'a> {
    service: &'a Service<'a>,
    cycle: Cycle,
}

impl Entra<'_> {
    fn provision_person(&mut self, person: &Person) {
        let name = &person.user_name;
        let wanted = user_resource(person);
        let Some(id) = self.look_up("/Users", &format!("userName eq {}", json!(name))) else {
            self.create(name, "/Users", &wanted);
            return;
        };

        let path = format!("/Users/{id}");
        self.outcome(name).id = Some(id);
        let current = self.service.get(&path).expect(200);
        self.patch(name, &path, &user_operations(&current, &wanted));
    }

    fn set_manager(&mut self, person: &Person) {
        let manager = person.manager.as_ref().and_then(|name| self.id(name));
        let (Some(id), Some(manager)) = (self.id(&person.user_name), manager) else {
            return;
        };

        let probe = format!(r#"id eq "{id}" and manager eq "{manager}""#);
        if self.look_up("/Users?attributes=id", &probe).is_none() {
            let path = format!("{ENTERPRISE}:manager");
            let operation = json!({ "op": "Add", "path": path, "value": manager });
            self.patch(&person.user_name, &format!("/Users/{id}"), &[operation]);
        }
    }

    fn provision_group(&mut self, group: &Group) {
        let name = &group.display_name;
        let wanted = group_resource(group);
        let filter = format!("displayName eq {}", json!(name));
        let Some(id) = self.look_up("/Groups?excludedAttributes=members", &filter) else {
            self.create(name, "/Groups", &wanted);
            return;
        };

        let path = format!("/Groups/{id}");
        self.outcome(name).id = Some(id);
        let reply = self
            .service
            .get(&format!("{path}?excludedAttributes=members"));
        let current = reply.expect(200);
        let change = operation("externalId", &current["externalId"], &wanted["externalId"]);
        self.patch(name, &path, change.as_slice());
    }

    /// Entra ID removes only members that it added itself, so a first cycle removes nobody.
    fn add_members(&mut self, group: &Group) {
        let Some(id) = self.id(&group.display_name) else {
            return;
        };

        let mut operations = Vec::new();
        for member in group.members.iter().filter_map(|name| self.id(name)) {
            let probe = format!(r#"id eq "{id}" and members eq "{member}""#);
            if self.look_up("/Groups?attributes=id", &probe).is_none() {
                let value = json!([{ "$ref": null, "value": member }]);
                operations.push(json!({ "op": "Add", "path": "members", "value": value }));
            }
        }
        self.patch(&group.display_name, &format!("/Groups/{id}"), &operations);
    }

    /// The id of the one resource that matches.
    fn look_up(&self, path: &str, filter: &str) -> Option<String> {
        let list = self.service.filter(path, filter).expect(200);
        let resources = list["Resources"].as_array().unwrap();
        assert!(resources.len() <= 1, "several match {filter}: {list:#}");
        Some(resources.first()?["id"].as_str().unwrap().to_owned())
    }

    fn create(&mut self, name: &str, path: &str, resource: &Value) {
        let reply = self.service.send("POST", path, resource);
        self.outcome(name).id = reply.body["id"].as_str().map(str::to_owned);
        self.record(name, "POST", reply);
    }

    fn patch(&mut self, name: &str, path: &str, operations: &[Value]) {
        if !operations.is_empty() {
            let reply = self.service.patch(path, operations);
            self.record(name, "PATCH", reply);
        }
    }

    fn record(&mut self, name: &str, method: &'static str, reply: Reply) {
        self.cycle.writes += 1;
        let outcome = self.outcome(name);
        outcome.statuses.push((method, reply.status));
        if reply.status >= 300 {
            outcome.errors.push(reply.text);
        }
    }

    fn outcome(&mut self, name: &str) -> &mut Outcome {
        self.cycle.outcomes.entry(name.to_owned()).or_default()
    }

    fn id(&self, name: &str) -> Option<String> {
        self.cycle.outcomes.get(name)?.id.clone()
    }
}

fn user_resource(person: &Person) -> Value {
    let full_name = format!("{} {}", person.given_name, person.family_name);
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User", ENTERPRISE],
        "userName": person.user_name,
        "externalId": person.nickname,
        "active": person.enabled,
        "displayName": full_name,
        "title": person.title,
        "name": {
            "formatted": full_name,
            "givenName": person.given_name,
            "familyName": person.family_name,
        },
        "emails": [{ "primary": true, "type": "work", "value": person.mail }],
        "phoneNumbers": [{ "primary": true, "type": "work", "value": person.phone }],
        ENTERPRISE: {
            "employeeNumber": person.employee_number,
            "department": person.department,
        },
        "meta": { "resourceType": "User" },
        "roles": [],
    })
}

fn group_resource(group: &Group) -> Value {
    // The `externalId` of a group is its object id in Entra ID. A hash keeps it the same each time.
    let hash = sha256(&group.display_name);
    let object_id = uuid::Uuid::parse_str(&hash[..32]).unwrap();
    json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:Group"],
        "displayName": group.display_name,
        "externalId": object_id.to_string(),
        "members": [],
        "meta": { "resourceType": "Group" },
    })
}

/// One operation for each attribute of a user that reads differently from what is wanted.
fn user_operations(current: &Value, wanted: &Value) -> Vec<Value> {
    let mut operations = Vec::new();
    for ((path, current), (_, wanted)) in user_values(current).iter().zip(user_values(wanted)) {
        operations.extend(operation(path, current, wanted));
    }
    operations
}

/// The mapped values of a user, each with the path that a PATCH names it by.
fn user_values(user: &Value) -> Vec<(String, &Value)> {
    let mut values = Vec::new();
    for name in ["userName", "externalId", "active", "displayName", "title"] {
        values.push((name.to_owned(), &user[name]));
    }
    for name in ["formatted", "givenName", "familyName"] {
        values.push((format!("name.{name}"), &user["name"][name]));
    }
    for name in ["emails", "phoneNumbers"] {
        // Entra ID holds one value for each type, so it reads only the first element of that type.
        let mut elements = user[name].as_array().into_iter().flatten();
        let work = elements.find(|element| element["type"] == "work");
        let value = work.map_or(&Value::Null, |element| &element["value"]);
        values.push((format!(r#"{name}[type eq "work"].value"#), value));
    }
    for name in ["employeeNumber", "department"] {
        values.push((format!("{ENTERPRISE}:{name}"), &user[ENTERPRISE][name]));
    }
    values
}

fn operation(path: &str, current: &Value, wanted: &Value) -> Option<Value> {
    if current == wanted {
        return None;
    }

    let op = if current.is_null() { "Add" } else { "Replace" };
    // In a PATCH, Entra ID writes a boolean as text.
    let value = match wanted {
        Value::Bool(true) => json!("True"),
        Value::Bool(false) => json!("False"),
        other => other.clone(),
    };
    Some(json!({ "op": op, "path": path, "value": value }))
}
