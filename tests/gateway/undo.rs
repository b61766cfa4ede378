//! `scim2ldap undo`, and the trace of a write that was cut off.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use ldap3::{Scope, SearchEntry};
use serde_json::{Value, json};

use crate::harness::{
    Directory, ENTERPRISE, Fault, GroupKind, Kind, Operation, PASSWORD, Reply, Site, references,
    wait_until,
};
use crate::invitations::reset_password;

on_directories!([OpenLdap, Samba, Ds389]: any_writes_and_undo_give_the_starting_directory);
on_directories!([OpenLdap, Ds389]: adoptions_and_deletions_are_undone_too);

const AUDIT: &str = "audit.file = 'audit.log'";

/// What cannot come back, and what a server changes by itself.
const NOT_COMPARED: [&str; 14] = [
    "userpassword",
    "pwdlastset",
    "objectguid",
    "objectsid",
    "whencreated",
    "whenchanged",
    "usncreated",
    "usnchanged",
    "memberof",
    "lastlogon",
    "lastlogontimestamp",
    "badpwdcount",
    "badpasswordtime",
    "dscorepropagationdata",
];

const ADOPTING: &str = r#"
[User]
filter = "(&(uid=*)(|(objectClass=inetOrgPerson)(objectClass=account)))"
adopt_by = ["user-name"]
keep_admin_disables = true
extend_with = "extensibleObject"
on_delete = "delete"
[Group]
on_delete = "retire"
"#;

/// Every value in the directory, each as one line.
fn contents(directory: &Directory) -> BTreeSet<String> {
    let attributes = ["*", "pwdEndTime", "nsAccountLock"];
    let found = directory.admin().search(
        directory.base(),
        Scope::Subtree,
        "(objectClass=*)",
        attributes,
    );
    let mut lines = BTreeSet::new();
    for entry in found.unwrap().0.into_iter().map(SearchEntry::construct) {
        for (name, values) in entry.attrs {
            if NOT_COMPARED.contains(&name.to_lowercase().as_str()) {
                continue;
            }
            // The memberOf plugin of 389 DS adds this class.
            for value in values.iter().filter(|value| *value != "nsMemberOf") {
                // Its referential integrity plugin lowers the case of the DNs that it rewrites.
                let value = match name.as_str() {
                    "member" | "manager" => value.to_lowercase(),
                    _ => value.clone(),
                };
                lines.insert(format!("{} | {}: {value}", entry.dn, name.to_lowercase()));
            }
        }
    }
    lines
}

#[track_caller]
fn assert_contents(directory: &Directory, expected: &BTreeSet<String>, context: &str) {
    let actual = contents(directory);
    let missing: Vec<_> = expected.difference(&actual).collect();
    let extra: Vec<_> = actual.difference(expected).collect();
    assert!(
        missing.is_empty() && extra.is_empty(),
        "missing {missing:#?}\nextra {extra:#?}\n{context}"
    );
}

fn nth_write(number: usize) -> impl FnMut(&Operation) -> bool + Send + 'static {
    let mut writes = 0;
    move |operation| {
        writes += usize::from(operation.is_write());
        writes == number
    }
}

fn audited(directory: Directory, mapping: &str) -> Site {
    Site::with(directory, |builder| builder.config(AUDIT).mapping(mapping))
}

/// Shows and then applies, and checks that the first wrote nothing and foretold the second.
#[track_caller]
fn undo(site: &Site, selection: &[&str], status: i32) -> Value {
    let before = (contents(&site.directory), site.read("audit.log"));
    let shown = site
        .run(&[&["undo", "--json"], selection].concat())
        .expect(0);
    assert_contents(&site.directory, &before.0, "the run without --apply wrote");
    assert_eq!(site.read("audit.log"), before.1);

    let applied = site.run(&[&["undo", "--json", "--apply"], selection].concat());
    assert_eq!(
        applied.status, status,
        "{}{}",
        applied.stdout, applied.stderr
    );
    let [shown, applied] =
        [shown, applied].map(|run| serde_json::from_str::<Value>(&run.stdout).unwrap());
    let sentences = |outcome: &Value| outcome["writes"].to_string().to_lowercase();
    assert_eq!(sentences(&shown), sentences(&applied));
    applied
}

