//! POSIX accounts, other kinds of group, and servers that keep no references.

use std::collections::HashSet;

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, Gateway, Kind, PASSWORD, Site, at_once, values};

on_directories!([OpenLdap, OpenLdapBare, Ds389]: unique_names_take_only_a_mapping_change);

fn start_posix(directory: &Directory) -> Gateway {
    Gateway::builder(directory)
        .extends("openldap-posix")
        .start()
}

#[test]
fn posix_numbers_never_collide_across_two_gateways() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.extends("openldap-posix").mapping(
            "[User]\n\
                 on_delete = 'delete'\n\
                 [User.computed]\n\
                 uidNumber = { allocate = [70000, 79999] }",
        )
    });
    let other = Gateway::builder(&site.directory)
        .extends("openldap-posix")
        .mapping("[User.computed]\nuidNumber = { allocate = [70000, 79999] }")
        .start();
    let number = |id: &str, attribute: &str| {
        site.entry(id)
            .one(attribute)
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    let gateway = |turn: usize| [&site.gateway, &other][turn % 2];

    let users = at_once(12, |turn| {
        gateway(turn)
            .post("/Users", site.user_body(&format!("u{turn}"), json!({})))
            .id(201)
    });
    let groups = at_once(6, |turn| {
        gateway(turn)
            .post("/Groups", json!({ "displayName": format!("g{turn}") }))
            .id(201)
    });

    let taken: HashSet<u32> = users.iter().map(|id| number(id, "uidNumber")).collect();
    assert_eq!(taken.len(), 12);
    let group_numbers: HashSet<u32> = groups.iter().map(|id| number(id, "gidNumber")).collect();
    assert_eq!(group_numbers.len(), 6);

    // Another tool takes the next number, and the user with the highest number is deleted.
    let highest = *taken.iter().max().unwrap();
    let last = users
        .iter()
        .position(|id| number(id, "uidNumber") == highest)
        .unwrap();
    site.directory.replace(
        &site.entry(&users[(last + 1) % 12]).dn,
        "uidNumber",
        &[&(highest + 1).to_string()],
    );
    site.delete(&format!("/Users/{}", users[last])).expect(204);
    assert_eq!(number(&site.user("next"), "uidNumber"), highest + 2);
}

