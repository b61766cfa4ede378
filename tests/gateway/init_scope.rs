//! `init` takes several branches, leaves subtrees out, and in a terminal shows what it found.

use std::fs;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Directory, Kind, Run};

on_directories!([OpenLdap, Samba, Ds389]: several_branches_work_with_and_without_adoption);

/// A directory with one user in each of ou=People, ou=Services below it, and ou=Disabled.
fn branched(kind: Kind) -> Directory {
    let directory = Directory::new(kind);
    directory.add_unit(&directory.dn("ou=Services,ou=People"));
    for (name, container) in [
        ("ada", "ou=People"),
        ("svc", "ou=Services,ou=People"),
        ("bea", "ou=Disabled"),
    ] {
        let dn = directory.add_user(&directory.name(name));
        let (rdn, _) = dn.split_once(',').unwrap();
        if container != "ou=People" {
            directory.rename(&dn, rdn, &directory.dn(container));
        }
    }
    directory
}

/// Runs `init` with its output in `folder/new`. With `answers` it runs in a terminal.
fn init(directory: &Directory, folder: &TempDir, flags: &str, answers: Option<Value>) -> Run {
    let server = directory.server();
    let password = folder.path().join("password");
    let ca = folder.path().join("ca.pem");
    fs::write(&password, &server.password).unwrap();
    fs::write(&ca, server.file("ca.pem")).unwrap();

    let url = directory.url();
    let mut arguments = vec!["init", "--url", &url, "--base-dn", directory.base()];
    arguments.extend(["--bind-dn", &server.bind_dn, "--ca", ca.to_str().unwrap()]);
    arguments.extend(["--password-file", password.to_str().unwrap()]);
    arguments.extend(flags.split(' '));

    let new = folder.path().join("new");
    match answers {
        Some(answers) => Run::in_terminal(&new, &arguments, &answers),
        None => Run::of(&new, &arguments),
    }
}

fn read(folder: &TempDir, name: &str) -> toml::Table {
    let text = fs::read_to_string(folder.path().join("new").join(name));
    text.unwrap().parse().unwrap()
}

fn several_branches_work_with_and_without_adoption(kind: Kind) {
    let directory = branched(kind);
    let scope = "--user-base ou=Disabled --user-base ou=People --exclude ou=Services,ou=People";

    for adoption in ["", " --adopt-by employee-number --adopt-by email"] {
        let folder = TempDir::new().unwrap();
        let run = init(&directory, &folder, &format!("{scope}{adoption}"), None).expect(0);
        assert!(run.stderr.contains("Entries: 2."), "{run:?}");
        Run::of(&folder.path().join("new"), &["doctor", "--write"]).expect(0);

        let users = &read(&folder, "mapping.toml")["User"];
        let configuration = read(&folder, "scim2ldap.toml");
        assert_eq!(
            users["base"],
            toml::Value::from(vec!["ou=Disabled", "ou=People"])
        );
        assert_eq!(
            users["exclude"],
            toml::Value::from(vec!["ou=Services,ou=People"])
        );
        if adoption.is_empty() {
            assert!(users.get("adopt_by").is_none() && !configuration.contains_key("audit"));
        } else {
            assert_eq!(users["adopt_by"][0].as_str(), Some("employee-number"));
            assert_eq!(configuration["brake"]["limit"].as_integer(), Some(50));
            assert_eq!(configuration["state_dir"].as_str(), Some("state"));
        }
    }
}

#[test]
fn a_branch_that_cannot_be_used_is_named_and_nothing_is_written() {
    let directory = branched(Kind::OpenLdap);
    let folder = TempDir::new().unwrap();

    for (flags, status, expected) in [
        ("--user-base ou=People --user-base ou=Typo", 1, "\"ou=Typo,"),
        ("--group-base ou=Typo", 1, "--group-base"),
        ("--exclude ou=Typo,ou=People", 1, "--exclude"),
        ("--exclude ou=People", 2, "would leave out all of the base"),
        ("--adopt-by name", 2, "employee-number"),
    ] {
        let refusal = init(&directory, &folder, flags, None).expect(status).stderr;
        assert!(refusal.contains(expected), "{flags}: {refusal}");
        assert!(!folder.path().join("new").exists());
    }
}

#[test]
fn in_a_terminal_it_shows_the_branches_and_takes_their_numbers() {
    let directory = branched(Kind::OpenLdap);
    directory.add_group("ops", &[]);
    let folder = TempDir::new().unwrap();
    let answers = json!([
        ["The container of the users", "1 9", false],
        ["The container of the users", "1 4", false],
        ["The container of the groups", "", false],
        ["to leave out", "2", false],
    ]);

    let run = init(&directory, &folder, "--adopt-by email", Some(answers)).expect(0);

    let screen = run.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
    for row in ["1 2 0 ou=People,", "2 1 0 ou=Services,", "3 0 1 ou=Groups,"] {
        assert!(screen.contains(row), "no {row:?} in {screen}");
    }
    let users = &read(&folder, "mapping.toml")["User"];
    assert_eq!(
        users["base"],
        toml::Value::from(vec!["ou=People", "ou=Disabled"])
    );
    assert_eq!(
        users["exclude"],
        toml::Value::from(vec!["ou=Services,ou=People"])
    );
}
