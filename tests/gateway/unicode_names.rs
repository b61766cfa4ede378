//! Names that differ only in their Unicode form.

use serde_json::json;

use crate::harness::{ENTERPRISE, Kind, Site};

const BY_DEPARTMENT: &str = "[User]\ncontainer = 'ou=Staff,ou={{ enterprise.department }}'";

on_every_directory!(
    both_forms_of_a_department_share_one_container,
    lookalikes_are_never_confused_in_a_group,
    a_rename_to_the_other_form_keeps_the_groups,
);

fn both_forms_of_a_department_share_one_container(kind: Kind) {
    assert_one_container(kind, "Développement", "De\u{301}veloppement");
    assert_one_container(kind, "De\u{301}veloppement", "DÉVELOPPEMENT");
}

#[test]
fn a_container_is_used_as_the_server_spells_it() {
    assert_one_container(Kind::OpenLdap, "IT Office", "ＩＴ\u{a0}O\u{fb03}ce");
}

fn assert_one_container(kind: Kind, first: &str, second: &str) {
    let site = Site::mapped(kind, BY_DEPARTMENT);
    let user_in = |name, department| {
        site.user_with(name, json!({ ENTERPRISE: { "department": department } }))
    };
    let container_of = |id: &str| site.entry(id).dn.split_once(',').unwrap().1.to_owned();
    let path = format!("{ENTERPRISE}:department");

    let ada = user_in("ada", first);
    let bob = user_in("bob", second);
    let cy = user_in("cy", "Sales");
    let group = site.group("all", &[&ada, &bob, &cy]);
    site.set(&cy, &path, second).expect(200);
    site.set(&ada, &path, second).expect(200);

    assert_eq!(container_of(&bob), container_of(&ada));
    assert_eq!(container_of(&cy), container_of(&ada));
    assert_eq!(site.read_user(&ada)[ENTERPRISE]["department"], second);
    site.assert_members(&group, &[&ada, &bob, &cy]);
}

fn lookalikes_are_never_confused_in_a_group(kind: Kind) {
    let site = Site::new(kind);
    let first = site.user_with("ada", json!({ "displayName": "Zoë" }));
    let second = site.user_with("bob", json!({ "displayName": "Zoe\u{308}" }));
    let group = site.group("Café", &[&first, &second]);

    site.change_members(&group, "remove", &[&second])
        .expect(204);
    site.assert_members(&group, &[&first]);

    let lookalike = json!({ "displayName": site.directory.name("Cafe\u{301}") });
    site.post("/Groups", lookalike)
        .expect_error(409, "uniqueness");
}

fn a_rename_to_the_other_form_keeps_the_groups(kind: Kind) {
    let site = Site::new(kind);
    let inner = site.group("Café", &[]);
    let outer = site.group("ops", &[&inner]);
    let name = site.directory.name("Cafe\u{301}");

    let rename = json!({ "displayName": name });
    site.put(&format!("/Groups/{inner}"), rename).expect(200);

    assert_eq!(site.entry(&inner).all("cn"), [&*name]);
    site.assert_members(&outer, &[&inner]);
}

#[test]
fn a_member_that_another_tool_spelt_differently_can_be_removed() {
    let site = Site::new(Kind::OpenLdapBare);
    let ada = site.user("ada");
    let zoe = site.user_with("zoe", json!({ "userName": "zoé" }));
    let group = site.group("ops", &[&ada]);
    let member = site.directory.dn("uid=zoe\u{301},ou=People");
    site.directory
        .add_values(&site.entry(&group).dn, "member", &[&member]);

    site.change_members(&group, "remove", &[&zoe]).expect(204);

    site.assert_members(&group, &[&ada]);
}