/// Sends random writes. The gateway may refuse any of them, as when a name is taken.
fn write_at_random(
    site: &Site,
    seed: u64,
    count: usize,
    mut users: Vec<String>,
    mut groups: Vec<String>,
) {
    let mut random = fastrand::Rng::with_seed(seed);
    for step in 0..count {
        let user = random.choice(&users).unwrap().clone();
        let other = random.choice(&users).unwrap().clone();
        let group = random.choice(&groups).unwrap().clone();
        let name = random
            .choice(["ada", "bob", "cy", "dee", "eve", "flo"])
            .unwrap();
        let set_group = |path: &str, value: Value| {
            site.patch(
                &format!("/Groups/{group}"),
                json!([{ "op": "replace", "path": path, "value": value }]),
            )
        };

        let reply = match random.usize(..16) {
            0 | 1 => {
                let more = json!({ "externalId": name, "title": "New", "password": PASSWORD });
                let reply = site.post("/Users", site.user_body(name, more));
                if reply.status == 201 {
                    users.push(reply.id(201));
                }
                reply
            }
            2 => site.set(&user, "title", format!("Title {step}")),
            3 => site.set(&user, "userName", site.directory.user_name(name)),
            4 => site.set(&user, "displayName", format!("Person {step}")),
            5 | 6 => site.set(&user, "active", random.bool()),
            7 => site.set(&user, &format!("{ENTERPRISE}:manager"), other),
            8 => site.delete(&format!("/Users/{user}")),
            9 => site.change_members(&group, "add", &[&user, &other]),
            10 => site.change_members(&group, "remove", &[&user]),
            11 => set_group(
                "members",
                references(&[&user, &groups[random.usize(..groups.len())]]),
            ),
            12 => set_group(
                "displayName",
                json!(site.directory.name(&format!("team{step}"))),
            ),
            13 => site.delete(&format!("/Groups/{group}")),
            14 => site.set(&user, "nickName", format!("nick{step}")),
            _ => {
                let body = json!({ "displayName": site.directory.name(&format!("new{step}")), "members": references(&[&user]) });
                let reply = site.post("/Groups", body);
                groups.push(reply.id(201));
                reply
            }
        };
        assert!(reply.status < 500, "step {step} of seed {seed}");
    }
}

/// `UNDO_SEED` runs another sequence.
fn round_trip(directory: Directory, mapping: &str, prepare: impl Fn(&Site)) {
    let people = ["ada", "bob", "cy"].map(|name| directory.add_user(&directory.name(name)));
    let staff = directory.add_group(&directory.name("staff"), &[&people[0], &people[1]]);
    let all = directory.add_group(&directory.name("all"), &[&staff, &people[2]]);
    directory.replace(&people[0], "title", &["Countess"]);
    directory.replace(&people[1], "manager", &[&people[0]]);
    let users = people.iter().map(|dn| directory.id_of(dn)).collect();
    let groups = vec![directory.id_of(&staff), directory.id_of(&all)];
    let start = contents(&directory);

    let site = audited(directory, mapping);
    let seed = std::env::var("UNDO_SEED").map_or(14, |seed| seed.parse().unwrap());
    prepare(&site);
    write_at_random(&site, seed, 50, users, groups);
    assert_ne!(contents(&site.directory), start);

    let outcome = undo(&site, &["--client", "entra", "--since", "1h"], 0);
    assert_contents(&site.directory, &start, &format!("{outcome:#}"));
    let again = site.run(&["undo", "--since", "1h", "--apply"]).expect(0);
    assert!(again.stdout.contains("Undid 0 writes."), "{}", again.stdout);
    assert_contents(&site.directory, &start, &again.stdout);
}

fn any_writes_and_undo_give_the_starting_directory(kind: Kind) {
    let mapping = "[User]\ndisabled_container = 'ou=Disabled'";
    round_trip(Directory::new(kind), mapping, |_| {});
}

fn adoptions_and_deletions_are_undone_too(kind: Kind) {
    let directory = Directory::new(kind);
    let bare = directory.dn("uid=bare,ou=People");
    directory.add(&bare, &[("objectClass", &["account"]), ("uid", &["bare"])]);
    round_trip(directory, ADOPTING, |site| {
        for name in ["bare".to_owned(), site.directory.name("ada")] {
            let body =
                json!({ "userName": name, "externalId": format!("x-{name}"), "title": "Adopted" });
            site.post("/Users", body).expect(201);
        }
        assert!(
            site.directory
                .read(&bare)
                .all("objectClass")
                .contains(&"extensibleObject")
        );
    });
}

