//! Clients that prove themselves with a TLS certificate.

use reqwest::blocking::Client;
use reqwest::{Certificate, Identity};
use serde_json::json;

use crate::harness::{Directory, Gateway, Kind, Reply, sha256, wait_until};

fn start(directory: &Directory, client: &str) -> Gateway {
    Gateway::builder(directory)
        .server_settings("tls.client_ca = 'clients.pem'")
        .file("clients.pem", directory.server().file("ca.pem"))
        .config(&format!("state_dir = 'state'\n[clients.idp]\n{client}"))
        .start()
}

fn client_with_identity(directory: &Directory, identity: &[u8]) -> Client {
    let authority = Certificate::from_pem(&directory.server().file("ca.pem")).unwrap();
    Client::builder()
        .no_proxy()
        .tls_certs_only([authority])
        .identity(Identity::from_pem(identity).unwrap())
        .build()
        .unwrap()
}

fn lab_client(directory: &Directory, name: &str) -> Client {
    let certificate = directory.server().file(&format!("{name}.pem"));
    let key = directory.server().file(&format!("{name}.key"));
    client_with_identity(directory, &[certificate, key].concat())
}

#[test]
fn the_named_certificate_from_the_right_authority_is_enough() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start(&directory, "certificate = { name = 'gateway' }");
    let create = |client: Client| {
        client
            .post(format!("{}/Users", gateway.url()))
            .json(&json!({ "userName": "ada" }))
    };

    let forged = rcgen::generate_simple_self_signed(["gateway".to_owned()]).unwrap();
    let forged = forged.cert.pem() + &forged.signing_key.serialize_pem();
    let forger = client_with_identity(&directory, forged.as_bytes());
    assert!(create(forger).send().is_err());

    Reply::from(create(lab_client(&directory, "server"))).expect_error(401, None);
    assert!(directory.search("(uid=ada)").is_empty());

    Reply::from(create(lab_client(&directory, "client"))).expect(201);
    assert_eq!(directory.search("(uid=ada)").len(), 1);
    gateway.get("/Users").expect(200);
}

#[test]
fn a_client_with_a_token_and_a_certificate_needs_both() {
    let directory = Directory::new(Kind::OpenLdap);
    let fingerprint = sha256(directory.server().certificate("client.pem"));
    let gateway = start(
        &directory,
        &format!("token = 'both'\ncertificate.fingerprint = '{fingerprint}'"),
    );
    let get = || lab_client(&directory, "client").get(format!("{}/Users", gateway.url()));

    Reply::from(get()).expect_error(401, None);
    let detail = gateway.get_as("both", "/Users").expect_error(401, None);
    assert!(detail.contains("certificate"));
    Reply::from(get().bearer_auth("both")).expect(200);

    wait_until("`token list` shows the use of both", || {
        let listing = gateway.run(&["token", "list"]).stdout;
        let row = listing.lines().find(|row| row.starts_with("idp")).unwrap();
        row.contains("token, certificate  20") && !row.contains("not seen")
    });
}

#[test]
fn an_open_connection_loses_its_standing_with_its_authority() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = start(&directory, "certificate.name = 'gateway'");
    let client = lab_client(&directory, "client");
    let get = || Reply::from(client.get(format!("{}/Users", gateway.url())));
    get().expect(200);

    gateway.reconfigure("cache.ttl = '1s'");
    get().expect(200);

    let other_authority = rcgen::generate_simple_self_signed([]).unwrap();
    gateway.reloading(|| gateway.write("clients.pem", other_authority.cert.pem()));
    get().expect_error(401, None);
}
