//! `[protect]` and the brake see every way in which someone has access or loses it.

use serde_json::json;

use crate::harness::{Directory, Fault, GroupKind, Kind, PASSWORD, Reply, Site};

on_directories!([OpenLdap, Samba, Ds389]:
    an_organizational_unit_protects_its_subtree,
    nobody_can_be_made_protected,
);
on_directories!([OpenLdap, Ds389]: a_group_of_any_kind_protects_its_members);

fn an_organizational_unit_protects_its_subtree(kind: Kind) {
    let directory = Directory::new(kind);
    let unit = directory.dn("ou=Admins,ou=People");
    let inner = format!("ou=Tier0,{unit}");
    directory.add_unit(&unit);
    directory.add_unit(&inner);
    let [admin, member, ordinary] =
        ["admin", "member", "plain"].map(|name| directory.add_user(&directory.user_name(name)));
    let admin = directory.rename(&admin, admin.split(',').next().unwrap(), &inner);
    let group = format!("cn={},ou=Admins,ou=People", directory.name("wheel"));
    directory.add_group_of(GroupKind::Names, &group, &[&member]);
    let mapping =
        format!("[protect]\nentries = [{unit:?}]\n[User]\ncontainer = 'ou={{{{ title }}}}'");
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    let ordinary = site.directory.id_of(&ordinary);

    assert_is_protected(&site, &admin);
    assert_is_protected(&site, &member);
    site.without_writing(|| {
        site.post(
            "/Users",
            site.user_body("new", json!({ "title": "Admins" })),
        )
        .expect_error(403, "");
        site.set(&ordinary, "title", "admins").expect_error(403, "");
    });

    site.set(&ordinary, "active", false).expect(200);
}

fn a_group_of_any_kind_protects_its_members(kind: Kind) {
    let directory = Directory::new(kind);
    let mut members = Vec::new();
    let mut groups = Vec::new();
    for group_kind in GroupKind::ALL {
        let name = format!("{group_kind:?}");
        let dn = directory.add_user(&name);
        groups.push(directory.add_group_of(
            group_kind,
            &format!("cn={name},ou=Groups"),
            &[group_kind.key_of(&dn)],
        ));
        members.push(dn);
    }

    let [nested, aliased, primary, ordinary] =
        ["nested", "aliased", "primary", "plain"].map(|name| directory.add_user(name));
    let inner = directory.add_group_of(GroupKind::Names, "cn=inner,ou=Groups", &[&nested]);
    directory.add_values(&groups[1], "uniqueMember", &[&inner]);
    directory.add_values(&aliased, "uid", &["alias"]);
    directory.add_values(&groups[2], "memberUid", &["alias"]);
    // A primary group does not list its members. The number is this test's alone.
    let number = fastrand::u32(1_000_000..2_000_000_000).to_string();
    directory.replace(&groups[2], "gidNumber", &[&number]);
    directory.add_values(&primary, "objectClass", &["extensibleObject"]);
    directory.replace(&primary, "gidNumber", &[&number]);
    members.extend([nested, aliased, primary]);

    let mapping = format!("[protect]\nentries = {groups:?}");
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    for member in &members {
        assert_is_protected(&site, member);
    }
    site.set(&site.directory.id_of(&ordinary), "password", PASSWORD)
        .expect(200);
}

fn nobody_can_be_made_protected(kind: Kind) {
    for filter in ["(employeeType=admin)", "(employeeType=adm*)"] {
        let site = Site::mapped(kind, &format!("[protect]\nfilter = '{filter}'"));
        let ada = site.user("ada");

        site.post(
            "/Users",
            site.user_body("bob", json!({ "userType": "admin" })),
        )
        .expect_error(403, "");
        site.set(&ada, "userType", "ADMIN").expect_error(403, "");
        let body = site.user_body("ada", json!({ "userType": "admin", "active": false }));
        site.put(&format!("/Users/{ada}"), body)
            .expect_error(403, "");

        assert_eq!(site.directory.search(filter), []);
        assert_eq!(site.find("/Users", "userName pr"), [&*ada]);
        assert!(!site.can_bind(&ada), "the disable stands");
    }
}

