//! A group may grant access in several ways at once, and whoever leaves it has to lose them all.

use serde_json::json;

use crate::harness::{Directory, GroupKind, Kind, Site};

on_directories!([OpenLdap, Ds389]:
    a_leaver_goes_from_every_list_of_a_group,
    a_replace_clears_only_the_lists_that_are_served,
    a_protected_group_covers_every_list,
);

/// Adds a `groupOfNames` that lists `by_dn` in `member` and `by_login` in `memberUid`.
fn add_mixed_group(directory: &Directory, name: &str, by_dn: &[&str], by_login: &[&str]) -> String {
    let dn = directory.add_group(name, by_dn);
    directory.add_values(&dn, "objectClass", &["extensibleObject"]);
    directory.add_values(&dn, "memberUid", by_login);
    dn
}

fn a_leaver_goes_from_every_list_of_a_group(kind: Kind) {
    let mapping = "[User.roles]\nops = 'cn=ops,ou=Groups'\n[Group]\non_delete = 'retire'";
    let site = Site::mapped(kind, mapping);
    let directory = &site.directory;
    let logins = ["ada", "bob", "cy", "dee"];
    let dns = logins.map(|login| directory.add_user(login));
    let dns: Vec<&str> = dns.iter().map(String::as_str).collect();
    let ids: Vec<String> = dns.iter().map(|dn| directory.id_of(dn)).collect();
    let ops = directory.id_of(&add_mixed_group(directory, "ops", &dns, &logins));

    site.change_members(&ops, "remove", &[&ids[0]]).expect(204);
    site.delete(&format!("/Users/{}", ids[1])).expect(204);
    site.set(&ids[2], "roles", json!([])).expect(200);

    assert_eq!(site.entry(&ops).all("memberUid"), ["dee"]);
    site.assert_members(&ops, &[&ids[3]]);

    let old = directory.id_of(&add_mixed_group(directory, "old", &dns[3..], &["dee"]));
    site.delete(&format!("/Groups/{old}")).expect(204);
    assert_eq!(directory.groups_of(&ids[3]), ["ops"]);
}

fn a_replace_clears_only_the_lists_that_are_served(kind: Kind) {
    for (all_kinds, expected) in [(false, &["bob", "cy"][..]), (true, &["bob"])] {
        let mapping = format!("[Group.attributes]\nmembers = {{ all_kinds = {all_kinds} }}");
        let site = Site::mapped(kind, &mapping);
        let directory = &site.directory;
        let logins = ["ada", "bob", "cy"];
        let [ada, bob, _] = logins.map(|login| directory.add_user(login));
        let ops = directory.id_of(&add_mixed_group(directory, "ops", &[&ada, &bob], &logins));

        site.change_members(&ops, "replace", &[&directory.id_of(&bob)])
            .expect(204);

        assert_eq!(site.entry(&ops).all("memberUid"), expected);
    }
}

fn a_protected_group_covers_every_list(kind: Kind) {
    let site = Site::mapped(kind, "[protect]\nentries = ['cn=admins,ou=Groups']");
    let directory = &site.directory;
    let [ada, bob] = ["ada", "bob"].map(|login| directory.add_user(login));
    add_mixed_group(directory, "admins", &[&ada], &["bob"]);

    site.without_writing(|| {
        site.set(&directory.id_of(&bob), "title", "Boss")
            .expect(403)
    });
}

fn posix_site() -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.extends("openldap-posix")
    })
}

#[test]
fn a_primary_group_that_outlasts_a_removal_is_reported_and_not_inherited() {
    let site = posix_site();
    let directory = &site.directory;
    let ada = site.user_with("ada", json!({ "userName": "ada" }));
    let dn = directory.add_group_of(GroupKind::Posix, "cn=finance,ou=Groups", &["ada"]);
    directory.replace(&site.entry(&ada).dn, "gidNumber", &["4000"]);
    let finance = directory.id_of(&dn);

    site.change_members(&finance, "remove", &[&ada]).expect(204);

    assert_eq!(site.entry(&finance).all("memberUid"), [""; 0]);
    let line = site.wait_for_log("is still the primary group");
    assert!(line.contains("uid=ada"), "{line}");

    site.delete(&format!("/Users/{ada}")).expect(204);
    let namesake = json!({ "userName": "ada" });
    site.without_writing(|| site.post("/Users", &namesake).expect(409));

    // Every new account gets this group, so nothing is inherited by it.
    directory.replace(&dn, "gidNumber", &["100"]);
    directory.replace(&site.entry(&ada).dn, "gidNumber", &["100"]);
    assert_eq!(site.post("/Users", &namesake).id(201), ada);
}

#[test]
fn a_posix_group_gets_no_twin() {
    let site = posix_site();
    site.directory
        .add_group_of(GroupKind::Posix, "cn=deploy,ou=Disabled", &[]);

    site.without_writing(|| {
        site.post("/Groups", json!({ "displayName": "deploy" }))
            .expect(409)
    });
}
