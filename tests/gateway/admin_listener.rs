//! Probes, metrics and the guard on the admin API.

use reqwest::Certificate;
use reqwest::blocking::Client;
use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Proxy, Reply};

#[test]
fn with_its_directory_down_the_gateway_starts_and_is_alive_but_not_ready() {
    let directory = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&directory);
    proxy.stop();
    let gateway = Gateway::builder(&directory)
        .urls([proxy.url()])
        .admin()
        .start();
    let address = gateway.admin_address();
    let health =
        |flags: &[&str]| gateway.run(&[&["health", "--address", &address], flags].concat());

    assert_eq!(health(&[]).expect(0).stdout, "ok\n");
    let not_ready = health(&["--ready"]).expect(1);
    assert!(not_ready.stderr.contains("corp: unavailable"));
    let refused = gateway.get("/Users");
    refused.expect_error(503, None);
    assert!(refused.header("retry-after").is_some());

    proxy.resume();
    assert!((0..5000).any(|_| health(&["--ready"]).status == 0));

    gateway.reconfigure(&format!("admin.listen = '{address}'"));
    gateway.run(&["health"]).expect(0);

    gateway.signal("TERM");
    gateway.wait_for_exit();
    gateway.run(&["health"]).expect(1);
}

#[test]
fn metrics_tell_what_happened() {
    let directory = Directory::new(Kind::OpenLdap);
    let builder = Gateway::builder(&directory).client_settings("expires = 2100-01-01T00:00:00Z");
    let gateway = builder.cache("1h").admin().start();

    let user = json!({ "userName": "ada", "ims": [{ "value": "ada" }] });
    let id = gateway.post("/Users", user).id(201);
    for _ in 0..3 {
        gateway.get(&format!("/Users/{id}")).expect(200);
    }
    Reply::from(gateway.request("INVENTED", "/Invented")).expect(404);

    for (series, value) in [
        (
            r#"requests_total{client="entra",method="GET",resource="User",status="200"}"#,
            3.0,
        ),
        (
            concat!(
                "request_duration_seconds_count",
                r#"{client="entra",method="POST",resource="User",status="201"}"#,
            ),
            1.0,
        ),
        (
            r#"ldap_operations_total{directory="corp",operation="add",outcome="ok"}"#,
            1.0,
        ),
        (r#"cache_hits_total{directory="corp"}"#, 2.0),
        (r#"skipped_attributes_total{client="entra"}"#, 1.0),
        (r#"pool_capacity{directory="corp"}"#, 16.0),
        (
            r#"token_expiry_timestamp_seconds{client="entra"}"#,
            4_102_444_800.0,
        ),
    ] {
        assert_eq!(gateway.metric(series), value, "{series}");
    }

    let now = jiff::Timestamp::now().as_second() as f64;
    assert!(gateway.metric(r#"certificate_expiry_timestamp_seconds{listener="server"}"#) > now);

    let page = Reply::from(gateway.admin("GET", "/metrics")).text;
    assert!(!page.to_lowercase().contains("invented"));
}

#[test]
fn the_api_opens_to_the_admin_token_alone_and_that_opens_nothing_else() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).admin().start();
    let brakes = || gateway.admin("GET", "/api/brakes");

    Reply::from(brakes()).expect(401);
    Reply::from(brakes().bearer_auth(gateway.token())).expect(401);
    gateway.get_as(Gateway::ADMIN_TOKEN, "/Users").expect(401);
    Reply::from(gateway.at_root("GET", "/metrics")).expect(404);

    let authority = Certificate::from_pem(&directory.server().file("ca.pem")).unwrap();
    let client = Client::builder()
        .no_proxy()
        .tls_certs_only([authority])
        .build()
        .unwrap();
    let over_tls = client.get(format!("https://{}/api/brakes", gateway.admin_address()));
    for request in [brakes(), over_tls] {
        let reply = Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN));
        assert_eq!(reply.expect(200), json!({ "brakes": [] }));
    }

    gateway.reconfigure("admin.token_sha256 = []");
    Reply::from(brakes().bearer_auth(Gateway::ADMIN_TOKEN)).expect(404);
}
