//! Creating, reading and replacing users.

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, Kind, PASSWORD, Site, assert_reads_back, everything};

on_every_directory!(
    a_user_is_created_as_sent,
    a_name_alone_is_enough_and_placeholders_stay_hidden,
    an_existing_entry_is_served_without_an_import,
    a_put_is_the_smallest_change,
    a_name_is_taken_in_any_letter_case,
    a_rename_keeps_the_id_and_every_reference,
    a_password_is_hashed_and_never_shown,
    the_primary_element_reads_back_as_sent,
    special_characters_stay_text,
    nothing_outside_the_scope_is_reachable,
    a_value_that_does_not_fit_is_refused_by_name,
);

fn a_user_is_created_as_sent(kind: Kind) {
    let site = Site::new(kind);
    let sent = site.user_body("ada", everything());

    let reply = site.post("/Users", &sent);
    let user = reply.expect(201);
    let id = reply.id(201);

    assert_reads_back(&sent, &user);
    assert_eq!(
        user["schemas"],
        json!(["urn:ietf:params:scim:schemas:core:2.0:User", ENTERPRISE])
    );
    assert_eq!(
        reply.header("location"),
        Some(&*format!("{}/Users/{id}", site.url()))
    );
    assert_eq!(reply.header("location"), user["meta"]["location"].as_str());
    let created = user["meta"]["created"].as_str().unwrap();
    assert!(created.parse::<jiff::Timestamp>().is_ok());
    assert_eq!(site.read_user(&id), user);

    let entry = site.entry(&id);
    let login = if kind.is_ad() {
        "userPrincipalName"
    } else {
        "uid"
    };
    assert_eq!(entry.one(login), sent["userName"].as_str());
    let stored = ["givenName", "sn", "mail", "mobile", "l", "employeeNumber"]
        .map(|name| entry.one(name).unwrap());
    assert_eq!(
        stored,
        [
            "Ada",
            "Lovelace",
            "ada@example.test",
            "+44 7700 900001",
            "London",
            "1815"
        ]
    );
    assert!(site.can_bind(&id));
}

fn a_name_alone_is_enough_and_placeholders_stay_hidden(kind: Kind) {
    let site = Site::new(kind);
    let reply = site.post(
        "/Users",
        json!({ "userName": site.directory.user_name("ada") }),
    );

    let user = reply.expect(201);
    let keys: Vec<&String> = user.as_object().unwrap().keys().collect();
    assert_eq!(keys, ["schemas", "id", "userName", "active", "meta"]);
    let id = reply.id(201);
    for filter in [
        "name pr",
        "name.familyName pr",
        r#"name.familyName eq "-""#,
        r#"name.formatted co "ada""#,
    ] {
        assert_eq!(site.find("/Users", filter), [""; 0], "{filter}");
    }

    assert_eq!(
        site.set(&id, "name.familyName", "-").expect(200)["name"],
        json!({ "familyName": "-" })
    );
    assert_eq!(site.find("/Users", r#"name.familyName eq "-""#), [&*id]);

    let removed = site.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "remove", "path": "name" }]),
    );
    assert_eq!(removed.expect(200).get("name"), None);
    assert_eq!(
        site.entry(&id).one("sn"),
        if kind.is_ad() { None } else { Some("-") }
    );
}

fn an_existing_entry_is_served_without_an_import(kind: Kind) {
    let site = Site::new(kind);
    let name = site.directory.user_name("grace");
    let id = site.directory.id_of(&site.directory.add_user(&name));

    let user = site.without_writing(|| site.read_user(&id.to_uppercase()));
    let expected = json!({
        "id": id,
        "userName": name,
        "active": true,
        "name": { "familyName": "Existing" },
    });
    assert_reads_back(&expected, &user);
    site.without_writing(|| site.put(&format!("/Users/{id}"), &user).expect(200));
}

fn a_put_is_the_smallest_change(kind: Kind) {
    let site = Site::new(kind);
    let id = site.user_with("ada", everything());
    let path = format!("/Users/{id}");
    let dn = site.entry(&id).dn;
    let shared = if kind.is_ad() {
        "extensionName"
    } else {
        "businessCategory"
    };
    site.directory.replace(&dn, "description", &["kept"]);
    site.directory.add_values(&dn, shared, &["someone else's"]);
    site.without_writing(|| site.put(&path, site.read_user(&id)).expect(200));

    let body = json!({ "userName": site.directory.user_name("ada"), "title": "Countess" });
    let replaced = site.put(&path, body).expect(200);
    let keys: Vec<&String> = replaced.as_object().unwrap().keys().collect();
    assert_eq!(
        keys,
        ["schemas", "id", "userName", "title", "active", "meta"]
    );

    let entry = site.entry(&id);
    assert_eq!(
        ["title", "mail", "description"].map(|name| entry.one(name)),
        [Some("Countess"), None, Some("kept")]
    );
    assert!(entry.all(shared).contains(&"someone else's"));
    assert!(
        site.can_bind(&id),
        "a PUT without a password leaves it alone"
    );
}

