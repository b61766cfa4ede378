//! A write that has begun is finished and recorded, whoever leaves first.

use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Fault, Gateway, Kind, Operation, Proxy, Reply};

const PASSWORD: &str = "Set-In-A-Later-Step-1";

/// Starts a gateway whose first write is held up. The closure waits until that write is sent.
fn start_with_delayed_write(directory: &Directory) -> (Proxy, Gateway, impl FnOnce()) {
    let proxy = Proxy::start(directory);
    let (arrival, arrived) = std::sync::mpsc::channel();
    let is_first_write =
        move |operation: &Operation| operation.is_write() && arrival.send(()).is_ok();
    proxy.fault(is_first_write, Fault::Delay(Duration::from_secs(1)));

    let builder = Gateway::builder(directory)
        .urls([proxy.url()])
        .without("server.tls")
        .config("audit.file = '-'");
    let wait_for_write = move || arrived.recv_timeout(Duration::from_secs(60)).unwrap();
    (proxy, builder.start(), wait_for_write)
}

#[test]
fn sigterm_lets_a_request_finish() {
    let directory = Directory::new(Kind::OpenLdap);
    let (_proxy, gateway, wait_for_write) = start_with_delayed_write(&directory);
    let _idle = gateway.socket("");

    let user = thread::scope(|scope| {
        let request = scope
            .spawn(|| gateway.post("/Users", json!({ "userName": "ada", "password": PASSWORD })));
        wait_for_write();
        gateway.signal("TERM");
        request.join().unwrap().expect(201)
    });

    assert!(gateway.wait_for_exit().success());
    assert!(directory.can_bind(user["id"].as_str().unwrap(), PASSWORD));
}

#[test]
fn a_write_outlives_a_hang_up_and_a_sigterm() {
    let directory = Directory::new(Kind::OpenLdap);
    let (_proxy, gateway, wait_for_write) = start_with_delayed_write(&directory);
    let body = json!({ "userName": "ada", "password": PASSWORD }).to_string();
    let headers = format!(
        "Host: localhost\r\nAuthorization: {}\r\nContent-Length: {}",
        gateway.token(),
        body.len()
    );

    let socket = gateway.socket(&format!(
        "POST /scim/v2/Users HTTP/1.1\r\n{headers}\r\n\r\n{body}"
    ));
    wait_for_write();
    drop(socket);
    gateway.signal("TERM");

    assert!(gateway.wait_for_exit().success());
    assert!(directory.can_bind(directory.search("(uid=ada)")[0].id(), PASSWORD));
    assert!(
        gateway.log().contains("status=201") && gateway.log().contains(r#""outcome":"changed""#)
    );
}

#[test]
fn no_line_of_the_log_is_lost_at_exit() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory).without("server.tls").start();
    let replies: Vec<Reply> = (0..50).map(|_| gateway.get("/Schemas")).collect();

    gateway.signal("INT");
    assert!(gateway.wait_for_exit().success());

    let log = gateway.log();
    for reply in &replies {
        assert!(log.contains(reply.header("x-request-id").unwrap()));
    }
}
