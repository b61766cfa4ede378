//! `active`: disabled means that the bind fails, and a reply says so only when it does.

use serde_json::json;

use crate::harness::{Directory, Kind, Site, sorted};

on_every_directory!(
    only_enabling_undoes_a_disable,
    a_user_can_start_disabled,
    the_disable_stands_when_the_rest_fails,
    without_a_mapped_flag_disabling_is_an_error,
    disabled_accounts_move_away_and_back,
);
on_directories!([OpenLdapBare, OpenLdapNoPolicy]:
    without_a_policy_nobody_is_claimed_to_be_disabled,
);

fn only_enabling_undoes_a_disable(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let bob = site.user("bob");
    let group = site.group("ops", &[&ada]);

    assert_eq!(site.set(&ada, "active", false).expect(200)["active"], false);
    site.without_writing(|| site.set(&ada, "active", false).expect(200));
    assert!(!site.can_bind(&ada));
    site.assert_members(&group, &[&ada]);
    for (filter, expected) in [
        ("active eq false", &ada),
        ("active eq true", &bob),
        ("active ne true", &ada),
    ] {
        assert_eq!(site.find("/Users", filter), [&**expected], "{filter}");
    }

    site.put(
        &format!("/Users/{ada}"),
        json!({ "userName": site.directory.user_name("ada"), "title": "x" }),
    )
    .expect(200);
    assert!(
        !site.can_bind(&ada),
        "a PUT without `active` leaves it alone"
    );

    site.set(&ada, "active", true).expect(200);
    assert!(site.can_bind(&ada), "the password was kept");

    site.set(&ada, "active", false).expect(200);
    assert_eq!(
        site.set(&ada, "password", "Reset-Passw0rd-2").expect(200)["active"],
        false
    );
    assert!(!site.directory.can_bind(&ada, "Reset-Passw0rd-2"));

    site.set(&ada, "active", true).expect(200);
    assert!(site.directory.can_bind(&ada, "Reset-Passw0rd-2"));
}

fn a_user_can_start_disabled(kind: Kind) {
    let site = Site::new(kind);

    let ada = site.user_with("ada", json!({ "active": false }));
    let bob = site.user_with("bob", json!({ "active": false, "password": null }));
    assert!(!site.can_bind(&ada));
    assert_eq!(site.find("/Users", "active eq false"), sorted([&ada, &bob]));

    site.set(&ada, "active", true).expect(200);
    assert!(site.can_bind(&ada));
}

fn the_disable_stands_when_the_rest_fails(kind: Kind) {
    let site = Site::new(kind);
    let taken = site.directory.user_name("taken");
    site.user("taken");
    let disable = json!({ "op": "replace", "path": "active", "value": "False" });
    let duplicate_name = json!({ "op": "replace", "path": "userName", "value": taken });
    let misspelled_path = json!({ "op": "replace", "path": "titel", "value": "x" });
    let invalid_phone =
        json!({ "op": "add", "path": "phoneNumbers", "value": [{ "value": true }] });
    let cases = [
        (409, "uniqueness", duplicate_name),
        (400, "invalidPath", misspelled_path),
        (400, "invalidValue", invalid_phone),
    ];

    for (number, (status, scim_type, rest)) in cases.into_iter().enumerate() {
        let id = site.user(&format!("u{number}"));
        let operations = json!([{ "op": "add", "path": "title", "value": "lost" }, rest, disable]);

        let detail = site
            .patch(&format!("/Users/{id}"), operations)
            .expect_error(status, scim_type);

        assert!(detail.starts_with("The account is disabled"), "{detail}");
        assert!(!site.can_bind(&id));
        assert_eq!(site.entry(&id).one("title"), None);
    }

    let id = site.user("put");
    site.put(&format!("/Users/{id}"), json!({ "active": false }))
        .expect_error(400, "invalidValue");
    assert!(!site.can_bind(&id));
}

