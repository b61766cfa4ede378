//! DELETE in each mode, revival, placement and default groups.

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, Kind, Site, everything, values};

on_every_directory!(
    a_retired_user_is_gone_for_clients_and_cannot_log_in,
    a_retired_user_comes_back_without_the_old_groups,
    a_retired_name_does_not_pass_to_another_person,
    delete_can_only_disable,
    anonymizing_erases_the_person,
    a_template_places_and_moves_an_entry,
    new_users_join_the_default_groups,
);

fn a_retired_user_is_gone_for_clients_and_cannot_log_in(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada } }));
    let solo = site.group("solo", &[&ada]);
    let both = site.group("both", &[&ada, &bob]);
    let path = format!("/Users/{ada}");

    site.delete(&path).expect(204);

    assert!(!site.can_bind(&ada));
    site.assert_members(&solo, &[]);
    site.assert_members(&both, &[&bob]);
    site.without_writing(|| {
        site.get(&path).expect_error(404, "");
        site.delete(&path).expect_error(404, "");
        site.set(&ada, "active", true).expect_error(404, "");
        site.change_members(&both, "add", &[&ada]).expect(204);
        assert_eq!(site.find("/Users", "userName pr"), [&*bob]);
        assert_eq!(site.read_user(&bob).get(ENTERPRISE), None);
    });

    let (flag, enabled): (&str, &[&str]) = match kind {
        Kind::Ds389 => ("nsAccountLock", &[]),
        _ if kind.is_ad() => ("userAccountControl", &["512"]),
        _ => ("pwdEndTime", &[]),
    };
    let entry = site.entry(&ada);
    assert!(entry.one(flag).is_some_and(|value| value != "512"));
    site.directory.replace(&site.entry(&ada).dn, flag, enabled);
    assert!(!site.can_bind(&ada), "the password was scrambled too");
}

fn a_retired_user_comes_back_without_the_old_groups(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "externalId": "7", "title": "Old" }));
    let group = site.group("ops", &[&ada]);
    site.delete(&format!("/Users/{ada}")).expect(204);
    site.directory
        .add_values(&site.entry(&group).dn, "member", &[&site.entry(&ada).dn]);

    let again = site.user_body(
        "ADA",
        json!({ "externalId": "7", "displayName": "Ada Again" }),
    );
    let revived = site.post("/Users", &again).expect(201);

    assert_eq!(
        (&revived["id"], &revived["active"], &revived["userName"]),
        (&json!(ada), &json!(true), &again["userName"])
    );
    assert_eq!((revived.get("title"), revived.get("groups")), (None, None));
    site.assert_members(&group, &[]);
    assert!(site.can_bind(&ada));
    assert_eq!(site.find("/Users", "userName pr"), [ada]);
}

fn a_retired_name_does_not_pass_to_another_person(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "externalId": "a7" }));
    let bob = site.user("bob");
    site.delete(&format!("/Users/{ada}")).expect(204);

    site.without_writing(|| {
        for other in [
            json!({ "externalId": "8" }),
            json!({ "externalId": "A7" }),
            json!({}),
        ] {
            let detail = site
                .post("/Users", site.user_body("ada", other))
                .expect_error(409, "uniqueness");
            assert!(detail.contains("retired"));
        }
        let detail = site
            .set(&bob, "userName", site.directory.user_name("ada"))
            .expect_error(409, "uniqueness");
        assert!(detail.contains("retired"));
    });
}

fn delete_can_only_disable(kind: Kind) {
    let site = Site::mapped(kind, "[User]\non_delete = 'disable'");
    let ada = site.user("ada");
    let group = site.group("ops", &[&ada]);

    site.delete(&format!("/Users/{ada}")).expect(204);
    site.without_writing(|| site.delete(&format!("/Users/{ada}")).expect(204));

    assert_eq!(site.read_user(&ada)["active"], false);
    assert!(!site.can_bind(&ada));
    site.assert_members(&group, &[&ada]);

    site.set(&ada, "active", true).expect(200);
    assert!(site.can_bind(&ada));
}

fn anonymizing_erases_the_person(kind: Kind) {
    let site = Site::mapped(kind, "[User]\non_delete = 'anonymize'");
    let ada = site.user_with("lovelace", everything());
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada } }));
    site.set(&ada, "manager", &*bob).expect(200);
    let group = site.group("ops", &[&ada]);
    site.directory
        .replace(&site.entry(&ada).dn, "description", &["Lovelace's desk"]);

    site.delete(&format!("/Users/{ada}")).expect(204);

    let contents = format!("{:?}", site.directory.snapshot()).to_lowercase();
    for personal in [
        "lovelace", "ada@", "ada.l", "countess", "london", "+44", "analyst",
    ] {
        assert!(
            !contents.contains(personal),
            "{personal} is left in {contents}"
        );
    }
    assert_eq!(site.entry(&ada).one("manager"), None);
    assert!(!site.can_bind(&ada));
    site.assert_members(&group, &[]);
    site.get(&format!("/Users/{ada}")).expect_error(404, "");
    assert_ne!(site.user("lovelace"), ada, "the name is free again");
}

fn a_template_places_and_moves_an_entry(kind: Kind) {
    let site = Site::mapped(kind, "[User]\ncontainer = 'ou={{ enterprise.department }}'");
    let assert_in_unit = |id: &str, unit: &str| {
        let found = site
            .directory
            .search(&format!("(&(objectClass=organizationalUnit)(ou={unit}))"));
        let dn = site.entry(id).dn.to_lowercase();
        let parent = found[0].dn.to_lowercase();
        assert_eq!(dn.split_once(',').unwrap().1, parent);
    };

    let person = |department: &str| {
        json!({
            "displayName": "Sam Lee",
            ENTERPRISE: { "department": department },
        })
    };

    let ada = site.user_with("ada", person("R&D, Labs"));
    let bob = site.user_with("bob", person("Sales"));
    let group = site.group("ops", &[&ada]);
    assert_in_unit(&ada, "R&D, Labs");

    site.post("/Users", site.user_body("ada", person("Sales")))
        .expect_error(409, "uniqueness");

    site.set(&ada, "department", "Sales").expect(200);
    assert_in_unit(&ada, "Sales");
    assert_in_unit(&bob, "Sales");

    site.set(&ada, "department", "").expect(200);
    assert_in_unit(&ada, "People");
    site.assert_members(&group, &[&ada]);
}

fn new_users_join_the_default_groups(kind: Kind) {
    let directory = Directory::new(kind);
    let dn = directory.add_group(&directory.name("staff"), &[]);
    let staff = directory.id_of(&dn);
    let mapping = format!("[User]\ndefault_groups = [{dn:?}]");
    let site = Site::with(directory, |builder| builder.mapping(&mapping));

    let created = site.post("/Users", site.user_body("ada", json!({})));
    let ada = created.id(201);
    assert_eq!(values(&created.body["groups"], "value"), [&*staff]);
    assert!(site.can_bind(&ada));

    site.delete(&format!("/Users/{ada}")).expect(204);
    site.assert_members(&staff, &[]);

    site.user("ada");
    site.assert_members(&staff, &[&ada]);

    site.directory.delete(&dn);
    let detail = site.without_writing(|| {
        site.post("/Users", site.user_body("bob", json!({})))
            .expect_error(500, "")
    });
    assert!(detail.contains("default_groups"), "{detail}");
}
