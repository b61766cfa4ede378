//! A POST links a person's existing account, and neither it nor a later write takes anything away.

use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, GroupKind, Kind, PASSWORD, Site, at_once, values};

on_directories!([OpenLdap, Samba, Ds389]:
    each_rule_links_an_account_and_the_first_rule_wins,
    an_adoption_keeps_all_that_was_not_sent,
    whatever_is_unclear_is_refused,
    a_doubtful_match_is_refused_or_shown_as_a_risk,
    an_account_outside_the_scope_is_named_only_in_the_log,
    of_concurrent_posts_one_adopts,
    explain_shows_an_adoption,
    without_adoption_a_duplicate_is_logged,
    every_base_is_served_and_no_excluded_subtree,
    later_writes_keep_the_name_and_the_aliases,
    only_the_gateways_own_disables_are_lifted,
    a_retired_group_comes_back_with_its_number,
    a_newcomer_takes_a_retired_name_and_nothing_else,
);
on_directories!([OpenLdap, Ds389]:
    a_bare_account_is_extended_to_hold_what_is_sent,
    every_kind_of_group_is_served_and_follows_a_retirement,
    a_computed_login_comes_with_no_access,
    a_shared_login_is_reported,
    a_group_cannot_take_the_name_of_another_or_of_root,
);

const ALL_RULES: &str = r#"["employee-number", "email", "user-name", "implicit-upn"]"#;
const BY_EMAIL: &str = r#"["email"]"#;

const ACTIVE_DIRECTORY: &str = r#"
[User.attributes]
userName = { ldap = "extensionName", prefix = "scim:userName:", fallback = ["userPrincipalName", "sAMAccountName"], required = true, unique = true }
externalId = { ldap = "extensionName", prefix = "scim:externalId:" }
[User.computed]
userPrincipalName = "{{ userName }}"
[Group]
on_delete = "retire"
reuse_names = true
"#;

const LDAP: &str = r#"
classes = ["inetOrgPerson", "posixAccount"]
filter = "(&(uid=*)(|(objectClass=inetOrgPerson)(objectClass=posixAccount)))"
extend_with = "extensibleObject"
[User.attributes]
userName = { ldap = "businessCategory", prefix = "scim:userName:", fallback = "uid", required = true, unique = true }
active = { valid_until = "shadowExpire" }
[User.computed]
uid = { template = "{{ userName | local_part | login }}", max = 32, unique = true, on = "create" }
homeDirectory = { template = "/home/{{ computed.uid }}", unique = true, on = "create" }
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
[Group]
filter = "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))"
marks = "description"
on_delete = "retire"
reuse_names = true
keep_existing = true
[Group.attributes]
externalId = { ldap = "description", prefix = "scim:externalId:" }
members = { all_kinds = true }
"#;

/// A site whose users lie in ou=People and ou=Contractors, but not in ou=Services or ou=Disabled.
fn adopting(kind: Kind, rules: &str) -> Site {
    let directory = Directory::new(kind);
    directory.add_unit(&directory.dn("ou=Contractors"));
    directory.add_unit(&directory.dn("ou=Services,ou=People"));
    let admins = directory.add_group(&directory.name("admins"), &[]);

    let rest = if kind.is_ad() { ACTIVE_DIRECTORY } else { LDAP };
    let mapping = format!(
        r#"
        [protect]
        entries = ["{admins}"]
        [User]
        base = ["ou=People", "ou=Contractors"]
        exclude = ["ou=Services,ou=People"]
        adopt_by = {rules}
        keep_admin_disables = true
        reuse_names = true
        {rest}"#
    );
    Site::with(directory, |builder| builder.mapping(&mapping))
}