#[test]
fn what_someone_changed_since_is_left_alone_and_named() {
    let directory = Directory::new(Kind::OpenLdap);
    let [ada, bob] = ["ada", "bob"].map(|name| directory.add_user(name));
    let ops = directory.add_group("ops", &[&ada]);
    let [ada_id, bob_id, ops_id] = [&ada, &bob, &ops].map(|dn| directory.id_of(dn));
    let site = audited(directory, "");
    let directory = &site.directory;

    for title in ["One", "Two\u{1b}[2J"] {
        site.set(&ada_id, "title", title).expect(200);
    }
    site.set(&ada_id, "userType", "Temp").expect(200);
    site.set(&ada_id, "password", format!("{PASSWORD}2"))
        .expect(200);
    site.change_members(&ops_id, "add", &[&bob_id]);
    let [used, unused] = ["used", "unused"].map(|name| site.user(name));
    directory.replace(&ada, "title", &["One"]);
    directory.rename(&ada, "uid=lovelace", &directory.dn("ou=People"));
    directory.rename(&bob, "uid=robert", &directory.dn("ou=People"));
    directory.add_group("vpn", &[&site.entry(&used).dn]);
    wait_until("the group follows", || {
        site.entry(&ops_id)
            .all("member")
            .iter()
            .any(|dn| dn.contains("robert"))
    });

    let text = site.run(&["undo", "--since", "1h"]).expect(0).stdout;
    undo(&site, &["--since", "1h"], 1);

    for said in [
        "title has been changed since",
        "cn=vpn",
        "password cannot come back",
        "Would undo 3 writes. Left alone: 2.",
    ] {
        assert!(text.contains(said), "no {said:?} in {text}");
    }
    assert!(!text.contains('\u{1b}'));
    assert_eq!(site.entry(&ada_id).one("title"), Some("One"));
    assert_eq!(site.entry(&ada_id).one("employeeType"), None);
    site.assert_members(&ops_id, &[&ada_id]);
    assert!(directory.find(&used).is_some() && directory.find(&unused).is_none());
}

#[test]
fn a_selection_takes_back_no_more_and_gives_a_leaver_nothing() {
    let directory = Directory::new(Kind::OpenLdap);
    let dns = ["ada", "bob", "cy"].map(|name| directory.add_user(name));
    let ops = directory.id_of(&directory.add_group("ops", &[]));
    let [ada, bob, cy] = dns.map(|dn| directory.id_of(&dn));
    let site = audited(directory, "");

    site.change_members(&ops, "add", &[&ada, &bob]);
    site.set(&ada, "userName", "lovelace").expect(200);
    let disable = site.set(&cy, "active", false);
    site.delete(&format!("/Users/{cy}")).expect(204);

    undo(&site, &["--user", "ada"], 0);
    assert_eq!(site.entry(&ada).one("uid"), Some("ada"));
    site.assert_members(&ops, &[&bob]);

    undo(
        &site,
        &["--request", disable.header("x-request-id").unwrap()],
        1,
    );
    assert!(site.entry(&cy).one("pwdEndTime").is_some());

    let outcome = undo(&site, &["--since", "2h", "--until", "1h"], 0);
    assert_eq!(outcome["writes"], json!([]));
    undo(&site, &["--since", "1h"], 0);
    site.assert_members(&ops, &[]);
    assert_eq!(site.entry(&cy).one("pwdEndTime"), None);
}

#[test]
fn access_that_a_later_request_took_away_again_does_not_come_back() {
    let directory = Directory::new(Kind::OpenLdap);
    let dn = directory.add_user("ada");
    let ops = directory.id_of(&directory.add_group("ops", &[&dn]));
    let ada = directory.id_of(&dn);
    let site = audited(directory, "[User]\nkeep_admin_disables = true");

    let requests: [&dyn Fn() -> Reply; 2] = [&|| site.set(&ada, "active", false), &|| {
        site.change_members(&ops, "remove", &[&ada])
    }];
    for request in requests {
        let first = request();
        site.without_writing(request);
        let id = first.header("x-request-id").unwrap();
        site.without_writing(|| undo(&site, &["--request", id], 1));
    }
    assert!(!site.directory.can_bind(&ada, Directory::USER_PASSWORD));

    for selection in ["--request", "--user"] {
        let stderr = site.run(&["undo", selection, "mistyped"]).expect(1).stderr;
        assert!(stderr.contains("\"mistyped\""), "{stderr}");
    }

    undo(&site, &["--since", "1h"], 0);
    assert!(site.directory.can_bind(&ada, Directory::USER_PASSWORD));
    site.assert_members(&ops, &[&ada]);
}

