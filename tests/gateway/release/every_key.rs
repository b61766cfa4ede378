//! The configuration and mapping that use every key still load, and mean what they did.

use serde_json::{Value, json};

use super::fixture::{self, Fixture};
use super::pin::Pin;
use super::{ldif, metrics};
use crate::harness::{Directory, Gateway, GatewayBuilder, Kind, PASSWORD, Reply, Site};

const REPLY: Pin = Pin {
    varying: &[
        "access_token",
        "authenticationSchemes.description",
        "authenticationSchemes.name",
        "cache.bytes",
        "cache.entries",
        "certificates.expires",
        "detail",
        "last_request.time",
        "meta.created",
        "meta.lastModified",
        "minutes.cache_hits",
        "minutes.cache_misses",
        "minutes.failures",
        "minutes.requests",
        "minutes.start",
        "nextCursor",
        "pool.open",
        "remaining_seconds",
        "token",
        "version",
    ],
    growing: &["authenticationSchemes", "clients", "minutes", "warnings"],
};

const AUDIT_LINE: Pin = Pin {
    varying: &["time", "request_id", "error", "attributes.businessCategory"],
    growing: &["changes", "failed_changes"],
};

/// The attribute that holds the marks, of which a later release may write more.
const MARKS: &str = "businessCategory";

/// The release let a POST make a protected user, which was a wrong result and is refused. So the
/// rule here covers that user only once the administrator has given them a `carLicense`.
const RELEASED_PROTECT_FILTER: &str = "(title=Root)";
const PROTECT_FILTER: &str = "(&(title=Root)(carLicense=*))";

/// Pins the tokens, the routes, the admin API, the metrics and the audit log.
#[test]
fn the_same_requests_get_the_same_replies_and_leave_the_same_records() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_unit(&directory.dn("ou=Devices"));
    let mut fixture = Fixture::new(&directory);
    let gateway = configure(&directory, &fixture).start();
    let tokens = fixture.json("every-key/tokens.json");

    let count = fixture.json_lines("every-key/exchanges.jsonl").len();
    for position in 0..count {
        let exchange = read_exchange(&fixture, position);
        let reply = send(&gateway, &exchange, &tokens);
        assert_eq!(reply.status, exchange["status"], "{exchange}\n{reply:?}");

        if let (201, Some(old_id)) = (reply.status, exchange["reply"]["id"].as_str()) {
            fixture.replace_id(old_id, &reply.id(201));
        }
        if exchange["body"]["title"] == "Root" {
            directory.add_values(&directory.entry(&reply.id(201)).dn, "carLicense", &["1"]);
        }
        match &read_exchange(&fixture, position)["reply"] {
            Value::Null => {}
            Value::String(text) => assert_eq!(&reply.text, text),
            released => REPLY.assert_kept(released, &reply.body),
        }
        if exchange["path"] == "/metrics" {
            metrics::assert_kept(&fixture.text("every-key/metrics.txt"), &reply.text);
        }
    }

    assert_entries_are_the_same(&directory, &fixture);
    assert_audit_lines_are_kept(&gateway, &fixture);
}

