//! The brake's limits on creates and renames, percentages, whom it holds, and its saved state.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply};

fn set(gateway: &Gateway, id: &str, path: &str, value: impl Into<Value>) -> Reply {
    let operations = json!([{ "op": "replace", "path": path, "value": value.into() }]);
    gateway.patch(&format!("/Users/{id}"), operations)
}

fn api(gateway: &Gateway, method: &str, path: &str) -> Value {
    let request = gateway.admin(method, path);
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN)).expect(200)
}

fn brake(gateway: &Gateway) -> Value {
    api(gateway, "GET", "/api/brakes")["brakes"][0].clone()
}

#[test]
fn creates_and_renames_are_held_apart_and_never_hold_up_a_leaver() {
    let directory = Directory::new(Kind::OpenLdap);
    let [a, b, c, _] = ["a", "b", "c", "d"].map(|name| directory.id_of(&directory.add_user(name)));
    let gateway = Gateway::builder(&directory)
        .config("brake = { create_limit = '50%', rename_limit = 1 }")
        .mapping("[User]\non_delete = 'anonymize'\nadopt_by = ['user-name']\nkeep_existing = false")
        .admin()
        .start();
    let create = |name: &str| gateway.post("/Users", json!({ "userName": name }));

    // A preview foretells the refusal, and uses up nothing.
    gateway.write("people.csv", "userName\nn1\nn2\nn3\n");
    let people = gateway.folder().join("people.csv");
    let preview = gateway.run(&["preview", "--json", people.to_str().unwrap()]);
    let preview: Value = serde_json::from_str(&preview.expect(0).stdout).unwrap();
    assert_eq!(preview["summary"]["create"], 2);
    assert_eq!(preview["summary"]["refuse"], 1);

    create("n1").expect(201);
    create("n2").expect(201);
    for _ in 0..2 {
        let detail = create("n3").expect_error(503, None);
        assert!(detail.contains("create 2 (50% of 4 people)"), "{detail}");
    }
    assert!(directory.search("(uid=n3)").is_empty());
    // An adoption is no create.
    create("d").expect(201);

    set(&gateway, &a, "userName", "a2").expect(200);
    set(&gateway, &b, "userName", "b2").expect_error(503, None);
    assert!(directory.search("(uid=b2)").is_empty());

    let leaves = json!([{ "op": "replace", "value": { "userName": "b2", "active": false } }]);
    let reply = gateway.patch(&format!("/Users/{b}"), leaves);
    assert!(reply.expect_error(503, None).contains("is disabled"));
    assert!(!directory.can_bind(&b, Directory::USER_PASSWORD));
    gateway.delete(&format!("/Users/{c}")).expect(204);

    let held = &brake(&gateway)["held"];
    assert_eq!(held.as_array().unwrap().len(), 2, "{held}");
    assert_eq!(held[0]["asked"], "Created n3");
    assert!(held[0]["dn"].as_str().unwrap().starts_with("uid=n3,"));
    assert_eq!(held[1]["id"], b);
    gateway.wait_for_log("Renamed b to b2");

    // A new limit on creates releases those alone.
    gateway.reconfigure("brake.create_limit = 3");
    create("n3").expect(201);
    set(&gateway, &b, "userName", "b2").expect_error(503, None);
}

#[test]
fn with_a_state_dir_it_survives_a_kill_and_a_damaged_state_engages_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let dns = ["a", "b", "c"].map(|name| directory.add_user(name));
    let [a, b, c] = dns.each_ref().map(|dn| directory.id_of(dn));
    let group = directory.id_of(&directory.add_group("ops", &[&dns[1], &dns[2]]));
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    let file = state.join("brakes.json");
    // Dropping a gateway kills it.
    let start = |state: &Path| {
        let config = format!("state_dir = {state:?}\nbrake.limit = '10%'");
        Gateway::builder(&directory).config(&config).admin().start()
    };

    set(&start(&state), &a, "active", false).expect(200);
    let gateway = start(&state);
    set(&gateway, &b, "active", false).expect_error(503, None);
    let removal = json!([{ "op": "remove", "path": format!("members[value eq \"{c}\"]") }]);
    gateway
        .patch(&format!("/Groups/{group}"), removal)
        .expect(503);
    let held = brake(&gateway)["held"].clone();
    assert_eq!(held[0]["asked"], "Disabled b");
    assert_eq!(held[1]["members"], json!([dns[2]]));
    start(&state).wait_for_log("another gateway uses this folder");
    drop(gateway);

    let gateway = start(&state);
    set(&gateway, &b, "active", false).expect_error(503, None);
    assert_eq!(brake(&gateway)["held"], held);
    assert!(directory.can_bind(&b, Directory::USER_PASSWORD));
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    api(&gateway, "POST", "/api/brakes/entra/release");
    drop(gateway);
    assert_eq!(brake(&start(&state))["engaged"], false);

    fs::write(&file, "{\"version\":1,").unwrap();
    let gateway = start(&state);
    gateway.wait_for_log("it is damaged");
    set(&gateway, &b, "active", false).expect_error(503, None);

    let unwritable = start(&file.join("below"));
    assert!(brake(&unwritable)["state_error"].is_string());
    set(&unwritable, &b, "active", false).expect(200);
    set(&unwritable, &c, "active", false).expect_error(503, None);
}
