//! A POST links a person's existing account, and neither it nor a later write takes anything away.

mod caution;
mod mixed;
mod names;
mod site;

use serde_json::{Value, json};

use crate::harness::{Directory, ENTERPRISE, Kind, Site, at_once, values};
use site::{
    ALL_RULES, BY_EMAIL, account, account_of, add_alias, adopting, assert_adopts, assert_refused,
    person,
};

on_directories!([OpenLdap, Samba, Ds389]:
    each_rule_links_an_account_and_the_first_rule_wins,
    an_adoption_keeps_all_that_was_not_sent,
    whatever_is_unclear_is_refused,
    a_doubtful_match_is_refused_or_shown_as_a_risk,
    an_account_outside_the_scope_is_named_only_in_the_log,
    of_concurrent_posts_one_adopts,
    explain_shows_an_adoption,
    without_adoption_a_duplicate_is_logged,
    later_writes_keep_the_name_and_the_aliases,
);
on_directories!([OpenLdap, Ds389]:
    a_shared_login_is_reported,
);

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
