//! The brake on mass deprovisioning.

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply};

fn start(directory: &Directory) -> Gateway {
    Gateway::builder(directory)
        .config("brake.limit = 2\nclients.free = { token = 'free', brake = false }")
        .admin()
        .start()
}

fn disable(gateway: &Gateway, id: &str) -> Reply {
    gateway.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "replace", "path": "active", "value": false }]),
    )
}

#[test]
fn past_the_limit_nobody_is_disabled_until_an_operator_releases_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| directory.id_of(&directory.add_user(name)));
    let gateway = start(&directory);

    // Disabling someone again changes nothing, and does not count.
    for id in [&a, &a, &a, &b] {
        disable(&gateway, id).expect(200);
    }
    let refused = disable(&gateway, &c);
    assert!(refused.expect_error(503, None).contains("brake"));
    assert!(refused.header("retry-after").is_some());
    gateway.wait_for_log("BRAKE ENGAGED");

    gateway.reconfigure("directories.corp.pool_size = 3");
    gateway
        .delete(&format!("/Users/{c}"))
        .expect_error(503, None);
    assert!(directory.can_bind(&c, Directory::USER_PASSWORD));
    assert_eq!(gateway.metric(r#"brake_engaged{client="entra"}"#), 1.0);
    assert_eq!(
        gateway.metric(r#"brake_refusals_total{client="entra"}"#),
        2.0
    );

    // The brake stops neither a create nor a client that is exempt from it.
    gateway
        .post("/Users", json!({ "userName": "newcomer" }))
        .expect(201);
    let delete = gateway.anonymous("DELETE", &format!("/Users/{d}"));
    Reply::from(delete.bearer_auth("free")).expect(204);

    let api = |method, path, token| Reply::from(gateway.admin(method, path).bearer_auth(token));
    api("POST", "/api/brakes/entra/release", gateway.token()).expect(401);
    let status = api("GET", "/api/brakes", Gateway::ADMIN_TOKEN).expect(200);
    assert_eq!(status["brakes"][0]["engaged"], true);

    let release = api("POST", "/api/brakes/entra/release", Gateway::ADMIN_TOKEN).expect(200);
    assert_eq!(release["released"], true);
    disable(&gateway, &c).expect(200);
    assert!(!directory.can_bind(&c, Directory::USER_PASSWORD));
}

#[test]
fn emptying_a_group_counts_each_member_and_a_signal_releases_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let members = directory.add_users(3);
    let members: Vec<&str> = members.iter().map(String::as_str).collect();
    let group = directory.id_of(&directory.add_group("ops", &members));
    let gateway = start(&directory);
    let remove_all_members = || {
        gateway.patch(
            &format!("/Groups/{group}"),
            json!([{ "op": "remove", "path": "members" }]),
        )
    };

    remove_all_members().expect_error(503, None);
    assert_eq!(directory.members(&group).len(), 3);

    gateway.signal("USR1");
    gateway.wait_for_log("released the brake");
    remove_all_members().expect(204);
    assert!(directory.members(&group).is_empty());
}

#[test]
fn bulk_counts_too_and_a_higher_limit_releases_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let ids = ["a", "b", "c"].map(|name| directory.id_of(&directory.add_user(name)));
    let gateway = start(&directory);

    let deletes = ids
        .each_ref()
        .map(|id| json!({ "method": "DELETE", "path": format!("/Users/{id}") }));
    let done = gateway
        .post("/Bulk", json!({ "Operations": deletes }))
        .expect(200);
    assert_eq!(
        [0, 1, 2].map(|index| &done["Operations"][index]["status"]),
        ["204", "204", "503"]
    );
    assert!(directory.can_bind(&ids[2], Directory::USER_PASSWORD));

    gateway.reconfigure("brake.limit = 3");
    disable(&gateway, &ids[2]).expect(200);
}
