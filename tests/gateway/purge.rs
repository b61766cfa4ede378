//! `scim2ldap purge` removes retired entries, and nothing that is or may come back into use.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{
    Directory, Fault, Gateway, GatewayBuilder, Kind, Operation, OperationKind, Site, wait_until,
};

on_directories!([Samba]: a_revival_that_comes_second_makes_a_new_account);
on_directories!([OpenLdapBare]: a_group_with_a_forged_mark_stays);
on_directories!([OpenLdap, Samba, Ds389]:
    retired_users_and_groups_are_listed_and_removed,
    what_is_in_use_or_protected_stays,
    a_revival_that_gets_in_first_wins,
);

const AUDIT: &str = "audit.file = 'audit.log'";
const RETIRING_GROUPS: &str = "[Group]\non_delete = 'retire'\n";
const AT_ONCE: [&str; 3] = ["--older-than", "0s", "--apply"];

fn retired_users_and_groups_are_listed_and_removed(kind: Kind) {
    let site = Site::with(Directory::new(kind), configured);
    let [ada, bob, dora] = ["ada", "bob", "dora"].map(|name| site.user(name));
    let team = site.group("team", &[&ada, &bob]);
    site.set(&dora, "active", false).expect(200);
    retire(&site, &ada);
    site.delete(&format!("/Groups/{team}")).expect(204);
    let dn = site.entry(&ada).dn;
    let listing = site
        .directory
        .add_group(&site.directory.name("old"), &[&dn, &site.entry(&bob).dn]);
    site.directory
        .replace(&site.entry(&bob).dn, "manager", &[&dn]);

    let log = site.read("audit.log");
    site.without_writing(|| {
        let young = purge(&site, &["--older-than", "90d", "--apply"], 0);
        assert_eq!(young["entries"], json!([]));
        assert_eq!(young["summary"]["too_recent"], 2);

        let shown = purge(&site, &["--older-than", "0s"], 0);
        assert_eq!(
            [status_of(&shown, &ada), status_of(&shown, &team)],
            ["due"; 2]
        );
        let text = site.run(&["purge", "--older-than", "0s"]).expect(0).stdout;
        assert!(text.contains(&dn) && text.contains("2 to remove"), "{text}");
    });
    assert_eq!(site.read("audit.log"), log);

    assert_eq!(purge(&site, &AT_ONCE, 0)["summary"]["done"], 2);

    assert_eq!(
        (site.directory.find(&ada), site.directory.find(&team)),
        (None, None)
    );
    assert!(site.directory.find(&dora).is_some());
    assert_eq!(site.directory.read(&listing).all("member").len(), 1);
    assert_eq!(site.entry(&bob).one("manager"), None);
    assert_eq!(
        site.read("audit.log")
            .matches(r#""client":"(purge)""#)
            .count(),
        2
    );

    // Undo brings the entry back still retired, and so cannot give it its group again.
    site.run(&["undo", "--client", "(purge)", "--since", "1h", "--apply"])
        .expect(1);
    assert_eq!(site.directory.read(&listing).all("member").len(), 1);
    let back = site.directory.read(&dn);
    site.get(&format!("/Users/{}", back.id())).expect(404);
    assert!(!back.all(marks(kind)).contains(&"scim:pending"));
}

fn what_is_in_use_or_protected_stays(kind: Kind) {
    let directory = Directory::new(kind);
    let admins = directory.add_group(&directory.name("admins"), &[]);
    let mapping = format!("[protect]\nentries = ['{admins}']");
    let site = Site::with(directory, |builder| builder.mapping(&mapping));
    let directory = &site.directory;
    let [forged, backdated, enabled, admin] =
        ["fay", "bea", "eve", "abe"].map(|name| site.user(name));
    let add_marks =
        |id: &str, values: &[&str]| directory.add_values(&site.entry(id).dn, marks(kind), values);

    add_marks(&forged, &["scim:retired"]);
    site.set(&backdated, "active", false).expect(200);
    add_marks(
        &backdated,
        &["scim:retired", "scim:retired:20010101000000Z"],
    );
    retire(&site, &enabled);
    match kind {
        Kind::OpenLdap => directory.replace(&site.entry(&enabled).dn, "pwdEndTime", &[]),
        Kind::Ds389 => directory.replace(&site.entry(&enabled).dn, "nsAccountLock", &[]),
        _ => directory.replace(&site.entry(&enabled).dn, "userAccountControl", &["512"]),
    }
    retire(&site, &admin);
    directory.add_values(&admins, "member", &[&site.entry(&admin).dn]);

    site.without_writing(|| {
        assert_eq!(purge(&site, &AT_ONCE, 0)["summary"]["kept"], 4);
        let by_change = purge(
            &site,
            &["--older-than", "90d", "--include-undated", "--apply"],
            0,
        );
        assert_eq!(by_change["summary"]["too_recent"], 4);
    });

    let undated = purge(&site, &[&AT_ONCE[..], &["--include-undated"]].concat(), 0);
    for id in [&forged, &enabled, &admin] {
        assert_eq!(status_of(&undated, id), "kept");
        assert!(directory.find(id).is_some());
    }
    assert!(site.can_bind(&forged));
}

fn a_group_with_a_forged_mark_stays(kind: Kind) {
    let site = Site::with(Directory::new(kind), |builder| {
        builder.extends("openldap-posix")
    });
    let ada = site.user("ada");
    let [team, primary] = [site.group("team", &[&ada]), site.group("primary", &[])];
    let number = site.entry(&primary).one("gidNumber").unwrap().to_owned();
    site.directory
        .replace(&site.entry(&ada).dn, "gidNumber", &[&number]);
    for group in [&team, &primary] {
        site.directory
            .add_values(&site.entry(group).dn, "description", &["scim:retired"]);
    }

    let flags = [&AT_ONCE[..], &["--include-undated"]].concat();
    let outcome = site.without_writing(|| purge(&site, &flags, 0));
    assert_eq!(outcome["summary"]["kept"], 2);
}

fn a_revival_that_gets_in_first_wins(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), configured);
    let rival = Gateway::start(&site.directory);
    let id = site.user("ada");
    retire(&site, &id);

    let outcome = overtaken_purge(&site, || {
        assert_eq!(
            rival
                .post("/Users", site.user_body("ada", json!({})))
                .id(201),
            id
        );
    });

    assert_eq!(status_of(&outcome, &id), "kept");
    assert!(site.can_bind(&id));
    rival.get(&format!("/Users/{id}")).expect(200);
}

