//! How the gateway verifies a directory, and proves itself with a certificate.

use std::fs;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ServerConfig, SupportedProtocolVersion};
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::harness::{Directory, Gateway, GatewayBuilder, Kind, Server, sha256};

fn pinning<'d>(directory: &'d Directory, fingerprints: &[String]) -> GatewayBuilder<'d> {
    Gateway::builder(directory)
        .without("directories.corp.ca")
        .directory_settings(&format!("fingerprint = {fingerprints:?}"))
}

/// Serves the real directory behind another certificate, until the runtime is dropped.
fn start_tls_proxy(
    directory: &Directory,
    certificate: &CertificateDer<'static>,
    key: &rcgen::KeyPair,
    version: &'static SupportedProtocolVersion,
) -> (Runtime, String) {
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let key = provider
        .key_provider
        .load_private_key(PrivateKeyDer::Pkcs8(key.serialize_der().into()))
        .unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(vec![certificate.clone()], key));
    let config = ServerConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[version])
        .unwrap()
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(identity));
    let acceptor = TlsAcceptor::from(Arc::new(config));

    let runtime = Runtime::new().unwrap();
    let server = directory.server().clone();
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let url = format!("ldaps://{}", listener.local_addr().unwrap());

    runtime.spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            let Ok(mut client) = acceptor.accept(socket).await else {
                continue;
            };
            let socket = TcpStream::connect((server.address.as_str(), 636))
                .await
                .unwrap();
            let connector = TlsConnector::from(server.client_tls());
            let mut upstream = connector
                .connect("localhost".try_into().unwrap(), socket)
                .await
                .unwrap();
            tokio::spawn(
                async move { tokio::io::copy_bidirectional(&mut client, &mut upstream).await },
            );
        }
    });

    (runtime, url)
}

#[test]
fn a_directory_from_another_authority_is_refused() {
    let directory = Directory::new(Kind::OpenLdap);
    let other = rcgen::generate_simple_self_signed([]).unwrap().cert.pem();
    let gateway = Gateway::builder(&directory).file("ca.pem", other).start();

    let detail = gateway.get("/Users").expect_error(503, None);

    assert!(detail.contains("certificate"), "{detail}");
}

#[test]
fn without_ca_the_systems_authorities_count_although_one_is_damaged() {
    let directory = Directory::new(Kind::OpenLdap);
    let store = tempfile::NamedTempFile::new().unwrap();
    let builder = || Gateway::builder(&directory).without("directories.corp.ca");

    builder().start().get("/Users").expect_error(503, None);

    let damaged = b"-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    let authorities = [damaged.as_slice(), &directory.server().file("ca.pem")].concat();
    fs::write(&store, authorities).unwrap();
    builder()
        .env("SSL_CERT_FILE", store.path().to_str().unwrap())
        .start()
        .get("/Users")
        .expect(200);
}

#[test]
fn only_a_pinned_certificate_is_accepted() {
    let directory = Directory::new(Kind::OpenLdap);
    let real = sha256(directory.server().certificate("server.pem"));
    let other = sha256("another");

    pinning(&directory, &[other.clone(), real.clone()])
        .start()
        .get("/Users")
        .expect(200);

    let gateway = pinning(&directory, &[other]).start();
    gateway.get("/Users").expect_error(503, None);
    gateway.wait_for_log(&real);
}

#[test]
fn a_pinned_certificate_needs_no_name_but_its_key() {
    let directory = Directory::new(Kind::OpenLdap);
    let nameless = rcgen::generate_simple_self_signed([]).unwrap();
    let other_key = rcgen::KeyPair::generate().unwrap();

    for version in [&TLS12, &TLS13] {
        for (key, status) in [(&nameless.signing_key, 200), (&other_key, 503)] {
            let (_proxy, url) = start_tls_proxy(&directory, nameless.cert.der(), key, version);
            pinning(&directory, &[sha256(nameless.cert.der())])
                .urls([url])
                .start()
                .get("/Users")
                .expect(status);
        }
    }
}

#[test]
fn a_client_certificate_binds_without_a_password() {
    let directory = Directory::new(Kind::OpenLdap);
    let with_certificate = |certificate: &[u8], key: &[u8]| {
        Gateway::builder(&directory)
            .without("directories.corp.bind_dn")
            .without("directories.corp.password_file")
            .directory_settings("client_certificate = { cert = 'client.pem', key = 'client.key' }")
            .file("client.pem", certificate)
            .file("client.key", key)
            .start()
    };

    let stranger = rcgen::generate_simple_self_signed([]).unwrap();
    let gateway = with_certificate(
        stranger.cert.pem().as_bytes(),
        stranger.signing_key.serialize_pem().as_bytes(),
    );
    gateway
        .post("/Users", json!({ "userName": "eve" }))
        .expect_error(503, None);
    assert!(directory.search("(uid=eve)").is_empty());

    let gateway = with_certificate(
        &directory.server().file("client.pem"),
        &directory.server().file("client.key"),
    );
    gateway
        .post("/Users", json!({ "userName": "ada" }))
        .expect(201);
    let bind_dn = &directory.server().bind_dn;
    let created = directory.search(&format!("(&(uid=ada)(creatorsName={bind_dn}))"));
    assert_eq!(created.len(), 1);
}

on_directories!([OpenLdap, Samba, Ds389]: an_ldap_url_means_verified_starttls);

fn an_ldap_url_means_verified_starttls(kind: Kind) {
    let directory = Directory::new(kind);
    let builder = || Gateway::builder(&directory).urls([directory.server().starttls_url()]);
    let user =
        json!({ "userName": directory.user_name("ada"), "password": Directory::USER_PASSWORD });

    let other = Server::of(Kind::OpenLdapBare).file("ca.pem");
    let detail = builder()
        .file("ca.pem", other)
        .start()
        .post("/Users", &user)
        .expect_error(503, "");
    assert!(detail.contains("certificate"));

    let id = builder().start().post("/Users", &user).id(201);
    assert!(directory.can_bind(&id, Directory::USER_PASSWORD));
}
