//! One mapping serves several branches, and several kinds of account and of group.

use serde_json::json;

use super::site::{ALL_RULES, BY_EMAIL, account, add_posix_group, adopting, assert_adopts, person};
use crate::harness::{Kind, PASSWORD, values};

on_directories!([OpenLdap, Samba, Ds389]:
    every_base_is_served_and_no_excluded_subtree,
);
on_directories!([OpenLdap, Ds389]:
    a_bare_account_is_extended_to_hold_what_is_sent,
    every_kind_of_group_is_served_and_follows_a_retirement,
);

fn every_base_is_served_and_no_excluded_subtree(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let contractor = directory.id_of(&account(&site, "ada", "ou=Contractors", &[]));
    let service = directory.id_of(&account(&site, "svc", "ou=Services,ou=People", &[]));
    let newcomer = site.user("bea");

    let parent = directory.dn(",ou=People");
    assert!(
        site.entry(&newcomer)
            .dn
            .to_lowercase()
            .ends_with(&parent.to_lowercase())
    );
    let list = site.get("/Users").expect(200);
    let mut expected = [contractor.clone(), newcomer];
    expected.sort();
    assert_eq!(values(&list["Resources"], "id"), expected);

    let group = site.group("ops", &[&contractor, &service]);
    site.assert_members(&group, &[&contractor]);
    site.without_writing(|| {
        site.get(&format!("/Users/{service}")).expect(404);
        site.set(&service, "active", false).expect(404);
        site.delete(&format!("/Users/{service}")).expect(404);
    });
    let filter = format!("userName eq {:?}", directory.name("svc"));
    assert_eq!(site.find("/Users", &filter), [""; 0]);
}

fn a_bare_account_is_extended_to_hold_what_is_sent(kind: Kind) {
    let site = adopting(kind, ALL_RULES);
    let login = site.directory.name("ada");
    let dn = site.directory.dn(&format!("uid={login},ou=People"));
    let attributes: [(&str, &[&str]); 6] = [
        ("objectClass", &["account", "posixAccount"]),
        ("uid", &[&login]),
        ("cn", &["Ada Lovelace"]),
        ("uidNumber", &["1001"]),
        ("gidNumber", &["1001"]),
        ("homeDirectory", &["/srv/ada"]),
    ];
    site.directory.add(&dn, &attributes);

    let id = assert_adopts(
        &site,
        &person(&site, "ada", json!({ "title": "Analyst" })),
        &dn,
    );

    let entry = site.entry(&id);
    assert_eq!(entry.one("title"), Some("Analyst"));
    for (attribute, values) in &attributes[1..] {
        assert_eq!(entry.all(attribute), *values);
    }
    site.set(&id, "password", PASSWORD).expect(200);
    assert!(site.can_bind(&id));
    site.delete(&format!("/Users/{id}")).expect(204);
    assert!(!site.can_bind(&id));
}

fn every_kind_of_group_is_served_and_follows_a_retirement(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let stale = directory.dn("uid=gone,ou=People");
    let unique = directory.dn("cn=wiki,ou=Groups");
    let attributes: [(&str, &[&str]); 3] = [
        ("objectClass", &["groupOfUniqueNames"]),
        ("cn", &["wiki"]),
        ("uniqueMember", &[&stale]),
    ];
    directory.add(&unique, &attributes);
    let groups = [
        (
            directory.id_of(&directory.add_group("vpn", &[&stale])),
            "member",
        ),
        (directory.id_of(&unique), "uniqueMember"),
        (add_posix_group(&site, "sudo", &["www-data"]), "memberUid"),
    ];
    let user = site.user("ada");

    for (group, attribute) in &groups {
        site.change_members(group, "add", &[&user]).expect(204);
        assert_eq!(site.entry(group).all(attribute).len(), 2);
        let shown = site.get(&format!("/Groups/{group}")).expect(200);
        assert_eq!(values(&shown["members"], "value"), [user.as_str()]);
    }
    assert_eq!(values(&site.read_user(&user)["groups"], "value").len(), 3);
    assert_eq!(
        site.find("/Groups", &format!("members eq {user:?}")).len(),
        3
    );

    site.delete(&format!("/Users/{user}")).expect(204);
    for (group, attribute) in &groups {
        let entry = site.entry(group);
        let remaining = entry.one(attribute).unwrap();
        assert!(remaining == "www-data" || remaining.eq_ignore_ascii_case(&stale));
    }
}
