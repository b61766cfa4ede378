//! The operator sets the number of threads, and a large request does not hold up even a single one.

use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply};

#[test]
fn the_environment_sets_the_number_of_threads() {
    let directory = Directory::new(Kind::OpenLdap);
    let with_threads = |count| Gateway::builder(&directory).env("TOKIO_WORKER_THREADS", count);

    for count in ["3", "5"] {
        let line = with_threads(count).start().wait_for_log("listening on");
        assert!(line.contains(&format!("worker_threads={count}")), "{line}");
    }

    for count in ["0", "many"] {
        let (status, output) = with_threads(count).run(&["serve"]);
        assert_eq!(status.code(), Some(2), "{output}");
        assert!(output.contains("TOKIO_WORKER_THREADS"), "{output}");
    }
}

#[test]
fn other_requests_are_answered_while_a_large_one_is_handled() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .without("server.tls")
        .env("TOKIO_WORKER_THREADS", "1")
        .start();
    gateway.get("/Users").expect(200);
    let keys: Vec<String> = (0..150_000)
        .map(|number| format!(r#""k{number}":0"#))
        .collect();
    // The mistake is at the very end, so that the request is nearly all parsing.
    let body = format!("{{{}", keys.join(","));

    let started = Instant::now();
    let mut longest_wait = Duration::ZERO;
    thread::scope(|scope| {
        let large = scope.spawn(|| Reply::from(gateway.request("POST", "/Users").body(body)));
        while !large.is_finished() {
            let sent = Instant::now();
            gateway.get("/ServiceProviderConfig").expect(200);
            longest_wait = longest_wait.max(sent.elapsed());
            thread::sleep(Duration::from_millis(10));
        }
        large.join().unwrap().expect_error(400, "invalidSyntax");
    });

    // A ratio, since the times themselves depend on the machine and its load.
    let total = started.elapsed();
    assert!(
        longest_wait < total / 2,
        "waited {longest_wait:?} of {total:?}"
    );
}

#[test]
fn a_large_write_and_a_large_query_are_served() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let title = "x".repeat(20_000);

    let user = gateway
        .post("/Users", json!({ "userName": "ada", "title": title }))
        .expect(201);
    let found = gateway
        .filter("/Users", &format!("title eq {title:?}"))
        .expect(200);

    assert_eq!(found["Resources"][0]["id"], user["id"]);
    let entry = directory.entry(user["id"].as_str().unwrap());
    assert_eq!(entry.one("title"), Some(title.as_str()));
}
