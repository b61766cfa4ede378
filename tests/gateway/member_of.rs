//! `memberOf` follows every change of a group. OpenLDAP's overlay applies a request's assertion
//! control to its own writes too, and those then fail unnoticed.

use serde_json::{Value, json};

use crate::harness::{Kind, Reply, Site, references};

on_directories!([OpenLdap, Ds389]:
    member_of_follows_a_conditional_change_of_members,
    member_of_follows_a_put_of_members_and_another_value,
    member_of_follows_a_rename,
);

fn member_of_follows_a_conditional_change_of_members(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada]);
    let operations = json!([
        { "op": "add", "path": "members", "value": references(&[&bob]) },
        { "op": "remove", "path": "members", "value": references(&[&ada]) },
    ]);

    if_unchanged(&site, "PATCH", &group, &json!({ "Operations": operations })).expect(204);
    assert_member_of(&site, &ada, &[]);
    assert_member_of(&site, &bob, &[&group]);

    if_unchanged(&site, "DELETE", &group, &json!({})).expect(204);
    assert_member_of(&site, &bob, &[]);
}

fn member_of_follows_a_put_of_members_and_another_value(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada]);
    let body = |external_id: &str, member: &str| {
        json!({
            "displayName": site.directory.name("ops"),
            "externalId": external_id,
            "members": references(&[member]),
        })
    };

    site.put(&format!("/Groups/{group}"), body("7", &bob))
        .expect(200);
    assert_member_of(&site, &ada, &[]);
    assert_member_of(&site, &bob, &[&group]);

    if_unchanged(&site, "PUT", &group, &body("8", &ada)).expect(200);
    assert_member_of(&site, &ada, &[&group]);
    assert_member_of(&site, &bob, &[]);
}

fn member_of_follows_a_rename(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let group = site.group("ops", &[&ada]);

    site.put(
        &format!("/Groups/{group}"),
        json!({ "displayName": "first" }),
    )
    .expect(200);
    assert_member_of(&site, &ada, &[&group]);

    if_unchanged(&site, "PUT", &group, &json!({ "displayName": "second" })).expect(200);
    assert_member_of(&site, &ada, &[&group]);

    site.set(&ada, "userName", "countess").expect(200);
    assert_member_of(&site, &ada, &[&group]);
    site.assert_members(&group, &[&ada]);
}

/// Sends a request for the group with its present version in `If-Match`.
fn if_unchanged(site: &Site, method: &str, group: &str, body: &Value) -> Reply {
    let path = format!("/Groups/{group}");
    let current = site.get(&path);
    let request = site
        .request(method, &path)
        .header("If-Match", current.header("etag").unwrap());
    Reply::from(request.json(body))
}

#[track_caller]
fn assert_member_of(site: &Site, user: &str, groups: &[&str]) {
    let entry = site.entry(user);
    let stored: Vec<String> = entry
        .all("memberOf")
        .into_iter()
        .map(|dn| site.directory.id_of(dn))
        .collect();
    assert_eq!(stored, groups);
}