/// Adds an account that signs in by a short login alone, and returns its DN.
fn account(site: &Site, name: &str, container: &str, more: &[(&str, &str)]) -> String {
    let directory = &site.directory;
    let mut dn = directory.add_user(&directory.name(name));
    if directory.kind().is_ad() {
        directory.delete_values(&dn, "userPrincipalName", &[&directory.user_name(name)]);
    }
    for (attribute, value) in more {
        directory.add_values(&dn, attribute, &[value]);
    }

    if container != "ou=People" {
        let (rdn, _) = dn.split_once(',').unwrap();
        dn = directory.rename(&dn, rdn, &directory.dn(container));
    }
    dn
}

/// Adds an account in ou=People that has the address of `person(site, name)`.
fn account_of(site: &Site, name: &str) -> String {
    let address = site.directory.user_name(name);
    account(
        site,
        &format!("x{name}"),
        "ou=People",
        &[("mail", &address)],
    )
}

/// A POST's body, whose userName is also the work address.
fn person(site: &Site, name: &str, more: Value) -> Value {
    let mut body = site.user_body(name, more);
    body["emails"] = json!([{ "type": "work", "value": body["userName"] }]);
    if body["externalId"].is_null() {
        body["externalId"] = json!(site.directory.name(name));
    }
    body
}

/// Gives the account a further address, in the attribute that its directory has for them.
fn add_alias(site: &Site, dn: &str, address: &str) {
    if site.directory.kind().is_ad() {
        let proxy = format!("smtp:{address}");
        site.directory.add_values(dn, "proxyAddresses", &[&proxy]);
    } else {
        site.directory.add_values(dn, "mail", &[address]);
    }
}

fn add_posix_group(site: &Site, name: &str, members: &[&str]) -> String {
    let dn = site.directory.dn(&format!("cn={name},ou=Groups"));
    let attributes: [(&str, &[&str]); 4] = [
        ("objectClass", &["posixGroup"]),
        ("cn", &[name]),
        ("gidNumber", &["5000"]),
        ("memberUid", members),
    ];
    site.directory.add(&dn, &attributes);
    site.directory.id_of(&dn)
}

#[track_caller]
fn assert_adopts(site: &Site, body: &Value, dn: &str) -> String {
    let count = site.directory.snapshot().len();
    let id = site.post("/Users", body).id(201);
    assert_eq!(id, site.directory.id_of(dn));
    assert_eq!(site.directory.snapshot().len(), count);
    id
}

/// Returns the refusal's detail.
#[track_caller]
fn assert_refused(site: &Site, body: &Value, status: u16) -> String {
    let error = site.without_writing(|| site.post("/Users", body).expect(status));
    error["detail"].as_str().unwrap().to_owned()
}

fn each_rule_links_an_account_and_the_first_rule_wins(kind: Kind) {
    let site = adopting(kind, ALL_RULES);
    let directory = &site.directory;

    let number = directory.name("E1");
    let by_number = account(&site, "one", "ou=People", &[("employeeNumber", &number)]);
    let by_address = directory.read(&account_of(&site, "ada"));
    let more = json!({ ENTERPRISE: { "employeeNumber": number } });
    assert_adopts(&site, &person(&site, "ada", more), &by_number);
    assert_eq!(directory.read(&by_address.dn), by_address);

    let by_alias = account(
        &site,
        "two",
        "ou=Contractors",
        &[("mail", "2@example.test")],
    );
    add_alias(&site, &by_alias, &directory.user_name("bea").to_uppercase());
    account(&site, "bea", "ou=People", &[("mail", "3@example.test")]);
    let mut bea = person(&site, "bea", json!({}));
    bea["userName"] = json!(format!("{}@elsewhere.test", directory.name("bea")));
    assert_adopts(&site, &bea, &by_alias);

    let by_login = account(&site, "cy", "ou=People", &[]);
    assert_adopts(&site, &person(&site, "cy", json!({})), &by_login);
}

