//! A write that another gateway overtakes. Most servers can guard only the values that a modify
//! removes, so these are races over what a write has read and does not change.

use std::sync::mpsc;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{Directory, Fault, Gateway, Kind, Operation, Reply, Site, sorted};

on_every_directory!(
    a_placeholder_neither_shows_nor_replaces_a_value,
    what_each_writer_said_of_primary_is_kept,
    a_version_stays_stale_however_many_writes_follow,
    nobody_is_enabled_again_after_a_retirement,
    a_retirement_takes_away_what_was_granted_during_it,
);

/// Holds the first write of `slow` back until `rival` has ended.
fn overtaken(site: &Site, slow: impl FnOnce() -> Reply + Send, rival: impl FnOnce()) -> Reply {
    overtaken_at(site, |_| true, slow, rival)
}

/// Holds back the first write of `slow` that `is_the_write` picks, until `rival` has ended.
pub fn overtaken_at(
    site: &Site,
    mut is_the_write: impl FnMut(&Operation) -> bool + Send + 'static,
    slow: impl FnOnce() -> Reply + Send,
    rival: impl FnOnce(),
) -> Reply {
    let (arrived, arrival) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let hold = move || arrived.send(()).is_ok() && released.recv().is_err();
    let is_held =
        move |operation: &Operation| operation.is_write() && is_the_write(operation) && hold();
    site.proxy().fault(is_held, Fault::Delay(Duration::ZERO));

    std::thread::scope(|scope| {
        let slow = scope.spawn(slow);
        // The sender moves into the scope, so that a panic also releases the held write.
        let release = release;
        arrival
            .recv_timeout(Duration::from_secs(60))
            .expect("the slow request writes");
        rival();
        drop(release);
        slow.join().unwrap()
    })
}

fn two_gateways(kind: Kind) -> (Site, Gateway) {
    let site = Site::proxied(Directory::new(kind), |builder| builder);
    let rival = Gateway::start(&site.directory);
    (site, rival)
}

fn add(gateway: &Gateway, id: &str, list: &str, element: &Value) -> Reply {
    gateway.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "add", "path": list, "value": [element] }]),
    )
}

fn a_placeholder_neither_shows_nor_replaces_a_value(kind: Kind) {
    let (site, rival) = two_gateways(kind);
    // An "other" address fills `mail` while there is no work address.
    let pairs = [
        ["other a@example.test", "other b@example.test"],
        ["other b@example.test", "other a@example.test"],
        ["work a@example.test", "other b@example.test"],
        ["other a@example.test", "work b@example.test"],
        ["other a@example.test", "work a@example.test"],
    ];
    for (number, pair) in pairs.iter().enumerate() {
        let id = site.user(&format!("ada{number}"));
        let [first, second] = pair.map(|sent| {
            let (kind, value) = sent.split_once(' ').unwrap();
            json!({ "type": kind, "value": value })
        });

        let add_first = || {
            add(&rival, &id, "emails", &first).expect(200);
        };
        overtaken(&site, || add(&site, &id, "emails", &second), add_first).expect(200);

        let user = site.read_user(&id);
        let shown = user["emails"].as_array().unwrap().iter();
        let shown = shown.map(|email| {
            ["type", "value"]
                .map(|part| email[part].as_str().unwrap())
                .join(" ")
        });
        assert_eq!(sorted(shown), sorted(pair));
        if let Some(work) = pair.iter().find_map(|sent| sent.strip_prefix("work ")) {
            assert!(site.entry(&id).all("mail").contains(&work), "{pair:?}");
        }
    }
}

fn what_each_writer_said_of_primary_is_kept(kind: Kind) {
    let (site, rival) = two_gateways(kind);
    let id = site.user("ada");
    let [work, mobile] =
        ["work", "mobile"].map(|kind| json!({ "type": kind, "value": "555", "primary": false }));
    let add = |gateway, phone| add(gateway, &id, "phoneNumbers", phone);

    let add_mobile = || {
        add(&rival, &mobile).expect(200);
    };
    overtaken(&site, || add(&site.gateway, &work), add_mobile).expect(200);

    assert_eq!(site.read_user(&id)["phoneNumbers"], json!([work, mobile]));
}

fn a_version_stays_stale_however_many_writes_follow(kind: Kind) {
    let (site, rival) = two_gateways(kind);
    let id = site.user("ada");
    let path = format!("/Users/{id}");
    let change = |gateway: &Gateway, body: Value| {
        let version = gateway.get(&path).header("etag").unwrap().to_owned();
        Reply::from(
            gateway
                .request("PATCH", &path)
                .header("If-Match", version)
                .json(&body),
        )
    };
    let change_twice = || {
        for title in ["One", "Two"] {
            change(&rival, json!({ "title": title })).expect(200);
        }
    };

    overtaken(
        &site,
        || change(&site, json!({ "name.givenName": "Late" })),
        change_twice,
    )
    .expect_error(412, "");

    assert_eq!(site.entry(&id).one("givenName"), None);
}

const NEW_PASSWORD: &str = "Let-Me-Back-In-7";

fn enable_with_password(gateway: &Gateway, id: &str) -> Reply {
    let value = json!({ "active": true, "password": NEW_PASSWORD });
    gateway.patch(
        &format!("/Users/{id}"),
        json!([{ "op": "replace", "value": value }]),
    )
}

/// Checks the directory's own lock too, so that a password set later cannot open the account.
fn assert_locked_out(site: &Site, id: &str) {
    site.get(&format!("/Users/{id}")).expect_error(404, "");
    assert!(!site.directory.can_bind(id, NEW_PASSWORD));
    let entry = site.entry(id);
    let flags = [
        entry.one("userAccountControl"),
        entry.one("nsAccountLock"),
        entry.one("pwdEndTime"),
    ];
    assert!(
        matches!(flags, [Some("514"), ..] | [_, Some(_), _] | [.., Some(_)]),
        "{entry:?}"
    );
}

fn nobody_is_enabled_again_after_a_retirement(kind: Kind) {
    let (site, rival) = two_gateways(kind);
    let id = site.user_with("ada", json!({ "active": false }));
    let retire = || {
        rival.delete(&format!("/Users/{id}")).expect(204);
    };

    overtaken(&site, || enable_with_password(&site, &id), retire).expect_error(404, "");

    assert_locked_out(&site, &id);
}

fn a_retirement_takes_away_what_was_granted_during_it(kind: Kind) {
    let (site, rival) = two_gateways(kind);
    let id = site.user("ada");
    let group = site.group("ops", &[]);
    let is_the_mark = |operation: &Operation| {
        operation.names("businessCategory") || operation.names("extensionName")
    };
    let grant = || {
        enable_with_password(&rival, &id).expect(200);
        let join = json!([{ "op": "add", "path": "members", "value": [{ "value": id }] }]);
        rival.patch(&format!("/Groups/{group}"), join).expect(204);
    };

    overtaken_at(
        &site,
        is_the_mark,
        || site.delete(&format!("/Users/{id}")),
        grant,
    )
    .expect(204);

    assert_locked_out(&site, &id);
    site.assert_members(&group, &[]);
}
