//! Many directories let people write their own entry, so a mark may not be the gateway's own.

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, GroupKind, Kind, Site};

const HIDING_MARKS: [&str; 3] = ["scim:pending", "scim:retired", "SCIM:Retired"];

on_directories!([OpenLdap, Samba, Ds389]:
    a_hiding_mark_does_not_escape_a_disable,
    a_hiding_mark_does_not_escape_a_delete,
    a_hiding_mark_does_not_keep_a_membership,
    a_hiding_mark_does_not_hand_the_entry_to_a_post,
);
on_directories!([OpenLdap, Ds389]:
    a_forged_former_name_grants_nothing,
    a_forged_former_name_does_not_touch_the_person_that_it_names,
);

fn a_hiding_mark_does_not_escape_a_disable(kind: Kind) {
    let site = Site::new(kind);
    for (number, mark) in HIDING_MARKS.into_iter().enumerate() {
        let patched = site.user(&format!("a{number}"));
        let replaced = site.user(&format!("b{number}"));
        forge(&site, &patched, &[mark]);
        forge(&site, &replaced, &[mark]);

        site.set(&patched, "active", false);
        let body = site.user_body(&format!("b{number}"), json!({ "active": false }));
        site.put(&format!("/Users/{replaced}"), body);

        assert!(!site.can_bind(&patched), "{mark}");
        assert!(!site.can_bind(&replaced), "{mark}");
    }
}

fn a_hiding_mark_does_not_escape_a_delete(kind: Kind) {
    let both = ["scim:pending", "scim:retired"];
    for mode in ["retire", "disable", "delete"] {
        let site = Site::mapped(kind, &format!("[User]\non_delete = '{mode}'"));
        for (number, marks) in [&both[..1], &both[1..], &both[..]].into_iter().enumerate() {
            let id = site.user(&format!("u{number}"));
            let group = site.group(&format!("g{number}"), &[&id]);
            forge(&site, &id, marks);

            site.delete(&format!("/Users/{id}"));

            let is_gone = site.directory.find(&id).is_none();
            assert!(is_gone || !site.can_bind(&id), "{mode} with {marks:?}");
            if mode == "retire" {
                assert_eq!(site.directory.members(&group), [""; 0], "{marks:?}");
            }
        }
    }
}

fn a_hiding_mark_does_not_keep_a_membership(kind: Kind) {
    let site = Site::new(kind);
    let bob = site.user("bob");
    for (number, mark) in HIDING_MARKS.into_iter().enumerate() {
        let id = site.user(&format!("u{number}"));
        let [listed, filtered, replaced] =
            ["a", "b", "c"].map(|name| site.group(&format!("{name}{number}"), &[&id, &bob]));
        forge(&site, &id, &[mark]);

        site.change_members(&listed, "remove", &[&id]).expect(204);
        let by_filter = json!([{ "op": "remove", "path": format!("members[value eq {id:?}]") }]);
        site.patch(&format!("/Groups/{filtered}"), by_filter)
            .expect(204);
        site.change_members(&replaced, "replace", &[&bob])
            .expect(204);

        for group in [&listed, &filtered, &replaced] {
            site.assert_members(group, &[&bob]);
        }
    }
}

fn a_hiding_mark_does_not_hand_the_entry_to_a_post(kind: Kind) {
    let site = Site::new(kind);
    for (number, mark) in HIDING_MARKS.into_iter().enumerate() {
        let name = format!("u{number}");
        let id = site.user(&name);
        forge(&site, &id, &[mark]);

        let body = site.user_body(&name, json!({ "password": "Newcomer-Passw0rd-3" }));
        site.without_writing(|| site.post("/Users", body).expect_error(409, "uniqueness"));

        assert!(site.can_bind(&id), "{mark}");
    }
}

fn a_forged_former_name_grants_nothing(kind: Kind) {
    let site = Site::new(kind);
    let former = site.directory.dn("uid=former-admin,ou=People");
    let groups = add_groups_listing(&site.directory, &former);
    let by_dn = format!("scim:was:dn:{former}");
    let marks = [
        &*by_dn,
        "scim:was:uid:former-admin",
        "scim:seal:00000000000000000000000000000000",
    ];
    let [patched, toggled, renamed, revived] = ["a", "b", "c", "d"].map(|name| site.user(name));
    for id in [&patched, &toggled, &renamed, &revived] {
        forge(&site, id, &marks);
    }

    site.set(&patched, "title", "Analyst").expect(200);
    site.set(&toggled, "active", false).expect(200);
    site.set(&toggled, "active", true).expect(200);
    site.set(&toggled, "title", "Analyst").expect(200);
    site.set(&renamed, "userName", "renamed").expect(200);
    site.delete(&format!("/Users/{revived}")).expect(204);
    assert_eq!(site.user("d"), revived);

    for id in [&patched, &toggled, &renamed, &revived] {
        assert_eq!(site.directory.groups_of(id), [""; 0]);
    }
    for (group_kind, group) in GroupKind::ALL.into_iter().zip(groups) {
        let group = site.directory.read(&group);
        assert_eq!(
            group.all(group_kind.attribute()),
            [group_kind.key_of(&former)]
        );
    }
}

fn a_forged_former_name_does_not_touch_the_person_that_it_names(kind: Kind) {
    for mode in ["retire", "delete"] {
        let site = Site::mapped(kind, &format!("[User]\non_delete = '{mode}'"));
        let dn = site.directory.add_user("boss");
        let boss = site.directory.id_of(&dn);
        let [served, ..] = add_groups_listing(&site.directory, &dn);
        let report = site.user_with("report", json!({ ENTERPRISE: { "manager": boss } }));
        let [removed, patched, deleted] = ["a", "b", "c"].map(|name| site.user(name));
        for id in [&removed, &patched, &deleted] {
            forge(
                &site,
                id,
                &[&format!("scim:was:dn:{dn}"), "scim:was:uid:boss"],
            );
        }

        site.change_members(&site.directory.id_of(&served), "remove", &[&removed])
            .expect(204);
        site.set(&patched, "title", "Analyst").expect(200);
        site.delete(&format!("/Users/{deleted}")).expect(204);

        assert_eq!(site.directory.groups_of(&boss).len(), 3, "{mode}");
        assert_eq!(site.directory.groups_of(&patched), [""; 0], "{mode}");
        let manager = site
            .directory
            .id_of(site.entry(&report).one("manager").unwrap());
        assert_eq!(manager, boss);
    }
}

fn forge(site: &Site, id: &str, marks: &[&str]) {
    let attribute = if site.directory.kind().is_ad() {
        "extensionName"
    } else {
        "businessCategory"
    };
    site.directory
        .add_values(&site.entry(id).dn, attribute, marks);
}

fn add_groups_listing(directory: &Directory, dn: &str) -> [String; 3] {
    GroupKind::ALL.map(|kind| {
        directory.add_group_of(kind, &format!("cn={kind:?},ou=Groups"), &[kind.key_of(dn)])
    })
}
