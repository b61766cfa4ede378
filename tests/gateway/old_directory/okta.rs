//! One push of every person, with the requests that Okta's documentation describes.

use serde_json::{Value, json};

use super::entra::Cycle;
use super::installation::Service;
use super::roster::{Person, Roster};
use crate::harness::{ENTERPRISE, sha256};

/// Okta sends a random password with every create, also where passwords are not synchronised.
const RANDOM_PASSWORD: &str = "1mz050nq-Kx7-Wq2";

/// Looks each person up, and POSTs them or PUTs their resource back with Okta's values in it.
pub fn replay_push(service: &Service<'_>, roster: &Roster) -> Cycle {
    let mut cycle = Cycle::default();
    for person in &roster.people {
        let filter = format!("userName eq {}", json!(person.user_name));
        let list = service.filter("/Users?startIndex=1&count=100", &filter);
        let found = list.expect(200)["Resources"][0].clone();

        let (method, reply) = if let Some(id) = found["id"].as_str() {
            let resource = with_profile(found.clone(), person);
            let path = format!("/Users/{id}");
            ("PUT", service.send("PUT", &path, &resource))
        } else {
            let resource = with_profile(json!({ "password": RANDOM_PASSWORD }), person);
            ("POST", service.send("POST", "/Users", &resource))
        };

        cycle.writes += 1;
        let outcome = cycle.outcomes.entry(person.user_name.clone()).or_default();
        outcome.id = reply.body["id"].as_str().map(str::to_owned);
        outcome.statuses.push((method, reply.status));
        if reply.status >= 300 {
            outcome.errors.push(reply.text);
        }
    }
    cycle
}

fn with_profile(mut resource: Value, person: &Person) -> Value {
    let full_name = format!("{} {}", person.given_name, person.family_name);
    resource["schemas"] = json!(["urn:ietf:params:scim:schemas:core:2.0:User", ENTERPRISE]);
    resource["userName"] = json!(person.user_name);
    resource["externalId"] = json!(format!("00u{}", &sha256(&person.user_name)[..17]));
    resource["name"] = json!({ "givenName": person.given_name, "familyName": person.family_name });
    resource["displayName"] = json!(full_name);
    resource["emails"] = json!([{ "primary": true, "type": "work", "value": person.mail }]);
    resource["locale"] = json!("en-US");
    resource["groups"] = json!([]);
    resource["active"] = json!(person.enabled);
    resource
}