#[test]
fn an_account_without_a_upn_is_linked_by_its_implicit_one() {
    let site = adopting(Kind::Samba, r#"["implicit-upn"]"#);
    let dn = account(&site, "ada", "ou=People", &[]);
    let suffix = site.directory.server().suffix.to_lowercase();
    let domain = suffix.replace("dc=", "").replace(',', ".");
    let user_name = format!("{}@{domain}", site.directory.name("ada"));

    let id = assert_adopts(&site, &json!({ "userName": user_name }), &dn);

    assert_eq!(site.entry(&id).one("userPrincipalName"), None);
    assert_eq!(
        site.find("/Users", &format!("userName eq {user_name:?}")),
        [id]
    );
}

fn an_adoption_keeps_all_that_was_not_sent(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let dn = account_of(&site, "ada");
    let manager = account(&site, "boss", "ou=People", &[]);
    for (attribute, value) in [
        ("title", "Trainee"),
        ("l", "Bath"),
        ("manager", manager.as_str()),
    ] {
        directory.add_values(&dn, attribute, &[value]);
    }
    let group = directory.id_of(&directory.add_group(&directory.name("ops"), &[&dn]));
    let before = directory.read(&dn);

    let more = json!({ "title": "Analyst", "displayName": "Ada Lovelace", "active": true });
    let id = assert_adopts(&site, &person(&site, "ada", more), &dn);

    let after = site.entry(&id);
    for attribute in [
        "cn",
        "sn",
        "uid",
        "sAMAccountName",
        "userPrincipalName",
        "l",
        "manager",
    ] {
        assert_eq!(after.all(attribute), before.all(attribute), "{attribute}");
    }
    assert_eq!(after.one("title"), Some("Analyst"));
    assert_eq!(site.read_user(&id)["userName"], directory.user_name("ada"));
    site.assert_members(&group, &[&id]);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));
}

fn whatever_is_unclear_is_refused(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;

    let first = account_of(&site, "ada");
    let second = account(&site, "two", "ou=Contractors", &[]);
    add_alias(&site, &second, &directory.user_name("ada"));
    let detail = assert_refused(&site, &person(&site, "ada", json!({})), 409);
    assert!(detail.contains("2 accounts"), "{detail}");
    let line = site.wait_for_log("Not adopted").to_lowercase();
    assert!(
        line.contains(&first.to_lowercase()) && line.contains(&second.to_lowercase()),
        "{line}"
    );

    let claimed = account_of(&site, "bea");
    assert_adopts(&site, &person(&site, "bea", json!({})), &claimed);
    assert_refused(&site, &person(&site, "bea", json!({})), 409);
    let mut rival = person(&site, "bea", json!({ "externalId": "another" }));
    rival["userName"] = json!(directory.user_name("rival"));
    let detail = assert_refused(&site, &rival, 409);
    assert!(detail.contains("claimed"), "{detail}");

    let admin = account_of(&site, "cy");
    let admins = directory.dn(&format!("cn={},ou=Groups", directory.name("admins")));
    directory.add_values(&admins, "member", &[&admin]);
    assert_refused(&site, &person(&site, "cy", json!({})), 403);

    // This account has no address, and its login is the start of the userName.
    account(&site, "dee", "ou=People", &[]);
    let detail = assert_refused(&site, &person(&site, "dee", json!({})), 409);
    assert!(detail.contains("looks like"), "{detail}");
}

/// The kind and the detail of each risk that a preview finds for the person.
fn risks_of(site: &Site, body: &Value) -> Vec<(String, String)> {
    site.write("person.json", body.to_string());
    let file = site.folder().join("person.json");
    let run = site.run(&["preview", file.to_str().unwrap(), "--json"]);
    let report: Value = serde_json::from_str(&run.expect(0).stdout).unwrap();

    let text = |value: &Value| value.as_str().unwrap().to_lowercase();
    let risks = report["people"][0]["risks"].as_array().unwrap().iter();
    risks
        .map(|risk| (text(&risk["kind"]), text(&risk["detail"])))
        .collect()
}

