//! OAuth 2.0 client credentials.

use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply};

const CLIENT: &str = "[clients.app]\ntoken = 'secret'\noauth_only = true\n";
const GRANT: &str = "grant_type=client_credentials&client_id=app&client_secret=secret";

fn request_token(gateway: &Gateway, form: &str) -> Reply {
    Reply::from(
        gateway
            .at_root("POST", "/oauth/token")
            .body(form.to_owned()),
    )
}

fn access_token(gateway: &Gateway) -> String {
    request_token(gateway, GRANT).expect(200)["access_token"]
        .as_str()
        .unwrap()
        .to_owned()
}

#[test]
fn an_access_token_works_on_every_replica() {
    let directory = Directory::new(Kind::OpenLdap);
    let replica = || Gateway::builder(&directory).config(CLIENT);
    let one = replica().start();
    let other = replica().start();

    let request = one
        .at_root("POST", "/oauth/token")
        .basic_auth("app", Some("secret"));
    let grant = Reply::from(request.body("grant_type=client_credentials")).expect(200);
    assert_eq!(
        (&grant["token_type"], &grant["expires_in"]),
        (&json!("Bearer"), &json!(3600))
    );

    let token = grant["access_token"].as_str().unwrap();
    let create = other
        .anonymous("POST", "/Users")
        .bearer_auth(token)
        .json(&json!({ "userName": "ada" }));
    Reply::from(create).expect(201);
    assert_eq!(directory.search("(uid=ada)").len(), 1);

    let detail = one.get_as("secret", "/Users").expect_error(401, None);
    assert!(detail.contains("/oauth/token"));

    let stranger = replica()
        .env("SCIM2LDAP_SERVER__SIGNING_KEY", &"0".repeat(32))
        .start();
    stranger.get_as(token, "/Users").expect_error(401, None);
}

#[test]
fn an_access_token_cannot_be_altered_or_renewed_and_dies_with_its_secret() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).config(CLIENT).start();
    let token = access_token(&gateway);
    gateway.get_as(&token, "/Users").expect(200);

    for altered in [
        token.replace("~app~", "~entra~"),
        token.replace("~app~", "~app~1"),
    ] {
        gateway.get_as(&altered, "/Users").expect_error(401, None);
    }
    request_token(&gateway, &GRANT.replace("=secret", &format!("={token}"))).expect(401);

    for (command, status) in [("disable", 401), ("enable", 200), ("rotate", 401)] {
        gateway.token_command(&[command, "app"]);
        gateway.get_as(&token, "/Users").expect(status);
    }
}

#[test]
fn an_access_token_expires() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .config(CLIENT)
        .server_settings("access_token_lifetime = '1s'")
        .start();
    let token = access_token(&gateway);

    let mut replies = (0..600).map(|_| {
        std::thread::sleep(Duration::from_millis(50));
        gateway.get_as(&token, "/Schemas")
    });
    let refused = replies.find(|reply| reply.status != 200).unwrap();

    assert!(refused.expect_error(401, None).contains("expired"));
}

#[test]
fn refusals_are_oauth_errors() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).config(CLIENT).start();

    for (form, status, error) in [
        (GRANT.replace("=secret", "=wrong"), 401, "invalid_client"),
        (GRANT.replace("=app", "=entra"), 401, "invalid_client"),
        (
            GRANT.replace("client_credentials", "password"),
            400,
            "unsupported_grant_type",
        ),
        (String::new(), 400, "invalid_request"),
    ] {
        assert_eq!(
            request_token(&gateway, &form).expect(status)["error"],
            error
        );
    }
}
