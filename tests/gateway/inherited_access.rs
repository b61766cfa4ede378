//! One person's login or access never passes to another.

use std::collections::HashSet;

use serde_json::json;

use crate::harness::{Directory, GroupKind, Kind, Site};

on_directories!([OpenLdap, Ds389]:
    a_login_outside_the_base_or_the_filter_is_taken,
    a_name_that_a_group_still_lists_is_taken,
);
on_directories!([OpenLdap, Samba, Ds389]:
    an_unidentified_leaver_is_not_revived_while_outside_groups_remain,
    an_identified_leaver_is_revived_with_outside_groups,
);
on_directories!([Samba, Windows]:
    an_unidentified_leaver_is_not_revived_while_a_certificate_signs_in,
    an_implicit_upn_is_taken,
    a_retired_entry_releases_its_derived_account_name,
    a_live_entry_keeps_its_derived_account_name,
);

fn a_login_outside_the_base_or_the_filter_is_taken(kind: Kind) {
    let site = Site::new(kind);
    let directory = &site.directory;
    directory.rename(
        &directory.add_user("moved"),
        "uid=moved",
        &directory.dn("ou=Disabled"),
    );
    directory.add(
        &directory.dn("host=batch,ou=People"),
        &[
            ("objectClass", &["account"]),
            ("host", &["batch"]),
            ("uid", &["batch", "alias"]),
        ],
    );
    let ada = site.user("ada");

    for name in ["moved", "MOVED", "batch", "alias"] {
        assert_name_is_taken(&site, &ada, name);
    }
}

fn a_name_that_a_group_still_lists_is_taken(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");

    for group_kind in GroupKind::ALL {
        for unit in ["Groups", "Disabled"] {
            let name = format!("{group_kind:?}-{unit}").to_lowercase();
            let dn = site.directory.dn(&format!("uid={name},ou=People"));
            let group = format!("cn={name},ou={unit}");
            site.directory
                .add_group_of(group_kind, &group, &[group_kind.key_of(&dn)]);

            assert_name_is_taken(&site, &ada, &name.to_uppercase());
        }
    }
}

#[test]
fn a_new_group_does_not_inherit_the_place_of_a_deleted_one() {
    let site = Site::new(Kind::OpenLdapBare);
    site.directory
        .add_group("admins", &[&site.directory.dn("cn=ops,ou=Groups")]);

    site.without_writing(|| {
        site.post("/Groups", json!({ "displayName": "ops" }))
            .expect_error(409, "uniqueness")
    });
}

#[test]
fn a_posix_account_cannot_take_a_system_name() {
    let site = posix_site();
    let ada = site.user("ada");

    for name in ["root", "Root", "www-data", "systemd-network"] {
        assert_name_is_taken(&site, &ada, name);
    }
}

#[test]
fn a_member_of_a_posix_group_cannot_get_a_name_that_it_cannot_list() {
    let site = posix_site();
    let ada = site.user("ada");
    site.group("ops", &[&ada]);

    site.without_writing(|| {
        site.set(&ada, "userName", "zoë")
            .expect_error(400, "invalidValue");
        site.put(&format!("/Users/{ada}"), json!({ "userName": "李" }))
            .expect_error(400, "invalidValue");
    });

    site.set(&ada, "userName", "zoe").expect(200);
    assert_eq!(site.directory.groups_of(&ada), [site.directory.name("ops")]);
    assert_eq!(site.directory.groups_of(&site.user("ada")), [""; 0]);
}

fn an_unidentified_leaver_is_not_revived_while_outside_groups_remain(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let outside = add_outside_group(&site, &ada);
    site.delete(&format!("/Users/{ada}")).expect(204);

    for more in [json!({ "externalId": "7" }), json!({})] {
        site.without_writing(|| {
            site.post("/Users", site.user_body("ada", more))
                .expect_error(409, "uniqueness")
        });
    }
    assert!(!site.can_bind(&ada));

    site.directory.delete(&outside);
    assert_eq!(site.user_with("ada", json!({ "externalId": "7" })), ada);
}

fn an_identified_leaver_is_revived_with_outside_groups(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "externalId": "7" }));
    add_outside_group(&site, &ada);
    site.delete(&format!("/Users/{ada}")).expect(204);

    assert_eq!(site.user_with("ada", json!({ "externalId": "7" })), ada);

    assert!(site.can_bind(&ada));
    assert_eq!(site.directory.groups_of(&ada), [site.directory.name("vpn")]);
}

