//! `scim2ldap token`, with and without a running gateway.

use std::os::unix::fs::{PermissionsExt, symlink};
use std::{fs, thread};

use tempfile::TempDir;

use crate::harness::{Directory, Gateway, Kind, Run, sha256};

fn folder_with(config: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("real.toml"), config).unwrap();
    symlink("real.toml", folder.path().join("scim2ldap.toml")).unwrap();
    folder
}

#[test]
fn a_token_lives_from_create_to_revoke() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);
    let statuses = |tokens: &[&String]| {
        tokens
            .iter()
            .map(|token| gateway.get_as(token, "/Users").status)
            .collect::<Vec<_>>()
    };

    let first = gateway.token_command(&[
        "create",
        "okta",
        "--scopes",
        "User:read",
        "--expires",
        "30d",
    ]);
    gateway.get_as(&first, "/Groups").expect_error(403, None);

    let second = gateway.token_command(&["rotate", "okta", "--keep-old", "1h"]);
    assert_eq!(statuses(&[&first, &second]), [200, 200]);
    let listing = gateway.run(&["token", "list"]).stdout;
    assert!(listing.contains("User:read  token, token until"));

    let third = gateway.token_command(&["rotate", "okta"]);
    assert_eq!(statuses(&[&first, &second, &third]), [401, 401, 200]);

    for (command, status) in [("disable", 401), ("enable", 200), ("revoke", 401)] {
        gateway.token_command(&[command, "okta"]);
        assert_eq!(statuses(&[&third]), [status], "after {command}");
    }

    let fourth = gateway.token_command(&["create", "okta"]);
    assert_eq!(statuses(&[&third, &fourth]), [401, 200]);
}

#[test]
fn revoking_also_stops_a_token_in_the_gateways_environment() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::builder(&directory)
        .env("SCIM2LDAP_CLIENTS__ENTRA__TOKEN", "hidden")
        .start();
    gateway.get_as("hidden", "/Users").expect(200);

    gateway.token_command(&["revoke", "entra"]);
    gateway.get_as("hidden", "/Users").expect_error(401, None);
}

#[test]
fn the_file_keeps_its_comments_line_ends_mode_and_link() {
    let old = sha256("old");
    let config = "# Ours\r\n[clients.a]\r\n# Above\r\ntoken_sha256 = \"HASH\" # Beside\r\n";
    let folder = folder_with(&config.replace("HASH", &old));
    let real = folder.path().join("real.toml");
    fs::set_permissions(&real, fs::Permissions::from_mode(0o640)).unwrap();

    let run = Run::of(folder.path(), &["token", "rotate", "a"]).expect(0);

    let token = run.stdout.strip_suffix('\n').unwrap();
    let secret = hex::decode(token.strip_prefix("s2l_").unwrap()).unwrap();
    assert_eq!(secret.len(), 32);
    assert_eq!(
        fs::read_to_string(&real).unwrap(),
        config.replace("HASH", &sha256(token))
    );
    assert_eq!(
        fs::metadata(&real).unwrap().permissions().mode() & 0o777,
        0o640
    );
    assert!(
        run.stderr.contains("will NOT take this change"),
        "the file has no directory: {run:?}"
    );
}

#[test]
fn changes_at_the_same_time_are_all_kept() {
    let folder = folder_with("clients = {}");
    let create = |name: &str| {
        Run::of(folder.path(), &["token", "create", name])
            .expect(0)
            .stdout
    };
    let names = ["a", "b", "c", "d", "e", "f"];

    let tokens = thread::scope(|scope| {
        names
            .map(|name| scope.spawn(move || create(name)))
            .map(|run| run.join().unwrap())
    });

    let config = fs::read_to_string(folder.path().join("real.toml")).unwrap();
    assert!(
        tokens
            .iter()
            .all(|token| config.contains(&sha256(token.trim()))),
        "{config}"
    );
}

#[test]
fn a_refused_change_prints_no_token_and_leaves_the_file() {
    let config = "[directories.a]\n[directories.b]\n[clients.entra]\ntoken = 'x'\n";
    let folder = folder_with(config);
    let refusal = |arguments: &[&str], status| {
        let run = Run::of(folder.path(), &[&["token"], arguments].concat()).expect(status);
        let stored = fs::read_to_string(folder.path().join("real.toml")).unwrap();
        assert_eq!((run.stdout.as_str(), stored.as_str()), ("", config));
        run.stderr
    };

    assert!(refusal(&["create", "entra"], 2).contains("token rotate entra"));
    assert!(refusal(&["create", "okta"], 2).contains("--directory"));
    assert!(refusal(&["create", "a b"], 2).contains("letters"));
    assert!(refusal(&["revoke", "entro"], 2).contains("Did you mean `entra`?"));

    fs::set_permissions(
        folder.path().join("real.toml"),
        fs::Permissions::from_mode(0o440),
    )
    .unwrap();
    assert!(refusal(&["rotate", "entra"], 1).contains("read-only"));
}
