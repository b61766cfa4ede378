//! Groups, their members, and what refers to users.

use serde_json::json;

use crate::harness::{
    Directory, ENTERPRISE, Gateway, Kind, OperationKind, Site, at_once, references, sorted, values,
};

on_directories!([OpenLdap, OpenLdapBare, Samba, Windows, Ds389]:
    a_group_can_be_empty_at_any_time,
    members_come_and_go_one_by_one,
    members_show_their_type_and_users_their_groups,
    members_outside_the_scope_survive_every_replace,
    deleting_leaves_no_reference_behind,
);
on_every_directory!(
    changing_members_never_reads_the_list,
    parallel_patches_lose_no_member,
    a_manager_is_set_and_cleared
);

fn a_group_can_be_empty_at_any_time(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let group = site.group("ops", &[]);
    let path = format!("/Groups/{group}");

    assert_eq!(site.get(&path).expect(200)["members"], json!([]));
    assert_eq!(site.find("/Groups", "members pr"), [""; 0]);

    for remove_all in [
        json!({ "op": "remove", "path": "members" }),
        json!({ "op": "replace", "path": "members", "value": [] }),
        json!({ "op": "remove", "path": format!(r#"members[value eq "{ada}"]"#) }),
        json!({ "op": "remove", "path": r#"members[type eq "User"]"# }),
    ] {
        site.change_members(&group, "add", &[&ada]).expect(204);
        assert_eq!(
            site.entry(&group).all("member").len(),
            1,
            "the placeholder makes way"
        );
        site.patch(&path, json!([remove_all])).expect(204);
        site.assert_members(&group, &[]);
        site.without_writing(|| site.patch(&path, json!([remove_all])).expect(204));
    }
}

fn members_come_and_go_one_by_one(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob, cy, dee] = ["ada", "bob", "cy", "dee"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada, &ada]);
    let path = format!("/Groups/{group}");

    site.change_members(&group, "add", &[&ada, &bob, &cy, "no-such-id"])
        .expect(204);
    site.assert_members(&group, &[&ada, &bob, &cy]);

    site.change_members(&group, "remove", &[&bob, &dee])
        .expect(204);
    site.assert_members(&group, &[&ada, &cy]);
    site.without_writing(|| {
        site.change_members(&group, "add", &[&ada]).expect(204);
        site.change_members(&group, "remove", &[&bob]).expect(204);
        site.change_members(&group, "remove", &[]).expect(204);
        site.change_members(&group, "replace", &[&cy, &ada.to_uppercase()])
            .expect(204);
        site.put(&path, json!({ "displayName": site.directory.name("ops") }))
            .expect(200);
        site.patch(
            &path,
            json!([{ "op": "remove", "path": "members", "value": null }]),
        )
        .expect_error(400, "invalidValue");
        site.patch(
            &path,
            json!([{ "op": "replace", "path": "members", "value": [{ "display": "Ada" }] }]),
        )
        .expect_error(400, "invalidValue");
    });

    let operations = ["add", "remove", "add"]
        .map(|op| json!({ "op": op, "path": "members", "value": references(&[&dee]) }));
    site.patch(&path, json!(operations)).expect(204);
    site.assert_members(&group, &[&ada, &cy, &dee]);

    site.put(
        &path,
        json!({ "displayName": site.directory.name("ops"), "members": references(&[&bob, &cy]) }),
    )
    .expect(200);
    site.assert_members(&group, &[&bob, &cy]);
}

fn members_show_their_type_and_users_their_groups(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user_with("ada", json!({ "displayName": "Ada" }));
    let bob = site.user("bob");
    let inner = site.group("inner", &[&ada]);
    let outer = site.group("outer", &[&inner]);
    let member =
        |group: &str| site.get(&format!("/Groups/{group}")).expect(200)["members"][0].clone();
    let url = site.url();
    let name = site.directory.name("inner");

    assert_eq!(
        member(&inner),
        json!({
            "value": ada,
            "$ref": format!("{url}/Users/{ada}"),
            "display": "Ada",
            "type": "User",
        })
    );
    assert_eq!(
        member(&outer),
        json!({
            "value": inner,
            "$ref": format!("{url}/Groups/{inner}"),
            "display": name,
            "type": "Group",
        })
    );

    let groups = json!([{
        "value": inner,
        "$ref": format!("{url}/Groups/{inner}"),
        "display": name,
        "type": "direct",
    }]);
    assert_eq!(site.read_user(&ada)["groups"], groups);

    let list = site.get("/Users").expect(200);
    for user in list["Resources"].as_array().unwrap() {
        let expected = if user["id"] == ada {
            Some(&groups)
        } else {
            None
        };
        assert_eq!(user.get("groups"), expected);
    }

    assert_eq!(
        site.find("/Users", &format!(r#"groups eq "{inner}""#)),
        [&*ada]
    );
    assert_eq!(
        site.find("/Users", &format!(r#"not (groups.value eq "{inner}")"#)),
        [&*bob]
    );
    assert_eq!(
        site.find("/Users", &format!(r#"groups.display eq "{name}""#)),
        [&*ada]
    );
    let filter = format!(r#"members[value eq "{inner}" or value eq "{ada}"]"#);
    assert_eq!(site.find("/Groups", &filter), sorted([&inner, &outer]));

    site.set(&bob, "groups", references(&[&inner]))
        .expect_error(400, "mutability");
}

fn members_outside_the_scope_survive_every_replace(kind: Kind) {
    let site = Site::new(kind);
    let directory = &site.directory;
    let inside = directory.add_user(&directory.user_name("service"));
    let outsider = directory.rename(
        &inside,
        inside.split(',').next().unwrap(),
        &directory.dn("ou=Disabled"),
    );
    let ada = site.user("ada");
    let group_dn = directory.add_group(&directory.name("ops"), &[&outsider, &site.entry(&ada).dn]);
    let group = directory.id_of(&group_dn);
    let path = format!("/Groups/{group}");

    assert_eq!(
        values(&site.get(&path).expect(200)["members"], "value"),
        [&*ada]
    );

    let ways_to_empty: [&dyn Fn() -> u16; 3] = [
        &|| site.change_members(&group, "replace", &[]).status,
        &|| {
            site.patch(&path, json!([{ "op": "remove", "path": "members" }]))
                .status
        },
        &|| {
            let body = json!({ "displayName": directory.name("ops"), "members": [] });
            site.put(&path, body).status
        },
    ];

    for empty in ways_to_empty {
        site.change_members(&group, "add", &[&ada]).expect(204);
        assert!(empty() < 300);
        assert_eq!(directory.members(&group), [outsider.to_lowercase()]);
    }
}

fn deleting_leaves_no_reference_behind(kind: Kind) {
    let site = Site::mapped(kind, "[User]\non_delete = 'delete'");
    let ada = site.user("ada");
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada } }));
    let only_ada = site.group("solo", &[&ada]);
    let inner = site.group("inner", &[&bob]);
    let outer = site.group("outer", &[&inner, &ada, &bob]);

    site.delete(&format!("/Users/{ada}")).expect(204);
    site.delete(&format!("/Groups/{inner}")).expect(204);

    assert!(site.directory.find(&ada).is_none() && site.directory.find(&inner).is_none());
    site.delete(&format!("/Groups/{inner}"))
        .expect_error(404, "");
    site.assert_members(&only_ada, &[]);
    site.assert_members(&outer, &[&bob]);
    assert_eq!(site.entry(&bob).one("manager"), None);
    assert_eq!(
        site.read_user(&site.user("ada")).get("groups"),
        None,
        "a namesake inherits nothing"
    );
}

fn changing_members_never_reads_the_list(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let [ada, bob, cy] = ["ada", "bob", "cy"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada, &bob]);
    site.proxy().clear();

    site.change_members(&group, "add", &[&ada, &cy]).expect(204);
    site.change_members(&group, "remove", &[&bob]).expect(204);
    let probe = format!(r#"id eq "{group}" and members eq "{cy}""#);
    assert_eq!(
        site.find("/Groups?excludedAttributes=members", &probe),
        [&*group]
    );
    assert_eq!(
        site.find("/Groups?attributes=id", &probe.replace(&cy, &bob)),
        [""; 0]
    );

    let operations = site.proxy().operations();
    let reads_members = operations
        .iter()
        .any(|operation| operation.kind == OperationKind::Search && operation.names("member"));
    assert!(!reads_members, "{operations:#?}");
    let writes = site.proxy().writes();
    let value_counts: Vec<_> = writes.iter().map(|write| write.values).collect();
    assert_eq!(value_counts, [1, 1]);
    site.assert_members(&group, &[&ada, &cy]);
}

fn parallel_patches_lose_no_member(kind: Kind) {
    let site = Site::new(kind);
    let other = Gateway::start(&site.directory);
    let users: Vec<String> = site
        .directory
        .add_users(8)
        .iter()
        .map(|dn| site.directory.id_of(dn))
        .collect();
    let group = site.group("ops", &[]);

    for (op, expected) in [
        ("add", users.iter().map(String::as_str).collect()),
        ("remove", Vec::new()),
    ] {
        // Each member is sent twice, once to each gateway.
        at_once(16, |number| {
            let operations = json!([{
                "op": op,
                "path": "members",
                "value": references(&[&users[number / 2]]),
            }]);
            [&site.gateway, &other][number % 2]
                .patch(&format!("/Groups/{group}"), operations)
                .expect(204)
        });
        site.assert_members(&group, &expected);
    }
}

fn a_manager_is_set_and_cleared(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob, cy] = ["ada", "bob", "cy"].map(|name| site.user(name));
    let stored_manager = || {
        site.entry(&ada)
            .one("manager")
            .map(|dn| site.directory.id_of(dn))
    };

    for boss in [&bob, &cy] {
        let manager = site.set(&ada, "manager", &**boss).expect(200)[ENTERPRISE]["manager"].clone();
        assert_eq!(
            manager,
            json!({ "value": boss, "$ref": format!("{}/Users/{boss}", site.url()) })
        );
        assert_eq!(stored_manager().as_ref(), Some(boss));
    }

    assert_eq!(
        site.find("/Users", &format!(r#"id eq "{ada}" and manager eq "{cy}""#)),
        [&*ada]
    );
    let filter = format!(r#"id eq "{ada}" and manager eq "{bob}""#);
    assert_eq!(site.find("/Users", &filter), [""; 0]);

    site.without_writing(|| site.set(&ada, "manager", "HR-4711").expect(200));

    site.patch(
        &format!("/Users/{ada}"),
        json!([{ "op": "remove", "path": format!("{ENTERPRISE}:manager") }]),
    )
    .expect(200);
    assert_eq!(stored_manager(), None);
}
