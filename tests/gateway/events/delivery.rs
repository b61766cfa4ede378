//! Events reach a receiver that fails, stalls or moves, also across a kill of the gateway.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::admin;
use super::receiver::{KEY, Receiver};
use crate::harness::{Directory, Fault, Gateway, Kind, Operation, Site, at_once, wait_until};

fn start(settings: &str) -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(settings).admin()
    })
}

fn metric(site: &Gateway, name: &str) -> f64 {
    site.metric(&format!(r#"hook_{name}{{hook="all"}}"#))
}

fn records(state_dir: &Path) -> usize {
    fs::read_dir(state_dir.join("events")).map_or(0, Iterator::count)
}

#[test]
fn a_poisoned_event_holds_up_only_its_own_resource() {
    let receiver = Receiver::start();
    receiver.answer(|request| {
        Some(if request.body.contains("poison") {
            500
        } else {
            204
        })
    });
    let site = start(&receiver.hook("all"));

    let ada = site.user_with("ada", json!({ "displayName": "poison" }));
    site.set(&ada, "active", false).expect(200);
    let bob = site.user("bob");
    assert_eq!(receiver.next("user.created")["id"], bob);
    wait_until("a retry fails", || metric(&site, "failures_total") >= 2.0);
    assert_eq!(metric(&site, "backlog"), 2.0);

    let status = admin(&site, "GET", "/status", Value::Null);
    let hook = &status["hooks"][0];
    assert_eq!(hook["backlog"], 2);
    assert!(hook["last_error"].as_str().unwrap().contains("500"));
    assert!(!format!("{status}{}", site.log()).contains("private-path"));

    receiver.answer(|_| Some(204));
    assert_eq!(receiver.next("user.created")["id"], ada);
    receiver.next("user.disabled");
    let mut attempts = receiver.requests();
    attempts.retain(|request| request.body.contains("poison") && request.body.contains("created"));
    assert!(attempts.len() >= 3);
    assert!(
        attempts
            .iter()
            .all(|attempt| attempt.body == attempts[0].body)
    );
}

#[test]
fn a_receiver_that_never_answers_holds_up_no_reply_and_no_other_hook() {
    let [stalled, healthy] = [Receiver::start(), Receiver::start()];
    stalled.answer(|_| None);
    let limits = "timeout = '1h'\nbacklog_size = '2 KiB'\n";
    let site = start(&format!(
        "{}{limits}{}",
        stalled.hook("all"),
        healthy.hook("other")
    ));

    let ada = site.user("ada");
    healthy.next("user.created");
    for number in 0..10 {
        site.set(&ada, "title", number.to_string()).expect(200);
        healthy.next("user.updated");
    }

    assert!(metric(&site, "backlog_bytes") <= 2048.0);
    assert_eq!(
        metric(&site, "backlog") + metric(&site, "dropped_total"),
        11.0
    );
    assert!(
        site.wait_for_log("dropped an event")
            .contains("user.created")
    );
}

#[test]
fn a_redirect_is_not_followed_and_a_reload_sends_the_backlog_to_the_new_address() {
    let [old, new] = [Receiver::start(), Receiver::start()];
    old.answer(|_| Some(307));
    let site = start("");
    let plain = site.read("scim2ldap.toml");
    let reload = |hooks: &str| {
        site.reloading(|| {
            site.write("scim2ldap.toml", format!("{plain}\n{hooks}"));
            site.signal("HUP");
        });
    };

    reload(&old.hook("all"));
    let ada = site.user("ada");
    site.wait_for_log("redirects are not followed");
    assert!(
        old.requests()
            .iter()
            .all(|request| !request.line.contains("moved"))
    );

    // A hook that is missing for a while keeps its backlog, and gets nothing of that time.
    reload("");
    site.user("bob");
    assert_eq!(metric(&site, "backlog"), 1.0);
    reload(&new.hook("all"));
    assert_eq!(new.next("user.created")["id"], ada);
}

#[test]
fn the_backlog_and_a_write_under_way_outlast_a_kill() {
    let receiver = Receiver::start();
    receiver.answer(|_| Some(503));
    let state = TempDir::new().unwrap();
    let settings = format!("state_dir = {:?}\n{}", state.path(), receiver.hook("all"));
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(&settings)
    });
    let ada = site.user("ada");
    site.set(&ada, "title", "Analyst").expect(200);
    site.wait_for_log("an event was not delivered");

    // The gateway dies after the directory has disabled Ada, and before it hears of that.
    let stall = Fault::DelayReply(Duration::from_secs(60));
    site.proxy().fault(Operation::is_write, stall);
    at_once(2, |number| {
        if number == 0 {
            assert!(
                site.request("DELETE", &format!("/Users/{ada}"))
                    .send()
                    .is_err()
            );
        } else {
            wait_until("the disable is made", || !site.can_bind(&ada));
            site.signal("KILL");
        }
    });
    site.wait_for_exit();
    fs::write(state.path().join("events/1.json"), "{\"deliv").unwrap();

    receiver.answer(|_| Some(204));
    let restarted = Gateway::builder(&site.directory).config(&settings).start();
    for event_type in ["user.created", "user.updated", "user.disabled"] {
        assert_eq!(receiver.next(event_type)["id"], ada);
    }
    assert_eq!(receiver.accepted()[0].body, receiver.requests()[0].body);
    restarted.wait_for_log("1.damaged");
    wait_until("only the damaged file is left", || {
        records(state.path()) == 1
    });
}

