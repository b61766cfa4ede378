//! The entries that the release wrote with each built-in mapping read and change as they did.

use std::collections::BTreeSet;

use serde_json::json;

use super::pin::Pin;
use super::released::Released;
use crate::harness::{Entry, Kind, Reply, Site};

const RESOURCE: Pin = Pin {
    varying: &["meta.created", "meta.lastModified", "meta.version"],
    growing: &[],
};

const NEW_PASSWORD: &str = "Another-Passw0rd-3";

#[test]
fn with_the_openldap_mapping() {
    they_read_and_change_as_before(&Released::load(Kind::OpenLdap, "openldap"));
}

#[test]
fn with_the_active_directory_mapping() {
    they_read_and_change_as_before(&Released::load(Kind::Samba, "active-directory"));
}

#[test]
fn with_the_389ds_mapping() {
    they_read_and_change_as_before(&Released::load(Kind::Ds389, "389ds"));
}

#[test]
fn with_the_openldap_posix_mapping() {
    let released = Released::load(Kind::OpenLdap, "openldap-posix");
    they_read_and_change_as_before(&released);
    the_counters_go_on_where_the_release_stopped(&released);
}

#[test]
fn an_entry_that_the_release_retired_is_purged_only_on_request() {
    let released = Released::load(Kind::OpenLdap, "openldap-posix");
    let site = &released.site;
    let (rita, pat) = (released.user("rita"), released.user("pat"));
    let purge = |flags: &[&str]| site.run(&[&["purge", "--apply"], flags].concat()).expect(0);

    site.without_writing(|| {
        let undated = purge(&["--older-than", "0s"]);
        assert!(undated.stdout.contains("--include-undated"), "{undated:?}");
        purge(&["--older-than", "90d", "--include-undated"]);
    });

    purge(&["--older-than", "0s", "--include-undated"]);
    assert_eq!(site.directory.find(&rita), None);
    assert!(released.has_mark(&pat, "scim:pending"));
}

/// The steps share one directory, because loading it takes longer than they do.
fn they_read_and_change_as_before(released: &Released) {
    they_read_as_before(released);
    they_change_as_before(released);
}

fn they_read_as_before(released: &Released) {
    let site = &released.site;
    site.without_writing(|| {
        every_resource_is_the_same(released);
        hidden_entries_and_placeholders_are_not_found(released);
        sending_a_user_back_succeeds(released);
    });

    assert!(site.can_bind(&released.user("ada")));
    for name in ["dora", "rita", "pat"] {
        assert!(!site.can_bind(&released.user(name)), "{name}");
    }
}

fn they_change_as_before(released: &Released) {
    the_next_write_finishes_a_rename(released);
    new_users_get_the_same_marks(released);
    placeholders_follow_and_give_way(released);
    the_primary_element_can_change(released);
    a_disabled_user_goes_home(released);
    a_retired_user_is_revived(released);
    a_pending_user_is_completed(released);
    groups_count_revisions_and_keep_their_placeholder(released);
    a_user_is_retired(released);
}

fn the_counters_go_on_where_the_release_stopped(released: &Released) {
    let site = &released.site;

    let counter = site.directory.dn("cn=scim2ldap-next-uidNumber,ou=People");
    assert_counter_advances(site, &counter, "uidNumber", || site.user("new"));
    let counter = site.directory.dn("cn=scim2ldap-next-gidNumber,ou=Groups");
    assert_counter_advances(site, &counter, "gidNumber", || site.group("new", &[]));
}

fn assert_counter_advances(
    site: &Site,
    counter: &str,
    attribute: &str,
    create: impl Fn() -> String,
) {
    let number = |entry: Entry, name| entry.one(name).unwrap().parse::<u32>().unwrap();
    let next = number(site.directory.read(counter), "serialNumber");

    let given = number(site.entry(&create()), attribute);

    // Other tests hand out numbers on the same server, and the gateway passes over those.
    assert!(given >= next, "{given} was handed out before");
    assert_eq!(
        number(site.directory.read(counter), "serialNumber"),
        given + 1
    );
}

