//! A wrong directory password must not lock the gateway's account.

use std::time::Duration;

use crate::harness::{Directory, Fault, Gateway, Kind, Operation, OperationKind, Proxy, at_once};

const INVALID_CREDENTIALS: Fault = Fault::Refuse(49, "");

#[test]
fn a_burst_of_requests_to_many_servers_tries_a_wrong_password_twice() {
    let directory = Directory::new(Kind::OpenLdap);
    let servers = [(); 4].map(|()| Proxy::start(&directory));
    for server in &servers {
        // The other requests arrive while the first bind is under way.
        server.fault(is_bind, Fault::DelayReply(Duration::from_millis(200)));
    }
    let gateway = Gateway::builder(&directory)
        .urls(servers.iter().map(Proxy::url))
        .file("ldap-password", "Wrong-Passw0rd")
        .admin()
        .start();

    for reply in at_once(12, |number| gateway.get(&format!("/Users?count={number}"))) {
        reply.expect_error(503, None);
    }
    let readiness = gateway.admin("GET", "/readyz").send().unwrap();
    assert_eq!(readiness.status(), 503);
    assert_eq!(servers.iter().map(count_binds).sum::<usize>(), 2);

    gateway.reloading(|| gateway.write("ldap-password", &directory.server().password));
    gateway.get("/Users").expect(200);
}

#[test]
fn a_reload_ends_the_pause_although_no_setting_has_changed() {
    let directory = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&directory);
    proxy.fault(is_bind, INVALID_CREDENTIALS);
    let gateway = Gateway::builder(&directory).urls([proxy.url()]).start();

    for _ in 0..3 {
        let detail = gateway.get("/Users").expect_error(503, None);
        assert!(detail.contains("reloaded"), "{detail}");
    }
    assert_eq!(count_binds(&proxy), 1);

    gateway.reloading(|| gateway.signal("HUP"));
    gateway.get("/Users").expect(200);
}

#[test]
fn a_server_that_lacks_a_new_password_is_passed_over() {
    let directory = Directory::new(Kind::OpenLdap);
    let servers = [(); 2].map(|()| Proxy::start(&directory));
    servers[0].fault(is_bind, INVALID_CREDENTIALS);
    let gateway = Gateway::builder(&directory)
        .urls(servers.iter().map(Proxy::url))
        .start();

    at_once(6, |number| {
        gateway.get(&format!("/Users?count={number}")).expect(200)
    });
    assert_eq!(count_binds(&servers[0]), 1);
}

fn is_bind(operation: &Operation) -> bool {
    operation.kind == OperationKind::Bind
}

fn count_binds(proxy: &Proxy) -> usize {
    proxy.operations().into_iter().filter(is_bind).count()
}
