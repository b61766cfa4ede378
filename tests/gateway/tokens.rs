//! Tokens, and the conditions that a client's settings put on them.

use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply, at_once, sha256, wait_until};

#[test]
fn every_request_needs_a_token() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let before = directory.snapshot();
    let create = || {
        gateway
            .anonymous("POST", "/Users")
            .json(&json!({ "userName": "eve" }))
    };

    for request in [
        gateway.anonymous("GET", "/ServiceProviderConfig"),
        gateway.anonymous("GET", &format!("/Users?access_token={}", gateway.token())),
        create(),
        create().bearer_auth(""),
        create().bearer_auth(sha256(gateway.token())),
        create().basic_auth("okta", Some(gateway.token())),
        create().header("authorization", "Basic !"),
    ] {
        let reply = Reply::from(request);
        reply.expect_error(401, None);
        let challenge = reply.header("www-authenticate").unwrap();
        assert!(challenge.starts_with("Bearer"));
    }

    assert_eq!(directory.snapshot(), before);
}

#[test]
fn a_token_is_found_wherever_identity_providers_put_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let token = gateway.token();
    let get = || gateway.anonymous("GET", "/Users");

    for request in [
        get().header("authorization", format!("bearer  {token}")),
        get().header("authorization", token),
        get().header("X-AUTH-TOKEN", token),
        get().basic_auth("entra", Some(token)),
    ] {
        Reply::from(request).expect(200);
    }
}

#[test]
fn a_client_can_be_disabled_expired_or_elsewhere() {
    let directory = Directory::new(Kind::OpenLdap);
    let clients = format!(
        "[clients]
        off = {{ token = 'off', enabled = false }}
        old = {{ token = 'old', expires = 2020-01-01T00:00:00Z }}
        far = {{ token = 'far', allow_from = ['192.0.2.0/24'] }}
        near = {{ token = 'near', allow_from = ['127.0.0.0/8'], \
                  expires = '2999-01-01T00:00:00+02:00' }}
        rotated.token_sha256 = [{{ hash = '{}', expires = 2020-01-01T00:00:00Z }}]",
        sha256("rotated")
    );
    let gateway = Gateway::builder(&directory).config(&clients).start();

    gateway.get_as("near", "/Users").expect(200);
    for (token, status, cause) in [
        ("off", 401, "disabled"),
        ("old", 401, "expired"),
        ("rotated", 401, "expired"),
        ("far", 403, "127.0.0.1"),
    ] {
        let detail = gateway.get_as(token, "/Users").expect_error(status, None);
        assert!(detail.contains(cause));
    }

    let forwarded = || {
        gateway
            .anonymous("GET", "/Users")
            .bearer_auth("far")
            .header("x-forwarded-for", "192.0.2.7")
    };
    Reply::from(forwarded()).expect_error(403, None);
    gateway.reconfigure("server.trusted_proxies = ['127.0.0.1']");
    Reply::from(forwarded()).expect(200);
}

#[test]
fn a_bcrypt_hash_works_and_wrong_tokens_do_not_lock_it_out() {
    let directory = Directory::new(Kind::OpenLdap);
    let hash = bcrypt::hash_with_result("inherited", 4)
        .unwrap()
        .format_for_version(bcrypt::Version::TwoY);
    let gateway = Gateway::builder(&directory)
        .config(&format!("clients.old.token_bcrypt = '{hash}'"))
        .start();

    for _ in 0..2 {
        gateway.get_as("wrong", "/Users").expect_error(401, None);
        gateway.get_as("inherited", "/Users").expect(200);
    }

    gateway.reconfigure("clients.old.token_bcrypt = []");
    gateway
        .get_as("inherited", "/Users")
        .expect_error(401, None);
}

#[test]
fn a_flood_of_wrong_tokens_is_turned_away_from_bcrypt_and_stops_no_known_client() {
    let directory = Directory::new(Kind::OpenLdap);
    let hash = bcrypt::hash("inherited", 10).unwrap();
    let gateway = Gateway::builder(&directory)
        .config(&format!("clients.old.token_bcrypt = '{hash}'"))
        .start();

    let statuses = at_once(101, |number| match number {
        100 => gateway.get("/Users").status,
        _ => gateway.get_as(&format!("wrong{number}"), "/Users").status,
    });

    assert_eq!(statuses[100], 200);
    assert_eq!(
        statuses[..100].iter().copied().collect::<BTreeSet<_>>(),
        [401, 503].into()
    );
    wait_until("the right token has its turn", || {
        gateway.get_as("inherited", "/Users").status == 200
    });
}

#[test]
fn public_discovery_opens_nothing_else() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .server_settings("public_discovery = true")
        .start();

    for path in ["/ServiceProviderConfig", "/Schemas", "/ResourceTypes/User"] {
        Reply::from(gateway.anonymous("GET", path)).expect(200);
        gateway.get_as("wrong", path).expect_error(401, None);
    }

    for (method, path) in [
        ("GET", "/Users"),
        ("GET", "/"),
        ("POST", "/.search"),
        ("POST", "/Schemas"),
    ] {
        Reply::from(gateway.anonymous(method, path)).expect_error(401, None);
    }
}
