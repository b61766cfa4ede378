//! OpenLDAP accounts that have a password policy of their own.

use serde_json::json;

use crate::harness::{Kind, PASSWORD, Site, sorted};

const LOCKED: &str = "000001010000Z";

#[test]
fn a_password_is_not_given_to_an_account_whose_disable_has_no_effect() {
    let site = Site::new(Kind::OpenLdap);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user_with(name, json!({ "password": null })));
    for id in [&ada, &bob] {
        name_missing_policy(&site, id);
    }

    let both = json!([{ "op": "replace", "value": { "active": false, "password": PASSWORD } }]);
    site.patch(&format!("/Users/{ada}"), both)
        .expect_error(501, "");
    site.set(&bob, "active", false).expect(200);
    site.set(&bob, "password", PASSWORD).expect_error(501, "");

    assert!(!site.can_bind(&ada));
    assert!(!site.can_bind(&bob));
}

#[test]
fn an_account_whose_policy_is_missing_is_not_claimed_to_be_disabled() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    name_missing_policy(&site, &ada);

    site.set(&ada, "active", false).expect_error(501, "");
    site.delete(&format!("/Users/{ada}")).expect_error(501, "");

    assert!(site.can_bind(&ada));
    assert_eq!(site.read_user(&ada)["active"], true);
}

#[test]
fn a_lock_counts_only_where_the_policy_enforces_it() {
    let site = Site::new(Kind::OpenLdap);
    let [lenient, orphan, locked] = ["ada", "bob", "cy"].map(|name| site.user(name));
    give_policy(&site, &lenient, "pwdLockout", "FALSE");
    name_missing_policy(&site, &orphan);
    for id in [&lenient, &orphan, &locked] {
        site.directory
            .replace(&site.entry(id).dn, "pwdAccountLockedTime", &[LOCKED]);
    }

    assert_eq!(site.find("/Users", "active eq false"), [&*locked]);
    assert_eq!(site.find("/Users", "not (active eq true)"), [&*locked]);
    assert_eq!(
        site.find("/Users", "active eq true"),
        sorted([&lenient, &orphan])
    );
    let count = site.filter("/Users?count=0", "active eq true").expect(200);
    assert_eq!(count["totalResults"], 2);
    let by_name = format!("userName eq {:?}", site.directory.user_name("ada"));
    assert_eq!(
        site.filter("/Users", &by_name).expect(200)["Resources"][0]["active"],
        true
    );
    assert_eq!(
        site.set(&lenient, "title", "Analyst").expect(200)["active"],
        true
    );
    for (id, is_active) in [(&lenient, true), (&orphan, true), (&locked, false)] {
        assert_eq!(site.read_user(id)["active"], is_active);
        assert_eq!(site.can_bind(id), is_active);
    }
}

#[test]
fn an_account_with_a_lock_that_has_no_effect_can_be_disabled() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    give_policy(&site, &ada, "pwdLockout", "FALSE");
    site.directory
        .replace(&site.entry(&ada).dn, "pwdAccountLockedTime", &[LOCKED]);

    assert_eq!(site.set(&ada, "active", false).expect(200)["active"], false);
    assert!(!site.can_bind(&ada));

    assert_eq!(site.set(&ada, "active", true).expect(200)["active"], true);
    assert!(site.can_bind(&ada));
}

#[test]
fn a_policy_that_refuses_a_random_password_does_not_stop_a_retirement() {
    let site = Site::new(Kind::OpenLdap);
    for (setting, value) in [
        ("pwdMinAge", "86400"),
        ("pwdSafeModify", "TRUE"),
        ("pwdMaxLength", "30"),
        ("pwdMinLength", "70"),
    ] {
        let id = site.user(setting);
        let group = site.group(setting, &[&id]);
        give_policy(&site, &id, setting, value);

        let reply = site.delete(&format!("/Users/{id}"));

        assert_eq!(reply.status, 204, "{setting}: {}", reply.text);
        site.get(&format!("/Users/{id}")).expect(404);
        site.assert_members(&group, &[]);
        assert!(!site.can_bind(&id), "{setting}");
        site.directory
            .replace(&site.entry(&id).dn, "pwdEndTime", &[]);
        assert!(!site.can_bind(&id), "the password outlasted {setting}");
    }
}

#[test]
fn a_policy_that_wants_the_old_password_is_named() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    give_policy(&site, &ada, "pwdSafeModify", "TRUE");

    let reply = site.set(&ada, "password", "Another-secret-77");

    assert!(reply.expect_error(500, None).contains("pwdSafeModify"));
    assert!(site.can_bind(&ada));
}

#[test]
fn a_policy_that_refuses_a_random_password_does_not_stop_its_removal() {
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    give_policy(&site, &ada, "pwdMinAge", "86400");

    site.patch(
        &format!("/Users/{ada}"),
        json!([{ "op": "remove", "path": "password" }]),
    )
    .expect(200);

    assert!(!site.can_bind(&ada));
}

fn give_policy(site: &Site, id: &str, setting: &str, value: &str) {
    let policy = site.directory.dn(&format!("cn={setting}"));
    site.directory.add(
        &policy,
        &[
            ("objectClass", &["device", "pwdPolicy"]),
            ("cn", &[setting]),
            ("pwdAttribute", &["userPassword"]),
            ("pwdCheckQuality", &["1"]),
            (setting, &[value]),
        ],
    );
    site.directory
        .replace(&site.entry(id).dn, "pwdPolicySubentry", &[&policy]);
}

fn name_missing_policy(site: &Site, id: &str) {
    let missing = site.directory.dn("cn=missing");
    site.directory
        .replace(&site.entry(id).dn, "pwdPolicySubentry", &[&missing]);
}
