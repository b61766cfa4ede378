//! `init` writes a configuration that works, or nothing.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Directory, Kind, Run, sha256};

on_every_directory!(what_it_writes_passes_the_probe_and_is_never_overwritten);
on_directories!([OpenLdap, Ds389]: other_containers_and_classes_are_detected);

/// Runs `init` with its input files in `folder` and its output in `folder/new`.
fn init(directory: &Directory, folder: &TempDir, flags: &[&str]) -> Run {
    let server = directory.server();
    let password = folder.path().join("password");
    fs::write(&password, format!("\u{feff}{}\r\n", server.password)).unwrap();

    let url = directory.url();
    let password = password.to_str().unwrap();
    let account = ["--bind-dn", &server.bind_dn, "--password-file", password];
    let arguments = [
        &["init", "--url", &url, "--base-dn", directory.base()][..],
        &account,
        flags,
    ]
    .concat();
    Run::of(&folder.path().join("new"), &arguments)
}

fn init_with_ca(directory: &Directory, folder: &TempDir) -> Run {
    let ca = folder.path().join("ca.pem");
    fs::write(&ca, directory.server().file("ca.pem")).unwrap();
    init(directory, folder, &["--ca", ca.to_str().unwrap()])
}

fn what_it_writes_passes_the_probe_and_is_never_overwritten(kind: Kind) {
    let directory = Directory::new(kind);
    let folder = TempDir::new().unwrap();

    let output = init_with_ca(&directory, &folder).expect(0).stdout;

    let new = folder.path().join("new");
    let read = |name: &str| fs::read_to_string(new.join(name)).unwrap();
    let configuration = read("scim2ldap.toml");

    let tokens: Vec<&str> = output
        .split_whitespace()
        .filter(|word| word.starts_with("s2l_"))
        .collect();
    let parsed: toml::Table = configuration.parse().unwrap();
    assert_eq!(
        parsed["clients"]["idp"]["token_sha256"].as_str().unwrap(),
        sha256(tokens[0])
    );
    assert_eq!(
        parsed["admin"]["token_sha256"].as_str().unwrap(),
        sha256(tokens[1])
    );
    assert!(read("mapping.toml").contains(&format!("extends = {:?}", kind.mapping())));

    #[cfg(unix)]
    for secret in ["key.pem", "ldap-password"] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(
            fs::metadata(new.join(secret)).unwrap().permissions().mode() & 0o777,
            0o600
        );
    }

    Run::of(&new, &["doctor", "--write"]).expect(0);

    let refusal = init_with_ca(&directory, &folder).expect(2).stderr;
    assert!(refusal.contains("overwrites nothing"));
    assert_eq!(read("scim2ldap.toml"), configuration);
}

fn other_containers_and_classes_are_detected(kind: Kind) {
    for (class, (attribute, value)) in [
        ("posixGroup", ("gidNumber", "7")),
        ("groupOfUniqueNames", ("uniqueMember", "cn=x")),
    ] {
        let directory = Directory::new(kind);
        let folder = TempDir::new().unwrap();
        let staff = directory.dn("ou=Ada's $taff");
        directory.add_unit(&staff);
        let values = [
            ("uid", "a"),
            ("cn", "a"),
            ("sn", "a"),
            ("uidNumber", "7"),
            ("gidNumber", "7"),
            ("homeDirectory", "/a"),
        ];
        let mut user: Vec<_> = values
            .iter()
            .map(|(name, value)| (*name, std::slice::from_ref(value)))
            .collect();
        user.push(("objectClass", &["inetOrgPerson", "posixAccount"]));
        directory.add(&format!("uid=a,{staff}"), &user);
        directory.add(
            &directory.dn("cn=g,ou=Groups"),
            &[
                ("objectClass", &[class]),
                ("cn", &["g"]),
                (attribute, &[value]),
            ],
        );

        let report = init_with_ca(&directory, &folder).expect(0).stderr;

        assert_eq!(
            report.matches("a full list works. Entries: 1.").count(),
            2,
            "{report}"
        );
        let new = folder.path().join("new");
        let mapping = fs::read_to_string(new.join("mapping.toml")).unwrap();
        assert!(mapping.contains("posix"));
        Run::of(&new, &["doctor", "--write"]).expect(0);
    }
}

#[test]
fn an_untrusted_certificate_leaves_nothing_and_can_be_pinned() {
    let directory = Directory::new(Kind::Samba);
    let folder = TempDir::new().unwrap();
    let fingerprint = sha256(directory.server().certificate("server.pem"));

    let refusal = init(&directory, &folder, &[]).expect(1).stderr;
    assert!(
        refusal.contains("--ca") && refusal.contains(&format!("--fingerprint {fingerprint}")),
        "{refusal}"
    );

    init(
        &directory,
        &folder,
        &["--fingerprint", &fingerprint, "--user-base", "ou=Nowhere"],
    )
    .expect(1);
    let usage = Run::of(&folder.path().join("new"), &["init"])
        .expect(2)
        .stderr;
    assert!(usage.contains("--url"));
    assert!(!folder.path().join("new").exists());

    init(&directory, &folder, &["--fingerprint", &fingerprint]).expect(0);
}

#[test]
fn in_a_terminal_it_asks_again_after_a_mistake_and_hides_the_password() {
    let directory = Directory::new(Kind::OpenLdap);
    let folder = TempDir::new().unwrap();
    let server = directory.server();
    let answers = json!([
        ["The directory's URL", "https://127.0.0.1", false],
        ["The directory's URL", directory.url(), false],
        // This account does not exist, so the wrong password locks no shared account.
        ["The gateway's account", "cn=nobody", false],
        ["Its password", "Mistyped-Passw0rd", true],
        ["or \"pin\"", "pin", false],
        ["[cn=nobody]", server.bind_dn, false],
        ["Its password", server.password, true],
        ["The base DN", directory.base(), false],
        ["The container of the users", "", false],
        ["The container of the groups", "", false],
    ]);

    let screen = Run::in_terminal(folder.path(), &["init"], &answers)
        .expect(0)
        .stdout;

    assert!(
        !screen.contains(&server.password) && !screen.contains("Mistyped"),
        "{screen}"
    );
    Run::of(folder.path(), &["doctor", "--write"]).expect(0);
}
