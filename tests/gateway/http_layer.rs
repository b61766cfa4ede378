//! HTTP itself: versions, headers, untidy URLs, and bodies as clients really send them.

use reqwest::Certificate;
use reqwest::blocking::Client;
use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply};

fn post(gateway: &Gateway, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Reply {
    let mut request = gateway.request("POST", "/Users");
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    Reply::from(request.body(body.into()))
}

#[test]
fn both_versions_of_http_and_of_tls_are_served() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let authority = Certificate::from_pem(&directory.server().file("ca.pem")).unwrap();
    let client = || {
        Client::builder()
            .no_proxy()
            .tls_certs_only([authority.clone()])
    };

    for (client, version) in [
        (
            client()
                .http1_only()
                .tls_version_max(reqwest::tls::Version::TLS_1_2),
            reqwest::Version::HTTP_11,
        ),
        (
            client().tls_version_min(reqwest::tls::Version::TLS_1_3),
            reqwest::Version::HTTP_2,
        ),
    ] {
        let request = client
            .build()
            .unwrap()
            .get(format!("{}/Users", gateway.url()));
        let response = request.bearer_auth(gateway.token()).send().unwrap();
        assert_eq!(
            (response.status().as_u16(), response.version()),
            (200, version)
        );
    }
}

#[test]
fn replies_carry_their_headers() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let created = gateway.post("/Users", json!({ "userName": "ada" }));
    let user = created.expect(201);
    let path = format!("/Users/{}", user["id"].as_str().unwrap());
    assert_eq!(
        created.header("location"),
        Some(format!("{}{path}", gateway.url()).as_str())
    );
    assert_eq!(created.header("etag"), user["meta"]["version"].as_str());
    assert_eq!(
        created.header("content-type"),
        Some("application/scim+json")
    );
    assert_eq!(created.header("cache-control"), Some("no-store"));

    let get = gateway.get(&path);
    let head = Reply::from(gateway.request("HEAD", &path));
    assert_eq!((head.status, head.text.as_str()), (200, ""));
    assert_eq!(
        head.header("content-length"),
        Some(get.text.len().to_string().as_str())
    );

    let etag = get.header("etag").unwrap();
    Reply::from(gateway.request("GET", &path).header("if-none-match", etag)).expect(304);
    let non_ascii_etag = "W/\"é\"".as_bytes();
    let delete = gateway
        .request("DELETE", &path)
        .header("if-match", non_ascii_etag);
    Reply::from(delete).expect_error(412, None);

    let refused = gateway.delete("/Users");
    refused.expect_error(405, None);
    assert!(refused.header("allow").unwrap().contains("POST"));
}

#[test]
fn stray_slashes_are_ignored_and_other_paths_point_to_the_right_one() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let get = |path| Reply::from(gateway.at_root("GET", path).bearer_auth(gateway.token()));

    assert_eq!(
        get("//scim//V2//Users/?aadOptscim062020").expect(200)["totalResults"],
        0
    );
    for path in ["/", "/Users", "/scim/v2Users"] {
        assert!(get(path).expect_error(404, None).contains("/scim/v2"));
    }
}

#[test]
fn json_is_read_however_it_is_labelled_or_encoded() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let body = |name: &str| json!({ "userName": name, "title": "Café" }).to_string();
    let utf16: Vec<u8> = body("c")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();

    post(&gateway, &[], body("a")).expect(201);
    post(
        &gateway,
        &[("content-type", "Application/JSON; charset=\"UTF-8\"")],
        format!("\u{feff}{}", body("b")),
    )
    .expect(201);
    post(
        &gateway,
        &[("content-type", "application/scim+json;charset=utf-16")],
        utf16,
    )
    .expect(201);

    assert_eq!(directory.search("(title=Café)").len(), 3);
}

#[test]
fn a_body_that_cannot_be_read_names_the_cause_and_changes_nothing() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let before = directory.snapshot();
    let deep = format!(r#"{{"userName":"a","x":{}}}"#, "[".repeat(100_000));

    for (body, cause) in [
        (b"{\"userName\": \"a\",\n}".as_slice(), "line 2 column 1"),
        (
            br#"{"userName":"a"} {"userName":"b"}"#,
            "trailing characters",
        ),
        (
            br#"{"userName":"a","active":false,"Active":true}"#,
            "\"Active\" has two values",
        ),
        (b"{\"userName\":\"Caf\xe9\"}", "not UTF-8"),
        (deep.as_bytes(), "levels deep"),
    ] {
        let detail = post(&gateway, &[], body).expect_error(400, "invalidSyntax");
        assert!(detail.contains(cause), "{detail}");
    }

    for (header, cause) in [
        (
            ("content-type", "application/json; charset=iso-8859-1"),
            "iso-8859-1",
        ),
        (("content-type", "application/xml"), "application/xml"),
        (("content-encoding", "gzip"), "gzip"),
    ] {
        let detail = post(&gateway, &[header], r#"{"userName":"Café"}"#).expect_error(415, None);
        assert!(detail.contains(cause));
    }

    assert_eq!(directory.snapshot(), before);
}

#[test]
fn one_callers_host_never_reaches_another_through_the_cache() {
    let directory = Directory::new(Kind::OpenLdap);
    let path = format!("/Users/{}", directory.id_of(&directory.add_user("ada")));
    let gateway = Gateway::builder(&directory)
        .without("server.tls")
        .cache("1h")
        .start();
    let location = |name, value| {
        let user = Reply::from(gateway.request("GET", &path).header(name, value)).expect(200);
        user["meta"]["location"]
            .as_str()
            .unwrap()
            .strip_suffix(&path)
            .unwrap()
            .to_owned()
    };

    assert_eq!(
        location("host", "other.example"),
        "http://other.example/scim/v2"
    );
    assert_eq!(location("host", "a\"b/c"), gateway.url());
    assert_eq!(
        location("x-forwarded-host", "proxied.example"),
        gateway.url()
    );

    gateway.reconfigure("server.trusted_proxies = '127.0.0.1'");
    assert_eq!(
        location("x-forwarded-host", "proxied.example"),
        "http://proxied.example/scim/v2"
    );

    gateway.reconfigure("server.public_url = 'https://scim.example.com/'");
    assert_eq!(
        location("x-forwarded-host", "proxied.example"),
        "https://scim.example.com/scim/v2"
    );
}