#[test]
fn a_state_folder_that_is_in_use_is_taken_over_when_it_is_free() {
    let receiver = Receiver::start();
    receiver.answer(|_| Some(503));
    let state = TempDir::new().unwrap();
    let settings = format!("state_dir = {:?}\n{}", state.path(), receiver.hook("all"));
    let first = start(&settings);
    first.user("ada");

    let second = Gateway::builder(&first.directory)
        .config(&settings)
        .admin()
        .start();
    second.wait_for_log("Cannot keep events");
    second
        .post("/Users", json!({ "userName": "bob" }))
        .expect(201);
    assert_eq!(records(state.path()), 1);

    first.signal("TERM");
    first.wait_for_log("undelivered events wait");
    wait_until("both events are on disk", || records(state.path()) == 2);
    assert_eq!(metric(&second, "backlog"), 2.0);
}

#[test]
fn https_is_verified_and_a_plain_secret_is_the_key_as_it_is_written() {
    let directory = Directory::new(Kind::OpenLdap);
    let server = directory.server();
    let key = PrivateKeyDer::from_pem_slice(&server.file("server.key")).unwrap();
    let tls = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![server.certificate("server.pem")], key);
    let receiver = Receiver::with_tls(Some(Arc::new(tls.unwrap())));

    let hook = format!(
        "url = 'https://{}/'\nsecret_file = 'secret'",
        receiver.address
    );
    let site = Site::with(directory, |builder| {
        builder
            .config(&format!(
                "[hooks.all]\n{hook}\nca = 'ca.pem'\n[hooks.doubting]\n{hook}"
            ))
            .file("secret", [KEY, b"\r\n"].concat())
    });

    site.user("ada");
    receiver.next("user.created");
    let failure = site.wait_for_log("an event was not delivered");
    assert!(
        failure.contains("doubting") && failure.contains("certificate"),
        "{failure}"
    );
    assert_eq!(receiver.requests().len(), 1);
}

#[test]
fn check_reports_each_mistake_in_a_hook_without_its_secret() {
    let directory = Directory::new(Kind::OpenLdap);
    let hooks = "[hooks]
        plain = { url = 'http://hooks.example.test/', secret = 'hush-hush' }
        unsigned = { url = 'https://hooks.example.test/' }
        encoded = { url = 'https://hooks.example.test/', secret = 'whsec_hush-hush!' }
        both = { url = 'https://hooks.example.test/', command = 'true' }
        neither = { events = ['user.creatd'] }
        shell = { command = 'mkdir /home/x' }";
    let run = Gateway::builder(&directory)
        .config(hooks)
        .output(&["check"])
        .expect(2);

    for mistake in [
        "only on loopback",
        "needs `secret`",
        "must be base64",
        "Both `url` and `command`",
        "neither `url` nor `command`",
        "Did you mean `user.created`?",
        "without a shell",
    ] {
        assert!(run.stderr.contains(mistake), "{mistake}: {run:?}");
    }
    assert!(!run.stderr.contains("hush"), "{run:?}");
}
