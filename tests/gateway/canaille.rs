//! A real identity provider: Canaille, unmodified and set up as docs/other-clients.md says.
//!
//! It is slow to start, so one instance provisions OpenLDAP and Samba at once, over TLS.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Directory, Entry, Kind, PASSWORD, Site};

const MAPPING: &str = include_str!("../../mappings/examples/canaille.toml");
const SETTINGS: &str = r#"
SECRET_KEY = "only-for-this-test"
SERVER_NAME = "canaille.localhost"

[CANAILLE_SQL]
DATABASE_URI = "sqlite:///FOLDER/canaille.sqlite"

[CANAILLE_OIDC]
TRUSTED_DOMAINS = ["127.0.0.1"]

[CANAILLE_SCIM]
ENABLE_CLIENT = true
"#;

#[test]
fn it_takes_people_and_a_group_through_their_lives() {
    let sites = [Kind::OpenLdap, Kind::Samba].map(start_site);
    let mut canaille = Canaille::start(&sites);
    // Names are unique in the whole of Samba's domain.
    let [ada, bob, staff, crew, countess] =
        ["ada", "bob", "staff", "crew", "countess"].map(|name| sites[1].directory.name(name));

    // Joiners. Canaille sends the hash of a password, which must not become the password.
    let created = canaille.run(&format!(
        "create user --user-name {ada} --given-name Ada --family-name Byron \
         --emails ada@example.com --department Engines --photo x --password In-Canaille-1"
    ));
    let created: Value = serde_json::from_str(&created).unwrap();
    canaille.run(&format!("create user --user-name {bob}"));
    for site in &sites {
        let entry = user(site, &ada);
        assert_eq!(entry.one("givenName"), Some("Ada"));
        assert_eq!(entry.one("mail"), Some("ada@example.com"));
        assert_eq!(entry.one(named(site, "ou", "department")), Some("Engines"));
        let photos = entry.all(named(site, "businessCategory", "url"));
        assert!(photos.iter().any(|url| url.starts_with("scim:photo:http")));
        let hash = created["password"].as_str().unwrap();
        assert!(!site.directory.can_bind(entry.id(), hash));

        let attribute = named(site, "userPassword", "unicodePwd");
        site.directory.replace(&entry.dn, attribute, &[PASSWORD]);
    }

    canaille.run(&format!(
        "create group --display-name {staff} --members {ada} --members {bob}"
    ));
    assert_members(&sites, &staff, &[&ada, &bob]);

    // A mover keeps her account, her group and the password that the directory has.
    let ids = sites
        .each_ref()
        .map(|site| user(site, &ada).id().to_owned());
    let changed = canaille.run(&format!(
        "set user {ada} --user-name {countess} --family-name Lovelace --password In-Canaille-2"
    ));
    let changed: Value = serde_json::from_str(&changed).unwrap();
    for (site, id) in sites.iter().zip(&ids) {
        assert_eq!(user(site, &countess).id(), id);
        assert_eq!(site.entry(id).one("sn"), Some("Lovelace"));
        let hash = changed["password"].as_str().unwrap();
        assert!(!site.directory.can_bind(id, hash));
    }
    assert_members(&sites, &staff, &[&countess, &bob]);
    let can_bind = || [0, 1].map(|index| sites[index].can_bind(&ids[index]));
    assert_eq!(can_bind(), [true, true]);

    // Canaille sends `active: false` as soon as there is a lock date, even a future one.
    canaille.run(&format!(
        "set user {countess} --lock-date 2999-01-01T00:00:00+00:00"
    ));
    assert_eq!(can_bind(), [false, false]);
    canaille.run(&format!("unlock {countess}"));
    assert_eq!(can_bind(), [true, true]);

    canaille.run(&format!(
        "set group {staff} --display-name {crew} --members {countess}"
    ));
    assert_members(&sites, &crew, &[&countess]);
    canaille.run(&format!("set user {bob} --groups {crew}"));
    assert_members(&sites, &crew, &[&countess, &bob]);

    // A leaver is retired.
    canaille.run(&format!("delete user --user-name {countess} --noconfirm"));
    assert_eq!(can_bind(), [false, false]);
    assert_members(&sites, &crew, &[&bob]);

    // Canaille sends nothing about a group without members, which the docs warn of.
    canaille.run(&format!("set group {crew} --members="));
    assert_members(&sites, &crew, &[&bob]);
    canaille.run(&format!("set group {crew} --members {bob}"));

    canaille.run(&format!("delete group --display-name {crew} --noconfirm"));
    for (site, id) in sites.iter().zip(&ids) {
        let entry = site.entry(id);
        let marks = entry.all(named(site, "businessCategory", "extensionName"));
        assert!(marks.contains(&"scim:retired"), "{marks:?}");
        assert!(site.directory.search(&format!("(cn={crew})")).is_empty());

        // Canaille only logs a request that fails.
        let log = site.log();
        assert!(!log.contains("status=4") && !log.contains("status=5"));
        assert!(log.contains("status=201") && log.contains("it is a hash"));
    }
}