fn a_doubtful_match_is_refused_or_shown_as_a_risk(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let has_risk = |body: &Value, kind: &str, dn: &str| {
        let mut risks = risks_of(&site, body).into_iter();
        risks.any(|risk| risk.0 == kind && risk.1.contains(&dn.to_lowercase()))
    };

    // The address of a shared mailbox is an alias of one person's account.
    let more = [
        ("displayName", "Zoë King"),
        ("employeeNumber", "7"),
        ("mail", "z@example.test"),
    ];
    let holder = account(&site, "zoe", "ou=People", &more);
    add_alias(&site, &holder, &directory.user_name("desk"));
    let named = |name: &str, number: Option<&str>| {
        let more = json!({ "displayName": name, ENTERPRISE: { "employeeNumber": number } });
        person(&site, "desk", more)
    };
    let detail = assert_refused(&site, &named("Help Desk", Some("8")), 409);
    assert!(
        detail.contains("another employee number and another name"),
        "{detail}"
    );
    assert!(has_risk(&named("Help Desk", None), "match", &holder));
    assert!(has_risk(&named("Zoë King", Some("8")), "match", &holder));
    assert!(!has_risk(
        &named("Zoe Lovelace", Some("7")),
        "match",
        &holder
    ));

    // This account still has its address at the company's former domain.
    let old = account(
        &site,
        "Ada Byron",
        "ou=People",
        &[("mail", "ada@former.test")],
    );
    let more = json!({ "displayName": directory.name("Ada Byron") });
    assert!(has_risk(&person(&site, "ada", more), "duplicate", &old));
}

fn a_shared_login_is_reported(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let dn = account_of(&site, "ada");
    let login = site.directory.name("xada");
    let twin = account(&site, "twin", "ou=Disabled", &[("uid", &login)]);

    assert_adopts(&site, &person(&site, "ada", json!({})), &dn);

    let line = site.wait_for_log("shares its login").to_lowercase();
    assert!(line.contains(&twin.to_lowercase()), "{line}");
}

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

fn an_account_outside_the_scope_is_named_only_in_the_log(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);

    for (name, container) in [("ada", "ou=Disabled"), ("bea", "ou=Services,ou=People")] {
        let address = site.directory.user_name(name);
        let login = format!("x{name}");
        account(&site, &login, container, &[("mail", &address)]);

        let detail = assert_refused(&site, &person(&site, name, json!({})), 409);

        let login = site.directory.name(&login);
        assert!(detail.contains("scope"), "{detail}");
        assert!(
            !detail.contains(&login) && !detail.contains('='),
            "{detail}"
        );
        site.wait_for_log(&login);
    }
}

fn of_concurrent_posts_one_adopts(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let dn = account_of(&site, "ada");
    let count = site.directory.snapshot().len();

    // Two identities compete for the account, and each repeats its request.
    let replies = at_once(6, |number| {
        let mut body = person(
            &site,
            "ada",
            json!({ "externalId": format!("id{}", number % 2) }),
        );
        body["userName"] = json!(site.directory.user_name(&format!("ada{}", number % 2)));
        site.post("/Users", body)
    });

    let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409, 409, 409], "{replies:#?}");
    assert_eq!(site.directory.snapshot().len(), count);
    let winner = replies.iter().find(|reply| reply.status == 201).unwrap();
    let stored = site.read_user(&site.directory.id_of(&dn));
    assert_eq!(stored["userName"], winner.body["userName"]);
    assert_eq!(stored["externalId"], winner.body["externalId"]);
}

fn explain_shows_an_adoption(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let dn = account_of(&site, "ada");
    site.write("ada.json", person(&site, "ada", json!({})).to_string());
    let file = site.folder().join("ada.json");
    let arguments = [
        "explain",
        "POST",
        "/Users",
        "--body",
        file.to_str().unwrap(),
    ];

    let ldif = site.without_writing(|| site.run(&arguments).expect(0).stdout);

    let ldif = ldif.replace("\n ", "").to_lowercase();
    for expected in [
        &format!("dn: {dn}\n"),
        "scim:claimed:adopted",
        "would be 201",
    ] {
        assert!(
            ldif.contains(&expected.to_lowercase()),
            "no {expected:?} in {ldif}"
        );
    }
    assert!(!ldif.contains("changetype: add"), "{ldif}");
}

