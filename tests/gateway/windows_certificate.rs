//! A client certificate over LDAPS, which Windows authenticates without a bind.

use crate::harness::{Directory, Fault, Gateway, GatewayBuilder, Kind, OperationKind, Proxy, Site};

#[test]
fn a_certificate_that_windows_has_mapped_needs_no_bind() {
    let directory = Directory::new(Kind::Windows);
    let files = certificate_files(&directory);
    let site = Site::proxied(directory, |builder| with_certificate(builder, files));

    let ada = site.user("ada");

    assert!(site.can_bind(&ada));
}

#[test]
fn a_connection_that_is_still_anonymous_is_never_used() {
    let directory = Directory::new(Kind::Windows);
    let proxy = Proxy::start(&directory);
    // The gateway and its readiness check may each connect.
    for _ in 0..5 {
        let without_identity = Fault::Refuse(0, "");
        proxy.fault(
            |operation| operation.kind == OperationKind::Extended,
            without_identity,
        );
    }
    let builder = Gateway::builder(&directory).urls([proxy.url()]);
    let gateway = with_certificate(builder, certificate_files(&directory)).start();

    let detail = gateway.get("/Users").expect_error(503, None);

    assert!(detail.contains("maps the client certificate"), "{detail}");
    let operations = proxy.operations();
    let has_searched = operations
        .iter()
        .any(|operation| operation.kind == OperationKind::Search);
    assert!(!has_searched, "{operations:?}");
}

fn certificate_files(directory: &Directory) -> [Vec<u8>; 2] {
    ["client.pem", "client.key"].map(|name| directory.server().file(name))
}

fn with_certificate(
    builder: GatewayBuilder<'_>,
    [certificate, key]: [Vec<u8>; 2],
) -> GatewayBuilder<'_> {
    builder
        .without("directories.corp.bind_dn")
        .without("directories.corp.password_file")
        .directory_settings("client_certificate = { cert = 'client.pem', key = 'client.key' }")
        .file("client.pem", certificate)
        .file("client.key", key)
}
