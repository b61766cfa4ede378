//! Several servers, servers that come and go, and connections that are lost.

use std::time::Duration;

use serde_json::json;

use crate::harness::{
    Directory, Fault, Gateway, Kind, OperationKind, Proxy, Site, at_once, wait_until,
};

on_every_directory!(
    a_dropped_connection_costs_the_client_nothing,
    a_write_without_an_answer_is_not_repeated
);

fn count_searches(proxy: &Proxy) -> usize {
    proxy
        .operations()
        .iter()
        .filter(|operation| operation.names("entryUUID"))
        .count()
}

#[test]
fn requests_stay_on_the_first_server_move_on_in_order_and_come_back() {
    let directory = Directory::new(Kind::OpenLdap);
    let servers = [(); 3].map(|()| Proxy::start(&directory));
    let gateway = Gateway::builder(&directory)
        .urls(servers.iter().map(Proxy::url))
        .directory_settings("connect_timeout = '2s'\ntimeout = '2s'")
        .start();
    let serving = || {
        for server in &servers {
            server.clear();
        }
        at_once(4, |_| gateway.get("/Users").expect(200));
        servers.each_ref().map(|server| count_searches(server) > 0)
    };

    assert_eq!(serving(), [true, false, false]);

    servers[0].stop();
    assert_eq!(serving(), [false, true, false]);

    servers[1].stall();
    gateway
        .post("/Users", json!({ "userName": "ada" }))
        .expect(201);
    assert_eq!(serving(), [false, false, true]);

    servers[0].resume();
    wait_until("the first server is in use again", || {
        serving() == [true, false, false]
    });
}

#[test]
fn with_no_server_it_starts_answers_503_and_recovers() {
    let directory = Directory::new(Kind::OpenLdap);
    let stopped = Proxy::start(&directory);
    let silent = Proxy::start(&directory);
    stopped.stop();
    silent.stall();
    let settings = "connect_timeout = '1s'\npool_size = 1\nqueue_timeout = '1h'";
    let gateway = Gateway::builder(&directory)
        .urls([stopped.url(), silent.url()])
        .directory_settings(settings)
        .start();
    let id = directory.id_of(&directory.add_user("ada"));

    gateway.get("/Schemas").expect(200);
    let replies = at_once(9, |number| match number % 3 {
        0 => gateway.get(&format!("/Users/{id}")),
        1 => gateway.get("/Users"),
        _ => gateway.delete(&format!("/Users/{id}")),
    });
    for reply in replies {
        let detail = reply.expect_error(503, "");
        assert!(
            detail.contains(&stopped.url()) && detail.contains("did not answer"),
            "{detail}"
        );
        assert!(reply.header("retry-after").unwrap().parse::<u32>().is_ok());
    }

    stopped.resume();
    gateway.get(&format!("/Users/{id}")).expect(200);
}

#[test]
fn a_request_that_waits_too_long_for_a_connection_gets_503_and_writes_nothing() {
    let settings = "pool_size = 1\ntimeout = '1h'\nqueue_timeout = '1s'";
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.directory_settings(settings)
    });
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    site.proxy().fault(
        |operation| operation.is_write(),
        Fault::DelayReply(Duration::from_secs(60)),
    );

    std::thread::scope(|scope| {
        scope.spawn(|| site.set(&ada, "title", "Holds the connection"));
        wait_until("the only connection is taken", || {
            site.proxy().pending_faults() == 0
        });
        let reply = site.set(&bob, "title", "New");
        site.proxy().cut_connections();
        reply.expect_error(503, "");
        assert!(reply.header("retry-after").is_some());
    });

    assert_eq!(site.entry(&bob).one("title"), None);
    site.set(&bob, "title", "New").expect(200);
}

#[test]
fn a_wrong_password_is_not_tried_on_every_request() {
    let directory = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&directory);
    let gateway = Gateway::builder(&directory)
        .urls([proxy.url()])
        .file("ldap-password", "Wrong-Passw0rd")
        .start();

    for _ in 0..5 {
        let detail = gateway.get("/Users").expect_error(503, "");
        assert!(detail.contains("check bind_dn and its password"));
    }
    assert!(proxy.operations().len() <= 2, "{:?}", proxy.operations());
}

fn a_dropped_connection_costs_the_client_nothing(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);

    site.proxy().cut_connections();
    let id = site.user("ada");

    site.proxy().stop();
    site.proxy().resume();

    site.proxy()
        .fault(|operation| operation.names("title"), Fault::CutAfter);
    site.set(&id, "active", false).expect(200);

    assert_eq!(site.proxy().pending_faults(), 0);
    assert!(!site.can_bind(&id));
}

fn a_write_without_an_answer_is_not_repeated(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let id = site.user("ada");

    for (fault, stored) in [(Fault::CutBefore, None), (Fault::CutAfter, Some("New"))] {
        site.proxy().clear();
        site.proxy()
            .fault(|operation| operation.kind == OperationKind::Modify, fault);

        let detail = site.set(&id, "title", "New").expect_error(503, "");
        assert!(detail.contains("may or may not"));
        assert_eq!(
            (site.proxy().writes().len(), site.entry(&id).one("title")),
            (1, stored)
        );
    }

    site.without_writing(|| site.set(&id, "title", "New").expect(200));
}