#[test]
fn a_disable_that_stays_can_still_be_lifted_by_its_client() {
    let site = audited(
        Directory::new(Kind::Samba),
        "[User]\nkeep_admin_disables = true",
    );
    let dn = site.directory.add_user(&site.directory.name("ada"));
    let ada = site.directory.id_of(&dn);
    site.set(&ada, "active", false).expect(200);
    site.directory
        .replace(&dn, "userAccountControl", &["66050"]);

    undo(&site, &["--since", "1h"], 1);

    site.set(&ada, "active", true).expect(200);
    assert!(site.directory.can_bind(&ada, Directory::USER_PASSWORD));
}

#[test]
fn what_unix_machines_rely_on_stays_comes_back_or_is_named() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .config(AUDIT)
            .extends("openldap-posix")
            .mapping("[User]\non_delete = 'delete'")
    });
    let directory = &site.directory;
    let request_of = |reply: &Reply| reply.header("x-request-id").unwrap().to_owned();
    let left_alone = |reply: &Reply| undo(&site, &["--request", &request_of(reply)], 1).to_string();

    let created = site.post("/Users", json!({ "userName": "ada" }));
    let ada = site.entry(&created.id(201));
    reset_password(directory, ada.id());
    assert!(left_alone(&created).contains("chosen its password"));

    let created = site.post("/Groups", json!({ "displayName": "ops" }));
    let gid = site.entry(&created.id(201));
    directory.replace(&ada.dn, "gidNumber", &gid.all("gidNumber"));
    assert!(left_alone(&created).contains("primary group"));

    let docker = directory.add_group_of(GroupKind::Posix, "cn=docker,ou=Groups", &["www-data"]);
    let deleted = site.delete(&format!("/Groups/{}", directory.id_of(&docker)));
    undo(&site, &["--request", &request_of(&deleted)], 0);
    assert_eq!(directory.read(&docker).all("memberUid"), ["www-data"]);

    directory.add_values(&ada.dn, "userPKCS12", &["a private key"]);
    let deleted = site.delete(&format!("/Users/{}", ada.id()));
    let outcome = undo(&site, &["--request", &request_of(&deleted)], 0).to_string();
    assert!(outcome.contains("userPKCS12 cannot come back"), "{outcome}");
    assert!(!site.read("audit.log").contains("a private key"));
}

#[test]
fn a_removed_account_does_not_give_its_number_back() {
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(AUDIT).extends("openldap-posix")
    });
    let ada = site.user("ada");
    let ops = site.group("ops", &[&ada]);
    site.set(&ada, "userName", "lovelace").expect(200);
    let number = site.entry(&ada).one("uidNumber").unwrap().to_owned();

    undo(&site, &["--since", "1h"], 0);

    assert!(site.directory.find(&ada).is_none() && site.directory.find(&ops).is_none());
    assert_ne!(
        site.entry(&site.user("bob")).one("uidNumber").unwrap(),
        number
    );
}

