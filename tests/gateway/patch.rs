//! PATCH of a user's values, and input that is refused.

use reqwest::header::CONTENT_TYPE;
use serde_json::json;

use crate::harness::{
    Directory, ENTERPRISE, Gateway, Kind, OperationKind, Reply, Site, assert_reads_back, at_once,
    everything,
};

on_every_directory!(
    every_form_of_path_lands_in_one_modify,
    bad_input_names_its_cause_and_changes_nothing,
    concurrent_patches_lose_no_update
);

fn every_form_of_path_lands_in_one_modify(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let id = site.user_with("ada", everything());
    site.proxy().clear();

    let operations = json!([
        { "op": "replace", "path": "title", "value": "Countess" },
        { "op": "remove", "path": "nickName" },
        { "op": "replace", "path": "name", "value": { "givenName": "Augusta" } },
        { "op": "remove", "path": "name.middleName" },
        { "op": "add", "path": "emails", "value": [{ "value": "a@home.test", "type": "other" }] },
        {
            "op": "replace",
            "path": "emails[type eq \"work\"].value",
            "value": "countess@example.test",
        },
        { "op": "remove", "path": "phoneNumbers[type eq \"fax\" or value sw \"+44 77\"]" },
        { "op": "replace", "path": "addresses[primary eq true].locality", "value": "Ockham" },
        { "op": "add", "path": format!("{ENTERPRISE}:department"), "value": "Engines" },
        {
            "op": "replace",
            "path": "urn:ietf:params:scim:schemas:core:2.0:User:userType",
            "value": "Fellow",
        },
        { "op": "add", "value": { "locale": "fr-FR", ENTERPRISE: { "costCenter": "1" } } },
    ]);
    let user = site.patch(&format!("/Users/{id}"), operations).expect(200);

    let expected = json!({
        "title": "Countess",
        "nickName": null,
        "userType": "Fellow",
        "locale": "fr-FR",
        "name": { "givenName": "Augusta", "familyName": "Lovelace", "middleName": null },
        "emails": [
            { "value": "countess@example.test", "type": "work", "primary": true },
            { "value": "a@home.test", "type": "other" },
        ],
        "phoneNumbers": [{ "type": "work" }],
        "addresses": [{ "locality": "Ockham", "region": "Middlesex" }],
        ENTERPRISE: { "department": "Engines", "costCenter": "1", "employeeNumber": "1815" },
    });
    assert_reads_back(&expected, &user);
    let writes = site.proxy().writes();
    let write_kinds: Vec<_> = writes.iter().map(|write| write.kind).collect();
    assert_eq!(write_kinds, [OperationKind::Modify]);

    let entry = site.entry(&id);
    let stored = [
        "title",
        "givenName",
        "mail",
        "l",
        "mobile",
        "facsimileTelephoneNumber",
    ]
    .map(|name| entry.one(name));
    assert_eq!(
        stored,
        [
            Some("Countess"),
            Some("Augusta"),
            Some("countess@example.test"),
            Some("Ockham"),
            None,
            None
        ]
    );
}

