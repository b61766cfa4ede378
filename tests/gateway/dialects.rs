//! Each kind of input that identity providers send in place of clean SCIM.

use reqwest::header::CONTENT_TYPE;
use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Reply, Site, assert_reads_back, everything};

on_directories!([OpenLdap, Samba]:
    every_dialect_of_patch_means_the_same,
    every_dialect_of_a_body_means_the_same,
    every_dialect_of_a_query_means_the_same,
);

fn every_dialect_of_patch_means_the_same(kind: Kind) {
    let site = Site::new(kind);
    let boss = site.user("boss");
    let id = site.user("ada");
    let path = format!("/Users/{id}");
    let manager = json!({ ENTERPRISE: { "manager": { "value": boss }, "department": "Notes" } });
    let one = |op: &str, path: &str, value: Value| {
        let operation = json!({ "op": op, "path": path, "value": value });
        json!({ "Operations": [operation] })
    };
    let pathless = |value: Value| {
        json!({
            "schemas": ["urn:scim:schemas:core:1.0"],
            "operations": [{ "OP": "Add", "Value": value }],
        })
    };

    let cases = [
        (
            one("Replace", "TITLE", json!("New")),
            json!({ "title": "New" }),
        ),
        (
            one("REPLACE", "active", json!("False")),
            json!({ "active": false }),
        ),
        (
            pathless(
                json!({ "Name.GivenName": "New", "emails[type eq \"work\"].value": "n@x.test" }),
            ),
            json!({
                "name": { "givenName": "New", "familyName": "Lovelace" },
                "emails": [{ "value": "n@x.test" }],
            }),
        ),
        (
            pathless(
                json!({ "id": id, "meta": { "created": "never" }, "groups": [], "title": "New" }),
            ),
            json!({ "title": "New" }),
        ),
        (
            one("add", "phoneNumbers[Type EQ \"HOME\"].Value", json!("1")),
            json!({
                "phoneNumbers": [
                    { "type": "work" },
                    { "type": "mobile" },
                    { "type": "fax" },
                    { "type": "home", "value": "1" },
                ],
            }),
        ),
        (
            one(
                "remove",
                "phoneNumbers",
                json!([{ "value": "+44 7700 900001" }]),
            ),
            json!({ "phoneNumbers": [{ "type": "work" }, { "type": "fax" }] }),
        ),
        (one("add", "manager", json!(boss)), manager.clone()),
        (one("add", "manager.value", json!(boss)), manager.clone()),
        (
            one(
                "Add",
                "manager",
                json!([{ "$ref": "https://idp.test/Users/1", "value": boss }]),
            ),
            manager.clone(),
        ),
        (
            one(
                "replace",
                &format!("{ENTERPRISE}:manager"),
                json!({ "value": boss, "displayName": "Boss" }),
            ),
            manager.clone(),
        ),
        (
            pathless(json!({ format!("{ENTERPRISE}:manager"): boss })),
            manager.clone(),
        ),
        (
            one("replace", ENTERPRISE, json!({ "Manager": boss })),
            manager.clone(),
        ),
        (one("replace", "title", json!("")), json!({ "title": null })),
        (
            one("replace", "emails", Value::Null),
            json!({ "emails": null }),
        ),
        (
            one("replace", "addresses", json!([])),
            json!({ "addresses": null }),
        ),
        (
            one("replace", "emails", json!([{ "value": "n@x.test" }])),
            json!({ "emails": [{ "value": "n@x.test", "type": "work", "primary": true }] }),
        ),
        (
            one(
                "replace",
                "emails[primary eq \"True\"].value",
                json!("n@x.test"),
            ),
            json!({ "emails": [{ "value": "n@x.test", "type": "work" }] }),
        ),
        (
            json!({ "displayName": "New" }),
            json!({ "displayName": "New", "title": "Analyst" }),
        ),
        (
            one("add", "urn:example:unknown:2.0:User:shoeSize", json!(9)),
            everything(),
        ),
        (
            one("add", "ims[type eq \"aim\"].value", json!("ada")),
            everything(),
        ),
    ];

    for (body, expected) in cases {
        let mut whole = everything();
        whole["userName"] = json!(site.directory.user_name("ada"));
        site.put(&path, &whole).expect(200);

        let patch = || Reply::from(site.request("PATCH", &path).body(body.to_string())).expect(200);
        assert_reads_back(&expected, &patch());
        site.without_writing(patch);
    }

    site.set(&id, "active", "no")
        .expect_error(400, "invalidValue");
}

