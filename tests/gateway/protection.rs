//! Protected entries are read-only, whatever a token asks for.

use serde_json::json;

use crate::harness::{Directory, Kind, PASSWORD, Site};

on_directories!([Samba, Windows]: privileged_accounts_and_groups_are_read_only_also_when_nested);
on_every_directory!(a_rule_protects_what_it_names_and_their_members);
on_directories!([OpenLdap, Samba]: the_gateways_own_account_is_read_only);

#[track_caller]
fn assert_user_is_protected(site: &Site, id: &str) {
    site.read_user(id);
    for reply in [
        site.set(id, "password", "Stolen-Passw0rd-1"),
        site.set(id, "active", false),
        site.set(id, "title", "x"),
        site.delete(&format!("/Users/{id}")),
    ] {
        assert!(reply.expect_error(403, "").contains("protected"));
    }
}

#[track_caller]
fn assert_group_is_protected(site: &Site, id: &str, newcomer: &str) {
    site.change_members(id, "add", &[newcomer])
        .expect_error(403, "");
    site.delete(&format!("/Groups/{id}")).expect_error(403, "");
}

/// Binds the gateway as the administrator, so that only the gateway's own rule can stop a write.
fn with_every_right(directory: Directory, mapping: &str) -> Site {
    let settings = format!(
        "bind_dn = {:?}\nbase_dn = {:?}",
        directory.server().admin_dn,
        directory.server().suffix
    );
    Site::with(directory, |builder| {
        builder.directory_settings(&settings).mapping(mapping)
    })
}

fn privileged_accounts_and_groups_are_read_only_also_when_nested(kind: Kind) {
    let directory = Directory::new(kind);
    let suffix = directory.server().suffix.clone();
    let [nested, primary, ordinary] =
        ["nested", "primary", "plain"].map(|name| directory.add_user(&directory.user_name(name)));
    let inner = directory.add_group(&directory.name("inner"), &[&nested]);
    let outer = directory.add_group(&directory.name("outer"), &[&inner, &primary]);
    let admins = format!("cn=Domain Admins,cn=Users,{suffix}");
    directory.add_values(&admins, "member", &[&outer]);
    directory.make_primary(&outer, &primary);
    let builtin = [
        admins,
        format!("cn=Backup Operators,cn=Builtin,{suffix}"),
        format!("cn=krbtgt,cn=Users,{suffix}"),
    ];
    let [nested, primary, ordinary, inner] =
        [&nested, &primary, &ordinary, &inner].map(|dn| directory.id_of(dn));
    let [admins, operators, krbtgt] = builtin.map(|dn| directory.id_of(&dn));
    let site = with_every_right(
        directory,
        "[User]\nbase = ''\n[User.roles]\nadmin = 'cn=Domain Admins,cn=Users'\n[Group]\nbase = ''",
    );

    site.without_writing(|| {
        for id in [&nested, &primary] {
            assert_user_is_protected(&site, id);
        }
        site.set(&krbtgt, "title", "x").expect_error(403, "");
        for id in [&admins, &operators, &inner] {
            assert_group_is_protected(&site, id, &ordinary);
        }
        site.change_members(&inner, "replace", &[])
            .expect_error(403, "");
        site.set(&ordinary, "roles", json!([{ "value": "admin" }]))
            .expect_error(403, "");
        site.set(&nested, "active", true).expect(200);
    });

    assert!(site.directory.can_bind(&nested, Directory::USER_PASSWORD));
    assert_eq!(site.entry(&ordinary).all("memberOf"), [""; 0]);
    site.set(&ordinary, "password", PASSWORD).expect(200);
}

fn a_rule_protects_what_it_names_and_their_members(kind: Kind) {
    let directory = Directory::new(kind);
    let [boss, member, ordinary] =
        ["boss", "member", "plain"].map(|name| directory.add_user(&directory.user_name(name)));
    directory.replace(&boss, "description", &["untouchable"]);
    let inner = directory.add_group(&directory.name("inner"), &[&member]);
    let wheel = directory.add_group(&directory.name("wheel"), &[&inner]);
    let mapping = format!("[protect]\nfilter = '(description=untouchable)'\nentries = [{wheel:?}]");
    let [boss, member, ordinary, wheel] =
        [&boss, &member, &ordinary, &wheel].map(|dn| directory.id_of(dn));
    let site = Site::with(directory, |builder| builder.mapping(&mapping));

    site.without_writing(|| {
        assert_user_is_protected(&site, &boss);
        assert_user_is_protected(&site, &member);
        assert_group_is_protected(&site, &wheel, &ordinary);
    });
    site.set(&ordinary, "active", false).expect(200);
}

fn the_gateways_own_account_is_read_only(kind: Kind) {
    let directory = Directory::new(kind);
    let name = directory.user_name("service");
    let dn = directory.add_user(&name);
    let id = directory.id_of(&dn);
    let login = if kind.is_ad() { name } else { dn };
    let site = Site::with(directory, |builder| {
        builder
            .directory_settings(&format!("bind_dn = {login:?}"))
            .file("ldap-password", Directory::USER_PASSWORD)
    });

    assert_user_is_protected(&site, &id);
    assert!(site.directory.can_bind(&id, Directory::USER_PASSWORD));
}

#[test]
fn a_name_that_a_protected_group_still_holds_cannot_be_taken() {
    let directory = Directory::new(Kind::OpenLdapBare);
    let name = directory.user_name("gone");
    let wheel = directory.add_group("wheel", &[&directory.dn(&format!("uid={name},ou=People"))]);
    let site = Site::with(directory, |builder| {
        builder.mapping(&format!("[protect]\nentries = [{wheel:?}]"))
    });
    let ada = site.user("ada");

    site.without_writing(|| {
        site.post("/Users", json!({ "userName": name }))
            .expect_error(403, "");
        site.set(&ada, "userName", &*name).expect_error(403, "");
    });
}
