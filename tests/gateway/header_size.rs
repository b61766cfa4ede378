//! Headers of over 128 KiB get 431, however they arrive.

use reqwest::Version;
use reqwest::blocking::Client;

use crate::harness::{Directory, Gateway, Kind};

#[test]
fn the_limit_is_the_same_on_both_versions_of_http() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).without("server.tls").start();

    for (version, builder) in [
        (Version::HTTP_11, Client::builder().http1_only()),
        (Version::HTTP_2, Client::builder().http2_prior_knowledge()),
    ] {
        let client = builder.no_proxy().build().unwrap();
        for (count, bytes, status) in [
            (1, 129 << 10, 431),
            (1, 200_000, 431),
            (50, 4_000, 431),
            (1, 127 << 10, 201),
        ] {
            assert!(directory.search(&format!("(title={version:?})")).is_empty());
            let user = serde_json::json!({
                "userName": format!("user{}", fastrand::u32(..)),
                "title": format!("{version:?}"),
            });
            let mut request = client
                .post(format!("{}/Users", gateway.url()))
                .bearer_auth(gateway.token())
                .json(&user);
            for number in 0..count {
                request = request.header(format!("x-padding-{number}"), "x".repeat(bytes));
            }

            let response = request.send().unwrap();
            assert_eq!(response.version(), version);
            assert_eq!(
                response.status(),
                status,
                "{count} x {bytes} on {version:?}"
            );
        }
    }
}
