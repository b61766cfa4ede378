//! A PATCH changes the values that it names and no others, at a cost that its size bounds.

use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Site, sorted};

on_every_directory!(
    every_form_of_add_and_remove_moves_one_member,
    a_mistaken_change_of_members_is_refused,
    a_manager_is_removed_only_by_their_own_id,
    a_role_is_removed_by_the_text_that_added_it,
    bulk_resolves_only_references,
);

fn every_form_of_add_and_remove_moves_one_member(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob, kim] = ["ada", "bob", "kim"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada, &bob]);
    let group_path = format!("/Groups/{group}");

    for (path, value) in [
        ("members.value", json!(kim)),
        ("members", json!(kim)),
        ("members", json!({ "members": [{ "value": kim }] })),
        (
            &format!("members[value eq \"{kim}\"]"),
            json!({ "value": kim }),
        ),
        ("members[type eq \"User\"]", json!([{ "value": kim }])),
    ] {
        let change = |op: &str| {
            site.patch(
                &group_path,
                json!([{ "op": op, "path": path, "value": value }]),
            )
            .expect(204);
        };
        change("add");
        site.assert_members(&group, &[&ada, &bob, &kim]);
        change("remove");
        site.assert_members(&group, &[&ada, &bob]);
    }

    site.without_writing(|| {
        for op in ["remove", "replace"] {
            site.patch(
                &group_path,
                json!([{ "op": op, "path": "members.value", "value": null }]),
            )
            .expect(400);
        }
    });
}

fn a_mistaken_change_of_members_is_refused(kind: Kind) {
    const FOREIGN_ID: &str = "5b3c1f0e-0000-4000-8000-000000000001";

    let site = Site::new(kind);
    let [ada, bob, kim] = ["ada", "bob", "kim"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada, &bob]);
    let path = format!("/Groups/{group}");
    let ada_by_name = json!({ "value": site.directory.user_name("ada") });
    let flagged = json!([{ "value": ada, "operation": "delete" }]);

    site.without_writing(|| {
        for (op, key, value) in [
            ("remove", "values", json!([{ "value": ada }])),
            ("remove", "value", json!([ada_by_name])),
            ("replace", "value", json!("")),
            ("replace", "value", json!([{ "value": FOREIGN_ID }])),
            ("replace", "value", json!([ada_by_name, { "value": bob }])),
            ("replace", "value", flagged.clone()),
            ("add", "value", flagged.clone()),
        ] {
            let operation = json!({ "op": op, "path": "members", key: value });
            let reply = site.patch(&path, json!([operation]));
            assert_eq!(reply.status, 400, "{operation}");
        }
        let body = json!({ "displayName": site.directory.name("ops"), "members": flagged });
        site.put(&path, &body).expect(400);
        site.change_members(&group, "remove", &[FOREIGN_ID])
            .expect(204);
    });

    site.change_members(&group, "remove", &[&format!(" {ada}")])
        .expect(204);
    site.assert_members(&group, &[&bob]);

    // A client that still lists someone who has left does use this service's ids.
    site.delete(&format!("/Users/{kim}")).expect(204);
    site.change_members(&group, "replace", &[&kim]).expect(204);
    site.assert_members(&group, &[]);
}

fn a_manager_is_removed_only_by_their_own_id(kind: Kind) {
    let site = Site::mapped(
        kind,
        "[User.attributes]\n'enterprise:manager' = { match_by = 'employeeNumber' }",
    );
    let boss = site.user_with("boss", json!({ ENTERPRISE: { "employeeNumber": "7" } }));
    let other = site.user("other");
    let ada = site.user("ada");
    let remove = |manager: &str| {
        let operation =
            json!({ "op": "remove", "path": "manager", "value": [{ "value": manager }] });
        site.patch(&format!("/Users/{ada}"), json!([operation]))
            .expect(200);
    };

    for name in [&boss, "7"] {
        site.set(&ada, "manager", name).expect(200);
        site.without_writing(|| remove(&other));
        remove(name);
        assert_eq!(site.entry(&ada).one("manager"), None, "{name}");
    }
}