fn every_dialect_of_a_body_means_the_same(kind: Kind) {
    let site = Site::new(kind);
    let name = site.directory.user_name("zoe");
    let clean = json!({
        "userName": name,
        "displayName": "Zoë",
        "active": true,
        "emails": [{ "value": "z@x.test", "type": "work", "primary": true }],
        ENTERPRISE: { "department": "R" },
    });
    let path = format!("/Users/{}", site.post("/Users", &clean).id(201));

    let odd = json!({
        "schemas": ["urn:scim:schemas:core:1.0", "urn:scim:schemas:extension:enterprise:1.0"],
        "id": "the client's own",
        "meta": { "resourceType": "user" },
        "groups": [{ "value": "1" }],
        "USERNAME": name,
        "displayname": "Zoë",
        "Active": "TRUE",
        "title": "",
        "name": { "givenName": null },
        "phoneNumbers": null,
        "roles": [],
        "emails": [{ "Value": "z@x.test", "primary": "true", "display": "Zoë" }],
        "urn:scim:schemas:extension:enterprise:1.0": {
            "department": "R",
            "manager": { "managerId": "" },
        },
    });
    let text = format!("{clean:#}");
    let utf16 = |text: &str| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>()
    };
    let put = |media_type: Option<&str>, body: Vec<u8>| {
        let mut request = site.request("PUT", &path).body(body);
        if let Some(media_type) = media_type {
            request = request.header(CONTENT_TYPE, media_type);
        }
        Reply::from(request)
    };

    site.without_writing(|| {
        for (media_type, body) in [
            (Some("application/json"), odd.to_string().into_bytes()),
            (
                Some("Application/SCIM+JSON; charset=UTF-8"),
                text.replace('\n', "\r\n").into_bytes(),
            ),
            (None, format!("\u{feff}{text}").into_bytes()),
            (Some("application/json"), utf16(&format!("\u{feff}{text}"))),
        ] {
            assert_reads_back(&clean, &put(media_type, body).expect(200));
        }

        let latin1 = text.chars().map(|character| character as u8).collect();
        let detail = put(None, latin1).expect_error(400, "invalidSyntax");
        assert!(detail.contains("UTF-8"));
    });
}

fn every_dialect_of_a_query_means_the_same(kind: Kind) {
    let site = Site::new(kind);
    let name = site.directory.user_name("ada");
    let emails = |work: &str, other: &str| {
        json!([
            { "type": "work", "value": work },
            { "type": "other", "value": other },
        ])
    };
    let ada = site.user_with(
        "ada",
        json!({ "emails": emails("a@x.test", "b@x.test"), ENTERPRISE: { "employeeNumber": "7" } }),
    );
    site.user_with("bob", json!({ "emails": emails("b@x.test", "c@x.test") }));

    let qualified = "urn:ietf:params:scim:schemas:core:2.0:User:userName";
    for filter in [
        &format!(r#"USERNAME EQ "{}""#, name.to_uppercase()),
        &format!("userName eq {name}"),
        &format!(r#"{qualified} eq "{name}" AND active eq "True""#),
        r#"emails[type eq "other"].value eq "b@x.test""#,
        r#"emails[type eq "other" and value eq "b@x.test"]"#,
        r#"emails eq "a@x.test""#,
        &format!("{ENTERPRISE}:employeeNumber eq 7"),
        r#"NOT(employeeNumber eq null)"#,
    ] {
        assert_eq!(site.find("/Users", filter), [&*ada], "{filter}");
    }

    for url in [
        format!("//users/?aadOptscim062020&filter=userName+eq+%22{name}%22"),
        format!("/Users?FILTER=userName%20eq%20%22{name}%22&count=&"),
    ] {
        assert_eq!(
            site.get(&url).expect(200)["Resources"][0]["id"],
            ada,
            "{url}"
        );
    }
    assert_eq!(site.get(&format!("/Users//{ada}/")).id(200), ada);
}

#[test]
fn what_is_not_mapped_is_skipped_and_logged_unless_the_client_is_strict() {
    let site = Site::new(Kind::OpenLdap);

    let id = site.user_with(
        "ada",
        json!({ "ims": [{ "value": "ada" }], "title": "kept" }),
    );
    assert_eq!(site.entry(&id).one("title"), Some("kept"));
    site.wait_for_log("ims");

    let strict = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.client_settings("strict = true")
    });
    let ada = strict.user_with("ada", everything());
    let group = strict.group("ops", &[]);
    let with_ims = strict.user_body("bob", json!({ "ims": [{ "value": "bob" }] }));
    let unknown_type = json!([{ "type": "pigeon", "value": "loft" }]);

    strict.without_writing(|| {
        for (reply, cause) in [
            (strict.post("/Users", with_ims), "ims"),
            (strict.set(&ada, "emails", unknown_type), "pigeon"),
            (strict.set(&ada, "manager", "HR-1"), "HR-1"),
            (
                strict.change_members(&group, "add", &[&ada, "nobody"]),
                "nobody",
            ),
        ] {
            assert!(reply.expect_error(400, "invalidValue").contains(cause));
        }

        strict
            .put(&format!("/Users/{ada}"), strict.read_user(&ada))
            .expect(200);
    });
}

#[test]
fn a_group_patch_has_a_body_only_when_one_is_asked_for() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    let group = site.group("ops", &[]);

    let reply = site.change_members(&group, "add", &[&ada]);
    assert_eq!((reply.status, &*reply.text), (204, ""));

    let reply = site.change_members(&format!("{group}?attributes=members"), "add", &[&ada]);
    assert_eq!(reply.expect(200)["members"][0]["value"], ada);

    let site = Site::with(site.directory, |builder| {
        builder.client_settings("group_patch_reply = 'resource'")
    });
    assert_eq!(
        site.change_members(&group, "remove", &[&ada]).expect(200)["members"],
        json!([])
    );
}