fn start_site(kind: Kind) -> Site {
    let (_, tables) = MAPPING.split_once(r#"extends = "openldap""#).unwrap();
    let mut mapping = tables.to_owned();
    if kind.is_ad() {
        mapping = mapping.replace("businessCategory", "url");
    }

    Site::with(Directory::new(kind), |builder| {
        builder
            .mapping(&mapping)
            .client_settings("advertise_pagination = false")
    })
}

/// The name that an attribute has on the site's directory.
fn named<'a>(site: &Site, on_openldap: &'a str, on_samba: &'a str) -> &'a str {
    if site.directory.kind().is_ad() {
        on_samba
    } else {
        on_openldap
    }
}

#[track_caller]
fn user(site: &Site, name: &str) -> Entry {
    let login = named(site, "uid", "userPrincipalName");
    only(site, &format!("({login}={name})"))
}

#[track_caller]
fn only(site: &Site, filter: &str) -> Entry {
    let mut entries = site.directory.search(filter);
    assert_eq!(entries.len(), 1, "{filter}");
    entries.remove(0)
}

#[track_caller]
fn assert_members(sites: &[Site], group: &str, names: &[&str]) {
    for site in sites {
        let mut expected: Vec<_> = names
            .iter()
            .map(|name| user(site, name).dn.to_lowercase())
            .collect();
        expected.sort();
        let group = only(site, &format!("(cn={group})"));
        assert_eq!(site.directory.members(group.id()), expected);
    }
}

/// Canaille's command line, kept running by tests/suites/canaille/commands.py.
struct Canaille {
    process: Child,
    _folder: TempDir,
}

impl Canaille {
    /// Starts Canaille with an empty database, and makes each site one of its clients.
    fn start(sites: &[Site]) -> Self {
        let folder = TempDir::new().unwrap();
        let settings = SETTINGS.replace("FOLDER", folder.path().to_str().unwrap());
        fs::write(folder.path().join("canaille.toml"), settings).unwrap();
        let authorities: String = sites.iter().map(|site| site.read("ca.pem")).collect();
        fs::write(folder.path().join("ca.pem"), authorities).unwrap();

        let root = Path::new(env!("CARGO_MANIFEST_DIR"));
        let process = Command::new(root.join("target/canaille/bin/python"))
            .arg(root.join("tests/suites/canaille/commands.py"))
            .current_dir(folder.path())
            .env_clear()
            .env("SSL_CERT_FILE", "ca.pem")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("Canaille is not installed: run `make test`");
        let mut canaille = Self {
            process,
            _folder: folder,
        };

        canaille.run("install");
        for site in sites {
            let name = site.directory.kind().mapping();
            canaille.run(&format!(
                "create client --client-id {name} --client-name {name} --client-uri {}",
                site.url()
            ));
            canaille.run(&format!(
                "create token --token-id {name} --client {name} --access-token {} \
                 --issue-date {} --lifetime 31536000",
                site.token(),
                jiff::Timestamp::now().strftime("%FT%T+00:00")
            ));
        }
        canaille
    }

    /// Runs a command whose arguments hold no spaces, and returns what it printed.
    #[track_caller]
    fn run(&mut self, command: &str) -> String {
        let arguments: Vec<&str> = command.split_whitespace().collect();
        let input = self.process.stdin.as_mut().unwrap();
        writeln!(input, "{}", json!(arguments)).unwrap();

        let mut line = String::new();
        let output = self.process.stdout.as_mut().unwrap();
        BufReader::new(output).read_line(&mut line).unwrap();
        let answer: Value = serde_json::from_str(&line).expect("Canaille has ended");

        let errors = answer["stderr"].as_str().unwrap();
        eprint!("{errors}");
        assert_eq!(answer["status"], 0, "canaille {command}");
        answer["stdout"].as_str().unwrap().to_owned()
    }
}

impl Drop for Canaille {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
