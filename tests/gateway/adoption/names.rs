//! A new login or group name never brings the access that the name already has.

use serde_json::json;

use super::site::{BY_EMAIL, account, add_posix_group, adopting};
use crate::harness::{GroupKind, Kind, Site};

on_directories!([OpenLdap, Ds389]:
    a_computed_login_comes_with_no_access,
    a_group_cannot_take_the_name_of_another_or_of_root,
);

fn a_group_cannot_take_the_name_of_another_or_of_root(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let posix = format!("/Groups/{}", add_posix_group(&site, "ops", &["someone"]));
    site.directory
        .add_group_of(GroupKind::Posix, "cn=deploy,ou=Disabled", &[]);
    let rename = |name| json!([{ "op": "replace", "path": "displayName", "value": name }]);

    site.without_writing(|| {
        site.post("/Groups", json!({ "displayName": "Deploy" }))
            .expect(409);
        for name in ["deploy", "wheel", "Admin"] {
            site.patch(&posix, rename(name)).expect(409);
        }
    });
    site.patch(&posix, rename("staff")).expect(204);
}

fn a_computed_login_comes_with_no_access(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let taken = site.directory.name("ada");
    account(
        &site,
        "ada",
        "ou=Disabled",
        &[("mail", "other@example.test")],
    );
    add_posix_group(&site, "sudo", &["tbaker"]);

    for (local_part, login) in [
        (taken.as_str(), format!("{taken}2").as_str()),
        ("root", "root2"),
        ("tbaker", "tbaker2"),
        ("Zoë O'Neil", "zoe.oneil"),
    ] {
        let body = json!({ "userName": format!("{local_part}@example.test") });
        let entry = site.entry(&site.post("/Users", body).id(201));
        assert_eq!(entry.one("uid"), Some(login));
        assert_eq!(entry.all("homeDirectory"), [format!("/home/{login}")]);
    }
}

#[test]
fn a_computed_login_is_no_system_name_without_posix_classes_either() {
    let mapping = r#"
        [User.attributes]
        userName = { ldap = "businessCategory", prefix = "scim:userName:", required = true, unique = true }
        [User.computed]
        uid = { template = "{{ userName | local_part | login }}", unique = true, on = "create" }
    "#;
    let site = Site::mapped(Kind::OpenLdap, mapping);

    let reply = site.post("/Users", json!({ "userName": "root@example.test" }));

    assert_eq!(site.entry(&reply.id(201)).one("uid"), Some("root2"));
}
