//! The cache serves repeated reads, and never one that is older than a write.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Directory, Fault, Kind, Operation, Site, at_once, wait_until};

fn cached(ttl: &str) -> Site {
    Site::proxied(Directory::new(Kind::OpenLdap), |builder| builder.cache(ttl))
}

fn reads_title(operation: &Operation) -> bool {
    operation.names("title") && !operation.is_write()
}

#[test]
fn a_repeated_read_costs_the_directory_nothing() {
    let site = cached("1h");
    let ada = site.user("ada");
    site.user("bob");
    let paths = [
        format!("/Users/{ada}"),
        format!("/Users/{ada}?attributes=userName"),
        "/Users?count=1".to_owned(),
    ];
    let read = || paths.each_ref().map(|path| site.get(path).expect(200));

    let first = read();
    site.proxy().clear();

    assert_eq!(read(), first);
    assert_ne!(first[0], first[1]);
    assert_eq!(site.proxy().operations().len(), 0);
}

#[test]
fn a_write_shows_at_once_in_every_resource_that_it_touches() {
    let site = cached("1h");
    let ada = site.user_with("ada", json!({ "displayName": "Ada" }));
    let group = site.group("ops", &[]);
    let members = || site.get(&format!("/Groups/{group}")).expect(200)["members"].clone();
    assert_eq!(
        (site.read_user(&ada).get("groups"), members()),
        (None, json!([]))
    );

    site.change_members(&group, "add", &[&ada]).expect(204);
    assert_eq!(site.read_user(&ada)["groups"][0]["value"], group);
    assert_eq!(members()[0]["display"], "Ada");

    site.set(&ada, "displayName", "Countess").expect(200);
    assert_eq!(members()[0]["display"], "Countess");

    site.delete(&format!("/Users/{ada}")).expect(204);
    site.get(&format!("/Users/{ada}")).expect_error(404, "");
}

#[test]
fn a_write_never_plans_from_the_cache() {
    let site = cached("1h");
    let ada = site.user_with("ada", json!({ "active": false }));
    assert_eq!(site.read_user(&ada)["active"], false);

    let moved = site.directory.rename(
        &site.entry(&ada).dn,
        "uid=moved",
        &site.directory.dn("ou=People"),
    );
    site.directory.replace(&moved, "pwdEndTime", &[]);
    assert_eq!(site.read_user(&ada)["active"], false, "the read is cached");

    site.set(&ada, "active", false).expect(200);
    assert!(!site.can_bind(&ada));
}

#[test]
fn an_empty_result_is_not_cached() {
    let site = cached("1h");
    let name = site.directory.user_name("ada");
    let filter = format!(r#"userName eq "{name}""#);
    assert_eq!(site.find("/Users", &filter).len(), 0);

    site.directory.add_user(&name);
    assert_eq!(site.find("/Users", &filter).len(), 1);
}

#[test]
fn a_change_made_elsewhere_shows_when_the_ttl_has_passed() {
    let site = cached("1s");
    let ada = site.user("ada");
    site.read_user(&ada);

    site.directory
        .replace(&site.entry(&ada).dn, "title", &["New"]);

    wait_until("the new title shows", || {
        site.read_user(&ada)["title"] == "New"
    });
}

#[test]
fn equal_concurrent_reads_share_one_search() {
    let site = cached("1h");
    let ada = site.user("ada");
    site.proxy().clear();
    site.proxy()
        .fault(reads_title, Fault::DelayReply(Duration::from_millis(500)));

    at_once(8, |_| site.read_user(&ada));

    let operations = site.proxy().operations();
    let searches = operations.iter().filter(|operation| reads_title(operation));
    assert_eq!(searches.count(), 1);
}

#[test]
fn a_slow_read_does_not_bring_an_old_value_back() {
    let site = cached("1h");
    let ada = site.user_with("ada", json!({ "title": "Old" }));
    site.proxy()
        .fault(reads_title, Fault::DelayReply(Duration::from_secs(2)));

    thread::scope(|scope| {
        scope.spawn(|| site.read_user(&ada));
        wait_until("the slow read has begun", || {
            site.proxy().pending_faults() == 0
        });
        site.set(&ada, "title", "New").expect(200);
        assert_eq!(site.read_user(&ada)["title"], "New");
    });

    assert_eq!(site.read_user(&ada)["title"], "New");
}

#[test]
fn no_read_is_older_than_an_acknowledged_write() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.cache("1h")
    });
    let ada = site.user_with("ada", json!({ "displayName": "0" }));
    let group = site.group("ops", &[&ada]);
    let acknowledged = AtomicUsize::new(0);
    let is_done = AtomicBool::new(false);
    let places = [
        (format!("/Users/{ada}"), "/displayName"),
        (format!("/Groups/{group}"), "/members/0/display"),
        ("/Users".to_owned(), "/Resources/0/displayName"),
    ];

    let keep_reading = |path: &str, pointer: &str| {
        while !is_done.load(Ordering::SeqCst) {
            let least = acknowledged.load(Ordering::SeqCst);
            let body = site.get(path).expect(200);
            let display_name = body.pointer(pointer).unwrap().as_str().unwrap();
            let read: usize = display_name.parse().unwrap();
            assert!(
                read >= least,
                "{path} showed {read} after {least} was acknowledged"
            );
        }
    };
    let count_upwards = || {
        let mut all_succeed = true;
        for count in 1..=100 {
            let status = site.set(&ada, "displayName", count.to_string()).status;
            acknowledged.store(count, Ordering::SeqCst);
            if status != 200 {
                all_succeed = false;
                break;
            }
        }

        // The readers are stopped before the check, or a failure would leave them running.
        is_done.store(true, Ordering::SeqCst);
        assert!(all_succeed);
    };

    // Three threads read one place each, and the fourth writes.
    at_once(4, |number| match places.get(number) {
        Some((path, pointer)) => keep_reading(path, pointer),
        None => count_upwards(),
    });
}
