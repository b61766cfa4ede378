//! `doctor` passes what works, names what does not, and leaves nothing behind.

use std::time::{Duration, SystemTime};

use serde_json::Value;

use crate::harness::{Directory, Fault, Gateway, GatewayBuilder, Kind, Operation, Proxy};

on_every_directory!(
    the_probe_proves_disabling_and_leaves_nothing,
    each_mistake_in_a_mapping_is_named
);
on_directories!([OpenLdapBare, OpenLdapNoPolicy]: a_server_that_cannot_disable_fails);

/// Runs `doctor`, checks its exit status and that it printed each expected text, and returns all
/// that it printed.
#[track_caller]
pub fn doctor(
    builder: GatewayBuilder<'_>,
    flags: &[&str],
    status: i32,
    expected: &[&str],
) -> String {
    let (exit_status, output) = builder.run(&[&["doctor"], flags].concat());

    assert_eq!(exit_status.code(), Some(status), "{output}");
    for text in expected {
        assert!(output.contains(text), "no {text:?} in {output}");
    }
    output
}

fn entry_dns(directory: &Directory) -> Vec<String> {
    directory
        .snapshot()
        .into_iter()
        .map(|entry| entry.dn)
        .collect()
}

fn the_probe_proves_disabling_and_leaves_nothing(kind: Kind) {
    let directory = Directory::new(kind);
    let ada = directory.add_user(&directory.name("ada"));
    let everyone = directory.add_group(&directory.name("everyone"), &[&ada]);
    let mapping =
        format!("[User]\ndefault_groups = [{everyone:?}]\ndisabled_container = 'ou=Disabled'");

    let before = directory.snapshot();
    doctor(
        Gateway::builder(&directory).mapping(&mapping),
        &[],
        0,
        &["Failed: 0", "were not tried"],
    );
    assert_eq!(directory.snapshot(), before);

    let before = entry_dns(&directory);
    let steps = [
        "be refused a bind after the reset",
        "bind again once enabled",
        "its entries are removed",
    ];
    doctor(
        Gateway::builder(&directory).mapping(&mapping),
        &["--write"],
        0,
        &steps,
    );
    assert_eq!(entry_dns(&directory), before);
    assert_eq!(directory.members(&directory.id_of(&everyone)).len(), 1);
}

fn each_mistake_in_a_mapping_is_named(kind: Kind) {
    let directory = Directory::new(kind);
    let mapping = r#"
        [User]
        disabled_container = "ou=Nowhere"
        default_groups = ["cn=nobody,ou=Groups"]
        [User.attributes]
        title = "tittle"
        userType = "member"
        nickName = { ldap = "preferredLanguage", prefix = "nick:" }
        preferredLanguage = false
    "#;

    let expected = [
        "FAILED  ou=Nowhere,",
        "FAILED  cn=nobody,",
        "Did you mean `title`?",
        "member (for userType) is not allowed by the classes",
        "preferredLanguage (for nickName) holds only one value",
    ];
    doctor(
        Gateway::builder(&directory).mapping(mapping),
        &[],
        1,
        &expected,
    );

    let other = if kind.is_ad() {
        "openldap"
    } else {
        "active-directory"
    };

    doctor(
        Gateway::builder(&directory).extends(other),
        &[],
        1,
        &[&format!("Use the mapping {:?}", kind.mapping())],
    );
}

fn a_server_that_cannot_disable_fails(kind: Kind) {
    let directory = Directory::new(kind);
    let before = entry_dns(&directory);

    doctor(
        Gateway::builder(&directory),
        &[],
        1,
        &["FAILED  Nobody can be disabled"],
    );

    doctor(
        Gateway::builder(&directory),
        &["--write"],
        1,
        &["could not disable the user", "entries are removed"],
    );

    assert_eq!(entry_dns(&directory), before);
}

