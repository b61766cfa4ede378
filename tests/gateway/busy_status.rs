//! A client with `busy_status = 429` gets 429 wherever another gets 503.

use std::io::Read;

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, GatewayBuilder, Kind, Proxy, Reply};

#[test]
fn an_outage_is_429_for_that_client_alone() {
    let directory = Directory::new(Kind::OpenLdap);
    let id = directory.id_of(&directory.add_user("ada"));
    let proxy = Proxy::start(&directory);
    let gateway = builder(&directory).urls([proxy.url()]).start();
    proxy.stop();

    expect_busy(&gateway.get("/Users"));
    expect_busy(&gateway.delete(&format!("/Users/{id}")));
    assert_eq!(bulk_delete(&gateway, &[&id, &id]), ["429", "429"]);
    gateway.get_as("other", "/Users").expect_error(503, None);

    assert_eq!(audited_statuses(&gateway), [429, 429, 429]);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));
}

#[test]
fn the_brake_is_429() {
    let directory = Directory::new(Kind::OpenLdap);
    let [ada, bob] = ["ada", "bob"].map(|name| directory.id_of(&directory.add_user(name)));
    let gateway = builder(&directory).config("brake.limit = 1").start();

    assert_eq!(bulk_delete(&gateway, &[&ada, &bob]), ["204", "429"]);
    expect_busy(&gateway.delete(&format!("/Users/{bob}")));

    assert_eq!(audited_statuses(&gateway), [204, 429, 429]);
    assert!(directory.can_bind(&bob, Directory::USER_PASSWORD));
}

#[test]
fn too_many_connections_are_429() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = builder(&directory)
        .without("server.tls")
        .config("limits.connections = 1")
        .start();
    let mut first = gateway.socket(
        "GET /scim/v2/Users HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer other\r\n\r\n",
    );
    first.read_exact(&mut [0; 12]).unwrap();

    expect_busy(&gateway.post("/Users", json!({ "userName": "ada" })));
    gateway.get_as("other", "/Users").expect_error(503, None);

    assert!(directory.search("(uid=ada)").is_empty());
}

#[test]
fn no_other_status_can_be_set() {
    let directory = Directory::new(Kind::OpenLdap);
    let check = |status| {
        Gateway::builder(&directory)
            .client_settings(&format!("busy_status = {status}"))
            .run(&["check"])
    };

    assert!(check(503).0.success());
    let (status, output) = check(500);
    assert!(
        !status.success() && output.contains("503 or 429"),
        "{output}"
    );
}

fn builder(directory: &Directory) -> GatewayBuilder<'_> {
    Gateway::builder(directory)
        .client_settings("busy_status = 429")
        .config("audit.file = 'audit.jsonl'\nclients.other.token = 'other'")
}

#[track_caller]
fn expect_busy(reply: &Reply) {
    reply.expect_error(429, None);
    let seconds: u64 = reply.header("retry-after").unwrap().parse().unwrap();
    assert!(seconds >= 1);
}

/// Returns the status of each operation, having checked that its error says the same.
fn bulk_delete(gateway: &Gateway, ids: &[&str]) -> Vec<Value> {
    let delete = |id| json!({ "method": "DELETE", "path": format!("/Users/{id}") });
    let operations: Vec<Value> = ids.iter().map(delete).collect();
    let reply = gateway
        .post("/Bulk", json!({ "Operations": operations }))
        .expect(200);

    let mut statuses = Vec::new();
    for result in reply["Operations"].as_array().unwrap() {
        if let Some(error) = result.get("response") {
            assert_eq!(error["status"], result["status"]);
        }
        statuses.push(result["status"].clone());
    }
    statuses
}

fn audited_statuses(gateway: &Gateway) -> Vec<Value> {
    let log = gateway.read("audit.jsonl");
    log.lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["status"].take())
        .collect()
}
