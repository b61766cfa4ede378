//! A changed configuration, mapping or certificate takes effect while the gateway serves.

use std::thread;

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Proxy, Reply};

#[test]
fn a_changed_mapping_takes_effect() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .mapping("# Nothing yet")
        .start();

    gateway.reloading(|| {
        gateway.write(
            "mapping.toml",
            "extends = 'openldap'\nUser.attributes.title = 'carLicense'",
        )
    });
    let user = gateway
        .post("/Users", json!({ "userName": "ada", "title": "Countess" }))
        .expect(201);

    let entry = directory.entry(user["id"].as_str().unwrap());
    assert_eq!(entry.one("carLicense"), Some("Countess"));
}

#[test]
fn a_changed_certificate_serves_new_connections_and_leaves_open_ones() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let renewed = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    gateway.get("/Users").expect(200);

    gateway.reloading(|| {
        gateway.write("cert.pem", renewed.cert.pem());
        gateway.write("key.pem", renewed.signing_key.serialize_pem());
    });

    let client = reqwest::blocking::Client::builder()
        .tls_certs_only(reqwest::Certificate::from_der(renewed.cert.der()));
    let request = client
        .no_proxy()
        .build()
        .unwrap()
        .get(format!("{}/Users", gateway.url()));
    Reply::from(request.bearer_auth(gateway.token())).expect(200);
    gateway.get("/Users").expect(200);
}

#[test]
fn a_broken_file_is_reported_and_the_old_settings_stay() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).admin().start();
    let good = gateway.read("scim2ldap.toml");

    gateway.write(
        "scim2ldap.toml",
        good.replace("token_sha256", "token_sha265"),
    );
    gateway.wait_for_log("Did you mean `token_sha256`?");
    gateway.get("/Users").expect(200);
    assert_eq!(gateway.metric("reload_failed"), 1.0);

    let mut without_tls: toml::Table = good.parse().unwrap();
    without_tls["server"].as_table_mut().unwrap().remove("tls");
    gateway.write("scim2ldap.toml", without_tls.to_string());
    gateway.wait_for_log("`server.tls` needs a restart");

    gateway.reloading(|| gateway.write("scim2ldap.toml", good));
    assert_eq!(gateway.metric("reload_failed"), 0.0);
}

#[test]
fn a_tenant_that_did_not_change_keeps_its_connections_and_cache() {
    let directory = Directory::new(Kind::OpenLdap);
    let path = format!("/Users/{}", directory.id_of(&directory.add_user("ada")));
    let proxy = Proxy::start(&directory);
    let gateway = Gateway::builder(&directory)
        .urls([proxy.url()])
        .cache("1h")
        .start();
    gateway.get(&path).expect(200);
    proxy.clear();

    gateway.token_command(&["create", "okta"]);
    gateway.get(&path).expect(200);
    assert!(proxy.operations().is_empty());

    gateway.reloading(|| gateway.write("ldap-password", "wrong"));
    gateway.get(&path).expect_error(503, None);
}

#[test]
fn no_request_is_dropped() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let created = thread::scope(|scope| {
        let operator = scope.spawn(|| {
            gateway.reloading(|| gateway.signal("HUP"));
            gateway.reconfigure("directories.corp.pool_size = 3");
        });
        let mut created = 0;
        while created < 5000 && !operator.is_finished() {
            gateway
                .post("/Users", json!({ "userName": format!("u{created}") }))
                .expect(201);
            created += 1;
        }
        created
    });

    assert_eq!(directory.search("(uid=*)").len(), created);
}