fn an_unidentified_leaver_is_not_revived_while_a_certificate_signs_in(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let certificate = format!("X509:<I>CN=Authority<SR>{ada}");
    site.directory.replace(
        &site.entry(&ada).dn,
        "altSecurityIdentities",
        &[&certificate],
    );
    site.delete(&format!("/Users/{ada}")).expect(204);

    let body = site.user_body("ada", json!({ "externalId": "7" }));
    site.without_writing(|| site.post("/Users", body).expect_error(409, "uniqueness"));
}

fn an_implicit_upn_is_taken(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let directory = &site.directory;
    let [without_upn, with_other_upn] =
        ["jdoe", "kim"].map(|name| directory.add_user(&directory.user_name(name)));
    directory.delete_values(
        &without_upn,
        "userPrincipalName",
        &[&directory.user_name("jdoe")],
    );
    let other_upn = format!("{}@elsewhere.test", directory.name("kim"));
    directory.replace(&with_other_upn, "userPrincipalName", &[&other_upn]);
    let ada = site.user("ada");
    site.proxy().clear();

    for name in [
        directory.user_name("jdoe"),
        directory.user_name("kim").to_uppercase(),
        "Administrator@example.test".to_owned(),
    ] {
        assert_name_is_taken(&site, &ada, &name);
    }

    // Windows would accept the write, so the gateway must not count on a refusal.
    assert_eq!(site.proxy().writes().len(), 0);
}

#[test]
fn the_windows_rules_accept_a_upn_that_is_another_accounts_implicit_one() {
    let directory = Directory::new(Kind::Windows);
    let [implicit, _, taker] =
        ["jdoe", "kim", "ada"].map(|name| directory.add_user(&directory.user_name(name)));
    directory.delete_values(
        &implicit,
        "userPrincipalName",
        &[&directory.user_name("jdoe")],
    );
    let server = directory.server();
    let take = |url: &str, name: &str| {
        let mut admin = server.connect(url).unwrap();
        admin
            .simple_bind(&server.admin_dn, &server.password)
            .unwrap();
        let upn = directory.user_name(name);
        let change = ldap3::Mod::Replace("userPrincipalName", HashSet::from([&*upn]));
        admin.modify(&taker, vec![change]).unwrap().rc
    };

    assert_ne!(take(&server.url(), "jdoe"), 0, "Samba refuses it");
    assert_ne!(
        take(&directory.url(), "kim"),
        0,
        "an explicit UPN stays unique"
    );
    assert_eq!(take(&directory.url(), "jdoe"), 0);
}

/// Entra ID renames a leaver before it deletes them, which leaves `sAMAccountName` as it was.
fn a_retired_entry_releases_its_derived_account_name(kind: Kind) {
    let site = Site::new(kind);
    let leaver = site.user("jo");
    site.set(&leaver, "userName", site.directory.user_name("1234jo"))
        .expect(200);
    site.delete(&format!("/Users/{leaver}")).expect(204);

    let newcomer = site.user("jo");

    assert_ne!(newcomer, leaver);
    assert!(site.can_bind(&newcomer));
    assert!(!site.can_bind(&leaver));
    let upn = site.directory.user_name("jo");
    assert_eq!(site.entry(&newcomer).one("userPrincipalName"), Some(&*upn));
    assert_ne!(
        site.entry(&leaver).one("sAMAccountName"),
        Some(&*site.directory.name("jo"))
    );
}

fn a_live_entry_keeps_its_derived_account_name(kind: Kind) {
    let site = Site::new(kind);
    let jo = site.user("jo");
    site.set(&jo, "userName", site.directory.user_name("joanna"))
        .expect(200);

    let refused = site.without_writing(|| site.post("/Users", site.user_body("jo", json!({}))));

    assert!(
        refused
            .expect_error(409, "uniqueness")
            .contains("sAMAccountName")
    );
    site.set(&jo, "userName", site.directory.user_name("jo"))
        .expect(200);
}

/// Asserts that neither a new user nor an existing one can get the name.
#[track_caller]
fn assert_name_is_taken(site: &Site, existing: &str, name: &str) {
    site.without_writing(|| {
        for reply in [
            site.post("/Users", json!({ "userName": name })),
            site.set(existing, "userName", name),
        ] {
            assert_eq!(reply.status, 409, "{name}: {}", reply.text);
        }
    });
}

fn posix_site() -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.extends("openldap-posix")
    })
}

fn add_outside_group(site: &Site, member: &str) -> String {
    let group = format!("cn={},ou=Disabled", site.directory.name("vpn"));
    site.directory
        .add_group_of(GroupKind::Names, &group, &[&site.entry(member).dn])
}
