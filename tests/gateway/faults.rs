//! Every kind of write, broken at every one of its steps. After the client's retry the directory
//! must be as an unbroken write leaves it.

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{
    Directory, ENTERPRISE, Fault, Gateway, Kind, Operation, PASSWORD, Reply, Site, at_once,
    references, wait_until,
};

on_directories!([OpenLdap, Windows]:
    a_create_survives,
    a_revival_survives,
    a_revival_from_the_disabled_container_survives,
    a_retirement_survives,
    a_change_of_members_survives,
    a_disable_survives,
    a_new_group_survives,
    the_delete_of_a_group_survives,
);
on_directories!([OpenLdap, OpenLdapBare, Windows, Ds389]: a_rename_survives, a_delete_survives);
on_every_directory!(
    a_refused_password_leaves_the_old_state,
    concurrent_posts_of_one_name_make_one_entry
);

/// A write with what it needs beforehand and what must hold afterwards. Each run has its own name.
struct Scenario<T> {
    prepare: fn(&Site, &str) -> T,
    send: fn(&Site, &str, &T) -> Reply,
    /// What a retry may be told when the first attempt had already succeeded.
    already_done: u16,
    check: fn(&Site, &str, &T),
}

/// Breaks the write at each of its steps in turn, in each way.
fn break_everywhere<T: Sync>(kind: Kind, mapping: &str, scenario: &Scenario<T>) {
    let faults = [
        Fault::CutBefore,
        Fault::CutAfter,
        Fault::Refuse(52, "shutting down"),
        Fault::DelayReply(Duration::from_secs(60)),
    ];
    // A stall needs a short timeout, which only OpenLDAP is quick enough for while other tests run.
    let fault_count = if kind == Kind::OpenLdap { 4 } else { 3 };

    at_once(fault_count, |number| {
        let directory = Directory::new(kind);
        let staff = directory.add_group(&directory.name("staff"), &[]);
        let timeout = if matches!(faults[number], Fault::DelayReply(_)) {
            "timeout = '1s'"
        } else {
            ""
        };
        let site = Site::proxied(directory, |builder| {
            builder
                .mapping(&format!("[User]\ndefault_groups = [{staff:?}]\n{mapping}"))
                .directory_settings(timeout)
        });

        for step in 0.. {
            let name = format!("n{step}");
            let prepared = (scenario.prepare)(&site, &name);
            let mut writes = 0;
            let is_this_step = move |operation: &Operation| {
                if !operation.is_write() {
                    return false;
                }
                writes += 1;
                writes > step
            };
            site.proxy().fault(is_this_step, faults[number].clone());

            let mut reply = (scenario.send)(&site, &name, &prepared);
            let has_fired = site.proxy().pending_faults() == 0;
            if has_fired {
                assert_eq!(
                    reply.status, 503,
                    "step {step} with {:?}: {}",
                    faults[number], reply.text
                );
                wait_until("a retry gets through", || {
                    reply = (scenario.send)(&site, &name, &prepared);
                    reply.status != 503
                });
            }

            assert!(
                reply.status < 300 || (has_fired && reply.status == scenario.already_done),
                "step {step} with {:?}: {}",
                faults[number],
                reply.text
            );
            (scenario.check)(&site, &name, &prepared);
            let contents = format!("{:?}", site.directory.snapshot());
            assert!(
                !contents.contains("scim:pending") && !contents.contains("scim:was"),
                "step {step} with {:?} left {contents}",
                faults[number]
            );

            if !has_fired {
                assert!(step > 0, "nothing was broken");
                break;
            }
        }
    });
}