fn without_adoption_a_duplicate_is_logged(kind: Kind) {
    let site = Site::new(kind);
    let existing = site.directory.read(&account_of(&site, "ada"));

    let id = site.post("/Users", person(&site, "ada", json!({}))).id(201);

    assert_ne!(id, existing.id());
    assert_eq!(site.entry(existing.id()), existing);
    let line = site.wait_for_log("looks like a duplicate");
    assert!(line.contains(&site.directory.name("xada")), "{line}");
}

fn every_base_is_served_and_no_excluded_subtree(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let contractor = directory.id_of(&account(&site, "ada", "ou=Contractors", &[]));
    let service = directory.id_of(&account(&site, "svc", "ou=Services,ou=People", &[]));
    let newcomer = site.user("bea");

    let parent = directory.dn(",ou=People");
    assert!(
        site.entry(&newcomer)
            .dn
            .to_lowercase()
            .ends_with(&parent.to_lowercase())
    );
    let list = site.get("/Users").expect(200);
    let mut expected = [contractor.clone(), newcomer];
    expected.sort();
    assert_eq!(values(&list["Resources"], "id"), expected);

    let group = site.group("ops", &[&contractor, &service]);
    site.assert_members(&group, &[&contractor]);
    site.without_writing(|| {
        site.get(&format!("/Users/{service}")).expect(404);
        site.set(&service, "active", false).expect(404);
        site.delete(&format!("/Users/{service}")).expect(404);
    });
    let filter = format!("userName eq {:?}", directory.name("svc"));
    assert_eq!(site.find("/Users", &filter), [""; 0]);
}

fn later_writes_keep_the_name_and_the_aliases(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let first_dn = account_of(&site, "ada");
    let name = directory.name("Lovelace");
    if !kind.is_ad() {
        directory.add_values(&first_dn, "cn", &[&name]);
    }
    let dn = directory.rename(
        &first_dn,
        &format!("cn={name}"),
        &directory.dn("ou=Contractors"),
    );
    let login = directory.name("xada");
    if !kind.is_ad() {
        directory.replace(&dn, "uid", &[&login]);
    }
    add_alias(&site, &dn, "countess@example.test");
    directory.add_values(&dn, "telephoneNumber", &["+44 20 7946 0001"]);
    if !kind.is_ad() {
        directory.add_values(&dn, "telephoneNumber", &["+44 20 7946 0002"]);
    }
    let before = directory.read(&dn);

    let phones = json!([{ "type": "work", "value": "+44-20-7946-0001" }]);
    let mut body = person(&site, "ada", json!({ "phoneNumbers": phones }));
    let id = assert_adopts(&site, &body, &dn);
    assert_eq!(
        values(&site.read_user(&id)["phoneNumbers"], "value"),
        ["+44-20-7946-0001"]
    );

    // She marries, and every name and address changes.
    let path = format!("/Users/{id}");
    body = person(
        &site,
        "king",
        json!({ "displayName": "Ada King", "phoneNumbers": phones }),
    );
    body["name"] = json!({ "formatted": "Ada King", "familyName": "King" });
    body.as_object_mut().unwrap().remove("password");
    let shown = site.put(&path, &body).expect(200);
    assert_eq!(shown["name"]["formatted"], "Ada King");
    assert_eq!(
        values(&shown["emails"], "value"),
        [directory.user_name("king")]
    );
    site.without_writing(|| site.put(&path, &body).expect(200));

    let work_phone = r#"phoneNumbers[type eq "work"].value"#;
    site.set(&id, work_phone, "+442079460001").expect(200);
    site.set(&id, "name.formatted", "A. King").expect(200);
    site.set(&id, r#"emails[type eq "work"].value"#, "ak@example.test")
        .expect(200);
    site.patch(&path, json!([{ "op": "remove", "path": "emails" }]))
        .expect(200);

    let after = site.entry(&id);
    assert_eq!(after.dn, before.dn);
    assert_eq!(
        after.one("uid").or(after.one("sAMAccountName")),
        Some(login.as_str())
    );
    if kind.is_ad() {
        assert_eq!(after.all("proxyAddresses"), before.all("proxyAddresses"));
    } else {
        assert!(
            after.all("mail").contains(&"countess@example.test"),
            "{after:?}"
        );
        assert_eq!(
            after.all("telephoneNumber"),
            ["+44 20 7946 0002", "+442079460001"]
        );
    }
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));
}

