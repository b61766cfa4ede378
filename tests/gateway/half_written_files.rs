//! A file that is half written for a moment grants nothing, and a revocation does not wait for it.

use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind};

const NOTICED: &str = "the configuration changed";
const RELOADED: &str = "reloaded the configuration";
const OTHER_CLIENT: &str = "\n[clients.other]\ntoken = 'other'\n";

#[test]
fn a_client_keeps_the_restrictions_that_a_half_written_file_lacks() {
    let directory = Directory::new(Kind::OpenLdap);
    let id = directory.id_of(&directory.add_user("ada"));
    let path = format!("/Users/{id}");
    let disable = json!([{ "op": "replace", "path": "active", "value": false }]);

    for (restriction, status) in [
        ("scopes = ['User:read']", 403),
        ("allow_from = ['192.0.2.0/24']", 403),
        ("enabled = false", 401),
        ("expires = '2020-01-01T00:00:00Z'", 401),
        ("oauth_only = true", 401),
    ] {
        let gateway = Gateway::builder(&directory)
            .client_settings(restriction)
            .start();
        let whole = gateway.read("scim2ldap.toml");
        let (key, _) = restriction.split_once(' ').unwrap();
        let half: Vec<&str> = whole
            .lines()
            .filter(|line| !line.starts_with(key))
            .collect();

        gateway.write("scim2ldap.toml", half.join("\n"));
        wait_until_noticed(&gateway);

        gateway.patch(&path, &disable).expect(status);
        gateway.delete(&path).expect(status);
        assert!(
            directory.can_bind(&id, Directory::USER_PASSWORD),
            "{restriction}"
        );
    }
}

#[test]
fn a_mapping_keeps_its_protection_until_the_file_has_been_still() {
    let directory = Directory::new(Kind::OpenLdap);
    let dn = directory.add_user("ada");
    let id = directory.id_of(&dn);
    let gateway = Gateway::builder(&directory)
        .mapping(&format!("[protect]\nentries = [{dn:?}]"))
        .start();

    gateway.write("mapping.toml", "extends = 'openldap'\n");
    wait_until_noticed(&gateway);
    gateway.delete(&format!("/Users/{id}")).expect(403);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));

    gateway.wait_for_log(RELOADED);
    gateway.delete(&format!("/Users/{id}")).expect(204);
    assert!(!directory.can_bind(&id, Directory::USER_PASSWORD));
}

#[test]
fn a_revocation_does_not_wait_for_the_new_client_beside_it() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let config = gateway.read("scim2ldap.toml");
    let disabled = config.replace("[clients.entra]", "[clients.entra]\nenabled = false");
    gateway.write("scim2ldap.toml", disabled + OTHER_CLIENT);
    wait_until_noticed(&gateway);

    gateway.get("/Users").expect(401);
    gateway.get_as("other", "/Users").expect(401);
    gateway.wait_for_log(RELOADED);
    gateway.get_as("other", "/Users").expect(200);
}

#[test]
fn a_switch_to_preview_applies_at_once() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let config = gateway.read("scim2ldap.toml");
    let preview = config.replace("[clients.entra]", "[clients.entra]\nmode = 'preview'");
    gateway.write("scim2ldap.toml", preview);
    wait_until_noticed(&gateway);

    assert_ne!(
        gateway.post("/Users", json!({ "userName": "ada" })).status,
        201
    );
    assert!(directory.search("(uid=ada)").is_empty());
}

#[test]
fn narrower_scopes_apply_at_once_and_wider_ones_later() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .client_settings("scopes = ['User:write']")
        .start();

    let config = gateway.read("scim2ldap.toml");
    gateway.write(
        "scim2ldap.toml",
        config.replace("User:write", r#"User:read", "Group:read"#),
    );
    wait_until_noticed(&gateway);

    gateway
        .post("/Users", json!({ "userName": "ada" }))
        .expect(403);
    gateway.get("/Groups").expect(403);
    gateway.get("/Users").expect(200);
    assert!(directory.search("(uid=ada)").is_empty());
    gateway.wait_for_log(RELOADED);
    gateway.get("/Groups").expect(200);
}

#[test]
fn a_client_that_a_half_written_file_lacks_comes_back_without_the_wait() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let half = gateway.read("scim2ldap.toml");
    gateway.reconfigure(OTHER_CLIENT);
    let whole = gateway.read("scim2ldap.toml");
    let reloads = gateway.log().matches(RELOADED).count();
    let has_reloaded = || gateway.log().matches(RELOADED).count() > reloads;

    for (contents, status) in [(half, 401), (whole, 200)] {
        gateway.write("scim2ldap.toml", contents);
        while gateway.get_as("other", "/Schemas").status != status && !has_reloaded() {
            thread::sleep(Duration::from_millis(50));
        }
        assert!(!has_reloaded(), "{status} came only after the wait");
    }
}

#[test]
fn token_commands_and_sighup_do_not_wait() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let token = gateway.token_command(&["create", "okta"]);
    gateway.get_as(&token, "/Users").expect(200);
    let token = gateway.token_command(&["rotate", "okta"]);
    gateway.get_as(&token, "/Users").expect(200);
    assert!(!gateway.log().contains(NOTICED));

    // The file never stays the same for long, so only the signal can put it into force.
    let config = gateway.read("scim2ldap.toml") + OTHER_CLIENT;
    let is_admitted = (0..20).any(|round| {
        gateway.write("scim2ldap.toml", format!("{config}# {round}"));
        gateway.signal("HUP");
        thread::sleep(Duration::from_millis(300));
        gateway.get_as("other", "/Users").status == 200
    });
    assert!(is_admitted);
}

/// Waits until the gateway has acted on a change, in either of the two ways.
fn wait_until_noticed(gateway: &Gateway) {
    gateway.wait_for_log("the configuration");
}
