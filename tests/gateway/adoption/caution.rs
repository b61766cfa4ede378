//! Adoption's caution: an administrator's disable stands, and retired names and numbers are safe.

use serde_json::json;

use super::site::{
    BY_EMAIL, account_of, add_posix_group, adopting, assert_adopts, assert_refused, person,
};
use crate::harness::{Directory, Kind, PASSWORD};

on_directories!([OpenLdap, Samba, Ds389]:
    only_the_gateways_own_disables_are_lifted,
    a_retired_group_comes_back_with_its_number,
    a_newcomer_takes_a_retired_name_and_nothing_else,
);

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
