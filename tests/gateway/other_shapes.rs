//! Values that come in another shape than RFC 7643 gives them.

use serde_json::json;

use crate::harness::{ENTERPRISE, Kind, PASSWORD, Site, values};

on_directories!([OpenLdap, Samba]: a_hash_never_becomes_the_password);

#[test]
fn numbers_empty_objects_and_json_text_are_understood() {
    let site = Site::new(Kind::OpenLdap);
    let user = json!({
        "externalId": 4711,
        "title": {},
        "name": {},
        "addresses": [{ "type": "work", "postalCode": 10115 }],
        "emails": [{ "type": "work", "value": "ada@example.test" }],
        ENTERPRISE: { "department": 42 },
    });
    let id = site.user_with("ada", user);
    let path = format!("/Users/{id}");

    let entry = site.entry(&id);
    assert_eq!(entry.one("ou"), Some("42"));
    assert_eq!(entry.one("postalCode"), Some("10115"));
    assert_eq!(entry.one("title"), None);
    assert_eq!(
        site.find("/Users", r#"externalId eq "4711""#),
        [id.as_str()]
    );

    let text = json!({ "title": "Analyst" }).to_string();
    site.patch(&path, json!([{ "op": "replace", "value": text }]))
        .expect(200);
    assert_eq!(site.entry(&id).one("title"), Some("Analyst"));
    site.set(&id, "title", json!({})).expect(200);
    assert_eq!(site.entry(&id).one("title"), None);

    let query = "attributes=emails%5Btype%20eq%20%22work%22%5D";
    let shown = site.get(&format!("{path}?{query}")).expect(200);
    assert_eq!(values(&shown["emails"], "value"), ["ada@example.test"]);

    // The disable stands although the rest is refused.
    let text = json!({ "active": false, "nothing": 1 }).to_string();
    site.patch(&path, json!([{ "op": "replace", "value": text }]))
        .expect(400);
    assert!(!site.can_bind(&id));
}

fn a_hash_never_becomes_the_password(kind: Kind) {
    const HASHES: [&str; 2] = [
        "$argon2id$v=19$m=65536,t=3,p=4$c2FsdFNBTFQ$SGFzaC1oYXNoLTEyMw",
        "{SSHA}MTIzNDU2Nzg5MDEyMzQ1Njc4OTBzYWx0",
    ];
    let site = Site::new(kind);
    let created = site.user_with("ada", json!({ "password": HASHES[0] }));
    assert!(!site.directory.can_bind(&created, HASHES[0]));
    site.wait_for_log("password (left out: it is a hash)");

    let changed = site.user("bob");
    site.without_writing(|| site.set(&changed, "password", HASHES[1]).expect(200));
    assert!(site.directory.can_bind(&changed, PASSWORD));
    assert!(!site.log().contains("SSHA"));
}