fn without_a_mapped_flag_disabling_is_an_error(kind: Kind) {
    let site = Site::mapped(kind, "[User.attributes]\nactive = false");
    let dn = site.directory.add_user(&site.directory.user_name("ada"));
    let id = site.directory.id_of(&dn);
    assert_eq!(site.read_user(&id).get("active"), None);

    site.without_writing(|| {
        let detail = site.set(&id, "active", false).expect_error(501, "");
        assert!(detail.contains("Nobody was disabled"));

        site.put(
            &format!("/Users/{id}"),
            site.user_body("ada", json!({ "active": false })),
        )
        .expect_error(501, "");
        site.post("/Users", site.user_body("bob", json!({ "active": false })))
            .expect_error(501, "");
        site.delete(&format!("/Users/{id}")).expect_error(501, "");
        site.set(&id, "active", true).expect(200);
    });
}

fn without_a_policy_nobody_is_claimed_to_be_disabled(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let passwordless = site.user_with("bob", json!({ "password": null }));

    for id in [&ada, &passwordless] {
        let detail = site.set(id, "active", false).expect_error(501, "");
        assert!(detail.contains("ppolicy"));
        site.delete(&format!("/Users/{id}")).expect_error(501, "");
        assert_eq!(site.read_user(id)["active"], true);
    }

    site.post("/Users", site.user_body("cy", json!({ "active": false })))
        .expect_error(501, "");
    assert_eq!(site.directory.search("(uid=cy*)"), []);

    assert!(site.can_bind(&ada));
    assert_eq!(
        site.find("/Users", "active eq true"),
        sorted([ada, passwordless])
    );
}

#[test]
fn openldaps_permanent_lock_is_inactive_and_survives_a_new_password() {
    let site = Site::new(Kind::OpenLdap);
    let id = site.user("ada");
    site.directory.replace(
        &site.entry(&id).dn,
        "pwdAccountLockedTime",
        &["000001010000Z"],
    );
    assert_eq!(site.find("/Users", "active eq false"), [&*id]);

    site.set(&id, "password", "Reset-Passw0rd-2").expect(200);
    assert_eq!(
        site.entry(&id).one("pwdAccountLockedTime"),
        Some("000001010000Z")
    );
    assert!(!site.directory.can_bind(&id, "Reset-Passw0rd-2"));

    site.set(&id, "active", true).expect(200);
    assert!(site.directory.can_bind(&id, "Reset-Passw0rd-2"));
}

#[test]
fn an_end_time_in_the_future_is_active_and_is_kept() {
    let site = Site::new(Kind::OpenLdap);
    let id = site.user("ada");
    site.directory
        .replace(&site.entry(&id).dn, "pwdEndTime", &["20990101000000Z"]);

    assert_eq!(site.find("/Users", "active eq true"), [&*id]);
    site.without_writing(|| site.set(&id, "active", true).expect(200));

    site.set(&id, "active", false).expect(200);
    assert!(!site.can_bind(&id));
}

fn disabled_accounts_move_away_and_back(kind: Kind) {
    let site = Site::mapped(kind, "[User]\ndisabled_container = 'ou=Disabled'");
    let directory: &Directory = &site.directory;
    let team = directory.dn("ou=Team,ou=People");
    directory.add_unit(&team);
    let ada = site.user("ada");
    let dn = site.entry(&ada).dn;
    let rdn = dn.split(',').next().unwrap();
    let home = directory.rename(&dn, rdn, &team).to_lowercase();
    let group = site.group("ops", &[&ada]);

    site.set(&ada, "active", false).expect(200);
    let container = directory.dn("ou=disabled").to_lowercase();
    assert!(site.entry(&ada).dn.to_lowercase().ends_with(&container));
    assert_eq!(site.find("/Users", "active eq false"), [&*ada]);
    site.assert_members(&group, &[&ada]);
    site.post("/Users", site.user_body("ada", json!({})))
        .expect_error(409, "uniqueness");
    site.without_writing(|| site.set(&ada, "active", false).expect(200));

    site.set(&ada, "active", true).expect(200);
    assert_eq!(site.entry(&ada).dn.to_lowercase(), home);
    site.assert_members(&group, &[&ada]);
    assert!(site.can_bind(&ada));
}
