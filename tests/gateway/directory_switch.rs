//! `enabled = false` turns SCIM off for one directory, and leaves the administrator's tools working.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply, Site};

const OFF: &str = "enabled = false";
const WARNING: &str = "SCIM is off for corp";

#[test]
fn every_request_is_told_to_come_back_and_none_reaches_the_directory() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .config("server.public_discovery = true")
            .config("clients.okta = { token = 'okta', busy_status = 429 }")
            .cache("1h")
            .admin()
    });
    let ada = site.user("ada");
    let path = format!("/Users/{ada}");
    site.get(&path).expect(200);
    let before = site.directory.snapshot();

    // The switch is a restriction, so it does not wait for the files to be still.
    let on = site.read("scim2ldap.toml");
    let section = "[directories.corp]\n";
    let off = on.replace(section, &format!("{section}{OFF}\n"));
    site.write("scim2ldap.toml", off);
    site.wait_for_log("restrictions on clients apply now");
    site.proxy().clear();

    let bulk = json!({ "Operations": [{ "method": "DELETE", "path": path }] });
    for reply in [
        site.get(&path),
        site.get("/Users/nobody"),
        site.get("/Nothing"),
        site.filter("/Users", r#"userName eq "nobody""#),
        site.post("/Users/.search", json!({})),
        site.post("/Users", site.user_body("bob", json!({}))),
        site.set(&ada, "active", false),
        site.delete(&path),
        site.post("/Bulk", bulk),
        Reply::from(site.request("PUT", &path).body("{")),
        Reply::from(site.anonymous("GET", "/Schemas")),
    ] {
        let detail = reply.expect_error(503, None);
        assert!(detail.contains("directories.corp.enabled"), "{detail}");
        assert_eq!(reply.header("retry-after"), Some("300"));
    }
    site.get_as("okta", &path).expect_error(429, None);
    site.get_as("wrong", &path).expect_error(401, None);
    assert_eq!(readiness(&site), (200, "corp: off\n".to_owned()));
    assert_eq!(site.metric(r#"directory_enabled{directory="corp"}"#), 0.0);
    assert!(site.proxy().operations().is_empty());
    assert_eq!(site.directory.snapshot(), before);

    site.reloading(|| {
        site.write("scim2ldap.toml", on);
        site.signal("HUP");
    });
    site.set(&ada, "active", false).expect(200);
    assert!(!site.can_bind(&ada));
    assert_eq!(readiness(&site), (200, "corp: ok\n".to_owned()));
}

#[test]
fn a_half_written_file_does_not_turn_it_on() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).directory_settings(OFF).start();

    let half = gateway.read("scim2ldap.toml").replace(OFF, "");
    gateway.write("scim2ldap.toml", half);
    gateway.wait_for_log("restrictions on clients apply now");

    gateway.get("/Users").expect_error(503, None);
}

#[test]
fn another_directory_is_still_served() {
    let directory = Directory::new(Kind::OpenLdap);
    let theirs = Directory::new(Kind::OpenLdap);
    let other = format!(
        "[directories.other]
        urls = '{}'
        ca = 'ca.pem'
        bind_dn = '{}'
        password_file = 'ldap-password'
        base_dn = '{}'
        mapping = 'openldap'
        [clients]
        entra.directory = 'other'
        paused = {{ token = 'paused', directory = 'corp' }}",
        theirs.url(),
        theirs.server().bind_dn,
        theirs.base()
    );
    let gateway = Gateway::builder(&directory)
        .directory_settings(OFF)
        .config(&other)
        .admin()
        .start();

    let id = gateway.post("/Users", json!({ "userName": "ada" })).id(201);
    assert_eq!(theirs.entry(&id).one("uid"), Some("ada"));
    gateway.get_as("paused", "/Users").expect_error(503, None);
    let report = "corp: off\nother: ok\n".to_owned();
    assert_eq!(readiness(&gateway), (200, report));
}

#[test]
fn the_administrator_can_still_look_and_undo() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.config("audit.file = 'audit.jsonl'").admin()
    });
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    let mistake = site.set(&ada, "active", false);
    let request_id = mistake.header("x-request-id").unwrap();
    site.reconfigure("directories.corp.enabled = false");
    site.set(&bob, "active", false).expect(503);

    let report = site.run(&["report", "--json"]).expect(0).stdout;
    let report: Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["refused_disables"][0]["id"], bob);

    assert!(!site.can_bind(&ada));
    site.run(&["undo", "--request", request_id, "--apply"])
        .expect(0);
    assert!(site.can_bind(&ada) && site.can_bind(&bob));

    site.run(&["explain", "GET", "/Users"]).expect(0);
    assert!(site.run(&["check"]).expect(0).stderr.contains(WARNING));
    assert!(site.run(&["doctor"]).expect(0).stdout.contains(WARNING));
    let request = site.admin("GET", "/api/status");
    let status = Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN)).expect(200);
    assert_eq!(status["directories"][0]["enabled"], false);
    assert!(status["warnings"].to_string().contains(WARNING));
}

fn readiness(gateway: &Gateway) -> (u16, String) {
    let reply = Reply::from(gateway.admin("GET", "/readyz"));
    (reply.status, reply.text)
}