#[test]
fn posix_groups_hold_names_and_follow_renames() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_posix(&directory);
    let create = |name: &str| {
        let user = json!({ "userName": name, "password": PASSWORD });
        gateway.post("/Users", user).id(201)
    };
    let ada = create("ada");
    let bob = create("../bob");
    let home = |id: &str| directory.entry(id).one("homeDirectory").unwrap().to_owned();
    assert_eq!([home(&ada), home(&bob)], ["/home/ada", "/home/_._bob"]);

    let body = json!({
        "displayName": "ops",
        "externalId": "7",
        "members": [{ "value": ada }, { "value": bob }],
    });
    let group = gateway.post("/Groups", body).id(201);
    directory.add_values(&directory.entry(&group).dn, "memberUid", &["root"]);
    let path = format!("/Groups/{group}");

    let rename = json!([{ "op": "replace", "path": "userName", "value": "countess" }]);
    let renamed = gateway.patch(&format!("/Users/{ada}"), rename).expect(200);
    assert_eq!(values(&renamed["groups"], "value"), [&*group]);
    assert_eq!(
        directory.entry(&group).all("memberUid"),
        ["../bob", "countess", "root"]
    );
    assert_eq!(
        home(&create("ada")),
        "/home/ada2",
        "a newcomer does not get her files"
    );
    let members = gateway
        .filter("/Users", &format!(r#"groups eq "{group}""#))
        .expect(200);
    assert_eq!(values(&members["Resources"], "id").len(), 2);

    gateway.delete(&format!("/Users/{bob}")).expect(204);
    assert_eq!(
        values(&gateway.get(&path).expect(200)["members"], "value"),
        [&*ada]
    );

    gateway
        .patch(&path, json!([{ "op": "remove", "path": "members" }]))
        .expect(204);
    assert_eq!(directory.entry(&group).all("memberUid"), ["root"]);
}

fn unique_names_take_only_a_mapping_change(kind: Kind) {
    let placeholder = if kind == Kind::Ds389 { "false" } else { "''" };
    let members = format!("members = {{ ldap = 'uniqueMember', placeholder = {placeholder} }}");
    let site = Site::mapped(
        kind,
        &format!("[Group]\nclasses = ['groupOfUniqueNames']\n[Group.attributes]\n{members}"),
    );
    let ada = site.user("ada");
    let group = site.group("ops", &[]);
    site.change_members(&group, "add", &[&ada]).expect(204);

    let renamed = site
        .set(&ada, "userName", site.directory.user_name("countess"))
        .expect(200);
    assert_eq!(values(&renamed["groups"], "value"), [&*group]);
    assert_eq!(
        site.directory
            .id_of(site.entry(&group).one("uniqueMember").unwrap()),
        ada
    );

    site.change_members(&group, "remove", &[&ada]).expect(204);
    site.assert_members(&group, &[]);
}

#[test]
fn without_overlays_a_rename_leaves_no_stale_dn_even_outside_the_scope() {
    let site = Site::mapped(Kind::OpenLdapBare, "[User]\non_delete = 'delete'");
    let ada = site.user("ada");
    let bob = site.user_with("bob", json!({ ENTERPRISE: { "manager": ada } }));
    let inner = site.group("inner", &[&ada]);
    let elsewhere = Directory::new(Kind::OpenLdapBare);
    let outer = site.group("outer", &[&inner]);
    let foreign = elsewhere.add_group("vpn", &[&site.entry(&ada).dn, &site.entry(&bob).dn]);

    site.set(&ada, "userName", site.directory.user_name("countess"))
        .expect(200);
    site.put(
        &format!("/Groups/{inner}"),
        json!({ "displayName": "core" }),
    )
    .expect(200);

    site.assert_members(&inner, &[&ada]);
    site.assert_members(&outer, &[&inner]);
    assert_eq!(site.entry(&bob).one("manager"), Some(&*site.entry(&ada).dn));
    assert_eq!(
        elsewhere.read(&foreign).all("member"),
        [site.entry(&bob).dn, site.entry(&ada).dn]
    );

    site.delete(&format!("/Users/{ada}")).expect(204);
    assert_eq!(
        elsewhere.read(&foreign).all("member"),
        [site.entry(&bob).dn]
    );
}

#[test]
fn an_entry_that_is_named_by_another_attribute_keeps_that_and_its_aliases() {
    let site = Site::new(Kind::OpenLdap);
    let dn = site.directory.dn("cn=Ada Byron,ou=People");
    site.directory.add(
        &dn,
        &[
            ("objectClass", &["inetOrgPerson"]),
            ("cn", &["Ada", "Ada Byron"]),
            ("sn", &["Byron"]),
            ("uid", &["ada"]),
        ],
    );
    let id = site.directory.id_of(&dn);

    site.set(&id, "userName", "countess").expect(200);
    assert_eq!(site.entry(&id).dn, dn);

    assert_eq!(
        site.set(&id, "name.formatted", "Ada King").expect(200)["name"]["formatted"],
        "Ada King"
    );
    let entry = site.entry(&id);
    assert_eq!(
        (&entry.dn, entry.all("cn"), entry.one("uid")),
        (
            &site.directory.dn("cn=Ada King,ou=People"),
            vec!["Ada", "Ada King"],
            Some("countess")
        )
    );
}

#[test]
fn an_entry_of_389_ds_is_also_found_by_its_older_id() {
    let site = Site::mapped(Kind::Ds389, "id = 'nsUniqueId'");
    let old = site.user("ada");

    let found = Gateway::start(&site.directory)
        .get(&format!("/Users/{old}"))
        .id(200);

    assert_eq!(found, site.directory.search("(uid=ada*)")[0].id());
    assert_ne!(found, old);
}

#[test]
fn the_mapping_of_another_directory_is_an_error_and_not_an_empty_list() {
    for (kind, mapping) in [
        (Kind::OpenLdap, "active-directory"),
        (Kind::Samba, "openldap"),
    ] {
        let site = Site::with(Directory::new(kind), |builder| builder.extends(mapping));
        let detail = site.get("/Users").expect_error(500, "");
        assert!(detail.contains("Choose the mapping"));
    }

    let site = Site::mapped(Kind::OpenLdap, "[User]\nbase = 'ou=Staff'");
    let detail = site.get("/Users").expect_error(500, "");
    assert!(detail.contains("ou=Staff"));
}
