//! `scim2ldap report`.

use serde_json::{Value, json};

use crate::harness::{Directory, Gateway, Kind, Reply, Site};

fn report(gateway: &Gateway) -> Value {
    serde_json::from_str(&gateway.run(&["report", "--json"]).expect(0).stdout).unwrap()
}

fn column<'v>(rows: &'v Value, key: &str) -> Vec<&'v Value> {
    let rows = rows.as_array().unwrap();
    rows.iter().map(|row| &row[key]).collect()
}

#[test]
fn a_refused_disable_is_listed_until_it_is_done_or_withdrawn() {
    let directory = Directory::new(Kind::OpenLdap);
    let names = ["done", "gone", "held", "moved", "stale", "stays", "tried"];
    let dns = names.map(|name| directory.add_user(name));
    let [done, gone, held, moved, stale, stays, tried] =
        dns.each_ref().map(|dn| directory.id_of(dn));
    let gateway = Gateway::builder(&directory)
        .config("audit.file = 'audit.jsonl'\nbrake.limit = 1")
        .config("clients.trial = { token = 'trial', mode = 'preview' }")
        .start();
    let set_active = |id: &str, active: bool| {
        let operations = json!([{ "op": "replace", "path": "active", "value": active }]);
        gateway.patch(&format!("/Users/{id}"), operations)
    };

    set_active(&done, false).expect(200);
    for id in [&gone, &held, &held, &stays] {
        set_active(id, false).expect(503);
    }
    directory.delete(&dns[1]);
    set_active(&stays, true).expect(200);
    directory.rename(&dns[3], "uid=moved", directory.base());
    set_active(&moved, false).expect(404);
    let delete = gateway.request("DELETE", &format!("/Users/{stale}"));
    Reply::from(delete.header("If-Match", "W/\"old\"")).expect(412);
    let delete = gateway.anonymous("DELETE", &format!("/Users/{tried}"));
    Reply::from(delete.bearer_auth("trial")).expect(400);
    // Another client cannot withdraw it.
    set_active(&tried, true).expect(200);

    let before = directory.snapshot();
    let found = report(&gateway);
    let refused = &found["refused_disables"];
    assert_eq!(column(refused, "name"), ["held", "moved", "stale", "tried"]);
    assert_eq!(column(refused, "status"), [503, 404, 412, 400]);
    assert_eq!(column(refused, "attempts"), [2, 1, 1, 1]);
    assert!(directory.can_bind(&held, Directory::USER_PASSWORD));
    assert_eq!(column(&found["disabled"], "since_source"), ["audit_log"]);
    assert_eq!(directory.snapshot(), before);

    // Released lines do not say what was asked.
    let mut released = String::new();
    for line in gateway.read("audit.jsonl").lines() {
        let mut record: Value = serde_json::from_str(line).unwrap();
        for key in ["asked_to_disable", "asked_to_enable", "effects"] {
            record.as_object_mut().unwrap().shift_remove(key);
        }
        released += &format!("{record}\n");
    }
    gateway.write("audit.jsonl", released);
    let found = report(&gateway);
    let refused = &found["refused_disables"];
    assert_eq!(column(refused, "name"), ["held", "stale", "stays", "tried"]);
    assert_eq!(column(refused, "certain"), [false, true, false, true]);
    assert_eq!(column(&found["disabled"], "since_source"), ["audit_log"]);
}

#[test]
fn it_lists_unclaimed_accounts_and_what_leavers_still_have() {
    let directory = Directory::new(Kind::OpenLdap);
    let [left, retired, _] = ["left", "retired", "-sum"].map(|name| directory.add_user(name));
    let gateway = Gateway::start(&directory);
    let claimed = json!({ "userName": "claimed", "externalId": "1" });
    gateway.post("/Users", claimed).expect(201);
    let path = |dn: &str| format!("/Users/{}", directory.id_of(dn));
    let disable = json!([{ "op": "replace", "path": "active", "value": false }]);
    gateway.patch(&path(&left), disable).expect(200);
    gateway.delete(&path(&retired)).expect(204);

    let group = directory.add_group("ops", &[&left]);
    let posix_group = directory.dn("cn=wheel");
    directory.add(
        &posix_group,
        &[
            ("objectClass", &["posixGroup"]),
            ("cn", &["wheel"]),
            ("gidNumber", &["4711"]),
            ("memberUid", &["retired", "claimed"]),
        ],
    );

    let found = report(&gateway);
    assert_eq!(column(&found["unclaimed"], "name"), ["-sum", "left"]);
    assert_eq!(column(&found["disabled"], "dn"), [left.as_str()]);
    assert_eq!(column(&found["retired"], "dn"), [retired.as_str()]);
    assert_eq!(found["retired"][0]["since_source"], "modification_time");
    let access = column(&found["leftover_access"], "access");
    let expected = [group, posix_group].map(|dn| json!([{ "kind": "group", "name": dn }]));
    assert_eq!(access, expected.each_ref());

    assert!(found["refused_disables"].is_null());
    let text = gateway.run(&["report"]).expect(0).stdout;
    assert!(text.contains("still not done: unknown"), "{text}");
    let csv = gateway.run(&["report", "--csv"]).expect(0).stdout;
    assert!(csv.contains("\nunclaimed,'-sum,"), "{csv}");
    assert!(csv.contains("\nrefused_disables,,,,,,,,\"unknown"), "{csv}");
}

#[test]
fn on_active_directory_a_primary_group_and_a_certificate_mapping_are_leftover_access() {
    let site = Site::new(Kind::Samba);
    let directory = &site.directory;
    let user = directory.add_user("left");
    let group = directory.add_group("ops", &[&user]);
    directory.make_primary(&group, &user);
    let mapping = format!("X509:<S>CN={}", directory.name("left"));
    directory.replace(&user, "altSecurityIdentities", &[&mapping]);
    site.set(&directory.id_of(&user), "active", false)
        .expect(200);

    let found = report(&site.gateway);
    let access = &found["leftover_access"][0]["access"];
    // The former primary group, Domain Users, has become an ordinary one.
    assert_eq!(
        column(access, "kind"),
        ["group", "primary_group", "credential"]
    );
    let primary_group = access[1]["name"].as_str().unwrap();
    assert!(primary_group.eq_ignore_ascii_case(&group), "{access}");
}
