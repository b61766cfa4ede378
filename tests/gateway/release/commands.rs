//! The commands keep their flags, `doctor` its JSON, and what `init` wrote still serves.

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tempfile::TempDir;

use super::fixture::{self, Fixture};
use super::pin::Pin;
use crate::harness::{Directory, Gateway, Kind, PASSWORD, Reply, Run};

on_directories!([OpenLdap, Samba, Ds389]: what_init_wrote_still_serves);

const DOCTOR: Pin = Pin {
    varying: &["message", "fix", "rights.corp"],
    growing: &["findings"],
};

fn what_init_wrote_still_serves(kind: Kind) {
    let directory = Directory::new(kind);
    let fixture = Fixture::new(&directory);
    let folder = format!("init/{}", kind.mapping());
    let tokens = fixture.json(&format!("{folder}/tokens.json"));
    let gateway = Gateway::builder(&directory)
        .config(&fixture.text(&format!("{folder}/scim2ldap.toml")))
        .config("server.listen = '127.0.0.1:0'\nadmin.listen = '127.0.0.1:0'")
        .file(
            "mapping.toml",
            fixture.text(&format!("{folder}/mapping.toml")),
        )
        .file("ldap-ca.pem", directory.server().file("ca.pem"))
        .start();
    gateway.run(&["check"]).expect(0);

    let create = gateway
        .anonymous("POST", "/Users")
        .bearer_auth(tokens["idp"].as_str().unwrap())
        .json(&json!({ "userName": directory.user_name("ada"), "password": PASSWORD }));
    let id = Reply::from(create).id(201);
    assert!(directory.can_bind(&id, PASSWORD));

    let status = gateway
        .admin("GET", "/api/status")
        .bearer_auth(tokens["admin"].as_str().unwrap());
    Reply::from(status).expect(200);
}

#[test]
fn every_command_keeps_its_flags_and_their_defaults() {
    let folder = TempDir::new().unwrap();
    for section in fixture::read("help.txt").split("$ scim2ldap ").skip(1) {
        let (command, released) = section.split_once('\n').unwrap();
        let arguments: Vec<&str> = command.split(' ').collect();
        let current = Run::of(folder.path(), &arguments).expect(0).stdout;

        let released = promises(released);
        let current = promises(&current);
        let lost: Vec<_> = released.difference(&current).collect();
        assert!(!released.is_empty());
        assert!(lost.is_empty(), "`{command}` has lost {lost:?}");
    }
}

#[test]
fn a_report_of_doctor_that_passes_keeps_its_json() {
    let directory = Directory::new(Kind::OpenLdap);
    let gateway = Gateway::start(&directory);

    let run = gateway.run(&["doctor", "--json", "--write", "--rights"]);

    let released = Fixture::new(&directory).json("doctor/passed.json");
    assert_report_is_kept(released, &run.expect(0));
}

#[test]
fn a_report_of_doctor_that_fails_keeps_its_json() {
    let directory = Directory::new(Kind::OpenLdap);
    let fixture = Fixture::new(&directory);
    let gateway = Gateway::builder(&directory)
        .directory_settings("mapping = 'failed.toml'")
        .file("failed.toml", fixture.text("doctor/failed.toml"))
        .start();

    let run = gateway.run(&["doctor", "--json"]);

    assert_report_is_kept(fixture.json("doctor/failed.json"), &run.expect(1));
}

#[track_caller]
fn assert_report_is_kept(mut released: Value, run: &Run) {
    // On a busy machine a lookup can be slow enough for a warning.
    for finding in released["findings"].as_array_mut().unwrap() {
        if finding["check"] == "indexes" {
            *finding = json!({ "check": "indexes" });
        }
    }
    DOCTOR.assert_kept(&released, &serde_json::from_str(&run.stdout).unwrap());
}

/// What a help text promises, without its wording: `--listen takes a value`, `--listen default: …`.
fn promises(help: &str) -> BTreeSet<String> {
    let mut promises = BTreeSet::new();
    let mut position = 0;
    for line in help.lines().map(str::trim) {
        let (syntax, description) = line.split_once("  ").unwrap_or((line, ""));
        let mut names = Vec::new();
        if syntax.starts_with('-') {
            let words = syntax.split([' ', ',']);
            names.extend(
                words
                    .filter(|word| word.starts_with('-'))
                    .map(str::to_owned),
            );
        } else if syntax.starts_with(['<', '[']) {
            position += 1;
            names.push(format!("argument {position}"));
        }

        for name in names {
            let form = if syntax.contains(['<', '[']) {
                "takes a value"
            } else {
                "is a switch"
            };
            promises.insert(format!("{name} {form}"));
            for note in notes(description) {
                promises.insert(format!("{name} {note}"));
            }
        }
    }
    promises
}

/// The default, the environment variable and each possible value that a description gives.
fn notes(description: &str) -> Vec<String> {
    let mut notes = Vec::new();
    for bracket in description.split('[').skip(1) {
        let Some((label, text)) = bracket.trim_end_matches([']', ' ']).split_once(": ") else {
            continue;
        };
        match label {
            "possible values" => {
                notes.extend(text.split(", ").map(|value| format!("takes {value}")))
            }
            // A default of several words is a description, whose wording may change.
            "default" | "env" if !text.contains(' ') => notes.push(format!("{label}: {text}")),
            _ => {}
        }
    }
    notes
}