fn every_resource_is_the_same(released: &Released) {
    let known_keys: BTreeSet<&String> = released
        .resources
        .iter()
        .flat_map(|resource| resource.as_object().unwrap().keys())
        .collect();

    let mut listed = Vec::new();
    for endpoint in ["/Users", "/Groups"] {
        let list = released.site.get(endpoint).expect(200);
        listed.extend(list["Resources"].as_array().unwrap().clone());
    }
    assert_eq!(listed.len(), released.resources.len());

    for resource in &released.resources {
        let location = resource["meta"]["location"].as_str().unwrap();
        let (_, path) = location.split_once("/scim/v2").unwrap();
        let by_id = released.site.get(path).expect(200);
        let in_list = listed.iter().find(|other| other["id"] == resource["id"]);

        for current in [&by_id, in_list.unwrap()] {
            RESOURCE.assert_kept(resource, current);
            // A placeholder that shows would otherwise pass as an addition.
            for key in known_keys.iter().filter(|key| resource.get(key).is_none()) {
                assert_eq!(current.get(key), None, "{key} of {current}");
            }
        }
    }
}

fn hidden_entries_and_placeholders_are_not_found(released: &Released) {
    let site = &released.site;
    for name in ["rita", "pat"] {
        site.get(&format!("/Users/{}", released.user(name)))
            .expect(404);
        let filter = format!(r#"userName eq "{}""#, site.directory.user_name(name));
        assert!(site.find("/Users", &filter).is_empty(), "{name}");
    }

    let find = |filter| site.find("/Users", filter);
    assert_eq!(find(r#"name.familyName eq "-""#), [released.user("dash")]);
    assert_eq!(find("name.formatted pr"), [released.user("ada")]);
    assert_eq!(find(r#"emails[type eq "work"]"#), [released.user("ada")]);
    assert_eq!(find(r#"externalId eq "Ada.L""#), [released.user("ada")]);
}

fn sending_a_user_back_succeeds(released: &Released) {
    for name in ["ada", "bob", "dash", "dora"] {
        let path = format!("/Users/{}", released.user(name));
        released
            .site
            .put(&path, released.resource(name))
            .expect(200);
    }
}

fn the_next_write_finishes_a_rename(released: &Released) {
    let wanda = released.user("wanda");

    released.site.set(&wanda, "title", "Engineer").expect(200);

    assert_eq!(released.site.entry(&wanda).one("title"), Some("Engineer"));
    assert!(!released.has_mark(&wanda, "scim:was:"));
    released.assert_members("team", &["ada", "wanda"]);
}

/// A replica that still runs the release has to understand what this gateway writes.
fn new_users_get_the_same_marks(released: &Released) {
    let site = &released.site;
    for name in ["ada", "bob", "dash"] {
        let mut copy = released.resource(name).clone();
        copy["userName"] = site.directory.user_name(&format!("{name}2")).into();
        copy.as_object_mut().unwrap().remove("externalId");

        let id = site.post("/Users", copy).id(201);

        let written = released.marks(&id);
        for mark in released.marks(&released.user(name)) {
            let is_own = mark.starts_with("scim:externalId:");
            assert!(
                is_own || written.contains(&mark),
                "no {mark} in {written:?}"
            );
        }
    }
}

fn placeholders_follow_and_give_way(released: &Released) {
    let site = &released.site;
    let bob = released.user("bob");
    let dash = released.user("dash");

    site.set(&bob, "displayName", "Robert").expect(200);
    let email = json!([{ "type": "other", "value": "robert@example.test" }]);
    site.set(&bob, "emails", email).expect(200);
    site.set(&bob, "name.familyName", "Bare").expect(200);
    let entry = site.entry(&bob);
    assert_eq!(entry.one("cn"), Some("Robert"));
    assert_eq!(entry.one("sn"), Some("Bare"));
    assert!(!entry.all("mail").contains(&"bob@two.example.test"));
    assert!(!released.has_mark(&bob, "scim:primary:emails:other:5e18b408"));

    let removal = json!([{ "op": "remove", "path": "name.familyName" }]);
    site.patch(&format!("/Users/{dash}"), removal).expect(200);
    assert_eq!(site.entry(&dash).one("sn"), Some("-"));
    assert!(!released.has_mark(&dash, "scim:literal:"));
}

fn the_primary_element_can_change(released: &Released) {
    let site = &released.site;
    let ada = released.user("ada");

    let phone = json!([{ "type": "work", "value": "+44 20 7946 0009", "primary": true }]);
    site.set(&ada, "phoneNumbers", phone).expect(200);
    site.set(&ada, "roles", json!([{ "value": "admin" }]))
        .expect(200);

    assert_eq!(
        site.entry(&ada).one("telephoneNumber"),
        Some("+44 20 7946 0009")
    );
    assert_eq!(site.entry(&ada).one("mobile"), None);
    assert!(!released.has_mark(&ada, "scim:primary:phoneNumbers:"));
    assert!(!released.has_mark(&ada, "scim:secondary:phoneNumbers:"));
    assert!(!released.has_mark(&ada, "scim:primary:roles:staff"));
    assert!(released.has_mark(&ada, "scim:secondary:addresses:work"));
    released.assert_members("staff", &["ada2"]);
}

fn a_disabled_user_goes_home(released: &Released) {
    let site = &released.site;
    let dora = released.user("dora");

    site.set(&dora, "active", true).expect(200);

    released.assert_container(&dora, "ou=Sales,ou=People");
    assert!(!released.has_mark(&dora, "scim:home:"));
    assert!(site.can_bind(&dora));
}

fn a_retired_user_is_revived(released: &Released) {
    let site = &released.site;
    let rita = released.user("rita");

    let stranger = site.user_body("rita", json!({ "externalId": "Another" }));
    site.without_writing(|| {
        site.post("/Users", stranger)
            .expect_error(409, "uniqueness")
    });

    let returning = json!({ "externalId": "Rita.R", "password": NEW_PASSWORD });
    assert_eq!(site.user_with("rita", returning), rita);
    released.assert_container(&rita, "ou=People");
    assert!(!released.has_mark(&rita, "scim:retired"));
    assert!(site.directory.can_bind(&rita, NEW_PASSWORD));
}

fn a_pending_user_is_completed(released: &Released) {
    let site = &released.site;
    let pat = released.user("pat");

    let retry = json!({ "password": NEW_PASSWORD, "roles": [{ "value": "staff" }] });
    assert_eq!(site.user_with("pat", retry), pat);

    assert!(!released.has_mark(&pat, "scim:pending"));
    assert!(site.directory.can_bind(&pat, NEW_PASSWORD));
    released.assert_members("staff", &["ada2", "pat"]);
}

fn groups_count_revisions_and_keep_their_placeholder(released: &Released) {
    let site = &released.site;
    let bob = released.user("bob");
    let team = released.group("team");
    let empty = released.group("empty");

    let path = format!("/Groups/{team}");
    let version = site.get(&path).expect(200)["meta"]["version"].clone();
    let addition = json!({ "op": "add", "path": "members", "value": [{ "value": bob }] });
    let request = site
        .request("PATCH", &path)
        .header("if-match", version.as_str().unwrap())
        .json(&json!({ "Operations": [addition] }));
    Reply::from(request).expect(204);
    released.assert_members("team", &["ada", "bob", "wanda"]);
    assert!(released.has_mark(&team, "scim:revision:0"));
    assert!(released.has_mark(&team, "scim:revision:2"));
    assert!(!released.has_mark(&team, "scim:revision:1"));

    let before = site.entry(&empty);
    site.change_members(&empty, "add", &[&bob]).expect(204);
    released.assert_members("empty", &["bob"]);
    site.change_members(&empty, "remove", &[&bob]).expect(204);
    let attribute = released.member_attribute();
    assert_eq!(site.entry(&empty).all(attribute), before.all(attribute));
}

fn a_user_is_retired(released: &Released) {
    let site = &released.site;
    let ada = released.user("ada");

    site.delete(&format!("/Users/{ada}")).expect(204);

    released.assert_container(&ada, "ou=Disabled");
    assert!(released.has_mark(&ada, "scim:retired"));
    assert!(released.has_mark(&ada, "scim:home:"));
    assert!(!site.can_bind(&ada));
    released.assert_members("team", &["bob", "wanda"]);
}
