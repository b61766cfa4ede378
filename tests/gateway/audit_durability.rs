//! Every line of the audit log parses, and every attempt to write has one.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, GatewayBuilder, Kind};

#[test]
fn part_of_a_line_is_moved_to_the_log() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = builder(&directory)
        .file(
            "audit.jsonl",
            "{\"status\":204}\n{\"time\":\"before the crash",
        )
        .start();
    assert_eq!(field(&gateway, "status"), [204]);
    assert!(
        gateway
            .wait_for_log("unfinished line")
            .contains("before the crash")
    );

    let long_part = format!("{{\"time\":\"{}", "x".repeat(200_000));
    for (number, tail) in ["{", "\0\0\0", &long_part].into_iter().enumerate() {
        gateway.write("audit.jsonl", gateway.read("audit.jsonl") + tail);
        gateway
            .post("/Users", json!({ "userName": format!("u{number}") }))
            .expect(201);
    }

    assert_eq!(field(&gateway, "status"), [204, 201, 201, 201]);
}

#[test]
fn a_whole_record_or_foreign_text_without_a_line_end_is_kept() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = builder(&directory).start();

    for (name, tail) in [("ada", r#"{"status":204}"#), ("bob", "an operator's note")] {
        gateway.write("audit.jsonl", tail);
        gateway
            .post("/Users", json!({ "userName": name }))
            .expect(201);

        let log = gateway.read("audit.jsonl");
        let (first, second) = log.split_once('\n').unwrap();
        assert_eq!(first, tail);
        assert_eq!(
            serde_json::from_str::<Value>(second).unwrap()["status"],
            201
        );
    }
}

#[test]
fn a_bulk_operation_that_fails_early_has_its_line() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = builder(&directory).start();

    let operations = json!([
        { "method": "POST", "path": "/Users", "bulkId": "a", "data": { "userName": "ada" } },
        { "method": "DELETE", "path": "/Nothing/1" },
        { "method": "DELETE", "path": "/Users/bulkId:missing" },
        { "method": "DELETE", "path": "/Users" },
        { "method": "GET", "path": "/Users/1" },
    ]);
    let reply = gateway
        .post("/Bulk", json!({ "Operations": operations }))
        .expect(200);

    let results = reply["Operations"].as_array().unwrap();
    let mut replied: Vec<&str> = results
        .iter()
        .map(|result| result["status"].as_str().unwrap())
        .collect();
    let mut audited: Vec<String> = field(&gateway, "status")
        .iter()
        .map(Value::to_string)
        .collect();
    replied.sort_unstable();
    audited.sort_unstable();
    assert_eq!(replied.len(), 5);
    assert_eq!(audited, replied);
    assert_eq!(directory.search("(uid=*)").len(), 1);
}

fn builder(directory: &Directory) -> GatewayBuilder<'_> {
    Gateway::builder(directory).config("audit.file = 'audit.jsonl'")
}

/// One field of each line, all of which must parse.
fn field(gateway: &Gateway, name: &str) -> Vec<Value> {
    let log = gateway.read("audit.jsonl");
    log.lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()[name].take())
        .collect()
}
