//! Bulk requests.

use serde_json::{Value, json};

use crate::harness::{ENTERPRISE, Kind, Site};

on_every_directory!(references_are_resolved_forwards_and_backwards);

fn send(site: &Site, body: Value) -> Vec<Value> {
    let reply = site.post("/Bulk", body).expect(200);
    assert_eq!(
        reply["schemas"],
        json!(["urn:ietf:params:scim:api:messages:2.0:BulkResponse"])
    );
    reply["Operations"].as_array().unwrap().clone()
}

fn statuses(results: &[Value]) -> Vec<&str> {
    results
        .iter()
        .map(|result| result["status"].as_str().unwrap())
        .collect()
}

fn create(path: &str, bulk_id: &str, data: Value) -> Value {
    json!({ "method": "POST", "path": path, "bulkId": bulk_id, "data": data })
}

fn references_are_resolved_forwards_and_backwards(kind: Kind) {
    let site = Site::new(kind);
    let group = json!({
        "displayName": site.directory.name("ops"),
        "members": [{ "value": "bulkId:ada" }, { "value": "bulkId:bob" }],
    });
    let managed_by_bob = json!({
        "title": "bulkId:bob",
        ENTERPRISE: { "manager": { "value": "bulkId:bob" } },
    });
    let operations = json!([
        create("/Groups", "ops", group),
        create("/Users", "ada", site.user_body("ada", managed_by_bob)),
        create("/Users", "bob", site.user_body("bob", json!({}))),
        {
            "method": "patch",
            "path": "/Users/bulkId:bob",
            "data": { "Operations": [{ "op": "replace", "path": "active", "value": false }] },
        },
    ]);

    let results = send(&site, json!({ "Operations": operations }));

    assert_eq!(statuses(&results), ["201", "201", "201", "200"]);
    assert_eq!(
        (&results[0]["bulkId"], &results[3]["location"]),
        (&json!("ops"), &results[2]["location"])
    );

    let [ops, ada, bob] = [0, 1, 2].map(|position| {
        let location = results[position]["location"].as_str().unwrap();
        location.rsplit('/').next().unwrap()
    });
    site.assert_members(ops, &[ada, bob]);
    let entry = site.entry(ada);
    assert_eq!(site.directory.id_of(entry.one("manager").unwrap()), bob);
    assert_eq!(
        entry.one("title"),
        Some("bulkId:bob"),
        "text that only looks like a reference stays"
    );
    assert!(site.can_bind(ada) && !site.can_bind(bob));
}

#[test]
fn a_circle_or_an_unknown_reference_is_a_conflict() {
    let site = Site::new(Kind::OpenLdap);
    let group = |name: &str, member: &str| {
        create(
            "/Groups",
            name,
            json!({ "displayName": name, "members": [{ "value": format!("bulkId:{member}") }] }),
        )
    };
    let operations = [group("a", "b"), group("b", "a"), group("c", "missing")];

    let results = site.without_writing(|| send(&site, json!({ "Operations": operations })));

    assert_eq!(statuses(&results), ["409", "409", "409"]);
    let detail = results[2]["response"]["detail"].as_str().unwrap();
    assert!(detail.contains("missing"));
}

#[test]
fn each_operation_is_checked_alone_until_too_many_have_failed() {
    let site = Site::new(Kind::OpenLdap);
    let path = format!("/Users/{}", site.user("ada"));
    let operations = json!([
        create("/Users", "twin", site.user_body("ada", json!({}))),
        { "method": "DELETE", "path": path, "version": "W/\"stale\"" },
        { "method": "DELETE", "path": "/Users/nobody" },
        { "method": "DELETE", "path": "/Users" },
        { "method": "GET", "path": path },
        create("/Bulk", "nested", json!({ "Operations": [] })),
        create("/Users", "bob", site.user_body("bob", json!({}))),
    ]);

    let stopped = site.without_writing(|| {
        send(
            &site,
            json!({ "failOnErrors": 2, "Operations": operations }),
        )
    });
    assert_eq!(statuses(&stopped), ["409", "412"]);
    assert_eq!(stopped[0]["response"]["scimType"], "uniqueness");

    let results = send(&site, json!({ "Operations": operations }));
    assert_eq!(
        statuses(&results),
        ["409", "412", "404", "405", "400", "400", "201"]
    );
}

#[test]
fn the_advertised_limits_hold() {
    let site = Site::new(Kind::OpenLdap);

    let limits = site.get("/ServiceProviderConfig").expect(200)["bulk"].clone();
    assert_eq!(
        limits,
        json!({ "supported": true, "maxOperations": 1000, "maxPayloadSize": 4 << 20 })
    );

    let deletes = |count| {
        let delete = json!({ "method": "DELETE", "path": "/Users/nobody" });
        json!({ "Operations": vec![delete; count] })
    };
    assert_eq!(send(&site, deletes(1000)).len(), 1000);
    let detail = site.post("/Bulk", deletes(1001)).expect_error(413, "");
    assert!(detail.contains("1000"));
}
