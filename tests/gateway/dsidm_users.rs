//! `init` detects the users that 389 DS's `dsidm user create` makes, and its mapping serves them.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use crate::harness::{Directory, Kind, Run, Site, assert_reads_back, everything};

const CLASSES: [&str; 5] = [
    "top",
    "nsPerson",
    "nsAccount",
    "nsOrgPerson",
    "posixAccount",
];

#[test]
fn they_can_be_found_changed_disabled_retired_and_created() {
    let directory = Directory::new(Kind::Ds389);
    let name = directory.name("grace");
    let dn = directory.dn(&format!("uid={name},ou=People"));
    directory.add(
        &dn,
        &[
            ("objectClass", &CLASSES),
            ("uid", &[&name]),
            ("cn", &["Grace"]),
            ("displayName", &["Grace Hopper"]),
            ("uidNumber", &["1906"]),
            ("gidNumber", &["1906"]),
            ("homeDirectory", &["/home/grace"]),
            ("userPassword", &[Directory::USER_PASSWORD]),
        ],
    );
    let id = directory.id_of(&dn);
    let mapping = mapping_from_init(&directory);
    let site = Site::with(directory, |builder| {
        builder
            .file("detected.toml", mapping)
            .extends("detected.toml")
    });
    let can_bind = || site.directory.can_bind(&id, Directory::USER_PASSWORD);

    let found = site.find("/Users", &format!("userName eq {name:?}"));
    assert_eq!(found, [id.as_str()]);

    site.set(&id, "displayName", "Admiral Hopper").expect(200);
    site.set(&id, "name.familyName", "Hopper").expect(200);
    assert_eq!(site.read_user(&id)["name"]["familyName"], "Hopper");
    assert_eq!(site.entry(&id).one("displayName"), Some("Admiral Hopper"));
    assert_eq!(site.entry(&id).one("gidNumber"), Some("1906"));

    site.set(&id, "active", false).expect(200);
    assert!(!can_bind());
    site.set(&id, "active", true).expect(200);
    assert!(can_bind());

    site.delete(&format!("/Users/{id}")).expect(204);
    site.get(&format!("/Users/{id}")).expect(404);
    assert!(!can_bind());

    for (name, body) in [("ada", everything()), ("bare", json!({}))] {
        let created = site.user_with(name, body.clone());
        assert_reads_back(&body, &site.read_user(&created));
        assert!(site.can_bind(&created));

        let entry = site.entry(&created);
        let classes = entry.all("objectClass");
        assert!(
            CLASSES.iter().all(|class| classes.contains(class)),
            "{classes:?}"
        );
    }
}

fn mapping_from_init(directory: &Directory) -> String {
    let server = directory.server();
    let folder = TempDir::new().unwrap();
    let ca = folder.path().join("ca.pem");
    let password = folder.path().join("password");
    fs::write(&ca, server.file("ca.pem")).unwrap();
    fs::write(&password, &server.password).unwrap();

    let flags = [
        ["--url", &directory.url()],
        ["--ca", ca.to_str().unwrap()],
        ["--bind-dn", &server.bind_dn],
        ["--password-file", password.to_str().unwrap()],
        ["--base-dn", directory.base()],
    ];
    Run::of(folder.path(), &[&["init"], flags.as_flattened()].concat()).expect(0);
    Run::of(folder.path(), &["doctor", "--write"]).expect(0);

    fs::read_to_string(folder.path().join("mapping.toml")).unwrap()
}