fn only_the_gateways_own_disables_are_lifted(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let disable = |dn: &str| match kind {
        Kind::Samba => directory.replace(dn, "userAccountControl", &["514"]),
        Kind::Ds389 => directory.replace(dn, "nsAccountLock", &["true"]),
        _ => directory.replace(dn, "pwdAccountLockedTime", &["000001010000Z"]),
    };
    let enabled = |name| person(&site, name, json!({ "active": true }));

    let dn = account_of(&site, "ada");
    let id = assert_adopts(&site, &enabled("ada"), &dn);
    site.set(&id, "active", false).expect(200);
    site.set(&id, "active", true).expect(200);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));

    // A disable by the client does not make an administrator's disable the gateway's own.
    disable(&dn);
    site.without_writing(|| site.set(&id, "active", true).expect(409));
    site.set(&id, "active", false).expect(200);
    site.set(&id, "active", true).expect(409);
    assert!(!directory.can_bind(&id, Directory::USER_PASSWORD));

    let disabled = account_of(&site, "bea");
    disable(&disabled);
    let detail = assert_refused(&site, &enabled("bea"), 409);
    assert!(detail.contains("administrator"), "{detail}");
    assert_adopts(
        &site,
        &person(&site, "bea", json!({ "active": false })),
        &disabled,
    );

    let expired = account_of(&site, "cy");
    if kind.is_ad() {
        directory.replace(&expired, "accountExpires", &["132000000000000000"]);
    } else {
        directory.add_values(&expired, "objectClass", &["shadowAccount"]);
        directory.replace(&expired, "shadowExpire", &["18000"]);
    }
    let detail = assert_refused(&site, &enabled("cy"), 409);
    assert!(detail.contains("expired"), "{detail}");
}

fn a_retired_group_comes_back_with_its_number(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let name = directory.name("ops");
    let member = account_of(&site, "ada");
    let id = if kind.is_ad() {
        directory.id_of(&directory.add_group(&name, &[&member]))
    } else {
        add_posix_group(&site, &name, &[&directory.name("xada")])
    };
    let path = format!("/Groups/{id}");
    let link = json!([{ "op": "add", "path": "externalId", "value": "one" }]);
    assert!(site.patch(&path, link).status < 300);
    let before = site.entry(&id);

    site.delete(&path).expect(204);

    site.get(&path).expect(404);
    let retired = site.entry(&id);
    assert_eq!(
        [retired.all("member"), retired.all("memberUid")].concat(),
        [""; 0]
    );

    let members = json!([{ "value": directory.id_of(&member) }]);
    let body = json!({ "displayName": name, "externalId": "one", "members": members });
    assert_eq!(site.post("/Groups", body).id(201), id);
    for attribute in [
        "gidNumber",
        "objectSid",
        "member",
        "memberUid",
        "objectClass",
    ] {
        assert_eq!(site.entry(&id).all(attribute), before.all(attribute));
    }

    site.delete(&path).expect(204);
    let other = json!({ "displayName": name, "externalId": "two" });
    assert_ne!(site.post("/Groups", other).id(201), id);
    assert_eq!(site.entry(&id).all("gidNumber"), before.all("gidNumber"));
}

