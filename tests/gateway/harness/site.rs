//! A directory with a gateway in front of it, and the few requests that most scenarios start with.

use std::ops::Deref;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::{Directory, Entry, Gateway, GatewayBuilder, Kind, Proxy, Reply};

pub const PASSWORD: &str = "Correct-Horse-Battery-9";
pub const ENTERPRISE: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A directory and the gateway that serves it. A `Site` also has every method of `Gateway`.
pub struct Site {
    pub gateway: Gateway,
    proxy: Option<Proxy>,
    pub directory: Directory,
}

impl Site {
    pub fn new(kind: Kind) -> Self {
        Self::with(Directory::new(kind), |builder| builder)
    }

    pub fn mapped(kind: Kind, mapping: &str) -> Self {
        Self::with(Directory::new(kind), |builder| builder.mapping(mapping))
    }

    pub fn with(
        directory: Directory,
        configure: impl FnOnce(GatewayBuilder<'_>) -> GatewayBuilder<'_>,
    ) -> Self {
        Self {
            gateway: configure(Gateway::builder(&directory)).start(),
            proxy: None,
            directory,
        }
    }

    /// A site whose gateway reaches the directory through a proxy, with a connection already open.
    pub fn proxied(
        directory: Directory,
        configure: impl FnOnce(GatewayBuilder<'_>) -> GatewayBuilder<'_>,
    ) -> Self {
        let proxy = Proxy::start(&directory);
        let gateway = configure(Gateway::builder(&directory).urls([proxy.url()])).start();

        // This request opens the connection, so that the bind is not among a test's operations.
        gateway
            .filter("/Users", r#"userName eq "nobody""#)
            .expect(200);
        proxy.clear();

        Self {
            gateway,
            proxy: Some(proxy),
            directory,
        }
    }

    pub fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().expect("this site has no proxy")
    }

    /// A user with `PASSWORD`, and whatever `more` adds or overrides.
    pub fn user_body(&self, name: &str, more: Value) -> Value {
        let mut user = json!({
            "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User"],
            "userName": self.directory.user_name(name),
            "password": PASSWORD,
        });
        user.as_object_mut()
            .unwrap()
            .extend(more.as_object().unwrap().clone());
        user
    }

    #[track_caller]
    pub fn user(&self, name: &str) -> String {
        self.user_with(name, json!({}))
    }

    #[track_caller]
    pub fn user_with(&self, name: &str, more: Value) -> String {
        self.post("/Users", self.user_body(name, more)).id(201)
    }

    #[track_caller]
    pub fn group(&self, name: &str, members: &[&str]) -> String {
        let group = json!({
            "displayName": self.directory.name(name),
            "members": references(members),
        });
        self.post("/Groups", group).id(201)
    }

    #[track_caller]
    pub fn read_user(&self, id: &str) -> Value {
        self.get(&format!("/Users/{id}")).expect(200)
    }

    /// A PATCH of one operation on a user.
    #[track_caller]
    pub fn set(&self, id: &str, path: &str, value: impl Into<Value>) -> Reply {
        let operations = json!([{ "op": "replace", "path": path, "value": value.into() }]);
        self.patch(&format!("/Users/{id}"), operations)
    }

    /// A PATCH of a group's members. `op` is add, remove or replace.
    #[track_caller]
    pub fn change_members(&self, group: &str, op: &str, members: &[&str]) -> Reply {
        let operations = json!([{ "op": op, "path": "members", "value": references(members) }]);
        self.patch(&format!("/Groups/{group}"), operations)
    }

    /// Checks a group's members in the directory and in a GET. Panics if a DN names no entry.
    #[track_caller]
    pub fn assert_members(&self, group: &str, expected: &[&str]) {
        let stored: Vec<String> = self
            .directory
            .members(group)
            .iter()
            .map(|dn| self.directory.id_of(dn))
            .collect();
        assert_eq!(sorted(stored), sorted(expected), "in the directory");

        let shown = self.get(&format!("/Groups/{group}")).expect(200);
        assert_eq!(
            values(&shown["members"], "value"),
            sorted(expected),
            "in the reply"
        );
    }

    /// The sorted ids that a filter finds.
    #[track_caller]
    pub fn find(&self, path: &str, filter: &str) -> Vec<String> {
        let list = self.filter(path, filter).expect(200);
        let ids = values(&list["Resources"], "id");
        assert_eq!(list["totalResults"], ids.len(), "{filter}");
        ids
    }

    #[track_caller]
    pub fn entry(&self, id: &str) -> Entry {
        self.directory.entry(id)
    }

    #[track_caller]
    pub fn can_bind(&self, id: &str) -> bool {
        self.directory.can_bind(id, PASSWORD)
    }

    /// Runs `requests`, and panics if any entry changed meanwhile.
    #[track_caller]
    pub fn without_writing<T>(&self, requests: impl FnOnce() -> T) -> T {
        let before = self.directory.snapshot();
        let result = requests();
        assert_eq!(
            self.directory.snapshot(),
            before,
            "the directory was written to"
        );
        result
    }
}

impl Deref for Site {
    type Target = Gateway;

