//! The log: one line a request, and no secret.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply};

on_directories!([OpenLdap, Samba]: no_secret_appears_at_any_level);

fn no_secret_appears_at_any_level(kind: Kind) {
    const SECRET: &str = "Sup3r-Secret-Value";
    let directory = Directory::new(kind);
    let gateway = Gateway::builder(&directory)
        .config("log.level = 'trace'\naudit.file = '-'")
        .start();

    let body = json!({ "userName": directory.user_name("ada"), "password": SECRET });
    let user = gateway.post("/Users", body).expect(201);
    let path = format!("/Users/{}", user["id"].as_str().unwrap());
    for value in [
        json!(format!("{SECRET}-2")),
        json!([SECRET, SECRET]),
        json!({ "value": SECRET }),
    ] {
        gateway.patch(
            &path,
            json!([{ "op": "replace", "path": "password", "value": value }]),
        );
    }
    let broken_json = format!(r#"{{"password":"{SECRET}" oops"#);
    Reply::from(gateway.request("PUT", &path).body(broken_json)).expect(400);
    gateway.filter("/Users", &format!("password eq \"{SECRET}\""));
    gateway.filter("/Users", &format!("password \"{SECRET}\""));
    gateway
        .get_as(SECRET, &format!("/Users?access_token={SECRET}"))
        .expect(401);
    let grant = gateway
        .at_root("POST", "/oauth/token")
        .body("grant_type=client_credentials");
    Reply::from(grant.basic_auth(SECRET, Some(SECRET))).expect(401);
    gateway.delete(&path).expect(204);

    let log = gateway.log();
    assert!(
        log.contains(r#""secret":true"#) || log.contains(r#""operation":"password""#),
        "{log}"
    );
    for secret in [SECRET, gateway.token(), &directory.server().password] {
        assert!(
            !log.replace("\\u0000", "").contains(secret),
            "{secret} is in the log"
        );
    }
}

#[test]
fn a_request_gets_one_useful_line_of_json() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .config("log.format = 'json'")
        .start();

    let reply = gateway.filter("/Users", "userName eq \"ada\"");

    let request_id = reply.header("x-request-id").unwrap();
    let line: Value = serde_json::from_str(&gateway.wait_for_log(request_id)).unwrap();
    let fields = ["client", "source", "method", "path", "filter", "status"].map(|name| &line[name]);
    assert_eq!(
        json!(fields),
        json!([
            "entra",
            "127.0.0.1",
            "GET",
            "/scim/v2/Users",
            "userName eq \"ada\"",
            200
        ])
    );
    let is_json = |line| serde_json::from_str::<Value>(line).is_ok();
    let log = gateway.log();
    assert!(log.lines().all(is_json));
}

#[test]
fn a_clients_text_cannot_forge_a_line() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    gateway.filter("/Users", "a\nforged \u{1b}[2J");
    gateway.post(
        "/Users",
        json!({ "userName": "ada", "nickName\nforged": "x" }),
    );

    assert!(
        gateway.log().contains("forged")
            && !gateway.log().contains("\nforged")
            && !gateway.log().contains('\u{1b}')
    );
}
