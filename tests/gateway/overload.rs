//! More than the gateway can hold, under a memory cap: each request is refused or served, and it
//! serves afterwards.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;

use serde_json::json;

use crate::harness::{Directory, Gateway, Kind};

const MEMORY_CAP: u64 = 512 << 20;
const BODY_LIMIT: usize = 8 << 20;

#[test]
fn a_thousand_connections_and_slow_senders_do_not_stop_the_others() {
    rlimit::increase_nofile_limit(4096).unwrap();
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_capped(&directory);

    let requests = (0..1000).map(|number| match number % 4 {
        0 => {
            let body = json!({ "userName": format!("slow{number}") }).to_string();
            (post(&gateway, "/Users", &body), 201)
        }
        1 => {
            let padding = format!("X-Padding: {}\r\n", "x".repeat(100_000));
            (get(&gateway, "/Users?count=1", &padding), 200)
        }
        _ => (
            get(&gateway, "/Users?filter=userName+eq+%22nobody%22", ""),
            200,
        ),
    });
    let unfinished: Vec<_> = requests
        .map(|(request, status)| {
            let (start, rest) = request.split_at(request.len() - 3);
            (gateway.socket(start), rest.to_owned(), status)
        })
        .collect();
    assert_serves(&gateway, "meanwhile");

    for position in 0..3 {
        for (socket, rest, _) in &unfinished {
            let byte = &rest.as_bytes()[position..][..1];
            (&*socket).write_all(byte).unwrap();
        }
    }
    for (socket, _, status) in &unfinished {
        assert_eq!(status_of(socket), *status);
    }
    assert_serves(&gateway, "afterwards");
}

#[test]
fn many_bodies_of_the_largest_size_are_refused_or_served() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_capped(&directory);
    let body = largest_body(r#"{"userName":"large","unknown":""#, "x", r#""}"#);
    let request = post(&gateway, "/Users", &body);

    // All bodies are under way before any ends, and together they are larger than the memory cap.
    let (start, end) = request.split_at(request.len() - 1);
    let sockets: Vec<TcpStream> = (0..100).map(|_| gateway.socket(start)).collect();
    assert_serves(&gateway, "meanwhile");

    for mut socket in &sockets {
        // The write may fail, because the gateway has hung up on some senders that it refused.
        let _ = socket.write_all(end.as_bytes());
    }
    let mut statuses: Vec<u16> = sockets.iter().map(status_of).collect();
    statuses.sort_unstable();
    statuses.dedup();
    assert_eq!(statuses, [201, 409, 503]);

    assert_eq!(
        status_of(&gateway.socket(&request)),
        409,
        "the room is given back"
    );
}

#[test]
fn bodies_that_swell_when_they_are_parsed_are_refused() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_capped(&directory);

    for element in ["0,", "[0],", r#"{"a":0},"#] {
        let body = largest_body(r#"{"userName":"a","unknown":["#, element, "0]}");
        let request = post(&gateway, "/Users", &body);
        assert_eq!(status_of(&gateway.socket(&request)), 413, "{element}");
    }

    assert_serves(&gateway, "afterwards");
}

#[test]
fn the_largest_list_of_members_is_served() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_capped(&directory);
    let member = r#"{"value":"2819c223-7f76-453a-919d-413861904646"}"#;
    let body = largest_body(
        r#"{"displayName":"all","members":["#,
        &format!("{member},"),
        &format!("{member}]}}"),
    );

    assert_eq!(
        status_of(&gateway.socket(&post(&gateway, "/Groups", &body))),
        201
    );
}

#[test]
fn input_past_each_limit_at_once_is_refused() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start_capped(&directory);

    let search = |filter: String| {
        let body = json!({ "filter": filter }).to_string();
        post(&gateway, "/Users/.search", &body)
    };
    let operations = |count, operation| json!({ "Operations": vec![operation; count] }).to_string();
    let patch = operations(10_001, json!({ "op": "remove", "path": "title" }));
    let cases = [
        (post(&gateway, "/Users", &" ".repeat(BODY_LIMIT + 1)), 413),
        (post(&gateway, "/Users", &"[".repeat(10_000)), 400),
        (post(&gateway, "/Bulk", &" ".repeat((4 << 20) + 1)), 413),
        (
            post(
                &gateway,
                "/Bulk",
                &operations(1001, json!({ "method": "DELETE", "path": "/Users/1" })),
            ),
            413,
        ),
        (
            post(
                &gateway,
                "/Users/2819c223-7f76-453a-919d-413861904646",
                &patch,
            )
            .replacen("POST", "PATCH", 1),
            413,
        ),
        (
            search(format!(
                "{}title pr{}",
                "(".repeat(10_000),
                ")".repeat(10_000)
            )),
            400,
        ),
        (search("title pr or ".repeat(10_000) + "title pr"), 400),
        (
            get(&gateway, &format!("/Users?x={}", "x".repeat(70_000)), ""),
            414,
        ),
        (
            get(&gateway, "/Users", &"X-Padding: x\r\n".repeat(1000)),
            431,
        ),
    ];

    thread::scope(|scope| {
        for (request, status) in cases.iter().cycle().take(cases.len() * 8) {
            let gateway = &gateway;
            scope.spawn(move || {
                assert_eq!(
                    status_of(&gateway.socket(request)),
                    *status,
                    "{request:.60}"
                )
            });
        }
    });

    assert_serves(&gateway, "afterwards");
}

/// Starts a gateway under the memory cap. It has two threads on any machine, because the stack and
/// the heap of each thread count against the cap.
fn start_capped(directory: &Directory) -> Gateway {
    let gateway = Gateway::builder(directory)
        .without("server.tls")
        .config("[limits]\nheader_timeout = '2m'\nbody_timeout = '2m'")
        .directory_settings("connect_timeout = '2m'\ntimeout = '2m'\nqueue_timeout = '2m'")
        .env("TOKIO_WORKER_THREADS", "2")
        .start();
    gateway.cap_memory(MEMORY_CAP);
    gateway
}

#[track_caller]
fn assert_serves(gateway: &Gateway, name: &str) {
    gateway
        .post("/Users", json!({ "userName": name }))
        .expect(201);
}

fn largest_body(start: &str, repeated: &str, end: &str) -> String {
    let count = (BODY_LIMIT - start.len() - end.len()) / repeated.len();
    [start, &repeated.repeat(count), end].concat()
}

fn get(gateway: &Gateway, path: &str, headers: &str) -> String {
    let token = gateway.token();
    format!(
        "GET /scim/v2{path} HTTP/1.1\r\n\
         Host: localhost\r\n\
         Authorization: Bearer {token}\r\n\
         {headers}\r\n"
    )
}

fn post(gateway: &Gateway, path: &str, body: &str) -> String {
    let headers = format!("Content-Length: {}\r\n", body.len());
    let head = get(gateway, path, &headers).replacen("GET", "POST", 1);
    head + body
}

fn status_of(mut socket: &TcpStream) -> u16 {
    let mut start = [0; 12];
    socket.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).parse().unwrap()
}