fn a_name_is_taken_in_any_letter_case(kind: Kind) {
    let site = Site::new(kind);
    let _ada = site.user("ada");
    let bob = site.user("bob");
    let _ops = site.group("ops", &[]);
    let uppercase = site.directory.user_name("ada").to_uppercase();

    site.without_writing(|| {
        let detail = site
            .post("/Users", json!({ "userName": uppercase }))
            .expect_error(409, "uniqueness");
        assert!(detail.contains("userName"));
        site.set(&bob, "userName", &*uppercase)
            .expect_error(409, "uniqueness");
        let group = json!({ "displayName": site.directory.name("OPS") });
        site.post("/Groups", group).expect_error(409, "uniqueness");
    });

    let own_name = site.directory.user_name("bob").to_uppercase();
    assert_eq!(
        site.set(&bob, "userName", &*own_name).expect(200)["userName"],
        own_name
    );
}

fn a_rename_keeps_the_id_and_every_reference(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let bob = site.user_with(
        "bob",
        json!({ ENTERPRISE: { "manager": { "value": ada } } }),
    );
    let inner = site.group("inner", &[&ada]);
    let outer = site.group("outer", &[&inner, &ada]);
    let before = site.entry(&ada).dn;
    let name = site.directory.user_name("countess");

    let change = json!({
        "userName": name,
        "displayName": "Countess",
        "title": "x",
        ENTERPRISE: { "manager": ada },
    });
    let operations = json!([{ "op": "replace", "value": change }]);
    let renamed = site.patch(&format!("/Users/{ada}"), operations).expect(200);
    let rename_group =
        json!([{ "op": "replace", "path": "displayName", "value": site.directory.name("core") }]);
    site.patch(&format!("/Groups/{inner}"), rename_group)
        .expect(204);

    assert_reads_back(
        &json!({ "id": ada, "userName": name, ENTERPRISE: { "manager": { "value": ada } } }),
        &renamed,
    );
    assert_eq!(renamed["groups"].as_array().unwrap().len(), 2);
    assert_ne!(site.entry(&ada).dn, before);
    site.assert_members(&inner, &[&ada]);
    site.assert_members(&outer, &[&inner, &ada]);
    let manager = site
        .directory
        .id_of(site.entry(&bob).one("manager").unwrap());
    assert_eq!(manager, ada);
    assert!(site.can_bind(&ada));
    assert!(!format!("{:?}", site.directory.snapshot()).contains("scim:was"));
}

fn a_password_is_hashed_and_never_shown(kind: Kind) {
    let site = Site::with(Directory::new(kind), |builder| {
        builder.config("[log]\nlevel = \"trace\"")
    });
    let id = site.user("ada");
    let new_password = "Another \"Pässword\" 42";

    let reply = site.set(&id, "password", new_password);
    reply.expect(200);
    assert!(site.directory.can_bind(&id, new_password));
    assert_eq!(
        site.can_bind(&id),
        kind.is_ad(),
        "only Active Directory accepts the old one for an hour"
    );

    site.filter("/Users", "password pr")
        .expect_error(400, "invalidFilter");
    let shown = site.get(&format!("/Users/{id}?attributes=password")).text;

    site.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "remove", "path": "password" }]),
    )
    .expect(200);
    assert!(!site.directory.can_bind(&id, new_password));

    site.signal("TERM");
    site.wait_for_exit();
    for text in [
        reply.text,
        shown,
        site.log(),
        format!("{:?}", site.entry(&id)),
    ] {
        assert!(
            !text.contains(PASSWORD) && !text.contains("Pässword"),
            "{text}"
        );
    }
}

fn the_primary_element_reads_back_as_sent(kind: Kind) {
    let site = Site::new(kind);
    let id = site.user("ada");
    let email = |value: &str, kind: &str, primary: bool| {
        json!({
            "value": value,
            "type": kind,
            "primary": primary,
        })
    };

    for emails in [
        json!([
            email("a@x.test", "work", false),
            email("b@x.test", "other", true)
        ]),
        json!([
            email("b@x.test", "other", false),
            email("c@x.test", "other", true),
            email("d@x.test", "other", false)
        ]),
        json!([email("a@x.test", "work", false)]),
        json!([
            email("a@x.test", "work", true),
            email("b@x.test", "other", false)
        ]),
    ] {
        let user = site.set(&id, "emails", emails.clone()).expect(200);
        assert_reads_back(&emails, &user["emails"]);
        site.without_writing(|| site.set(&id, "emails", emails).expect(200));
    }
    assert_eq!(site.entry(&id).one("mail"), Some("a@x.test"));
}