/// Reads the user with this name, and asserts that the directory holds no second one.
fn only_user(site: &Site, name: &str) -> Value {
    let user_name = site.directory.user_name(name);
    let found = site.find("/Users", &format!(r#"userName eq "{user_name}""#));

    let login = if site.directory.kind().is_ad() {
        "userPrincipalName"
    } else {
        "uid"
    };
    let entries = site.directory.search(&format!("({login}={user_name})"));
    assert_eq!(entries.len(), 1);

    site.read_user(&found[0])
}

fn assert_complete_user(site: &Site, name: &str) {
    let user = only_user(site, name);
    assert_eq!(
        (&user["active"], user["groups"].as_array().map(Vec::len)),
        (&json!(true), Some(1)),
        "{user}"
    );
    assert!(site.can_bind(user["id"].as_str().unwrap()));
}

/// Creates a user, someone whose manager they are, and a group of their own, and returns those ids.
fn connected_user(site: &Site, name: &str) -> [String; 3] {
    let user = site.user(name);
    let report = site.user_with(
        &format!("{name}r"),
        json!({ "password": null, ENTERPRISE: { "manager": user } }),
    );
    let group = site.group(&format!("{name}g"), &[&user]);
    [user, report, group]
}

fn a_create_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: |_, _| (),
            send: |site, name, ()| site.post("/Users", site.user_body(name, json!({}))),
            already_done: 409,
            check: |site, name, ()| assert_complete_user(site, name),
        },
    );
}

fn a_revival_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: |site, name| {
                site.delete(&format!("/Users/{}", site.user(name)))
                    .expect(204)
            },
            send: |site, name, _| {
                site.post("/Users", site.user_body(name, json!({ "title": "Back" })))
            },
            already_done: 409,
            check: |site, name, _| assert_complete_user(site, name),
        },
    );
}

fn a_revival_from_the_disabled_container_survives(kind: Kind) {
    break_everywhere(
        kind,
        "disabled_container = 'ou=Disabled'",
        &Scenario {
            prepare: |site, name| {
                let user = site.user(name);
                site.delete(&format!("/Users/{user}")).expect(204);
                user
            },
            send: |site, name, _| site.post("/Users", site.user_body(name, json!({}))),
            already_done: 409,
            check: |site, name, user| {
                assert_complete_user(site, name);
                assert!(site.entry(user).dn.to_lowercase().contains("ou=people"));
                assert_eq!(
                    site.directory.groups_of(user),
                    [site.directory.name("staff")]
                );
            },
        },
    );
}

fn a_rename_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: connected_user,
            send: |site, name, [user, ..]| {
                let changes = json!({
                    "userName": site.directory.user_name(&format!("{name}x")),
                    "title": "New",
                    "password": "Changed-Passw0rd-2",
                });
                site.patch(
                    &format!("/Users/{user}"),
                    json!([{ "op": "replace", "value": changes }]),
                )
            },
            already_done: 200,
            check: |site, name, [user, report, group]| {
                assert_eq!(only_user(site, &format!("{name}x"))["title"], "New");
                assert!(site.directory.can_bind(user, "Changed-Passw0rd-2"));

                // OpenLDAP's refint overlay may still be following the rename that was undone.
                let own = [site.entry(user).dn.to_lowercase()];
                wait_until("the references name the new DN", || {
                    let members = site.directory.members(group);
                    let manager = site.entry(report).all("manager").concat();
                    members.iter().map(|dn| dn.to_lowercase()).eq(own.clone())
                        && [manager.to_lowercase()] == own
                });
            },
        },
    );
}

fn a_retirement_survives(kind: Kind) {
    break_everywhere(
        kind,
        "disabled_container = 'ou=Disabled'",
        &Scenario {
            prepare: connected_user,
            send: |site, _, [user, ..]| site.delete(&format!("/Users/{user}")),
            already_done: 404,
            check: |site, _, [user, _, group]| {
                assert!(!site.can_bind(user));
                assert!(site.entry(user).dn.to_lowercase().contains("ou=disabled"));
                site.get(&format!("/Users/{user}")).expect_error(404, "");
                site.assert_members(group, &[]);
            },
        },
    );
}

fn a_delete_survives(kind: Kind) {
    break_everywhere(
        kind,
        "on_delete = 'delete'",
        &Scenario {
            prepare: connected_user,
            send: |site, _, [user, ..]| site.delete(&format!("/Users/{user}")),
            already_done: 404,
            check: |site, _, [user, report, group]| {
                assert_eq!(site.directory.find(user), None);
                assert_eq!(site.entry(report).one("manager"), None);
                site.assert_members(group, &[]);
            },
        },
    );
}

