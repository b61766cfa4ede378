//! What is particular to Active Directory, on Samba and behind a proxy with Windows' rules.

use std::collections::HashSet;
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{
    Directory, Fault, Gateway, Kind, PASSWORD, Site, at_once, sorted, values, wait_until,
};

on_directories!([Samba, Windows]:
    only_the_disable_bit_is_flipped,
    no_account_is_enabled_without_a_password,
    account_names_are_derived_unique_and_stable,
    two_people_can_share_a_long_name,
    a_user_without_a_upn_goes_by_the_account_name,
    a_name_that_is_taken_elsewhere_in_the_domain_is_a_conflict,
    exchange_addresses_country_group_type_and_password_change_can_be_mapped,
    referrals_at_the_domain_root_are_ignored,
    computers_are_a_read_only_type,
    nobody_is_said_to_have_left_their_primary_group,
    nobody_is_said_to_have_lost_the_role_of_their_primary_group,
    domain_users_can_be_a_default_group,
);

fn only_the_disable_bit_is_flipped(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let id = site.user("ada");
    let dn = site.entry(&id).dn;
    let flags = || {
        let entry = site.entry(&id);
        entry.one("userAccountControl").unwrap().to_owned()
    };
    assert_eq!(flags(), "512");

    // An administrator sets another bit between the gateway's read and its write.
    site.proxy().fault(
        |operation| operation.is_write(),
        Fault::Delay(Duration::from_secs(1)),
    );
    thread::scope(|scope| {
        scope.spawn(|| site.set(&id, "active", false).expect(200));
        wait_until("the write is on its way", || {
            site.proxy().pending_faults() == 0
        });
        site.directory
            .replace(&dn, "userAccountControl", &["66048"]);
    });
    assert_eq!(flags(), "66050");

    site.set(&id, "active", true).expect(200);
    assert_eq!(flags(), "66048");
}

fn no_account_is_enabled_without_a_password(kind: Kind) {
    let site = Site::new(kind);
    let has_password = |id: &str| site.entry(id).one("pwdLastSet") != Some("0");

    let created = site.user_with("ada", json!({ "password": null }));
    assert_eq!(
        (
            site.entry(&created).one("userAccountControl"),
            has_password(&created)
        ),
        (Some("512"), true)
    );

    let add_without_password = |name: &str, flags: &str| {
        let dn = site.directory.dn(&format!("cn={name},ou=People"));
        let name = site.directory.name(name);
        site.directory.add(
            &dn,
            &[
                ("objectClass", &["user"]),
                ("sAMAccountName", &[&name]),
                ("userAccountControl", &[flags]),
            ],
        );
        site.directory.id_of(&dn)
    };

    let needs_none = add_without_password("open", "546");
    site.set(&needs_none, "active", true).expect(200);
    assert_eq!(
        (
            site.entry(&needs_none).one("userAccountControl"),
            has_password(&needs_none)
        ),
        (Some("512"), true)
    );

    let never_had_one = add_without_password("empty", "514");
    site.set(&never_had_one, "active", true).expect(200);
    assert_eq!(
        site.entry(&never_had_one).one("userAccountControl"),
        Some("512")
    );
    assert!(
        has_password(&never_had_one) || kind == Kind::Samba,
        "Windows enables it only with one"
    );
}

fn account_names_are_derived_unique_and_stable(kind: Kind) {
    let site = Site::new(kind);
    let other = Gateway::start(&site.directory);
    let tag = site.directory.name("");
    let account_name = |id: &str| site.entry(id).one("sAMAccountName").unwrap().to_owned();
    let create = |gateway: &Gateway, name: String| {
        let user = json!({ "userName": name, "displayName": "Sam Lee" });
        gateway.post("/Users", user).id(201)
    };

    let zoe = create(&site, format!("Zoë+Øst{tag}.@a.test"));
    assert_eq!(account_name(&zoe), format!("ZoeOst{tag}"));

    let gateways = [&site.gateway, &other];
    let ids = at_once(8, |number| {
        let name = format!("x{tag}.rather.long.name@{number}.test");
        create(gateways[number % 2], name)
    });
    let names: HashSet<String> = ids.iter().map(|id| account_name(id)).collect();
    assert_eq!(names.len(), 8, "{names:?}");
    assert!(
        names
            .iter()
            .all(|name| name.len() <= 20 && name.starts_with(&format!("x{tag}.rather"))),
        "{names:?}"
    );

    let before = account_name(&ids[0]);
    site.set(&ids[0], "userName", site.directory.user_name("renamed"))
        .expect(200);
    assert_eq!(account_name(&ids[0]), before);
}

