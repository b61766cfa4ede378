//! Each identity provider's whole lifecycle, replayed from its documented behaviour. Each ends by
//! syncing once more, which must not write to the directory.

use serde_json::{Value, json};

use crate::harness::{
    ENTERPRISE, Kind, PASSWORD, Site, assert_reads_back, at_once, everything, references,
};

on_directories!([OpenLdap, Samba, Windows]: entra_id, okta, authentik, onelogin, jumpcloud);

fn entra_id(kind: Kind) {
    let site = Site::new(kind);
    let name = site.directory.user_name("ada");
    assert_eq!(
        site.find(
            "/Users?aadOptscim062020",
            r#"userName eq "d2b1f0aa-5c1e-4f0b-9d55-1f6f3a7c9e10""#
        ),
        [""; 0]
    );

    // Entra ID adopts a user whom it finds, and creates the other.
    let boss_name = site.directory.user_name("boss");
    let boss = site.directory.id_of(&site.directory.add_user(&boss_name));
    assert_eq!(
        site.find("/Users", &format!(r#"userName eq "{boss_name}""#)),
        [&*boss]
    );
    let mut user = json!({
        "schemas": ["urn:ietf:params:scim:schemas:core:2.0:User", ENTERPRISE],
        "externalId": "ada",
        "userName": name,
        "active": true,
        "displayName": "Ada Lovelace",
        "title": "Analyst",
        "preferredLanguage": "en-GB",
        "name": { "formatted": "Ada Lovelace", "familyName": "Lovelace", "givenName": "Ada" },
        "emails": [{ "primary": true, "type": "work", "value": "Ada@Example.test" }],
        "phoneNumbers": [
            { "primary": true, "type": "work", "value": "020 7946 0001" },
            { "primary": false, "type": "mobile", "value": "07700 900001" },
        ],
        ENTERPRISE: { "employeeNumber": "1815", "department": "Notes" },
        "meta": { "resourceType": "User" },
    });
    let mut body = user.clone();
    body["roles"] = json!([]);
    let ada = site.post("/Users", body).id(201);
    let path = format!("/Users/{ada}");
    for filter in [
        r#"externalId eq "ada""#,
        r#"emails[type eq "work"].value eq "ada@example.test""#,
    ] {
        assert_eq!(site.find("/Users", filter), [&*ada]);
    }

    let update = json!([
        { "op": "Replace", "path": "name.familyName", "value": "King" },
        { "op": "Add", "path": "addresses[type eq \"work\"].formatted", "value": "Room 12" },
        { "op": "Add", "path": "addresses[type eq \"work\"].country", "value": "United Kingdom" },
        { "op": "Add", "path": "phoneNumbers[type eq \"fax\"].value", "value": "020 7946 0002" },
        { "op": "Add", "path": format!("{ENTERPRISE}:manager"), "value": boss },
    ]);
    site.patch(&path, &update).expect(200);

    let body = json!({
        "externalId": "8aa1a0c0",
        "displayName": site.directory.name("ops"),
        "members": [],
    });
    let group = site.post("/Groups", body).id(201);
    let patch_member = |op: &str, id: &str| {
        site.patch(
            &format!("/Groups/{group}"),
            json!([{ "op": op, "path": "members", "value": [{ "$ref": null, "value": id }] }]),
        )
        .expect(204)
    };
    at_once(2, |number| patch_member("Add", [&ada, &boss][number]));
    patch_member("Remove", &boss);
    site.assert_members(&group, &[&ada]);

    // Entra ID soft-deletes with a rename, and restores without sending the memberships again.
    site.set(&ada, "password", PASSWORD).expect(200);
    let set_state = |active: &str, name: &str| {
        let operations = json!([
            { "op": "Replace", "path": "active", "value": active },
            { "op": "Replace", "path": "userName", "value": name },
        ]);
        site.patch(&path, operations).expect(200)
    };
    set_state("False", &format!("{}{name}", ada.replace('-', "")));
    assert!(!site.can_bind(&ada));
    set_state("True", &name);
    assert!(site.can_bind(&ada));

    site.without_writing(|| {
        user["name"]["familyName"] = json!("King");
        user["phoneNumbers"]
            .as_array_mut()
            .unwrap()
            .push(json!({ "type": "fax" }));
        assert_reads_back(&user, &site.read_user(&ada));
        let filter = format!(r#"id eq "{ada}" and manager eq "{boss}""#);
        assert_eq!(site.find("/Users?attributes=id", &filter), [&*ada]);
        let filter = format!(r#"id eq "{group}" and members eq "{ada}""#);
        assert_eq!(
            site.find("/Groups?excludedAttributes=members", &filter),
            [&*group]
        );
        site.patch(&path, &update).expect(200);
        set_state("True", &name);
        patch_member("Add", &ada);
        patch_member("Remove", &boss);
    });

    site.delete(&path).expect(204);
    assert!(!site.can_bind(&ada));
    site.without_writing(|| site.delete(&path).expect_error(404, ""));
}

fn okta(kind: Kind) {
    let site = Site::new(kind);
    site.directory.add_users(3);
    let page = site.get("/Users?startIndex=1&count=2").expect(200);
    assert_eq!([&page["totalResults"], &page["itemsPerPage"]], [3, 2]);

    let mut sent = site.user_body("ada", everything());
    let mut body = sent.clone();
    body["groups"] = json!([]);
    body[ENTERPRISE]["manager"] = json!({ "value": "HR-1", "displayName": "Boss" });
    let ada = site.post("/Users", body).id(201);
    let path = format!("/Users/{ada}");

    let body = json!({ "displayName": site.directory.name("ops"), "members": [] });
    let group = site.post("/Groups", body).id(201);
    let push_group = || {
        let rename = json!({
            "op": "replace",
            "value": { "id": group, "displayName": site.directory.name("operations") },
        });
        site.patch(&format!("/Groups/{group}"), json!([rename]))
            .expect(204);
        let add_member = json!({
            "op": "add",
            "path": "members",
            "value": [{ "value": ada, "display": "ada" }],
        });
        site.patch(&format!("/Groups/{group}"), json!([add_member]))
            .expect(204);
    };
    push_group();

    // Okta edits the user that it has read, and puts the whole user back.
    let edit = |key: &str, value: Value| {
        let mut user = site.read_user(&ada);
        user[key] = value;
        site.put(&path, user).expect(200)
    };
    sent["title"] = json!("Countess");
    assert_reads_back(&sent, &edit("title", json!("Countess")));
    assert!(site.can_bind(&ada));

    let deactivate = || {
        site.patch(
            &path,
            json!([{ "op": "replace", "value": { "active": false } }]),
        )
        .expect(200)
    };
    deactivate();
    assert!(!site.can_bind(&ada));
    site.assert_members(&group, &[&ada]);

    site.without_writing(|| {
        let list = site.get("/Users?startIndex=1&count=100").expect(200);
        for user in list["Resources"].as_array().unwrap() {
            site.put(&format!("/Users/{}", user["id"].as_str().unwrap()), user)
                .expect(200);
        }
        let group_path = format!("/Groups/{group}");
        site.put(&group_path, site.get(&group_path).expect(200))
            .expect(200);
        push_group();
        deactivate();
    });
}

fn authentik(kind: Kind) {
    let site = Site::new(kind);
    assert_eq!(
        site.get("/ServiceProviderConfig").expect(200)["patch"]["supported"],
        true
    );

    let name = site.directory.name("ada");
    let mut user = json!({
        "userName": name,
        "externalId": "6f2c",
        "active": true,
        "displayName": "Ada",
        "name": { "formatted": "Ada", "familyName": " ", "givenName": "Ada" },
        "emails": [{ "value": "ada@example.test", "type": "other", "primary": true }],
    });
    let ada = site.post("/Users", &user).id(201);
    assert_eq!(site.entry(&ada).one("mail"), Some("ada@example.test"));

    user["emails"][0]["value"] = json!("countess@example.test");
    assert_reads_back(
        &user,
        &site.put(&format!("/Users/{ada}"), &user).expect(200),
    );
    assert_eq!(site.entry(&ada).one("mail"), Some("countess@example.test"));

    let group = json!({ "displayName": site.directory.name("ops"), "externalId": "91ab" });
    let created = site.post("/Groups", &group);
    assert_eq!(created.expect(201)["members"], json!([]));
    let ops = created.id(201);
    site.change_members(&ops, "add", &[&ada]).expect(204);

    // After a 404, authentik creates the user again.
    site.delete(&format!("/Users/{ada}")).expect(204);
    site.put(&format!("/Users/{ada}"), &user)
        .expect_error(404, "");
    assert_eq!(site.post("/Users", &user).id(201), ada);
    site.change_members(&ops, "add", &[&ada]).expect(204);

    site.without_writing(|| {
        site.post("/Users", &user).expect_error(409, "uniqueness");
        assert_eq!(
            site.find("/Users", &format!(r#"userName eq "{name}""#)),
            [&*ada]
        );
        site.put(&format!("/Users/{ada}"), &user).expect(200);
        site.put(&format!("/Groups/{ops}"), &group).expect(200);
    });
    site.assert_members(&ops, &[&ada]);
}

fn onelogin(kind: Kind) {
    let site = Site::new(kind);
    assert_eq!(
        site.find("/Users", r#"userName eq "no-such-user""#),
        [""; 0]
    );

    let boss = site.user("boss");
    let mut user = json!({
        "schemas": ["urn:scim:schemas:core:2.0", "urn:scim:schemas:extension:enterprise:2.0"],
        "userName": site.directory.user_name("ada"),
        "title": "",
        "name": { "familyName": "Lovelace", "givenName": "Ada", "formatted": "Ada Lovelace" },
        "emails": [{ "value": "ada@example.test", "type": "work", "primary": true }],
        "urn:scim:schemas:extension:enterprise:2.0": {
            "department": "Notes",
            "manager": { "value": boss, "displayName": "Boss" },
        },
    });
    let ada = site.post("/Users", &user).id(201);

    user["name"]["familyName"] = json!("King");
    let group = site.group("ops", &[]);
    let sync = || {
        let members = json!({
            "schemas": ["urn:scim:schemas:core:1.0"],
            "Operations": [{ "op": "add", "path": "members", "value": references(&[&ada]) }],
        });
        let request = site.request("PATCH", &format!("/Groups/{group}"));
        assert_eq!(request.json(&members).send().unwrap().status(), 204);
        site.put(&format!("/Users/{ada}"), &user).expect(200)
    };

    assert_reads_back(
        &json!({ ENTERPRISE: { "department": "Notes", "manager": { "value": boss } } }),
        &sync(),
    );
    assert_eq!(site.entry(&ada).one("sn"), Some("King"));

    site.delete(&format!("/Users/{boss}")).expect(204);
    assert!(!site.can_bind(&boss));
    site.assert_members(&group, &[&ada]);

    site.without_writing(sync);
}

fn jumpcloud(kind: Kind) {
    let site = Site::new(kind);

    // JumpCloud's connection test makes and deletes a real user and group each time it runs.
    for _ in 0..2 {
        let probe = site.user_with("probe", json!({ "password": null }));
        let group = site.group("probe group", &[&probe]);
        site.delete(&format!("/Groups/{group}")).expect(204);
        site.delete(&format!("/Users/{probe}")).expect(204);
    }
    assert_eq!(site.get("/").expect(200)["totalResults"], 0);

    let ada = site.user("ada");
    let group = site.group("ops", &[]);
    let mut user = everything();
    user["userName"] = json!(site.directory.user_name("ada"));
    user["active"] = json!(false);
    let sync = || {
        assert_reads_back(
            &user,
            &site.put(&format!("/Users/{ada}"), &user).expect(200),
        );
        let body =
            json!({ "displayName": site.directory.name("ops"), "members": references(&[&ada]) });
        site.put(&format!("/Groups/{group}"), body).expect(200);
    };

    sync();
    assert!(!site.can_bind(&ada));
    site.assert_members(&group, &[&ada]);

    site.without_writing(sync);
}