#[test]
fn a_flag_that_the_server_ignores_is_caught_by_the_bind() {
    let directory = Directory::new(Kind::Ds389);
    let before = entry_dns(&directory);
    let mapping = "[User.attributes]\nactive = { ldap = 'carLicense', disabled_value = 'off' }";

    doctor(
        Gateway::builder(&directory).mapping(mapping),
        &["--write"],
        1,
        &["a disabled user can still bind"],
    );

    assert_eq!(entry_dns(&directory), before);
}

#[test]
fn a_required_attribute_that_nothing_fills_and_a_length_beyond_the_schema_are_named() {
    let openldap = Directory::new(Kind::OpenLdap);
    let samba = Directory::new(Kind::Samba);

    let unfilled = "[User]\nclasses = ['inetOrgPerson', 'posixAccount']";
    doctor(
        Gateway::builder(&openldap).mapping(unfilled),
        &[],
        1,
        &["require uidNumber, and nothing fills it"],
    );

    let long = "[User.attributes]\n'name.familyName' = { max = 100 }";
    doctor(
        Gateway::builder(&samba).mapping(long),
        &[],
        0,
        &["Set max = 64."],
    );
}

#[test]
fn the_network_the_certificate_and_the_password_are_told_apart_for_each_url() {
    let directory = Directory::new(Kind::OpenLdap);
    let failed_checks = |builder: GatewayBuilder<'_>| {
        let output = doctor(builder, &["--json"], 1, &[]);
        let report: Value = serde_json::Deserializer::from_str(&output)
            .into_iter()
            .next()
            .unwrap()
            .unwrap();
        assert_eq!(report["ok"], false);

        let findings = report["findings"].as_array().unwrap();
        findings
            .iter()
            .filter(|finding| finding["outcome"] == "failure")
            .map(|finding| finding["check"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };

    let closed = format!("ldaps://{}:1", directory.server().address);
    let stranger = Directory::new(Kind::Ds389).url();
    let urls = [directory.server().starttls_url(), closed, stranger];
    assert_eq!(
        failed_checks(Gateway::builder(&directory).urls(urls)),
        ["connection", "tls"]
    );

    // The bind DN does not exist, so that the failed bind locks no shared account.
    assert_eq!(
        failed_checks(Gateway::builder(&directory).directory_settings("bind_dn = 'cn=nobody'")),
        ["bind"]
    );
}

#[test]
fn a_size_limit_that_cuts_a_list_fails() {
    let directory = Directory::new(Kind::OpenLdap);
    directory.add_users(501);
    let limited = format!("bind_dn = 'cn=limited,{}'", directory.server().suffix);

    let expected = ["cuts the list short", "size.prtotal=unlimited"];

    doctor(
        Gateway::builder(&directory).directory_settings(&limited),
        &[],
        1,
        &expected,
    );
}

#[test]
fn a_slow_lookup_is_named_with_its_index() {
    let directory = Directory::new(Kind::OpenLdap);
    let proxy = Proxy::start(&directory);
    for _ in 0..3 {
        let is_lookup = |operation: &Operation| operation.filter.contains("(uid=2147483646)");
        proxy.fault(is_lookup, Fault::DelayReply(Duration::from_secs(1)));
    }
    doctor(
        Gateway::builder(&directory).urls([proxy.url()]),
        &[],
        0,
        &["a lookup by uid takes", "olcDbIndex: uid eq"],
    );
}

#[test]
fn a_certificate_that_ends_soon_warns_and_one_that_has_ended_fails() {
    let directory = Directory::new(Kind::OpenLdap);
    let now = SystemTime::now();
    let three_days = Duration::from_hours(72);

    for (end, status, expected) in [
        (now + three_days, 0, "server.tls.cert expires on"),
        (now - three_days, 1, "server.tls.cert expired on"),
    ] {
        let key = rcgen::KeyPair::generate().unwrap();
        let mut parameters = rcgen::CertificateParams::default();
        parameters.not_after = end.into();
        let builder = Gateway::builder(&directory)
            .file("ending.pem", parameters.self_signed(&key).unwrap().pem())
            .file("ending.key", key.serialize_pem())
            .server_settings("tls = { cert = 'ending.pem', key = 'ending.key' }");

        doctor(builder, &[], status, &[expected]);
    }
}