/// In a child domain, only `tokenGroups` shows a membership of the forest root's groups.
#[test]
fn a_member_of_another_domains_enterprise_admins_is_protected() {
    let site = Site::proxied(Directory::new(Kind::Windows), |builder| builder);
    let ada = site.user("ada");
    let reset_as_member_of = |rid: u32| {
        let mut sid = vec![1, 5, 0, 0, 0, 0, 0, 5];
        sid.extend(
            [21, 111, 222, 333, rid]
                .into_iter()
                .flat_map(u32::to_le_bytes),
        );
        site.proxy().fault(
            |operation| operation.names("tokenGroups"),
            Fault::AddValue("tokenGroups", sid),
        );
        site.set(&ada, "password", "Reset-Passw0rd-2")
    };

    site.without_writing(|| reset_as_member_of(519).expect_error(403, ""));
    assert!(site.can_bind(&ada));

    reset_as_member_of(1519).expect(200);
    assert_eq!(site.proxy().pending_faults(), 0);
}

#[test]
fn the_brake_counts_removed_passwords() {
    let site = braked_site(2);
    let users = ["a", "b", "c"].map(|name| site.user(name));

    let statuses = users.each_ref().map(|id| {
        site.patch(
            &format!("/Users/{id}"),
            json!([{ "op": "remove", "path": "password" }]),
        )
        .status
    });

    assert_eq!(statuses, [200, 200, 503]);
    assert_eq!(users.map(|id| site.can_bind(&id)), [false, false, true]);
}

#[test]
fn the_brake_counts_each_person_who_loses_a_group() {
    type Request = fn(&Site, &str, &str) -> Reply;
    let requests: [Request; 3] = [
        |site, inner, _| site.delete(&format!("/Groups/{inner}")),
        |site, _, outer| site.delete(&format!("/Groups/{outer}")),
        |site, inner, outer| site.change_members(outer, "remove", &[inner]),
    ];

    for request in requests {
        let site = braked_site(2);
        let [a, b, c] = ["a", "b", "c"].map(|name| site.user(name));
        let inner = site.group("inner", &[&a, &b, &c]);
        let outer = site.group("outer", &[&inner]);

        site.without_writing(|| request(&site, &inner, &outer).expect_error(503, ""));

        site.reconfigure("brake.limit = 3");
        request(&site, &inner, &outer).expect(204);
    }
}

#[test]
fn a_refused_create_uses_up_no_number() {
    let mapping = "[protect]\nfilter = '(employeeType=admin)'";
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.extends("openldap-posix").mapping(mapping)
    });
    let ada = site.user("ada");
    let next_number = || {
        let counter = site.directory.dn("cn=scim2ldap-next-uidNumber,ou=People");
        site.directory
            .read(&counter)
            .one("serialNumber")
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    // Other tests take numbers on this server, and the gateway would skip those.
    site.directory.replace(
        &site.directory.dn("cn=scim2ldap-next-uidNumber,ou=People"),
        "serialNumber",
        &["58000"],
    );

    site.without_writing(|| {
        site.post(
            "/Users",
            site.user_body("bob", json!({ "userType": "admin" })),
        )
        .expect_error(403, "");
        site.post("/Users", site.user_body("ada", json!({})))
            .expect_error(409, "uniqueness");
    });
    site.post(
        "/Users",
        site.user_body("bob", json!({ "password": "weak" })),
    )
    .expect_error(400, "invalidValue");

    assert_eq!(next_number(), 58000);
    assert_eq!(site.directory.search("(uid=*)"), [site.entry(&ada)]);
}

#[track_caller]
fn assert_is_protected(site: &Site, dn: &str) {
    let id = site.directory.id_of(dn);
    site.without_writing(|| {
        for reply in [
            site.set(&id, "password", PASSWORD),
            site.set(&id, "active", false),
            site.delete(&format!("/Users/{id}")),
        ] {
            assert_eq!(reply.status, 403, "{dn}: {}", reply.text);
        }
    });
    assert!(site.directory.can_bind(&id, Directory::USER_PASSWORD));
}

fn braked_site(limit: usize) -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(&format!("brake.limit = {limit}"))
    })
}
