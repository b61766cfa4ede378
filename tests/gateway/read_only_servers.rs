//! A read-only server among `urls` does not stop writes.

use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Fault, Gateway, Kind, Operation, Proxy, at_once};

const REFERRAL: Fault = Fault::Refuse(10, "");

#[test]
fn writes_move_on_to_a_writable_server() {
    for refusal in [
        REFERRAL,
        Fault::Refuse(53, "shadow context; no update referral"),
        Fault::Refuse(53, "operation restricted"),
        Fault::Refuse(53, "database is read-only"),
    ] {
        let (directory, [first, second, _writable], gateway) = start();
        refuse_writes(&first, &refusal);
        refuse_writes(&second, &refusal);

        at_once(4, |number| {
            let user = json!({ "userName": format!("user{number}") });
            gateway.post("/Users", user).expect(201)
        });

        assert_eq!(directory.search("(uid=user*)").len(), 4, "{refusal:?}");
    }
}

#[test]
fn a_read_only_server_is_used_again_only_while_no_other_answers() {
    let (directory, [replica, writable], gateway) = start();
    refuse_writes(&replica, &REFERRAL);
    let create = |name: &str| gateway.post("/Users", json!({ "userName": name }));
    create("ada").expect(201);

    // A failback is due after five seconds.
    replica.clear();
    for _ in 0..7 {
        thread::sleep(Duration::from_secs(1));
        gateway.get("/Users").expect(200);
    }
    assert!(replica.operations().is_empty());

    writable.stop();
    gateway.get("/Users").expect(200);
    let detail = create("bob").expect_error(503, None);
    assert!(detail.contains("read-only"), "{detail}");

    writable.resume();
    create("bob").expect(201);
    assert_eq!(directory.search("(uid=bob)").len(), 1);
}

#[test]
fn a_write_that_every_server_refuses_fails_and_harms_no_other() {
    let (directory, servers, gateway) = start::<2>();
    for server in &servers {
        server.fault(Operation::is_write, REFERRAL);
    }
    let create = || gateway.post("/Users", json!({ "userName": "ada" }));

    let detail = create().expect_error(500, None);
    assert!(detail.contains("read-only replica"), "{detail}");
    assert!(directory.search("(uid=ada)").is_empty());

    create().expect(201);
}

fn start<const N: usize>() -> (Directory, [Proxy; N], Gateway) {
    let directory = Directory::new(Kind::OpenLdap);
    let servers = [(); N].map(|()| Proxy::start(&directory));
    let gateway = Gateway::builder(&directory)
        .urls(servers.iter().map(Proxy::url))
        .start();
    (directory, servers, gateway)
}

fn refuse_writes(server: &Proxy, refusal: &Fault) {
    for _ in 0..100 {
        server.fault(Operation::is_write, refusal.clone());
    }
}