fn a_newcomer_takes_a_retired_name_and_nothing_else(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let dn = account_of(&site, "ada");
    let leaver = assert_adopts(&site, &person(&site, "ada", json!({})), &dn);
    let path = format!("/Users/{leaver}");

    site.delete(&path).expect(204);
    assert_adopts(&site, &person(&site, "ada", json!({})), &dn);
    site.delete(&path).expect(204);
    let body = person(&site, "ada", json!({ "externalId": "another" }));
    let newcomer = site.post("/Users", body).id(201);

    assert_ne!(newcomer, leaver);
    assert!(site.can_bind(&newcomer));
    assert!(!directory.can_bind(&leaver, PASSWORD));
    let filter = format!("userName eq {:?}", directory.user_name("ada"));
    assert_eq!(site.find("/Users", &filter), [newcomer.as_str()]);

    // The newcomer's entry is one that the gateway made, and gives its name up in the same way.
    site.delete(&format!("/Users/{newcomer}")).expect(204);
    let body = person(&site, "ada", json!({ "externalId": "a third" }));
    let third = site.entry(&site.post("/Users", body).id(201));
    let second = site.entry(&newcomer);
    for attribute in [
        "uid",
        "uidNumber",
        "homeDirectory",
        "sAMAccountName",
        "objectSid",
    ] {
        let value = third.one(attribute);
        assert!(
            value.is_none() || value != second.one(attribute),
            "{attribute}"
        );
    }
}

fn a_bare_account_is_extended_to_hold_what_is_sent(kind: Kind) {
    let site = adopting(kind, ALL_RULES);
    let login = site.directory.name("ada");
    let dn = site.directory.dn(&format!("uid={login},ou=People"));
    let attributes: [(&str, &[&str]); 6] = [
        ("objectClass", &["account", "posixAccount"]),
        ("uid", &[&login]),
        ("cn", &["Ada Lovelace"]),
        ("uidNumber", &["1001"]),
        ("gidNumber", &["1001"]),
        ("homeDirectory", &["/srv/ada"]),
    ];
    site.directory.add(&dn, &attributes);

    let id = assert_adopts(
        &site,
        &person(&site, "ada", json!({ "title": "Analyst" })),
        &dn,
    );

    let entry = site.entry(&id);
    assert_eq!(entry.one("title"), Some("Analyst"));
    for (attribute, values) in &attributes[1..] {
        assert_eq!(entry.all(attribute), *values);
    }
    site.set(&id, "password", PASSWORD).expect(200);
    assert!(site.can_bind(&id));
    site.delete(&format!("/Users/{id}")).expect(204);
    assert!(!site.can_bind(&id));
}

fn every_kind_of_group_is_served_and_follows_a_retirement(kind: Kind) {
    let site = adopting(kind, BY_EMAIL);
    let directory = &site.directory;
    let stale = directory.dn("uid=gone,ou=People");
    let unique = directory.dn("cn=wiki,ou=Groups");
    let attributes: [(&str, &[&str]); 3] = [
        ("objectClass", &["groupOfUniqueNames"]),
        ("cn", &["wiki"]),
        ("uniqueMember", &[&stale]),
    ];
    directory.add(&unique, &attributes);
    let groups = [
        (
            directory.id_of(&directory.add_group("vpn", &[&stale])),
            "member",
        ),
        (directory.id_of(&unique), "uniqueMember"),
        (add_posix_group(&site, "sudo", &["www-data"]), "memberUid"),
    ];
    let user = site.user("ada");

    for (group, attribute) in &groups {
        site.change_members(group, "add", &[&user]).expect(204);
        assert_eq!(site.entry(group).all(attribute).len(), 2);
        let shown = site.get(&format!("/Groups/{group}")).expect(200);
        assert_eq!(values(&shown["members"], "value"), [user.as_str()]);
    }
    assert_eq!(values(&site.read_user(&user)["groups"], "value").len(), 3);
    assert_eq!(
        site.find("/Groups", &format!("members eq {user:?}")).len(),
        3
    );

    site.delete(&format!("/Users/{user}")).expect(204);
    for (group, attribute) in &groups {
        let entry = site.entry(group);
        let remaining = entry.one(attribute).unwrap();
        assert!(remaining == "www-data" || remaining.eq_ignore_ascii_case(&stale));
    }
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