fn a_change_of_members_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: connected_user,
            send: |site, name, [_, report, group]| {
                let body = json!({
                    "displayName": site.directory.name(&format!("{name}h")),
                    "members": references(&[report]),
                });
                site.put(&format!("/Groups/{group}"), body)
            },
            already_done: 200,
            check: |site, name, [_, report, group]| {
                assert_eq!(
                    site.entry(group).one("cn"),
                    Some(&*site.directory.name(&format!("{name}h")))
                );
                site.assert_members(group, &[report]);
            },
        },
    );
}

fn a_disable_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: |site, name| site.user(name),
            send: |site, _, user| {
                let changes =
                    json!({ "active": false, "title": "Gone", "password": "Changed-Passw0rd-2" });
                site.patch(
                    &format!("/Users/{user}"),
                    json!([{ "op": "replace", "value": changes }]),
                )
            },
            already_done: 200,
            check: |site, _, user| {
                assert!(
                    !site.can_bind(user) && !site.directory.can_bind(user, "Changed-Passw0rd-2")
                );
                assert_eq!(site.entry(user).one("title"), Some("Gone"));
            },
        },
    );
}

fn a_new_group_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: |site, name| site.user(name),
            send: |site, name, user| {
                let body = json!({
                    "displayName": site.directory.name(name),
                    "members": references(&[user]),
                });
                site.post("/Groups", body)
            },
            already_done: 409,
            check: |site, name, user| {
                let filter = format!("(&(cn={})(member=*))", site.directory.name(name));
                site.assert_members(site.directory.search(&filter)[0].id(), &[user])
            },
        },
    );
}

fn the_delete_of_a_group_survives(kind: Kind) {
    break_everywhere(
        kind,
        "",
        &Scenario {
            prepare: |site, name| {
                let inner = site.group(name, &[]);
                [site.group(&format!("{name}o"), &[&inner]), inner]
            },
            send: |site, _, [_, inner]| site.delete(&format!("/Groups/{inner}")),
            already_done: 404,
            check: |site, _, [outer, inner]| {
                assert_eq!(site.directory.find(inner), None);
                site.assert_members(outer, &[]);
            },
        },
    );
}

fn a_refused_password_leaves_the_old_state(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let [user, _, group] = connected_user(&site, "ada");
    let refuse = || {
        if kind == Kind::Ds389 {
            // The lab's 389 DS has no password policy.
            site.proxy().fault(
                |operation| operation.is_write() && !operation.oid.is_empty(),
                Fault::Refuse(19, "too short"),
            );
        }
    };

    refuse();
    let detail = site.without_writing(|| {
        let body = site.user_body("bob", json!({ "password": "weak" }));
        site.post("/Users", body).expect_error(400, "invalidValue")
    });
    assert!(detail.contains("password"), "{detail}");

    let before = site.read_user(&user);
    let dn = site.entry(&user).dn;
    refuse();
    let change = json!({
        "userName": site.directory.user_name("countess"),
        "title": "New",
        "password": "weak",
    });
    site.patch(
        &format!("/Users/{user}"),
        json!([{ "op": "replace", "value": change }]),
    )
    .expect_error(400, "invalidValue");

    assert_eq!(site.entry(&user).dn, dn);
    wait_until(
        "the server's own overlay has followed the rename back",
        || site.directory.members(&group) == [dn.to_lowercase()],
    );
    assert_eq!(
        site.read_user(&user)["meta"]["version"],
        before["meta"]["version"]
    );
    assert!(site.can_bind(&user));
}

fn concurrent_posts_of_one_name_make_one_entry(kind: Kind) {
    // In different containers, the directory itself would take them all.
    for mapping in ["", "[User]\ncontainer = 'ou={{ title }}'"] {
        let site = Site::mapped(kind, mapping);
        let other = Gateway::builder(&site.directory).mapping(mapping).start();
        let mut statuses = at_once(8, |number| {
            let user = site.user_body(
                "ada",
                json!({ "title": format!("unit{number}"), "displayName": format!("Ada {number}") }),
            );
            [&site.gateway, &other][number % 2]
                .post("/Users", user)
                .status
        });

        statuses.sort_unstable();
        assert_eq!(statuses, [201, 409, 409, 409, 409, 409, 409, 409]);
        let user = only_user(&site, "ada");
        assert!(
            site.directory
                .can_bind(user["id"].as_str().unwrap(), PASSWORD)
        );
    }
}