fn bad_input_names_its_cause_and_changes_nothing(kind: Kind) {
    let site = Site::new(kind);
    let path = format!("/Users/{}", site.user("ada"));
    let post_raw = |body: &str| {
        Reply::from(
            site.request("POST", "/Users")
                .header(CONTENT_TYPE, "application/scim+json")
                .body(body.to_owned()),
        )
    };
    let patch_after_valid = |operation| {
        site.patch(
            &path,
            json!([{ "op": "add", "path": "title", "value": "lost" }, operation]),
        )
    };

    site.without_writing(|| {
        for (reply, scim_type, cause) in [
            (post_raw("{\"userName\": "), "invalidSyntax", "JSON"),
            (post_raw("[]"), "invalidSyntax", "object"),
            (post_raw("{}"), "invalidValue", "userName is required"),
            (
                post_raw(r#"{"userName": "  "}"#),
                "invalidValue",
                "userName is required",
            ),
            (
                post_raw(r#"{"userName": true}"#),
                "invalidValue",
                "userName must be a string",
            ),
            (
                post_raw(r#"{"userName": "a\u0000b"}"#),
                "invalidValue",
                "NUL",
            ),
            (
                post_raw(r#"{"userName": "a", "name": "Ada"}"#),
                "invalidValue",
                "name must be an object",
            ),
            (
                post_raw(r#"{"userName": "a", "active": "maybe"}"#),
                "invalidValue",
                "active must be true or false",
            ),
            (
                site.put(&path, json!({ "title": "lost" })),
                "invalidValue",
                "userName is required",
            ),
            (
                site.post("/Groups", json!({ "members": [] })),
                "invalidValue",
                "displayName is required",
            ),
            (site.patch(&path, json!([])), "invalidSyntax", "Operations"),
            (
                patch_after_valid(json!({
                    "op": "move",
                    "path": "title",
                    "value": "x",
                })),
                "invalidSyntax",
                "op",
            ),
            (
                patch_after_valid(json!({
                    "op": "add",
                    "path": "titel",
                    "value": "x",
                })),
                "invalidPath",
                "titel",
            ),
            (
                patch_after_valid(json!({
                    "op": "add",
                    "path": "emails[type eq",
                    "value": "x",
                })),
                "invalidPath",
                "emails",
            ),
            (
                patch_after_valid(json!({ "op": "add", "path": "title" })),
                "invalidValue",
                "value",
            ),
            (
                patch_after_valid(json!({ "op": "remove" })),
                "noTarget",
                "path",
            ),
            (
                patch_after_valid(json!({
                    "op": "replace",
                    "path": "emails[value co \"z\"].type",
                    "value": "work",
                })),
                "noTarget",
                "emails",
            ),
            (
                patch_after_valid(json!({ "op": "remove", "path": "userName" })),
                "mutability",
                "userName",
            ),
            (
                patch_after_valid(json!({ "op": "remove", "path": "active" })),
                "mutability",
                "active",
            ),
            (
                patch_after_valid(json!({
                    "op": "replace",
                    "path": "id",
                    "value": "other",
                })),
                "mutability",
                "id",
            ),
            (
                site.filter("/Users", "userName eq"),
                "invalidFilter",
                "filter",
            ),
            (
                site.filter("/Users", "shoeSize eq 9"),
                "invalidFilter",
                "shoeSize",
            ),
            (
                site.filter("/Users", "ims pr"),
                "invalidFilter",
                "not mapped",
            ),
            (
                site.filter("/Users", "active gt true"),
                "invalidFilter",
                "operator",
            ),
            (site.get("/Users?count=many"), "invalidValue", "count"),
        ] {
            let detail = reply.expect_error(400, scim_type);
            assert!(detail.contains(cause), "{detail:?} should name {cause:?}");
        }

        let operation = json!({ "op": "add", "path": "title", "value": "lost" });
        let too_many = json!(vec![operation; 10_001]);
        let detail = site.patch(&path, too_many).expect_error(413, "");
        assert!(detail.contains("10000"));
    });
}

fn concurrent_patches_lose_no_update(kind: Kind) {
    let site = Site::new(kind);
    let other = Gateway::start(&site.directory);
    let id = site.user("ada");
    let paths = [
        "title",
        "nickName",
        "locale",
        "timezone",
        "userType",
        "displayName",
    ];

    at_once(12, |number| {
        let operation = match paths.get(number) {
            Some(path) => json!({ "op": "replace", "path": path, "value": path }),
            None => json!({
                "op": "add",
                "path": "emails",
                "value": [{ "type": "other", "value": format!("{number}@example.test") }],
            }),
        };
        [&site.gateway, &other][number % 2]
            .patch(&format!("/Users/{id}"), json!([operation]))
            .expect(200)
    });

    let user = site.read_user(&id);
    assert_eq!(
        paths.map(|path| user[path].as_str().unwrap_or_default()),
        paths
    );
    assert_eq!(user["emails"].as_array().unwrap().len(), 6, "{user}");
    assert_eq!(site.entry(&id).one("title"), Some("title"));
}
