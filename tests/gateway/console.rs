//! The console's API, and its pages in a browser.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply, sha256};

on_directories!([OpenLdap, Samba]: no_password_reaches_the_api);

fn get(gateway: &Gateway, path: &str) -> Value {
    let request = gateway.admin("GET", &format!("/api{path}"));
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN)).expect(200)
}

fn post(gateway: &Gateway, path: &str, body: Value) -> Reply {
    let request = gateway.admin("POST", &format!("/api{path}"));
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN).json(&body))
}

fn start() -> (Directory, Gateway) {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .config("brake.limit = 1\naudit.file = 'audit.jsonl'")
        .config("hooks.homes = { command = 'false', events = 'user.created' }")
        .cache("1h")
        .admin()
        .start();
    (directory, gateway)
}

fn no_password_reaches_the_api(kind: Kind) {
    const SECRET: &str = "Hunter2-Xyzzy!";
    const URN: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
    let directory = Directory::new(kind);
    let gateway = Gateway::builder(&directory).admin().start();
    let user = json!({ "userName": directory.user_name("ada"), "PassWord": SECRET });

    let request = json!({ "method": "POST", "path": "/Users", "body": user });
    let explanation = post(&gateway, "/directories/corp/explain", request).expect(200);

    // The requests below carry the password in bodies, paths, filters, queries and the token.
    let id = gateway.post("/Users", &user).id(201);
    let path = format!("/Users/{id}");
    let filter = format!("password eq \"{SECRET}\"");
    for operation in [
        json!({ "op": "replace", "path": "password", "value": SECRET }),
        json!({
            "op": "replace",
            "VALUE": [{ "value": SECRET }],
            "Path": format!("{URN}:PASSWORD"),
        }),
        json!({ "op": "replace", "value": { format!("{URN}:password"): SECRET } }),
        json!({
            "op": "replace",
            "value": { URN: { "password": SECRET }, "other": { "deep": [{ "pwd": SECRET }] } },
        }),
        json!({ "op": "replace", "value": user.to_string() }),
        json!({ "op": "remove", "path": format!("emails[{filter}]") }),
    ] {
        gateway.patch(&path, json!([operation]));
        let bulk =
            json!([{ "method": "PATCH", "path": path, "data": { "Operations": [operation] } }]);
        gateway.post("/Bulk", json!({ "Operations": bulk }));
    }
    for text in [
        format!("{{\"password\": \"{SECRET}"),
        format!("{{\"pass\\u0077ord\": \"{SECRET}\"}}"),
    ] {
        Reply::from(gateway.request("POST", "/Users").body(text)).expect(400);
    }
    gateway.filter("/Users", &filter);
    gateway.filter("/Users", &format!("password {SECRET}"));
    gateway.post(
        "/Users/.search",
        json!({ "filter": format!("password eq {SECRET}") }),
    );
    gateway.get(&format!("/Users?key={SECRET}&{SECRET}"));
    gateway.get_as(SECRET, "/Users").expect(401);

    let listed = get(&gateway, "/requests")["requests"].clone();
    assert_eq!(listed.as_array().unwrap().len(), 20);

    let mut seen = explanation.to_string();
    for number in 1..=20 {
        seen += &get(&gateway, &format!("/requests/{number}")).to_string();
    }
    for page in [
        "/status",
        "/clients",
        "/requests",
        "/directories/corp/mapping",
        &format!("/directories/corp/resources/User/{id}"),
    ] {
        seen += &get(&gateway, page).to_string();
    }
    let search = json!({ "resource_type": "User", "filter": filter });
    seen += &post(&gateway, "/directories/corp/search", search).text;

    for secret in ["Xyzzy", "SSHA", gateway.token(), Gateway::ADMIN_TOKEN] {
        // On a failure, the text before the secret shows which request leaked it.
        let before = seen
            .split_once(secret)
            .map(|(before, _)| before.rsplit("\"number\"").next());
        assert_eq!(before, None, "{secret}");
    }
    assert_eq!(
        get(&gateway, "/requests?search=xyzzy")["requests"],
        json!([])
    );
    assert_eq!(
        get(&gateway, "/requests/1")["request"]["json"]["PassWord"],
        "********"
    );
}