fn special_characters_stay_text(kind: Kind) {
    let site = Site::new(kind);
    let bystander = site.user_with("bob", json!({ "displayName": "Bob" }));

    let texts = [
        "*",
        "a*)(uid=*",
        "x,ou=Groups",
        r#"#a+b="c"\d;<e>"#,
        "Zoë 李 😀",
        "<GUID=1>",
        "a\\2Cb",
    ];

    for (number, text) in texts.into_iter().enumerate() {
        // 389 DS allows only ASCII in a uid.
        let start = if kind == Kind::Ds389 && !text.is_ascii() {
            "zoe"
        } else {
            text
        };
        let name = format!("{start}{}", site.directory.name(&number.to_string()));
        let sent = json!({ "userName": name, "displayName": text, "externalId": text });

        let user = site.post("/Users", &sent).id(201);
        assert_reads_back(&sent, &site.read_user(&user));
        let dn = site.entry(&user).dn.to_lowercase();
        assert!(dn.ends_with(&site.directory.dn("ou=People").to_lowercase()));
        for (attribute, value) in sent.as_object().unwrap() {
            assert_eq!(
                site.find("/Users", &format!("{attribute} eq {value}")),
                [&*user],
                "{attribute} {value}"
            );
        }

        let body = json!({ "displayName": name, "members": [{ "value": user }] });
        let group = site.post("/Groups", body).id(201);
        site.assert_members(&group, &[&user]);
        assert_eq!(site.read_user(&user)["groups"][0]["display"], name);
        site.change_members(&group, "remove", &[&user]).expect(204);
        site.assert_members(&group, &[]);
    }
    assert_eq!(site.read_user(&bystander)["displayName"], "Bob");
}

fn nothing_outside_the_scope_is_reachable(kind: Kind) {
    let site = Site::new(kind);
    let directory = &site.directory;
    let name = site.directory.user_name("eve");
    let inside = directory.add_user(&name);
    let outside = directory.rename(
        &inside,
        inside.split(',').next().unwrap(),
        &directory.dn("ou=Disabled"),
    );
    let eve = directory.id_of(&outside);
    let ada = site.user("ada");
    let group = site.group("ops", &[&ada]);

    site.without_writing(|| {
        for path in [
            format!("/Users/{eve}"),
            format!("/Users/{group}"),
            format!("/Groups/{ada}"),
            "/Users/*".into(),
            format!("/Users/%3CGUID={eve}%3E"),
        ] {
            site.get(&path).expect_error(404, "");
            site.delete(&path).expect_error(404, "");
        }
        site.set(&eve, "active", false).expect_error(404, "");
        let filter = format!(r#"id eq "{eve}" or userName eq "{name}""#);
        assert_eq!(site.find("/Users", &filter), [""; 0]);
        site.change_members(&group, "add", &[&eve]).expect(204);
        assert_eq!(
            site.set(&ada, "manager", &*eve).expect(200).get(ENTERPRISE),
            None
        );
    });

    directory.replace(&site.entry(&ada).dn, "manager", &[&outside]);
    let user = site.read_user(&ada);
    assert_eq!(user.get(ENTERPRISE), None);
    assert_eq!(
        site.find("/Users", &format!(r#"manager pr or manager eq "{eve}""#)),
        [""; 0]
    );
    site.without_writing(|| site.put(&format!("/Users/{ada}"), &user).expect(200));
}

fn a_value_that_does_not_fit_is_refused_by_name(kind: Kind) {
    let mapping = r#"
        [User.attributes]
        "name.familyName" = { fit = false }
        'emails[type eq "work"].value' = { fit = false }
    "#;
    let site = Site::mapped(kind, mapping);
    let id = site.user("ada");
    let (path, value, limit) = if kind.is_ad() {
        ("name.familyName", "x".repeat(65), "64")
    } else {
        (
            r#"emails[type eq "work"].value"#,
            "zoë@example.test".to_owned(),
            "characters",
        )
    };
    let operations = json!([
        { "op": "add", "path": "title", "value": "lost" },
        { "op": "add", "path": path, "value": value },
    ]);

    let detail = site.without_writing(|| {
        site.patch(&format!("/Users/{id}"), operations)
            .expect_error(400, "invalidValue")
    });

    assert!(detail.contains(path) && detail.contains(limit), "{detail}");
}