fn a_revival_that_comes_second_makes_a_new_account(kind: Kind) {
    let site = Site::proxied(Directory::new(kind), configured);
    let id = site.user("ada");
    retire(&site, &id);

    // The delete takes longer than a POST waits for an unfinished create.
    let is_delete = |operation: &Operation| operation.kind == OperationKind::Delete;
    site.proxy()
        .fault(is_delete, Fault::Delay(Duration::from_secs(4)));
    let (outcome, created) = thread::scope(|scope| {
        let run = scope.spawn(|| purge(&site, &AT_ONCE, 0));
        wait_until("the purge sends its delete", || {
            site.proxy().pending_faults() == 0
        });
        let created = site.user("ada");
        (run.join().unwrap(), created)
    });

    assert_eq!(status_of(&outcome, &id), "done");
    assert_ne!(created, id);
    assert!(site.can_bind(&created));
}

#[test]
fn a_refused_removal_is_taken_back_and_can_be_tried_again() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), configured);
    let id = site.user("ada");
    retire(&site, &id);
    let before = site.entry(&id);

    let is_delete = |operation: &Operation| operation.kind == OperationKind::Delete;
    site.proxy()
        .fault(is_delete, Fault::Refuse(50, "no write access to parent"));
    assert_eq!(status_of(&purge(&site, &AT_ONCE, 1), &id), "failed");
    assert_eq!(
        site.entry(&id).all("businessCategory"),
        before.all("businessCategory")
    );

    assert_eq!(status_of(&purge(&site, &AT_ONCE, 0), &id), "done");
}