#[test]
fn the_page_exists_only_with_an_admin_token_and_no_other_token_opens_its_data() {
    let (_directory, gateway) = start();

    let page = Reply::from(gateway.admin("GET", "/"));
    let policy = page.header("content-security-policy").unwrap();
    assert!(policy.starts_with("default-src 'none'; script-src 'self';"));
    assert!(page.text.contains("<title>"));

    for path in [
        "/api/status",
        "/api/requests",
        "/api/clients",
        "/api/directories/corp/mapping",
    ] {
        Reply::from(gateway.admin("GET", path).bearer_auth(gateway.token())).expect(401);
    }

    gateway.reconfigure("admin.token_sha256 = []");
    assert_eq!(gateway.admin("GET", "/").send().unwrap().status(), 404);
    gateway.get("/Users").expect(200);

    let hash = sha256(Gateway::ADMIN_TOKEN);
    gateway.reconfigure(&format!("admin.token_sha256 = '{hash}'"));
    assert_eq!(get(&gateway, "/requests")["kept"], 0);
}

#[test]
fn what_is_kept_is_bounded_and_strangers_push_out_no_write() {
    let (_directory, gateway) = start();

    for round in 0..6 {
        let mut user = json!({ "userName": format!("user{round}") });
        for number in 0..40 {
            user[format!("extra{round}x{number}")] = json!("x");
        }
        gateway.post("/Users", user).expect(201);
    }
    for _ in 0..110 {
        gateway.get_as("wrong", "/Users");
    }

    let found = get(&gateway, "/requests?client=entra&search=USER3");
    assert_eq!(
        (&found["kept"], &found["requests"][0]["subject"]),
        (&json!(106), &json!("user3"))
    );
    assert_eq!(
        get(&gateway, "/requests?client=entra&failed=true")["requests"],
        json!([])
    );
    let mapping = get(&gateway, "/directories/corp/mapping");
    assert_eq!(mapping["unmapped"].as_array().unwrap().len(), 200);
}

#[test]
fn a_password_of_asterisks_does_not_make_the_mask_grow() {
    let (_directory, gateway) = start();

    gateway.post(
        "/Users",
        json!({ "userName": "ada", "password": vec!["****"; 4] }),
    );

    assert_eq!(
        get(&gateway, "/requests/1")["request"]["json"]["password"],
        "********"
    );
}

#[test]
fn a_change_to_a_client_is_in_force_when_its_reply_comes() {
    let (_directory, gateway) = start();
    let token = |reply: Value| reply["token"].as_str().unwrap().to_owned();

    let invalid = json!({ "name": "okta", "scopes": ["Nothing:read"] });
    post(&gateway, "/clients", invalid).expect(400);

    let first = token(post(&gateway, "/clients", json!({ "name": "okta" })).expect(201));
    gateway.get_as(&first, "/Users").expect(200);

    let second = token(post(&gateway, "/clients/okta/rotate", json!({})).expect(200));
    gateway.get_as(&first, "/Users").expect(401);

    for (verb, is_admitted) in [("disable", false), ("enable", true), ("revoke", false)] {
        post(&gateway, &format!("/clients/okta/{verb}"), json!({})).expect(200);
        let reply = gateway
            .anonymous("GET", "/Users")
            .bearer_auth(&second)
            .send()
            .unwrap();
        assert_eq!(reply.status().is_success(), is_admitted, "{verb}");
    }
}

#[test]
fn a_read_only_configuration_gets_lines_that_work() {
    let (_directory, gateway) = start();
    let file = gateway.folder().join("scim2ldap.toml");
    let set_mode = |mode| fs::set_permissions(&file, PermissionsExt::from_mode(mode)).unwrap();

    set_mode(0o400);
    assert_eq!(get(&gateway, "/clients")["writable"], false);
    let client = json!({ "name": "okta", "scopes": ["User:read"] });
    let refusal = post(&gateway, "/clients", client).expect(409);
    let token = refusal["token"].as_str().unwrap();
    gateway.get_as(token, "/Users").expect(401);

    set_mode(0o600);
    gateway.reconfigure(refusal["lines"].as_str().unwrap());
    gateway.get_as(token, "/Users").expect(200);
}

#[test]
fn every_page_works_in_a_browser() {
    let (_directory, gateway) = start();
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));

    let output = Command::new(root.join("target/suites/bin/python"))
        .arg(root.join("tests/suites/console.py"))
        .envs([
            ("SCIM_URL", gateway.url()),
            ("SCIM_TOKEN", gateway.token()),
            ("ADMIN_TOKEN", Gateway::ADMIN_TOKEN),
        ])
        .env("ADMIN_URL", format!("http://{}/", gateway.admin_address()))
        .env("SCIM_CA", gateway.folder().join("ca.pem"))
        .env("no_proxy", "127.0.0.1")
        .output()
        .expect("Playwright is not installed: run `make test`");

    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
