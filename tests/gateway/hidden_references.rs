//! A PATCH of members or a manager that the client cannot see is either done or refused.

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, Kind, Site};

on_directories!([OpenLdap, Samba, Ds389]: a_retired_manager_can_be_removed);

#[test]
fn a_filter_on_display_needs_the_right_to_read_users() {
    let directory = Directory::new(Kind::OpenLdap);
    let dn = directory.add_user("kim");
    directory.replace(&dn, "displayName", &["Kim"]);
    let kim = directory.id_of(&dn);
    let group = directory.id_of(&directory.add_group("ops", &[&dn]));
    let site = Site::with(directory, |builder| {
        builder.client_settings("scopes = ['Group:write']")
    });
    let remove = |filter: &str| {
        let operations = json!([{ "op": "remove", "path": format!("members[{filter}]") }]);
        site.patch(&format!("/Groups/{group}"), operations)
    };

    for filter in [
        r#"display eq "Kim""#,
        r#"DISPLAY sw "K""#,
        r#"not (display eq "Lee")"#,
        r#"type eq "User" and display pr"#,
    ] {
        site.without_writing(|| remove(filter).expect_error(403, ""));
    }

    remove(&format!("value eq {kim:?}")).expect(204);
    assert_eq!(site.directory.members(&group), [""; 0]);
}

fn a_retired_manager_can_be_removed(kind: Kind) {
    let site = Site::new(kind);
    let boss = site.user("boss");
    let path = format!("{ENTERPRISE}:manager");
    let removals = [
        json!({ "op": "remove", "path": path }),
        json!({ "op": "remove", "path": path, "value": [{ "value": boss }] }),
        json!({ "op": "replace", "path": path, "value": "" }),
    ];
    let reports = ["a", "b", "c"]
        .map(|name| site.user_with(name, json!({ ENTERPRISE: { "manager": boss } })));
    site.delete(&format!("/Users/{boss}")).expect(204);

    for (report, removal) in reports.iter().zip(removals) {
        site.patch(&format!("/Users/{report}"), json!([removal]))
            .expect(200);
        assert_eq!(site.entry(report).one("manager"), None, "{removal}");
    }
}

#[test]
fn a_second_manager_outside_the_scope_survives() {
    let site = Site::new(Kind::OpenLdap);
    let outsider = site.directory.dn("uid=outsider,ou=Disabled");
    site.directory.rename(
        &site.directory.add_user("outsider"),
        "uid=outsider",
        &site.directory.dn("ou=Disabled"),
    );
    let boss = site.user("boss");
    let successor = site.user("successor");
    let [cleared, passed_on] =
        ["a", "b"].map(|name| site.user_with(name, json!({ ENTERPRISE: { "manager": boss } })));
    for id in [&cleared, &passed_on] {
        site.directory
            .add_values(&site.entry(id).dn, "manager", &[&outsider]);
    }
    site.delete(&format!("/Users/{boss}")).expect(204);

    let removal = json!([{ "op": "remove", "path": format!("{ENTERPRISE}:manager") }]);
    site.patch(&format!("/Users/{cleared}"), removal)
        .expect(200);
    site.set(&passed_on, "manager", &*successor).expect(200);

    assert_eq!(site.entry(&cleared).all("manager"), [&*outsider]);
    assert_eq!(
        site.entry(&passed_on).all("manager"),
        [&*outsider, &*site.entry(&successor).dn]
    );
}