#[test]
fn a_purge_that_was_cut_off_is_finished_once_its_claim_has_run_out() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), configured);
    let id = site.user("ada");
    retire(&site, &id);

    let is_delete = |operation: &Operation| operation.kind == OperationKind::Delete;
    site.proxy().fault(is_delete, Fault::CutBefore);
    assert!(purge(&site, &AT_ONCE, 1)["stopped"].is_string());
    assert_eq!(status_of(&purge(&site, &AT_ONCE, 0), &id), "kept");

    let entry = site.entry(&id);
    let mut claims = entry.all("businessCategory");
    claims.retain(|mark| mark.starts_with("scim:purging:"));
    let earlier = jiff::Timestamp::now() - Duration::from_secs(600);
    let old_claim = earlier.strftime("scim:purging:%Y%m%d%H%M%SZ").to_string();
    site.directory
        .delete_values(&entry.dn, "businessCategory", &claims);
    site.directory
        .add_values(&entry.dn, "businessCategory", &[&old_claim]);

    assert_eq!(status_of(&purge(&site, &AT_ONCE, 0), &id), "done");
    assert_eq!(site.directory.find(&id), None);
}

#[test]
fn a_purged_number_is_never_handed_out() {
    // No other test uses this range.
    let mapping = "[User.computed]\nuidNumber = { allocate = [81000, 81999] }";
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.extends("openldap-posix").mapping(mapping)
    });
    let number_of = |id: &str| -> u32 { site.entry(id).one("uidNumber").unwrap().parse().unwrap() };
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
    // As if another tool had made this account, with the number that the counter gives next.
    let ahead = number_of(&bob) + 1;
    site.directory
        .replace(&site.entry(&bob).dn, "uidNumber", &[&ahead.to_string()]);
    retire(&site, &ada);
    retire(&site, &bob);

    assert_eq!(purge(&site, &AT_ONCE, 0)["summary"]["done"], 2);

    assert!(number_of(&site.user("bob")) > ahead);
}

#[test]
fn a_span_that_could_be_misread_is_refused() {
    let directory = Directory::new(Kind::OpenLdap);
    for span in ["90", "3m", "3mo", "-90d", "90d ago", "soon", "99999999d"] {
        let run = Gateway::builder(&directory).output(&["purge", &format!("--older-than={span}")]);
        assert!(run.expect(2).stderr.contains("90d or 36h"), "{span}");
    }
}

fn configured(builder: GatewayBuilder<'_>) -> GatewayBuilder<'_> {
    builder.config(AUDIT).mapping(RETIRING_GROUPS)
}

fn marks(kind: Kind) -> &'static str {
    if kind.is_ad() {
        "extensionName"
    } else {
        "businessCategory"
    }
}

#[track_caller]
fn retire(site: &Site, id: &str) {
    site.delete(&format!("/Users/{id}")).expect(204);
}

#[track_caller]
fn purge(site: &Site, flags: &[&str], status: i32) -> Value {
    let run = site.run(&[&["purge", "--json"], flags].concat());
    serde_json::from_str(&run.expect(status).stdout).unwrap()
}

#[track_caller]
fn status_of<'o>(outcome: &'o Value, id: &str) -> &'o str {
    let mut rows = outcome["entries"].as_array().unwrap().iter();
    let Some(row) = rows.find(|row| row["id"] == id) else {
        panic!("{id} is not in {outcome:#}");
    };
    row["status"].as_str().unwrap()
}

/// Holds the first write of a purge back until `rival` has ended.
fn overtaken_purge(site: &Site, rival: impl FnOnce()) -> Value {
    let (arrived, arrival) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let is_held = move |operation: &Operation| {
        operation.is_write() && arrived.send(()).is_ok() && released.recv().is_err()
    };
    site.proxy().fault(is_held, Fault::Delay(Duration::ZERO));

    thread::scope(|scope| {
        let run = scope.spawn(|| purge(site, &AT_ONCE, 0));
        // The sender moves into the scope, so that a panic also releases the held write.
        let release = release;
        let waited = arrival.recv_timeout(Duration::from_secs(60));
        waited.expect("the purge writes");
        rival();
        drop(release);
        run.join().unwrap()
    })
}