/// The lines are those of the first release, in a rotated file.
#[test]
fn no_line_reaches_what_is_protected_or_out_of_scope() {
    let directory = Directory::new(Kind::OpenLdap);
    let [ada, boss] = ["ada", "boss"].map(|name| directory.add_user(name));
    let admins = directory.dn("cn=admins");
    directory.add(
        &admins,
        &[
            ("objectClass", &["groupOfNames"]),
            ("cn", &["admins"]),
            ("member", &[&boss]),
        ],
    );
    let start = contents(&directory);
    let mapping = format!("[protect]\nentries = [{boss:?}]");
    let site = audited(directory, &mapping);
    site.directory.replace(&ada, "title", &["New"]);

    let line = |change: Value| {
        let record = json!({
            "time": jiff::Timestamp::now().to_string(), "request_id": "1", "client": "entra", "source": "192.0.2.7",
            "directory": "corp", "method": "PATCH", "resource": "Group", "id": null, "dn": change["dn"],
            "outcome": "changed", "status": 200, "error": null, "changes": [change], "failed_changes": [],
        });
        format!("{record}\r\n")
    };
    let modify = |dn: &str, attributes: Value| {
        line(json!({ "operation": "modify", "dn": dn, "attributes": attributes }))
    };
    let was = |value: &str| json!({ "before": [value], "after": [] });
    let lines = [
        modify(&ada, json!({ "title": { "before": [], "after": ["New"] } })),
        modify(&ada, json!({ "seeAlso": was(&boss) })),
        modify(&boss, json!({ "title": was("Owned") })),
        modify(
            &admins,
            json!({ "member": { "removed": [ada], "added": [] } }),
        ),
        line(json!({ "operation": "add", "dn": admins, "attributes": {} })),
        line(json!({ "operation": "rename", "dn": site.directory.dn("uid=ada"), "new_dn": ada })),
        line(
            json!({ "operation": "delete", "dn": site.directory.dn("cn=new"), "attributes": { "objectClass": was("groupOfNames") } }),
        ),
        "{\"time\":\"2026".to_owned(),
    ];
    // One line at a time, so that none explains another's names.
    let mut statuses = Vec::new();
    for line in lines {
        site.write("audit.log.1", line);
        statuses.push(site.run(&["undo", "--since", "1h", "--apply"]).status);
    }

    assert_contents(&site.directory, &start, "");
    assert_eq!(statuses, [0, 1, 1, 1, 1, 1, 1, 1]);
}

#[test]
fn a_write_that_a_crash_cut_off_is_undone_and_logged() {
    let directory = Directory::new(Kind::OpenLdap);
    let ada = directory.add_user("ada");
    directory.add_group("ops", &[&ada, &directory.add_user("bob")]);
    let id = directory.id_of(&ada);
    let start = contents(&directory);
    let site = Site::proxied(directory, |builder| builder.config(AUDIT));

    site.proxy().fault(Operation::is_write, Fault::CutAfter);
    assert_eq!(site.set(&id, "title", "Unanswered").status, 503);

    site.proxy()
        .fault(nth_write(2), Fault::DelayReply(Duration::from_secs(60)));
    std::thread::scope(|scope| {
        scope.spawn(|| site.request("DELETE", &format!("/Users/{id}")).send().ok());
        wait_until("ada has left the group", || {
            site.directory.search(&format!("(member={ada})")).is_empty()
        });
        site.signal("KILL");
    });
    site.wait_for_exit();
    assert_eq!(site.read("audit.log").lines().count(), 1);

    undo(&site, &["--since", "1h"], 0);

    assert_contents(&site.directory, &start, "");
    let log = site.read("audit.log");
    let cut_off: Value = serde_json::from_str(log.lines().nth(1).unwrap()).unwrap();
    assert_eq!(
        json!([
            cut_off["method"],
            cut_off["outcome"],
            cut_off["interrupted"]
        ]),
        json!(["DELETE", "failed", true])
    );
    let mut names = fs::read_dir(site.folder())
        .unwrap()
        .map(|file| file.unwrap().file_name());
    assert!(!names.any(|name| name.to_string_lossy().contains("in-flight")));
}

#[test]
fn an_undo_that_loses_the_directory_can_be_run_again() {
    let directory = Directory::new(Kind::OpenLdap);
    let ada = directory.add_user("ada");
    let ops = directory.id_of(&directory.add_group("ops", &[&ada]));
    let id = directory.id_of(&ada);
    let start = contents(&directory);
    let site = Site::proxied(directory, |builder| builder.config(AUDIT));
    site.set(&id, "userName", "lovelace").expect(200);
    site.delete(&format!("/Groups/{ops}")).expect(204);
    site.delete(&format!("/Users/{id}")).expect(204);

    // Each run has its connection cut, and later runs get further before that.
    let mut runs = 0;
    loop {
        site.proxy().fault(nth_write(1 + runs / 4), Fault::CutAfter);
        let run = site.run(&["undo", "--since", "1h", "--apply"]);
        if run.status == 0 {
            break;
        }
        assert!(
            run.stdout.contains("Stopped: ") && runs < 30,
            "{}{}",
            run.stdout,
            run.stderr
        );
        runs += 1;
    }

    assert!(runs > 3);
    assert_contents(&site.directory, &start, &site.read("audit.log"));
}
