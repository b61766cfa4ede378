//! A hook's `command` gets each event on standard input.

use std::fs;

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Site, wait_until};

fn start(script: &str, settings: &str) -> Site {
    Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .file("hook.sh", script)
            .config("hooks.all.command = ['sh', 'hook.sh', '$HOME; *']")
            .config(settings)
            .env("SCIM2LDAP_CLIENTS__OTHER__TOKEN", "a-token-of-the-gateway")
            .admin()
    })
}

fn wait_for_delivery(site: &Site) {
    wait_until("the command succeeds", || {
        site.metric(r#"hook_delivered_total{hook="all"}"#) == 1.0
    });
}

#[test]
fn a_command_gets_the_event_as_text_and_runs_again_after_a_failure() {
    let script = r#"
        if mkdir tried 2>/dev/null; then echo "the disk is full" >&2; exit 3; fi
        cat > event; env > environment; printf %s "$1" > argument"#;
    let site = start(script, "");
    let name = "$(touch owned) `touch owned`\"'";
    let ada = site.user_with("ada", json!({ "displayName": name }));

    let failure = site.wait_for_log("an event was not delivered");
    assert!(failure.contains("3: the disk is full"), "{failure}");
    wait_for_delivery(&site);

    let event: Value = serde_json::from_str(&site.read("event")).unwrap();
    assert_eq!(event["data"]["id"], ada);
    assert_eq!(event["data"]["displayName"], name);
    assert_eq!(site.read("argument"), "$HOME; *");
    assert!(!site.folder().join("owned").exists());

    let environment = site.read("environment");
    assert!(environment.contains(&format!("WEBHOOK_ID={}", event["id"].as_str().unwrap())));
    assert!(!environment.contains("a-token-of-the-gateway"));
}

#[test]
fn a_command_is_killed_with_its_children_at_the_time_limit() {
    let script = "[ -e child ] && exit; sleep 600 & echo $! > child; wait";
    let site = start(script, "hooks.all.timeout = '500ms'");
    site.user("ada");

    site.wait_for_log("killed after the hook's `timeout`");
    wait_for_delivery(&site);
    let status = format!("/proc/{}/status", site.read("child").trim());
    wait_until("the child is dead", || {
        fs::read_to_string(&status).map_or(true, |status| status.contains("zombie"))
    });
}

#[test]
fn a_missing_program_and_a_short_secret_are_warned_of() {
    let directory = Directory::new(Kind::OpenLdap);
    let (status, output) = Gateway::builder(&directory)
        .config("hooks.all = { command = './absent', secret = 'short' }")
        .run(&["check"]);

    assert!(status.success(), "{output}");
    assert!(output.contains("There is no program"), "{output}");
    assert!(output.contains("short enough to be guessed"), "{output}");
}