fn two_people_can_share_a_long_name(kind: Kind) {
    let site = Site::new(kind);
    let name = "Wolfeschlegelsteinhausenbergerdorff, Hubert Blaine 😀 the Elder of Philadelphia";

    let ids = ["a", "b"].map(|user| site.user_with(user, json!({ "displayName": name })));
    let third = site.user("c");
    site.set(&third, "displayName", name).expect(200);

    let common_names: HashSet<String> = ids
        .iter()
        .chain([&third])
        .map(|id| site.entry(id).one("cn").unwrap().to_owned())
        .collect();
    assert_eq!(common_names.len(), 3);
    assert!(
        common_names
            .iter()
            .all(|cn| cn.encode_utf16().count() <= 64 && cn.starts_with("Wolfe")),
        "{common_names:?}"
    );
    assert_eq!(site.read_user(&ids[1])["displayName"], name);
    site.without_writing(|| site.set(&ids[1], "displayName", name).expect(200));
}

fn a_user_without_a_upn_goes_by_the_account_name(kind: Kind) {
    let site = Site::new(kind);
    let name = site.directory.name("old");
    let dn = site.directory.add_user(&name);
    let id = site.directory.id_of(&dn);
    assert_eq!(
        site.find("/Users", &format!(r#"userName eq "{name}""#)),
        [""; 0],
        "it has a UPN so far"
    );

    site.directory.delete_values(
        &dn,
        "userPrincipalName",
        &[&site.directory.user_name("old")],
    );

    let filter = format!(r#"userName eq "{}""#, name.to_uppercase());
    assert_eq!(site.find("/Users", &filter), [&*id]);
    site.without_writing(|| {
        site.put(&format!("/Users/{id}"), site.read_user(&id))
            .expect(200);
        site.post("/Users", json!({ "userName": name }))
            .expect_error(409, "uniqueness");
    });

    site.set(&id, "userName", site.directory.user_name("old"))
        .expect(200);
    assert_eq!(
        site.entry(&id).one("userPrincipalName"),
        Some(&*site.directory.user_name("old"))
    );
}

fn a_name_that_is_taken_elsewhere_in_the_domain_is_a_conflict(kind: Kind) {
    let site = Site::new(kind);
    let elsewhere = Directory::new(kind);
    let name = elsewhere.user_name("ada");
    elsewhere.add_user(&name);

    let detail = site.without_writing(|| {
        site.post("/Users", json!({ "userName": name }))
            .expect_error(409, "uniqueness")
    });
    assert!(
        detail.contains("outside") && !detail.contains("OU="),
        "{detail}"
    );

    let group = site
        .post("/Groups", json!({ "displayName": elsewhere.name("ada") }))
        .id(201);
    assert_eq!(
        site.entry(&group).one("sAMAccountName"),
        Some(&*format!("{}2", elsewhere.name("ada")))
    );
}

fn exchange_addresses_country_group_type_and_password_change_can_be_mapped(kind: Kind) {
    let mapping = r#"
        [User.attributes.'emails[type eq "other"].value']
        ldap = "proxyAddresses"
        prefix = "smtp:"
        multi_valued = true
        [User.computed]
        proxyAddresses = { template = "{{ emails.work.value }}", prefix = "SMTP:" }
        c = "{{ addresses.work.country }}"
        pwdLastSet = { template = "0", on = "password" }
        [Group.computed]
        groupType = "-2147483640"
    "#;
    let site = Site::mapped(kind, mapping);
    let emails = |work: &str, other: &str| {
        json!([
            { "type": "work", "value": work },
            { "type": "other", "value": other },
        ])
    };

    let id = site.user_with(
        "ada",
        json!({ "emails": emails("a@x.test", "b@x.test"), "addresses": [{ "country": "GB" }] }),
    );
    let entry = site.entry(&id);
    assert_eq!(
        ["c", "co", "pwdLastSet"].map(|name| entry.one(name)),
        [Some("GB"), Some("GB"), Some("0")]
    );

    site.directory
        .add_values(&entry.dn, "proxyAddresses", &["sip:ada@x.test"]);
    site.directory.replace(&entry.dn, "pwdLastSet", &["-1"]);
    site.set(&id, "emails", emails("b@x.test", "a@x.test"))
        .expect(200);
    assert_eq!(
        site.entry(&id).all("proxyAddresses"),
        ["SMTP:b@x.test", "sip:ada@x.test", "smtp:a@x.test"]
    );
    assert!(site.can_bind(&id));

    site.set(&id, "password", format!("{PASSWORD}2"))
        .expect(200);
    assert_eq!(site.entry(&id).one("pwdLastSet"), Some("0"));

    let group = site.group("ops", &[]);
    assert_eq!(site.entry(&group).one("groupType"), Some("-2147483640"));
}

fn referrals_at_the_domain_root_are_ignored(kind: Kind) {
    let directory = Directory::new(kind);
    let name = directory.user_name("ada");
    let id = directory.id_of(&directory.add_user(&name));
    let root = format!("base_dn = {:?}", directory.server().suffix);
    let site = Site::with(directory, |builder| {
        builder
            .directory_settings(&root)
            .mapping("[User]\nbase = ''")
    });

    assert_eq!(
        site.find("/Users", &format!(r#"userName eq "{name}""#)),
        [&*id]
    );
    assert_eq!(
        site.find("/Users", &format!(r#"userName sw "{name}""#)),
        [&*id]
    );
}

fn computers_are_a_read_only_type(kind: Kind) {
    let directory = Directory::new(kind);
    directory.add_unit(&directory.dn("ou=Computers"));
    let [server, stray] = [("srv", "ou=Computers"), ("pc", "ou=People")].map(|(name, unit)| {
        let dn = directory.dn(&format!("cn={name},{unit}"));
        let account = format!("{}$", directory.name(name));
        directory.add(
            &dn,
            &[
                ("objectClass", &["computer"]),
                ("sAMAccountName", &[&account]),
                ("operatingSystem", &["Linux"]),
                ("userAccountControl", &["4128"]),
            ],
        );
        dn
    });
    let group_dn = directory.add_group(&directory.name("servers"), &[&server, &stray]);
    let group = directory.id_of(&group_dn);
    let id = directory.id_of(&server);
    let example = include_str!("../../mappings/examples/computers.toml");
    let site = Site::with(directory, |builder| {
        builder
            .file("computers.toml", example)
            .directory_settings("mapping = 'computers.toml'")
    });

    let computer = site.get(&format!("/Computers/{id}")).expect(200);
    assert_eq!(
        (&computer["operatingSystem"], &computer["active"]),
        (&json!("Linux"), &json!(true))
    );
    assert_eq!(values(&computer["groups"], "value"), [&*group]);

    assert_eq!(
        site.find("/Computers", r#"operatingSystem eq "linux""#),
        [&*id]
    );
    assert_eq!(
        site.find("/Users", "id pr"),
        [""; 0],
        "a computer is not a user"
    );

    let servers = site.get(&format!("/Groups/{group}")).expect(200);
    assert_eq!(values(&servers["members"], "type"), ["Computer"]);

    for reply in [
        site.post("/Computers", json!({ "displayName": "x" })),
        site.delete(&format!("/Computers/{id}")),
    ] {
        reply.expect_error(405, "");
        assert_eq!(reply.header("allow"), Some("GET, HEAD"));
    }
}

#[test]
fn a_large_group_is_read_in_ranges_and_written_in_chunks() {
    const USERS: usize = 1510;
    let site = Site::proxied(Directory::crowded(Kind::Windows), |builder| builder);
    site.directory.add_users(USERS);
    let values_per_write = || -> Vec<usize> {
        let writes = site.proxy().writes();
        writes.iter().map(|write| write.values).collect()
    };

    site.proxy().evict_next_cookie();
    let pages = [1, 1001].map(|start| {
        let path = format!("/Users?attributes=id&count=1000&startIndex={start}");
        site.get(&path).expect(200)
    });
    assert_eq!(
        (site.proxy().pending_faults(), &pages[0]["totalResults"]),
        (0, &json!(USERS))
    );

    let ids: Vec<String> = pages
        .iter()
        .flat_map(|page| values(&page["Resources"], "id"))
        .collect();
    let all: Vec<&str> = ids.iter().map(String::as_str).collect();
    let group = site.group("all", &[]);
    site.proxy().clear();
    site.change_members(&group, "add", &all).expect(204);
    assert_eq!(values_per_write(), [1000, USERS - 1000]);
    assert_eq!(site.directory.members(&group).len(), USERS);

    let shown = site.get(&format!("/Groups/{group}")).expect(200);
    assert_eq!(values(&shown["members"], "value"), sorted(&all));
    assert!(
        site.proxy()
            .operations()
            .iter()
            .any(|operation| operation.attributes == ["member;range=1500-*"])
    );

    site.proxy().clear();
    site.change_members(&group, "replace", &all[1..])
        .expect(204);
    assert_eq!(values_per_write(), [1]);
    assert_eq!(site.directory.members(&group).len(), USERS - 1);
}

#[test]
fn windows_diagnostics_become_a_status_and_a_sentence() {
    let mapping = "[User.attributes]\n'name.familyName' = { ldap = 'sn', fit = false }\n\
                   nickName = 'sAMAccountName'";
    let site = Site::mapped(Kind::Windows, mapping);
    let [ada, _bob] = ["ada", "bob"].map(|name| {
        site.user_with(
            name,
            json!({ "displayName": name, "nickName": site.directory.name(name) }),
        )
    });

    site.without_writing(|| {
        for (path, value, status, scim_type, sentence) in [
            (
                "name.familyName",
                "x".repeat(65),
                400,
                "invalidValue",
                "name.familyName (sn): it is longer than",
            ),
            (
                "nickName",
                "x".repeat(21),
                400,
                "invalidValue",
                "at most 20 characters",
            ),
            (
                "nickName",
                site.directory.name("bob"),
                409,
                "uniqueness",
                "already has that nickName",
            ),
            (
                "password",
                "weak".to_owned(),
                400,
                "invalidValue",
                "does not meet the directory's policy",
            ),
        ] {
            let detail = site.set(&ada, path, value).expect_error(status, scim_type);
            assert!(
                detail.contains(sentence) && !detail.contains(['\0', '\n']),
                "{detail}"
            );
        }
    });
}

fn nobody_is_said_to_have_left_their_primary_group(kind: Kind) {
    let site = Site::new(kind);
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let group = site.group("ops", &[&ada]);
    site.directory
        .make_primary(&site.entry(&group).dn, &site.entry(&ada).dn);

    site.without_writing(|| {
        let detail = site
            .change_members(&group, "remove", &[&ada])
            .expect_error(400, "mutability");
        assert!(
            detail.contains("primary group") && detail.contains(&ada),
            "{detail}"
        );
        site.change_members(&group, "add", &[&ada]).expect(204);
    });

    site.change_members(&group, "replace", &[&ada, &bob])
        .expect(204);
    site.assert_members(&group, &[&bob]);
}

fn nobody_is_said_to_have_lost_the_role_of_their_primary_group(kind: Kind) {
    let directory = Directory::new(kind);
    let [ops, staff] = ["ops", "staff"].map(|name| directory.add_group(&directory.name(name), &[]));
    let mapping = format!("[User.roles]\nops = {ops:?}\nstaff = {staff:?}");
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    let ada = site.user_with("ada", json!({ "roles": [{ "value": "ops" }] }));
    site.directory.make_primary(&ops, &site.entry(&ada).dn);
    let path = format!("/Users/{ada}");

    site.without_writing(|| {
        let remove_one = json!([{ "op": "remove", "path": r#"roles[value eq "ops"]"# }]);
        let remove_all = json!([{ "op": "remove", "path": "roles" }]);
        let without_roles = json!({ "userName": site.directory.user_name("ada"), "roles": [] });
        for reply in [
            site.set(&ada, "roles", json!([{ "value": "staff" }])),
            site.patch(&path, remove_one),
            site.patch(&path, remove_all),
            site.put(&path, without_roles),
        ] {
            let detail = reply.expect_error(400, "mutability");
            assert!(
                detail.contains("primary group") && detail.contains("ops"),
                "{detail}"
            );
        }
    });

    let both = json!([{ "value": "ops" }, { "value": "staff" }]);
    site.set(&ada, "roles", both).expect(200);
    site.assert_members(&site.directory.id_of(&staff), &[&ada]);

    site.delete(&path).expect(204);
    assert!(!site.can_bind(&ada));

    let revived = site.user_with("ada", json!({ "roles": [{ "value": "ops" }] }));
    assert!(site.can_bind(&revived));
    site.assert_members(&site.directory.id_of(&staff), &[]);
}

fn domain_users_can_be_a_default_group(kind: Kind) {
    let directory = Directory::new(kind);
    let root = format!("base_dn = {:?}", directory.server().suffix);
    let people = directory.dn("ou=People");
    let mapping =
        format!("[User]\nbase = {people:?}\ndefault_groups = ['cn=Domain Users,cn=Users']");
    let site = Site::with(directory, |builder| {
        builder.directory_settings(&root).mapping(&mapping)
    });

    let ada = site.user("ada");

    assert!(site.can_bind(&ada));
    assert_eq!(site.entry(&ada).one("primaryGroupID"), Some("513"));
}
