//! A disable stands whatever else its request holds, and an administrator's dates are respected.

use serde_json::json;

use crate::harness::{Directory, ENTERPRISE, Kind, Site};

on_directories!([OpenLdap, Windows, Ds389]: a_bulk_disable_stands_beside_a_failed_reference);
on_directories!([Samba, Windows]: an_expired_account_is_inactive_and_cannot_be_enabled);

fn a_bulk_disable_stands_beside_a_failed_reference(kind: Kind) {
    let site = Site::new(kind);
    let ada = site.user("ada");
    let bob = site.user("bob");
    let patch = json!({ "Operations": [
        { "op": "replace", "path": format!("{ENTERPRISE}:manager"), "value": { "value": "bulkId:boss" } },
        { "op": "replace", "path": "active", "value": false },
    ] });
    let put = json!({
        "userName": site.directory.user_name("bob"),
        "active": false,
        ENTERPRISE: { "manager": { "value": "bulkId:undefined" } },
    });
    let operations = json!([
        { "method": "POST", "path": "/Users", "bulkId": "boss", "data": { "title": "No name" } },
        { "method": "PATCH", "path": format!("/Users/{ada}"), "data": patch },
        { "method": "PUT", "path": format!("/Users/{bob}"), "data": put },
    ]);

    let done = site
        .post("/Bulk", json!({ "Operations": operations }))
        .expect(200);

    for (position, id) in [(1, &ada), (2, &bob)] {
        let result = &done["Operations"][position];
        assert_eq!(result["status"], "409", "{result}");
        let detail = result["response"]["detail"].as_str().unwrap();
        assert!(detail.starts_with("The account is disabled"), "{detail}");
        assert!(!site.can_bind(id));
        assert_eq!(site.entry(id).one("manager"), None);
    }
}

/// 389 DS hangs up on a request of more than 2 MiB.
#[test]
fn a_disable_stands_beside_a_value_that_the_server_hangs_up_on() {
    let site = Site::new(Kind::Ds389);
    let ada = site.user("ada");
    let bob = site.user("bob");
    let huge = "x".repeat(3_000_000);

    let patched = site.patch(
        &format!("/Users/{ada}"),
        json!([{ "op": "replace", "value": { "title": huge, "active": false } }]),
    );
    let replaced = site.put(
        &format!("/Users/{bob}"),
        site.user_body("bob", json!({ "displayName": huge, "active": false })),
    );

    for (reply, id) in [(patched, &ada), (replaced, &bob)] {
        assert!(!site.can_bind(id), "{}", reply.status);
        let detail = reply.body["detail"].as_str();
        assert!(
            detail.is_none_or(|detail| detail.starts_with("The account is disabled")),
            "{detail:?}"
        );
    }
}

fn an_expired_account_is_inactive_and_cannot_be_enabled(kind: Kind) {
    const YEAR_2020: &str = "132223104000000000";
    const YEAR_2099: &str = "157153824000000000";
    let site = Site::new(kind);
    let [expired, expiring, never] = ["ada", "bob", "cy"].map(|name| site.user(name));
    for (id, time) in [(&expired, YEAR_2020), (&expiring, YEAR_2099), (&never, "0")] {
        site.directory
            .replace(&site.entry(id).dn, "accountExpires", &[time]);
    }

    assert!(!site.can_bind(&expired));
    assert_eq!(site.read_user(&expired)["active"], false);
    assert_eq!(site.find("/Users", "active eq false"), [&*expired]);
    assert_eq!(site.find("/Users", "active eq true").len(), 2);
    let refused = site.without_writing(|| site.set(&expired, "active", true));
    assert!(refused.expect_error(409, "").contains("accountExpires"));

    // The disable has to hold also after an administrator extends the account.
    site.set(&expired, "active", false).expect(200);
    site.directory
        .replace(&site.entry(&expired).dn, "accountExpires", &[YEAR_2099]);
    assert!(!site.can_bind(&expired));

    site.set(&expiring, "active", false).expect(200);
    site.set(&expiring, "active", true).expect(200);
    assert!(site.can_bind(&expiring));
    assert_eq!(site.entry(&expiring).one("accountExpires"), Some(YEAR_2099));
}

#[test]
fn an_account_that_has_not_started_is_inactive_and_cannot_be_enabled() {
    let site = Site::new(Kind::OpenLdap);
    let dn = site.directory.add_user("ada");
    site.directory
        .replace(&dn, "pwdStartTime", &["20990101000000Z"]);
    let ada = site.directory.id_of(&dn);

    assert!(!site.directory.can_bind(&ada, Directory::USER_PASSWORD));
    assert_eq!(site.read_user(&ada)["active"], false);
    assert_eq!(site.find("/Users", "active eq false"), [&*ada]);
    site.without_writing(|| site.set(&ada, "active", true).expect_error(409, ""));
}

#[test]
fn a_future_end_time_comes_back_after_a_disable_or_a_retirement() {
    const END: &str = "20990101000000Z";
    let site = Site::new(Kind::OpenLdap);
    let ada = site.user("ada");
    site.directory
        .replace(&site.entry(&ada).dn, "pwdEndTime", &[END]);

    site.set(&ada, "active", false).expect(200);
    site.set(&ada, "active", false).expect(200);
    site.put(
        &format!("/Users/{ada}"),
        json!({ "userName": site.directory.user_name("ada"), "title": "Away" }),
    )
    .expect(200);
    assert!(!site.can_bind(&ada));
    site.set(&ada, "active", true).expect(200);

    assert!(site.can_bind(&ada));
    assert_eq!(site.entry(&ada).one("pwdEndTime"), Some(END));

    site.delete(&format!("/Users/{ada}")).expect(204);
    assert_eq!(site.user("ada"), ada);

    assert!(site.can_bind(&ada));
    assert_eq!(site.entry(&ada).one("pwdEndTime"), Some(END));
    assert_eq!(site.directory.search("(businessCategory=scim:until:*)"), []);
}
