//! A disable, a password or a removal of members under the wrong URN is applied or refused, and
//! never skipped.

use serde_json::json;

use crate::harness::{ENTERPRISE, Kind, Reply, Site, references};

on_every_directory!(
    a_disable_in_an_outdated_form_stops_the_bind,
    what_takes_access_away_is_refused_under_a_foreign_urn,
);

const OUTDATED: &str = "urn:scim:schemas:core:2.0:User";
const FOREIGN: &str = "urn:example:unknown:2.0:User";

fn a_disable_in_an_outdated_form_stops_the_bind(kind: Kind) {
    let site = Site::new(kind);
    let id = site.user("ada");
    let path = format!("/Users/{id}");
    let wrapped = json!([{ "$ref": null, "value": "False" }]);
    let replace = |value| json!({ "Operations": [{ "op": "replace", "value": value }] });

    for (method, body) in [
        (
            "PATCH",
            json!({ "Operations": [{ "op": "add", "path": format!("{OUTDATED}:active"), "value": false }] }),
        ),
        (
            "PATCH",
            json!({ "Operations": [{ "op": "Replace", "path": "active", "value": wrapped }] }),
        ),
        (
            "PATCH",
            replace(json!({ "urn:scim:schemas:core:1.0:active": false })),
        ),
        ("PATCH", replace(json!({ OUTDATED: { "active": "False" } }))),
        (
            "PATCH",
            json!({ "active": false, "Operations": [{ "op": "remove", "path": "title" }] }),
        ),
        (
            "PUT",
            json!({ "userName": site.directory.user_name("ada"), OUTDATED: { "active": false } }),
        ),
    ] {
        site.set(&id, "active", true).expect(200);
        assert!(site.can_bind(&id));

        Reply::from(site.request(method, &path).body(body.to_string())).expect(200);
        assert!(!site.can_bind(&id), "{body}");
    }

    let bob = site.user_with("bob", json!({ format!("{OUTDATED}:active"): false }));
    assert!(!site.can_bind(&bob));
}

fn what_takes_access_away_is_refused_under_a_foreign_urn(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let group = site.group("ops", &[&ada]);
    let user_path = format!("/Users/{ada}");
    let group_path = format!("/Groups/{group}");

    site.without_writing(|| {
        for values in [
            json!({ format!("{FOREIGN}:active"): false }),
            json!({ format!("{ENTERPRISE}.active"): "False" }),
            json!({ FOREIGN: { "active": false } }),
            json!({ ENTERPRISE: { "active": false } }),
            json!({ FOREIGN: { "password": "Another-secret-1" } }),
        ] {
            for reply in [
                site.patch(&user_path, json!([{ "op": "replace", "value": values }])),
                site.put(&user_path, site.user_body("ada", values.clone())),
                site.post("/Users", site.user_body("bob", values.clone())),
            ] {
                reply.expect_error(400, "invalidPath");
            }
        }

        for operation in [
            json!({ "op": "remove", "path": format!("{FOREIGN}:members[value eq \"{ada}\"]") }),
            json!({ "op": "remove", "path": format!("{FOREIGN}:members.value"), "value": ada }),
            json!({ "op": "replace", "value": { FOREIGN: { "members": [] } } }),
        ] {
            site.patch(&group_path, json!([operation]))
                .expect_error(400, "invalidPath");
        }

        site.set(&ada, &format!("{FOREIGN}:active"), true)
            .expect(200);
    });

    let outdated = "urn:scim:schemas:core:1.0:members";
    let remove = json!([{ "op": "remove", "path": outdated, "value": references(&[&ada]) }]);
    site.patch(&group_path, remove).expect(204);
    site.assert_members(&group, &[]);
}