    fn deref(&self) -> &Gateway {
        &self.gateway
    }
}

impl Reply {
    #[track_caller]
    pub fn id(&self, status: u16) -> String {
        self.expect(status)["id"].as_str().unwrap().to_owned()
    }
}

pub fn references(ids: &[&str]) -> Value {
    ids.iter().map(|id| json!({ "value": id })).collect()
}

/// The field `name` of each object of a list, sorted. An absent list is empty.
pub fn values(list: &Value, name: &str) -> Vec<String> {
    let elements = list.as_array().into_iter().flatten();
    sorted(elements.map(|element| element[name].as_str().unwrap()))
}

pub fn sorted(texts: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    let mut texts: Vec<String> = texts
        .into_iter()
        .map(|text| text.as_ref().to_owned())
        .collect();
    texts.sort();
    texts
}

/// Runs `job` on `count` threads that start together, and returns their results in order.
pub fn at_once<T: Send>(count: usize, job: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let start = &Barrier::new(count);
    let job = &job;

    thread::scope(|scope| {
        let mut threads = Vec::new();
        for number in 0..count {
            threads.push(scope.spawn(move || {
                start.wait();
                job(number)
            }));
        }
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

/// Fails unless all that was sent is in the resource. Lists may come in any order.
#[track_caller]
pub fn assert_reads_back(sent: &Value, resource: &Value) {
    assert!(
        is_contained(sent, resource),
        "sent {sent:#}\nand read {resource:#}"
    );
}

/// Every attribute that Entra ID or Okta sends by default.
pub fn everything() -> Value {
    json!({
        "externalId": "Ada.L",
        "active": true,
        "displayName": "Ada Lovelace",
        "nickName": "Countess",
        "title": "Analyst",
        "userType": "Employee",
        "preferredLanguage": "en-GB",
        "locale": "en-GB",
        "timezone": "Europe/London",
        "profileUrl": "https://example.test/Ada",
        "name": {
            "formatted": "Lady Augusta Ada Lovelace",
            "givenName": "Ada",
            "middleName": "Augusta",
            "familyName": "Lovelace",
            "honorificPrefix": "Lady",
            "honorificSuffix": "FRS",
        },
        "emails": [{ "value": "ada@example.test", "type": "work", "primary": true }],
        "phoneNumbers": [
            { "value": "+44 20 7946 0001", "type": "work", "primary": true },
            { "value": "+44 7700 900001", "type": "mobile" },
            { "value": "+44 20 7946 0002", "type": "fax" },
        ],
        "addresses": [{
            "type": "work",
            "primary": true,
            "formatted": "Room 12",
            "streetAddress": "12 St James's Square",
            "locality": "London",
            "region": "Middlesex",
            "postalCode": "SW1Y 4JH",
            "country": "United Kingdom",
        }],
        ENTERPRISE: {
            "employeeNumber": "1815",
            "costCenter": "4130",
            "organization": "Engines Ltd",
            "division": "Research",
            "department": "Notes",
        },
    })
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + WAIT_TIMEOUT;
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        thread::sleep(POLL_INTERVAL);
    }
}

/// Whether `shown` has every value of `sent`, apart from those that a reply need not echo.
fn is_contained(sent: &Value, shown: &Value) -> bool {
    const NOT_ECHOED: [&str; 3] = ["password", "schemas", "meta"];

    match (sent, shown) {
        (Value::Object(sent), _) => sent
            .iter()
            .filter(|(key, _)| !NOT_ECHOED.contains(&key.as_str()))
            .all(|(key, value)| is_contained(value, &shown[key])),
        (Value::Array(sent), Value::Array(shown)) => {
            let is_shown = |element| shown.iter().any(|other| is_contained(element, other));
            sent.len() == shown.len() && sent.iter().all(is_shown)
        }
        _ => sent == shown,
    }
}
