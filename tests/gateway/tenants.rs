//! Several directories in one process, and scopes: a client reaches only what is its own.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Proxy, Reply};

/// Starts a gateway where the harness's client reaches `ours`, and the token "theirs" the other.
fn start(ours: &Directory, theirs: &Directory, url: &str) -> Gateway {
    let bind_dn = &theirs.server().bind_dn;
    let base_dn = theirs.base();
    let other = format!(
        "[directories.other]
        urls = '{url}'
        ca = 'ca.pem'
        bind_dn = '{bind_dn}'
        password_file = 'ldap-password'
        base_dn = '{base_dn}'
        mapping = 'openldap'
        [clients]
        entra.directory = 'corp'
        other = {{ token = 'theirs', directory = 'other' }}"
    );
    Gateway::builder(ours)
        .config(&other)
        .cache("1h")
        .admin()
        .start()
}

fn bulk_statuses(gateway: &Gateway, token: &str, operations: Value) -> Vec<Value> {
    let request = gateway
        .anonymous("POST", "/Bulk")
        .bearer_auth(token)
        .json(&json!({ "Operations": operations }));
    Reply::from(request).expect(200)["Operations"]
        .as_array()
        .unwrap()
        .iter()
        .map(|operation| operation["status"].clone())
        .collect()
}

#[test]
fn nothing_leads_into_another_tenant() {
    let ours = Directory::new(Kind::OpenLdap);
    let theirs = Directory::new(Kind::OpenLdap);
    let id = theirs.id_of(&theirs.add_users(3)[0]);
    let gateway = start(&ours, &theirs, &theirs.url());
    let before = theirs.snapshot();
    let path = format!("/Users/{id}");

    // The other tenant reads first, so that the cache holds its answers.
    gateway.get_as("theirs", &path).expect(200);
    assert_eq!(
        gateway.get_as("theirs", "/Users").expect(200)["totalResults"],
        3
    );
    gateway.get(&path).expect_error(404, None);
    assert_eq!(gateway.get("/Users").expect(200)["totalResults"], 0);

    let page = gateway
        .get_as("theirs", "/Users?cursor=&count=1")
        .expect(200);
    let cursor = page["nextCursor"].as_str().unwrap();
    gateway
        .get(&format!("/Users?count=1&cursor={cursor}"))
        .expect_error(400, "invalidCursor");

    let delete = json!([{ "method": "DELETE", "path": path }]);
    assert_eq!(bulk_statuses(&gateway, gateway.token(), delete), ["404"]);

    let body = json!({ "displayName": "Ops", "members": [{ "value": id }] });
    let group = gateway.post("/Groups", body).expect(201);
    assert!(ours.members(group["id"].as_str().unwrap()).is_empty());
    assert_eq!(theirs.snapshot(), before);
}

#[test]
fn one_tenants_outage_leaves_the_other_served() {
    let ours = Directory::new(Kind::OpenLdap);
    let theirs = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&theirs);
    proxy.stop();
    let gateway = start(&ours, &theirs, &proxy.url());

    gateway.get_as("theirs", "/Users").expect_error(503, None);
    gateway.get("/Users").expect(200);
    let ready = Reply::from(gateway.admin("GET", "/readyz"));
    assert_eq!(
        (ready.status, ready.text.as_str()),
        (200, "corp: ok\nother: unavailable\n")
    );
}

#[test]
fn scopes_hold_through_the_cache_and_bulk() {
    let directory = Directory::new(Kind::OpenLdap);
    let user = format!("/Users/{}", directory.id_of(&directory.add_user("ada")));
    let group = format!(
        "/Groups/{}",
        directory.id_of(&directory.add_group("ops", &[]))
    );
    let reader = "clients.reader = { token = 'reader', scopes = ['User:read'] }";
    let gateway = Gateway::builder(&directory)
        .config(reader)
        .cache("1h")
        .start();
    let before = directory.snapshot();

    gateway.get(&group).expect(200);
    gateway.get_as("reader", &group).expect_error(403, None);
    gateway.get_as("reader", &user).expect(200);
    Reply::from(gateway.anonymous("DELETE", &user).bearer_auth("reader")).expect_error(403, None);

    let deletes =
        json!([{ "method": "DELETE", "path": user }, { "method": "DELETE", "path": group }]);
    assert_eq!(bulk_statuses(&gateway, "reader", deletes), ["403", "403"]);
    assert_eq!(directory.snapshot(), before);
}