fn a_role_is_removed_by_the_text_that_added_it(kind: Kind) {
    let directory = Directory::new(kind);
    let admins = directory.add_group(&directory.name("admins"), &[]);
    let mapping = format!("[User.roles]\nadmin = {admins:?}");
    let admins = directory.id_of(&admins);
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    let ada = site.user("ada");
    let path = format!("/Users/{ada}");
    let text = Value::from(json!({ "id": "06b07648", "value": "admin" }).to_string());

    site.patch(
        &path,
        json!([{ "op": "Add", "path": "roles", "value": [{ "value": text }] }]),
    )
    .expect(200);
    site.assert_members(&admins, &[&ada]);

    site.patch(
        &path,
        json!([{ "op": "Remove", "path": format!("roles[value eq {text}]") }]),
    )
    .expect(200);
    site.assert_members(&admins, &[]);
}

fn bulk_resolves_only_references(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let group = site.group("ops", &[]);
    let patch = |path: String, operations: Value| json!({ "method": "PATCH", "path": path, "data": { "Operations": operations } });
    let operations = json!([
        patch(format!("/Users/{ada}"), json!([
            { "op": "replace", "path": "displayName", "value": "bulkId:a" },
            { "op": "add", "path": "emails", "value": [{ "type": "work", "value": "bulkId:a" }] },
            { "op": "add", "value": { ENTERPRISE: { "manager": "bulkId:a" } } },
        ])),
        patch(format!("/Groups/{group}"), json!([{ "op": "add", "path": "members[value eq \"bulkId:a\"]" }])),
        {
            "method": "POST",
            "path": "/Users",
            "bulkId": "a",
            "data": site.user_body("boss", json!({ "displayName": "bulkId:a" })),
        },
    ]);

    let reply = site
        .post("/Bulk", json!({ "Operations": operations }))
        .expect(200);

    let location = reply["Operations"][2]["location"].as_str().unwrap();
    let boss = location.rsplit('/').next().unwrap();
    let entry = site.entry(&ada);
    assert_eq!(entry.one("displayName"), Some("bulkId:a"), "{reply}");
    assert_eq!(entry.one("mail"), Some("bulkId:a"));
    assert_eq!(site.directory.id_of(entry.one("manager").unwrap()), boss);
    assert_eq!(site.entry(boss).one("displayName"), Some("bulkId:a"));
    site.assert_members(&group, &[boss]);
}

#[test]
fn emails_are_added_and_removed_by_their_values() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user_with(
        "ada",
        json!({ "emails": [{ "type": "work", "value": "a@x.test" }] }),
    );
    let mail_after = |op: &str, path: &str, value: &str| {
        let operation = json!({ "op": op, "path": path, "value": value });
        site.patch(&format!("/Users/{ada}"), json!([operation]))
            .expect(200);
        sorted(site.entry(&ada).all("mail"))
    };

    assert_eq!(
        mail_after("add", "emails.value", "b@x.test"),
        ["a@x.test", "b@x.test"]
    );
    assert_eq!(
        mail_after("remove", "emails.value", "a@x.test"),
        ["b@x.test"]
    );
    assert_eq!(
        mail_after("add", "emails[type eq \"work\"].value", "c@x.test"),
        ["c@x.test"]
    );
}

#[test]
fn a_patch_that_would_multiply_its_size_is_refused() {
    let site = Site::new(Kind::OpenLdap);
    let path = format!("/Users/{}", site.user("ada"));
    let addresses = vec![json!({ "region": "Middlesex" }); 1000];
    let email = |number: usize| json!({ "op": "add", "path": "emails.value", "value": format!("{number}@x.test") });

    site.without_writing(|| {
        let multiplying = json!([
            { "op": "replace", "path": "addresses", "value": addresses },
            { "op": "replace", "path": "addresses.locality", "value": "x".repeat(1_500_000) },
        ]);
        let detail = site
            .patch(&path, multiplying)
            .expect_error(400, "invalidValue");
        assert!(detail.contains("too many elements"), "{detail}");

        let emails: Value = (0..10_000).map(email).collect();
        let detail = site.patch(&path, emails).expect_error(400, "invalidValue");
        assert!(detail.contains("at most 1000"), "{detail}");
    });
}
