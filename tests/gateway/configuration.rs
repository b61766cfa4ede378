//! The configuration file, the environment, and `check`.

use std::fs;

use tempfile::TempDir;

use crate::harness::{Directory, Gateway, Kind, Run, Server};

fn check(files: &[(&str, &[u8])]) -> Run {
    let folder = TempDir::new().unwrap();
    for (name, bytes) in files {
        fs::write(folder.path().join(name), bytes).unwrap();
    }
    Run::of(folder.path(), &["check"])
}

/// Encodes a text as UTF-16 with a byte order mark and CRLF line endings.
fn as_notepad_saves(text: impl AsRef<[u8]>) -> Vec<u8> {
    let lines = str::from_utf8(text.as_ref()).unwrap().replace('\n', "\r\n");
    let text = format!("\u{feff}{lines}\r\n");
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn every_mistake_is_reported_in_one_pass_with_its_line_and_fix() {
    let config = r#"[server]
        listen = "0.0.0.0:8443"
        publik_url = "https://scim.example.com"
        [directories.corp]
        urls = ["dc1.example.test"]
        bind_dn = "cn=gateway"
        password_file = "empty"
        base_dn = "dc=example,dc=test"
        mapping = "mapping.toml"
        [clients.entra]
        token_sha256 = "a-token-by-mistake"
        directory = "crop"
        [cache]
        ttl = 10"#;
    let mapping = b"extends = 'openldap'\n[User]\non_delet = 'retire'";

    let run = check(&[
        ("scim2ldap.toml", config.as_bytes()),
        ("mapping.toml", mapping),
        ("empty", b"\n"),
    ])
    .expect(2);

    let expected = [
        ("mapping.toml:3:", "`on_delete`"),
        ("scim2ldap.toml:2:", "allow_plaintext"),
        ("scim2ldap.toml:3:", "Did you mean `public_url`?"),
        ("scim2ldap.toml:5:", "ldaps://"),
        ("scim2ldap.toml:7:", "it is empty"),
        ("scim2ldap.toml:11:", "64 hexadecimal digits"),
        ("scim2ldap.toml:12:", "Did you mean `corp`?"),
        ("scim2ldap.toml:14:", "\"10s\""),
    ];
    assert_eq!(run.stderr.lines().count(), expected.len(), "{}", run.stderr);
    for (line, (place, fix)) in run.stderr.lines().zip(expected) {
        assert!(line.contains(place) && line.contains(fix), "{line}");
    }
    assert!(run.stdout.is_empty() && !run.stderr.contains("a-token-by-mistake"));
}

#[test]
fn settings_that_contradict_each_other_are_mistakes() {
    let directory = Directory::new(Kind::OpenLdap);

    let (status, output) = Gateway::builder(&directory)
        .client_settings("scopes = ['Users:read']\ncertificate = { name = 'idp' }")
        .config("[clients.a]\ntoken = 'same'\n[clients.b]\ntoken = 'same'\n[clients.c]")
        .directory_settings("password = 'twice'")
        .file("key.pem", directory.server().file("client.key"))
        .run(&["serve"]);

    assert_eq!(status.code(), Some(2));
    for fix in [
        "Did you mean `User`?",
        "client_ca",
        "same token",
        "token create c",
        "Remove one",
        "is not the key",
    ] {
        assert!(output.contains(fix), "no {fix} in {output}");
    }
}

#[test]
fn a_secret_is_never_printed_in_a_mistake() {
    for line in [
        "password = 9182736459182736459182736",
        "password = [918273645]",
        "password = \"918273645",
        "pasword = 918273645",
    ] {
        let config = format!("[directories.corp]\n{line}");

        let run = check(&[("scim2ldap.toml", config.as_bytes())]).expect(2);

        assert!(
            run.stderr.contains("scim2ldap.toml:2:") && !run.stderr.contains("918273645"),
            "{}",
            run.stderr
        );
    }
}

#[test]
fn the_environment_overrides_the_file_and_digits_stay_text() {
    let directory = Directory::new(Kind::OpenLdap);
    let account = directory.add_user(&directory.name("gateway"));
    directory.replace(&account, "userPassword", &["000123456789"]);

    let gateway = Gateway::builder(&directory)
        .config("[clients.My-IdP]\ntoken = 'replaced'")
        .env("SCIM2LDAP_DIRECTORIES__CORP__BIND_DN", &account)
        .env("SCIM2LDAP_DIRECTORIES__CORP__PASSWORD", "000123456789")
        .env("SCIM2LDAP_DIRECTORIES__CORP__POOL_SIZE", "2")
        .env("SCIM2LDAP_CLIENTS__MY_IDP__TOKEN", "007007007")
        .env("SCIM2LDAP_CLIENTS__MY_IDP__SCOPES", r#"["User:read"]"#)
        .env("SCIM2LDAP_PORT", "set by Kubernetes")
        .start();

    let users = gateway.get_as("007007007", "/Users").expect(200);
    assert_eq!(users["totalResults"], 1);
    gateway
        .get_as("007007007", "/Groups")
        .expect_error(403, None);
    gateway.get_as("replaced", "/Users").expect_error(401, None);
}

#[test]
fn a_mistake_in_the_environment_names_its_variable() {
    let directory = Directory::new(Kind::OpenLdap);

    let (status, output) = Gateway::builder(&directory)
        .env("SCIM2LDAP_SERVER__LISTEN", "8443")
        .run(&["check"]);

    assert_eq!(status.code(), Some(2));
    assert!(output.starts_with("SCIM2LDAP_SERVER__LISTEN: "), "{output}");
}

#[test]
fn files_as_windows_saves_them_work() {
    let directory = Directory::new(Kind::OpenLdap);
    let server = directory.server();
    let gateway = Gateway::builder(&directory)
        .file("ldap-password", as_notepad_saves(&server.password))
        .file("cert.pem", as_notepad_saves(server.file("server.pem")))
        .file("key.pem", as_notepad_saves(server.file("server.key")))
        .file("ca.pem", server.certificate("ca.pem"))
        .start();

    let config = as_notepad_saves(gateway.read("scim2ldap.toml"));
    gateway.reloading(|| gateway.write("scim2ldap.toml", config));

    gateway.get("/Users").expect(200);
}

#[test]
fn the_example_loads_as_it_is_and_with_every_optional_line() {
    let example = include_str!("../../deploy/scim2ldap.example.toml");
    let server = Server::of(Kind::OpenLdap);

    let mut complete = String::new();
    for line in example.lines() {
        let is_prose = line.starts_with("# ") || line == "#";
        if !is_prose {
            complete += line.trim_start_matches('#');
            complete += "\n";
        }
    }

    for config in [example, &complete] {
        let run = check(&[
            ("scim2ldap.toml", config.as_bytes()),
            ("ca.pem", &server.file("ca.pem")),
            ("cert.pem", &server.file("server.pem")),
            ("key.pem", &server.file("server.key")),
            ("ldap-password", b"secret"),
            ("signing-key", &[b'k'; 32]),
            ("hook-secret", &[b'h'; 32]),
        ]);
        assert!(run.expect(0).stdout.contains("valid"));
    }
}

#[test]
fn the_binary_describes_itself_without_a_configuration() {
    let folder = TempDir::new().unwrap();
    let output = |arguments: &[&str]| Run::of(folder.path(), arguments).expect(0).stdout;

    assert_eq!(
        output(&["--version"]),
        format!("scim2ldap {}\n", env!("CARGO_PKG_VERSION"))
    );
    assert!(output(&["completions", "bash"]).contains("--keep-old"));
    assert!(output(&["man"]).contains(".TH scim2ldap 1"));

    let run = Run::of(folder.path(), &["check"]).expect(2);
    assert!(run.stderr.contains("--config"));
}
