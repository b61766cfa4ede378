//! The audit log.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply, sorted, values};

fn start(directory: &Directory) -> Gateway {
    Gateway::builder(directory)
        .config("audit.file = 'audit.jsonl'")
        .admin()
        .start()
}

fn records(gateway: &Gateway) -> Vec<Value> {
    gateway
        .read("audit.jsonl")
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn a_line_has_enough_to_reverse_the_change() {
    let directory = Directory::new(Kind::OpenLdap);
    let dn = directory.add_user("ada");
    directory.replace(&dn, "title", &["Countess"]);
    let id = directory.id_of(&dn);
    let gateway = start(&directory);
    let forgery = "x\n{\"client\":\"forged\"}\u{2028}y";

    let reply = gateway.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "replace", "path": "title", "value": forgery }]),
    );
    reply.expect(200);

    let [mut record] = records(&gateway).try_into().unwrap();
    let time = record["time"].take();
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();

    let change = json!({ "title": { "before": ["Countess"], "after": [forgery] } });
    let expected = json!({
        "time": null,
        "request_id": reply.header("x-request-id"),
        "client": "entra",
        "source": "127.0.0.1",
        "directory": "corp",
        "method": "PATCH",
        "name": "ada",
        "summary": "Changed title of ada",
        "effects": ["values_changed"],
        "asked_to_disable": false,
        "asked_to_enable": false,
        "resource": "User",
        "id": id,
        "dn": dn,
        "outcome": "changed",
        "status": 200,
        "error": null,
        "changes": [{ "operation": "modify", "dn": dn, "attributes": change }],
        "failed_changes": [],
    });
    assert_eq!(record, expected);
    assert!(!gateway.read("audit.jsonl").contains('\u{2028}'));
}

#[test]
fn a_delete_records_the_entry_and_the_groups_that_a_user_left() {
    let directory = Directory::new(Kind::OpenLdap);
    let [ada, bob] = ["ada", "bob"].map(|name| directory.add_user(name));
    let group = directory.add_group("ops", &[&ada, &bob]);
    let gateway = start(&directory);

    gateway
        .delete(&format!("/Users/{}", directory.id_of(&ada)))
        .expect(204);
    gateway
        .delete(&format!("/Groups/{}", directory.id_of(&group)))
        .expect(204);

    let [retired, deleted] = records(&gateway).try_into().unwrap();
    assert!(
        retired["changes"].to_string().contains(&group),
        "the group that she left: {retired}"
    );
    let attributes = json!({
        "objectClass": { "before": ["groupOfNames"], "after": [] },
        "cn": { "before": ["ops"], "after": [] },
        "member": { "before": [bob], "after": [] },
    });
    assert_eq!(
        deleted["changes"],
        json!([{ "operation": "delete", "dn": group, "attributes": attributes }])
    );
}

#[test]
fn each_attempt_gets_one_line_and_reads_get_none() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start(&directory);

    let create = json!({
        "method": "POST",
        "path": "/Users",
        "bulkId": "a",
        "data": { "userName": "ada" },
    });
    let delete = json!({ "method": "DELETE", "path": "/Users/nobody" });
    gateway
        .post("/Bulk", json!({ "Operations": [create, delete] }))
        .expect(200);
    gateway
        .post("/Users", json!({ "userName": "ada" }))
        .expect(409);
    Reply::from(gateway.request("POST", "/Users").body("{")).expect(400);
    gateway.get("/Users").expect(200);
    gateway
        .post("/Users/.search", json!({ "filter": "(" }))
        .expect(400);

    let outcomes: Value = records(&gateway)
        .iter()
        .map(|record| json!([record["status"], record["outcome"]]))
        .collect();
    assert_eq!(
        outcomes,
        json!([
            [201, "changed"],
            [404, "failed"],
            [409, "failed"],
            [400, "failed"]
        ])
    );
}

#[test]
fn the_file_can_be_rotated_and_a_line_that_cannot_be_written_is_logged() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start(&directory);
    let path = gateway.folder().join("audit.jsonl");

    fs::remove_file(&path).unwrap();
    gateway
        .post("/Users", json!({ "userName": "ada" }))
        .expect(201);
    assert_eq!(records(&gateway).len(), 1);

    fs::remove_file(&path).unwrap();
    fs::create_dir(&path).unwrap();
    gateway
        .post("/Users", json!({ "userName": "bob" }))
        .expect(201);
    let line = gateway.wait_for_log("Cannot write the audit log");
    assert!(line.contains("uid=bob"));
    assert_eq!(gateway.metric("audit_failures_total"), 1.0);
}

#[test]
fn the_gateway_does_not_start_without_the_audit_log_it_was_given() {
    let directory = Directory::new(Kind::OpenLdap);

    let (status, output) = Gateway::builder(&directory)
        .config("audit.file = 'missing/audit.jsonl'")
        .run(&["serve"]);

    assert!(
        status.code() == Some(2) && output.contains("audit.file"),
        "{output}"
    );
}

#[test]
fn a_bulk_operation_that_fails_early_has_a_line() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start(&directory);
    let operations = json!([
        { "method": "DELETE", "path": "/Nothing/1" },
        { "method": "DELETE", "path": "/Users/bulkId:missing" },
        { "method": "POST", "path": "/Users", "bulkId": "a", "data": { "title": "No name" } },
        { "method": "POST", "path": "/Groups", "bulkId": "b", "data": { "displayName": "ops", "members": [{ "value": "bulkId:a" }] } },
        { "method": "POST", "path": "/Users", "bulkId": "c", "data": { "userName": "ada" } },
    ]);

    let done = gateway
        .post("/Bulk", json!({ "Operations": operations }))
        .expect(200);

    let logged = sorted(
        records(&gateway)
            .iter()
            .map(|record| record["status"].to_string()),
    );
    assert_eq!(logged, values(&done["Operations"], "status"));
    assert_eq!(logged, ["201", "400", "404", "409", "409"]);
    assert_eq!(directory.search("(|(uid=*)(cn=ops))").len(), 1);
}
