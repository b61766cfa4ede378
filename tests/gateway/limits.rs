//! The limits on size, time, connections and rate.

use std::io::{self, Read};

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply};

fn start_without_tls(directory: &Directory, limits: &str) -> Gateway {
    Gateway::builder(directory)
        .without("server.tls")
        .config(&format!("[limits]\n{limits}"))
        .start()
}

fn request_head(gateway: &Gateway, request_line: &str, headers: &str) -> String {
    format!(
        "{request_line} HTTP/1.1\r\n\
         Host: localhost\r\n\
         Authorization: Bearer {}\r\n\
         {headers}\r\n",
        gateway.token()
    )
}

fn status_of(mut socket: &std::net::TcpStream) -> String {
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).into_owned()
}

#[test]
fn a_body_over_the_limit_gets_its_413_and_changes_nothing() {
    let directory = Directory::new(Kind::OpenLdap);
    let before = directory.snapshot();
    let body = json!({ "userName": "ada", "title": "x".repeat(9 << 20) }).to_string();

    for gateway in [
        Gateway::start(&directory),
        start_without_tls(&directory, ""),
    ] {
        let declared = gateway.request("POST", "/Users").body(body.clone());
        let detail = Reply::from(declared).expect_error(413, None);
        assert!(detail.contains("limits.body_size"));

        let streamed = gateway
            .request("POST", "/Bulk")
            .body(reqwest::blocking::Body::new(io::Cursor::new(body.clone())));
        let detail = Reply::from(streamed).expect_error(413, None);
        assert!(detail.contains("4194304"));
    }

    assert_eq!(directory.snapshot(), before);
}

#[test]
fn a_body_is_not_awaited_when_it_is_too_large_or_too_slow() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_without_tls(&directory, "body_timeout = '200ms'");

    for (length, status) in [(99_999_999_999_u64, "413"), (100, "408")] {
        let headers = format!("Content-Length: {length}\r\n");
        let socket = gateway.socket(&request_head(&gateway, "POST /scim/v2/Users", &headers));
        assert_eq!(status_of(&socket), status);
    }
}

#[test]
fn a_connection_that_never_authenticates_or_falls_idle_is_closed() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_without_tls(&directory, "header_timeout = '2s'\nidle_timeout = '200ms'");
    let anonymous = "GET /scim/v2/Users HTTP/1.1\r\nHost: localhost\r\n\r\n";
    let openings = [
        "",
        "GET /scim/v2/Users HTTP/1.1\r\nHo",
        anonymous,
        &request_head(&gateway, "GET /scim/v2/Users", ""),
    ];

    let replies = openings
        .map(|text| gateway.socket(text))
        .map(|socket| io::read_to_string(socket).unwrap());

    assert_eq!(
        replies.each_ref().map(|reply| reply.get(9..12)),
        [None, None, Some("401"), Some("200")]
    );
}

#[test]
fn a_connection_over_the_limit_is_told_to_come_back() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_without_tls(&directory, "connections = 1");
    let first = gateway.socket(&request_head(&gateway, "GET /scim/v2/Users", ""));
    assert_eq!(status_of(&first), "200");

    let refused = gateway.get("/Users");
    let detail = refused.expect_error(503, None);
    assert!(detail.contains("limits.connections"));
    assert!(refused.header("retry-after").is_some());
}

#[test]
fn a_rate_limit_holds_for_its_client_alone() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .config("[clients.slow]\ntoken = 'slow'\nrate_limit = 1")
        .start();

    let refused = (0..100)
        .map(|_| gateway.get_as("slow", "/Schemas"))
        .find(|reply| reply.status != 200)
        .unwrap();

    refused.expect_error(429, None);
    let retry_after: u64 = refused.header("retry-after").unwrap().parse().unwrap();
    assert!(retry_after >= 1);
    gateway.get("/Schemas").expect(200);
}