/// The fixture's file cannot hold these beside the forms that it uses.
#[test]
fn the_other_forms_of_keys_and_the_environment_still_load() {
    let directory = Directory::new(Kind::OpenLdap);
    let fixture = Fixture::new(&directory);
    let gateway = configure(&directory, &fixture)
        .without("server.signing_key_file")
        .server_settings("signing_key = 'a-signing-key-that-guards-nothing'")
        .without("directories.corp.password_file")
        .env(
            "SCIM2LDAP_DIRECTORIES__CORP__PASSWORD",
            &directory.server().password,
        )
        .env("SCIM2LDAP_CLIENTS__ENTRA__TOKEN", "from-the-environment")
        .config("audit.file = '-'")
        .start();

    let request = gateway
        .anonymous("POST", "/Groups")
        .bearer_auth("from-the-environment")
        .json(&json!({ "displayName": "ops" }));
    let id = Reply::from(request).id(201);

    assert_eq!(directory.entry(&id).one("cn"), Some("ops"));
    gateway.wait_for_log(r#""outcome":"changed""#);
}

/// Only Active Directory takes a password as an attribute, so the fixture's lines have none.
#[test]
fn the_audit_log_still_calls_a_password_secret() {
    let site = Site::with(Directory::new(Kind::Samba), |builder| {
        builder.config("audit.file = 'audit.jsonl'")
    });
    let id = site.user("ada");

    let log = site.read("audit.jsonl");
    let added = &fixture::parse_json_lines(&log)[0]["changes"][0]["attributes"];
    assert_eq!(added["unicodePwd"]["secret"], true, "{log}");
    assert!(!log.contains(PASSWORD));
    assert!(site.can_bind(&id));
}

fn configure<'a>(directory: &'a Directory, fixture: &Fixture) -> GatewayBuilder<'a> {
    let mut builder = Gateway::builder(directory)
        .config(&fixture.text("every-key/scim2ldap.toml"))
        .config("server.listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'");
    for name in ["every-key.toml", "signing-key", "token"] {
        let text = fixture.text(&format!("every-key/{name}"));
        builder = builder.file(name, text.replace(RELEASED_PROTECT_FILTER, PROTECT_FILTER));
    }
    for name in ["client.pem", "client.key"] {
        builder = builder.file(name, directory.server().file(name));
    }
    builder
}

/// Reads the file anew, so that the exchange has the ids of all that was created so far.
fn read_exchange(fixture: &Fixture, position: usize) -> Value {
    let text = fixture.text("every-key/exchanges.jsonl");
    serde_json::from_str(text.lines().nth(position).unwrap()).unwrap()
}

fn send(gateway: &Gateway, exchange: &Value, tokens: &Value) -> Reply {
    let method = exchange["method"].as_str().unwrap();
    let path = exchange["path"].as_str().unwrap();
    let mut request = if exchange["listener"] == "admin" {
        gateway.admin(method, path)
    } else {
        gateway.at_root(method, path)
    };

    if let Some(name) = exchange["token"].as_str() {
        request = request.bearer_auth(tokens[name].as_str().unwrap());
    }
    Reply::from(match &exchange["body"] {
        Value::Null => request,
        Value::String(form) => request
            .header("content-type", "application/x-www-form-urlencoded")
            .body(form.clone()),
        body => request.json(body),
    })
}

fn assert_entries_are_the_same(directory: &Directory, fixture: &Fixture) {
    for record in ldif::parse(&fixture.text("every-key/entries.ldif")) {
        let entry = directory.read(&record.dn);
        for name in record.attributes.keys().filter(|name| *name != MARKS) {
            assert_eq!(entry.all(name), record.all(name), "{name} of {}", record.dn);
        }

        // The hash of a placeholder can depend on the entry's id.
        for mark in record.all(MARKS) {
            let is_kept = entry.all(MARKS).contains(&mark.as_str());
            assert!(
                is_kept || mark.starts_with("scim:filled:"),
                "no {mark} in {entry:?}"
            );
        }
    }
}

fn assert_audit_lines_are_kept(gateway: &Gateway, fixture: &Fixture) {
    let lines = fixture::parse_json_lines(&gateway.read("audit.jsonl"));
    let mut remaining = lines.iter();
    for released in fixture.json_lines("every-key/audit.jsonl") {
        // A later release may log more, such as changes to clients, between these lines.
        let is_same_request = |line: &&Value| {
            line["method"] == released["method"] && line["resource"] == released["resource"]
        };
        let Some(line) = remaining.find(is_same_request) else {
            panic!("the audit log has no line like {released}");
        };

        AUDIT_LINE.assert_kept(&released, line);
        let time = line["time"].as_str().unwrap();
        assert!(time.parse::<jiff::Timestamp>().is_ok(), "{time}");
    }
}
