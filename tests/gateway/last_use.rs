//! When each token was last used, in `token list` and in the console.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use jiff::Timestamp;
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Directory, Gateway, Kind, Reply, sha256, wait_until};

const NOT_SEEN: &str = "not seen";

#[test]
fn each_tokens_last_use_outlasts_a_kill_and_a_stop() {
    let directory = Directory::new(Kind::OpenLdap);
    let state = TempDir::new().unwrap();
    let gateway = start(&directory, state.path());
    assert_eq!(last_used(&gateway, "okta"), [NOT_SEEN, NOT_SEEN]);

    let before = Timestamp::now().as_second();
    gateway.get_as("new", "/Users").expect(200);
    wait_until("the first use is saved", || {
        last_used(&gateway, "okta")[1] != NOT_SEEN
    });
    let first = last_used(&gateway, "okta");
    let first_second = first[1].parse::<Timestamp>().unwrap().as_second();
    assert!((before..=Timestamp::now().as_second()).contains(&first_second));
    assert_eq!(first[0], NOT_SEEN);
    assert_eq!(last_used(&gateway, "entra"), [NOT_SEEN]);

    // Dropping a gateway kills it.
    drop(gateway);
    let gateway = start(&directory, state.path());
    let okta = in_console(&gateway, "okta");
    assert_eq!(okta["last_used"], first[1]);
    assert_eq!(okta["tokens"][0]["last_used"], Value::Null);
    assert_eq!(okta["tokens"][1]["last_used"], first[1]);

    wait_until("a use has a later time", || {
        gateway.get_as("new", "/Users").expect(200);
        in_console(&gateway, "okta")["last_used"] != first[1]
    });
    let latest = in_console(&gateway, "okta")["last_used"].clone();
    gateway.signal("TERM");
    assert!(gateway.wait_for_exit().success());
    assert_eq!(latest, last_used(&gateway, "okta")[1]);

    gateway.run(&["token", "revoke", "okta"]).expect(0);
    assert_eq!(latest, last_used(&gateway, "okta")[0]);
    let saved = fs::read_to_string(state.path().join("last-use.json")).unwrap();
    assert!(!saved.contains(&sha256("new")), "{saved}");
}

#[test]
fn an_access_token_counts_for_its_token_and_a_refusal_for_none() {
    let directory = Directory::new(Kind::OpenLdap);
    let replica = || {
        Gateway::builder(&directory)
            .config("clients.app = { token = 'secret', oauth_only = true }")
            .admin()
            .start()
    };
    let [issuer, other] = [replica(), replica()];
    let token_use = |gateway| in_console(gateway, "app")["tokens"][0]["last_used"].clone();

    issuer.get_as("secret", "/Users").expect(401);
    assert_eq!(token_use(&issuer), Value::Null);

    let request = issuer
        .at_root("POST", "/oauth/token")
        .body("grant_type=client_credentials&client_id=app&client_secret=secret");
    let grant = Reply::from(request).expect(200);
    assert!(token_use(&issuer).is_string());

    let access_token = grant["access_token"].as_str().unwrap();
    other.get_as(access_token, "/Users").expect(200);
    assert!(token_use(&other).is_string());
}

#[test]
fn requests_do_not_each_write_to_the_disk() {
    let directory = Directory::new(Kind::OpenLdap);
    let state = TempDir::new().unwrap();
    let file = state.path().join("last-use.json");
    let gateway = start(&directory, state.path());
    gateway.get("/ResourceTypes").expect(200);
    wait_until("the first use is saved", || file.exists());

    let mut versions = Vec::new();
    for _ in 0..200 {
        gateway.get("/ResourceTypes").expect(200);
        let metadata = file.metadata().unwrap();
        versions.push((metadata.ino(), metadata.modified().unwrap()));
    }
    versions.dedup();
    assert!(versions.len() < 10, "{} saves", versions.len());
}

#[test]
fn a_damaged_file_or_a_folder_that_cannot_be_written_stops_nothing() {
    let directory = Directory::new(Kind::OpenLdap);
    let state = TempDir::new().unwrap();
    let file = state.path().join("last-use.json");
    fs::write(&file, "{\"version\":1,").unwrap();

    let listing = Gateway::builder(&directory)
        .config(&format!("state_dir = {:?}", state.path()))
        .output(&["token", "list"])
        .expect(0);
    assert!(listing.stdout.ends_with("  unknown\n"), "{listing:?}");
    assert!(listing.stderr.contains("it is damaged"), "{listing:?}");
    assert_eq!(fs::read_dir(state.path()).unwrap().count(), 1);

    let gateway = start(&directory, state.path());
    gateway.get("/Users").expect(200);
    wait_until("the file is replaced", || {
        last_used(&gateway, "entra") != ["unknown"]
    });
    assert_ne!(last_used(&gateway, "entra"), [NOT_SEEN]);

    let unwritable = start(&directory, &file.join("below"));
    unwritable.get("/Users").expect(200);
    unwritable.wait_for_log("will not show the tokens' last use");
    assert!(in_console(&unwritable, "entra")["last_used"].is_string());
}

#[test]
fn without_a_state_dir_the_list_is_as_released() {
    let directory = Directory::new(Kind::OpenLdap);

    let run = Gateway::builder(&directory).output(&["token", "list"]);

    let released = "NAME   DIRECTORY  STATE    EXPIRES  SCOPES  CREDENTIALS\n\
                    entra  corp       enabled  never    all     token\n";
    assert_eq!((run.stdout.as_str(), run.stderr.as_str()), (released, ""));
}

/// Starts a gateway whose client okta has the tokens "old" and "new".
fn start(directory: &Directory, state_dir: &Path) -> Gateway {
    let hashes = [sha256("old"), sha256("new")];
    let config = format!("state_dir = {state_dir:?}\nclients.okta.token_sha256 = {hashes:?}");
    Gateway::builder(directory).config(&config).admin().start()
}

/// The entries of the last column in the client's row.
fn last_used(gateway: &Gateway, client: &str) -> Vec<String> {
    let listing = gateway.run(&["token", "list"]).expect(0).stdout;
    let column = listing.find("LAST USED").unwrap();
    let row = listing.lines().find(|row| row.starts_with(client)).unwrap();
    row[column..].split(", ").map(str::to_owned).collect()
}

fn in_console(gateway: &Gateway, client: &str) -> Value {
    let request = gateway.admin("GET", "/api/clients");
    let reply = Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN)).expect(200);
    let mut clients = reply["clients"].as_array().unwrap().iter();
    clients.find(|it| it["name"] == client).unwrap().clone()
}
