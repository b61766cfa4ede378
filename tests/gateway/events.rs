//! Each write gives the events that are true of it, and no others.

mod commands;
mod delivery;
mod receiver;

use std::time::Duration;

use serde_json::{Value, json};

use crate::harness::{
    Directory, Fault, Gateway, Kind, Operation, OperationKind, PASSWORD, Reply, Site, at_once,
    wait_until,
};
use receiver::Receiver;

on_directories!([OpenLdap, Samba, Ds389]: the_life_of_a_user_and_a_group);

fn start(kind: Kind, receiver: &Receiver, mapping: &str) -> Site {
    Site::with(Directory::new(kind), |builder| {
        builder.mapping(mapping).config(&receiver.hook("all"))
    })
}

fn admin(site: &Site, method: &str, path: &str, body: Value) -> Value {
    let request = site.admin(method, &format!("/api{path}"));
    Reply::from(request.bearer_auth(Gateway::ADMIN_TOKEN).json(&body)).expect(200)
}

fn the_life_of_a_user_and_a_group(kind: Kind) {
    let receiver = Receiver::start();
    let site = start(kind, &receiver, "");
    let more = json!({ "externalId": "e-1", "emails": [{ "value": "ada@example.org" }] });
    let body = site.user_body("ada", more);

    let reply = site.post("/Users", &body);
    let ada = reply.id(201);
    let entry = site.entry(&ada);
    let login = entry.one(if kind.is_ad() {
        "sAMAccountName"
    } else {
        "uid"
    });
    let created = receiver.next("user.created");
    for (key, expected) in [
        ("id", json!(ada)),
        ("userName", body["userName"].clone()),
        ("login", json!(login.unwrap())),
        ("externalId", json!("e-1")),
        ("email", json!("ada@example.org")),
        ("active", json!(true)),
        ("revived", json!(false)),
        ("directory", json!("corp")),
        ("client", json!("entra")),
        ("request_id", json!(reply.header("x-request-id"))),
    ] {
        assert_eq!(created[key], expected, "{key} in {created}");
    }
    assert_eq!(site.directory.id_of(created["dn"].as_str().unwrap()), ada);

    site.set(&ada, "title", "Analyst").expect(200);
    assert_eq!(receiver.next("user.updated")["changed"], json!(["title"]));
    site.set(&ada, "title", "Analyst").expect(200);
    site.set(&ada, "active", false).expect(200);
    assert_eq!(receiver.next("user.disabled")["active"], false);
    site.set(&ada, "active", false).expect(200);
    site.set(&ada, "active", true).expect(200);
    assert_eq!(receiver.next("user.enabled")["active"], true);

    let ops = site.group("ops", &[&ada]);
    assert_eq!(receiver.next("group.created")["id"], ops);
    let members = receiver.next("group.members_changed");
    assert_eq!(members["members_added"][0]["id"], ada);
    site.change_members(&ops, "replace", &[]).expect(204);
    let members = receiver.next("group.members_changed");
    assert_eq!(members["members_added"], json!([]));
    assert_eq!(members["members_removed"].as_array().unwrap().len(), 1);
    assert_eq!(members["members_removed"][0]["id"], ada);
    site.change_members(&ops, "add", &[&ada]).expect(204);
    receiver.next("group.members_changed");

    site.delete(&format!("/Users/{ada}")).expect(204);
    receiver.next("user.disabled");
    let left = &receiver.next("user.retired")["groups_left"];
    assert_eq!(site.directory.id_of(left[0].as_str().unwrap()), ops);
    site.delete(&format!("/Users/{ada}")).expect(404);

    site.post("/Users", &body).expect(201);
    let revived = receiver.next("user.created");
    assert_eq!(revived["id"], ada);
    assert_eq!(revived["revived"], true);
    site.delete(&format!("/Groups/{ops}")).expect(204);
    assert_eq!(receiver.next("group.deleted")["id"], ops);

    for request in receiver.requests() {
        assert!(!request.body.contains(PASSWORD), "{}", request.body);
    }
}

#[test]
fn a_posix_account_comes_with_its_numbers_and_a_rename_with_the_old_names() {
    let receiver = Receiver::start();
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .extends("openldap-posix")
            .config(&receiver.hook("all"))
    });

    let ada = site.user_with("ada", json!({ "userName": "ada" }));
    let created = receiver.next("user.created");
    let entry = site.entry(&ada);
    assert_eq!(
        created["uidNumber"].to_string(),
        entry.one("uidNumber").unwrap()
    );
    assert_eq!(
        created["homeDirectory"],
        entry.one("homeDirectory").unwrap()
    );

    site.set(&ada, "userName", "countess").expect(200);
    let renamed = receiver.next("user.updated");
    assert_eq!(renamed["userName"], "countess");
    assert_eq!(renamed["previous"]["userName"], "ada");
    assert_eq!(site.directory.id_of(renamed["dn"].as_str().unwrap()), ada);

    site.set(&ada, "password", "Another-Passw0rd-1").expect(200);
    let changed = receiver.next("user.updated");
    assert_eq!(changed["changed"], json!(["password"]));
    assert!(!changed.to_string().contains("Passw0rd"));
}

#[test]
fn a_password_that_is_set_by_a_link_is_an_update() {
    use crate::invitations::{CHOSEN, SETTINGS, invite, joiner, submit};

    let receiver = Receiver::start();
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(SETTINGS).config(&receiver.hook("all"))
    });
    let id = joiner(&site, &site.directory, "ada", json!({}));
    receiver.next("user.created");

    assert_eq!(submit(&site, &invite(&site, &id), CHOSEN).status, 200);

    let event = receiver.next("user.updated").to_string();
    assert!(
        event.contains("(invitation)") && event.contains(r#"["password"]"#),
        "{event}"
    );
}

#[test]
fn an_adoption_is_no_create_and_a_role_shows_as_a_group() {
    let receiver = Receiver::start();
    let directory = Directory::new(Kind::OpenLdap);
    let dn = directory.add_user("old");
    let staff = directory.add_group("staff", &[]);
    let mapping = format!("[User]\nadopt_by = ['user-name']\n[User.roles]\nstaff = {staff:?}");
    let site = Site::with(directory, |builder| {
        builder.mapping(&mapping).config(&receiver.hook("all"))
    });

    let login = site.directory.read(&dn).one("uid").unwrap().to_owned();
    let body = json!({ "userName": login, "roles": [{ "value": "staff" }] });
    let id = site.post("/Users", body).id(201);
    let adopted = receiver.next("user.adopted");
    assert_eq!(adopted["id"], site.directory.id_of(&dn));
    assert_eq!(adopted["groups_joined"], json!([staff]));

    site.set(&id, "roles", json!([])).expect(200);
    assert_eq!(receiver.next("user.updated")["groups_left"], json!([staff]));
}

#[test]
fn only_what_stands_in_the_directory_gives_an_event() {
    let receiver = Receiver::start();
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .config(&receiver.hook("all"))
            .config("clients.trial = { token = 'trial', mode = 'preview' }")
            .admin()
    });

    // The entry is added, its password is refused, and the add is undone.
    let is_password = |operation: &Operation| operation.kind == OperationKind::Extended;
    site.proxy()
        .fault(is_password, Fault::Refuse(19, "too weak"));
    site.post("/Users", site.user_body("bob", json!({})))
        .expect(400);

    let body = site.user_body("eve", json!({}));
    let preview = site.anonymous("POST", "/Users").bearer_auth("trial");
    Reply::from(preview.json(&body)).expect(400);
    site.write("eve.json", body.to_string());
    let file = site.folder().join("eve.json");
    site.run(&[
        "explain",
        "POST",
        "/Users",
        "--body",
        file.to_str().unwrap(),
    ])
    .expect(0);

    let bulk = json!({ "Operations": [
        { "method": "POST", "path": "/Users", "bulkId": "a", "data": site.user_body("ada", json!({})) },
        { "method": "POST", "path": "/Users", "bulkId": "b", "data": site.user_body("ada", json!({})) },
        { "method": "PATCH", "path": "/Users/bulkId:a", "data": { "Operations": [
            { "op": "replace", "path": "active", "value": false },
            { "op": "nonsense", "path": "title" },
        ] } },
    ] });
    let results = site.post("/Bulk", bulk).expect(200);
    assert_eq!(results["Operations"][2]["status"], "400");

    let ada = receiver.next("user.created")["id"].clone();
    assert_eq!(receiver.next("user.disabled")["id"], ada);
    assert!(!site.can_bind(ada.as_str().unwrap()));
    wait_until("all is delivered", || {
        site.metric(r#"hook_backlog{hook="all"}"#) == 0.0
    });
    assert_eq!(receiver.requests().len(), 2);
}

#[test]
fn a_write_without_an_answer_gives_its_event_if_it_took_effect() {
    let receiver = Receiver::start();
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(&receiver.hook("all"))
    });
    let cut = |fault| site.proxy().fault(Operation::is_write, fault);
    let body = json!({ "userName": "ada" });

    cut(Fault::CutAfter);
    site.post("/Users", &body).expect(503);
    let ada = receiver.next("user.created")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(site.entry(&ada).one("uid"), Some("ada"));

    // The retry changes nothing, so only the first attempt can give the event.
    cut(Fault::CutAfter);
    site.set(&ada, "active", false).expect(503);
    site.set(&ada, "active", false).expect(200);
    cut(Fault::CutBefore);
    site.set(&ada, "active", true).expect(503);
    site.set(&ada, "title", "Analyst").expect(200);
    receiver.next("user.disabled");
    receiver.next("user.updated");

    cut(Fault::CutAfter);
    site.set(&ada, "password", PASSWORD).expect(503);
    let doubt = receiver.next("write.unconfirmed");
    assert_eq!(doubt["events"], json!(["user.updated"]));
    assert_eq!(doubt["id"], ada);
}

#[test]
fn racing_writes_give_events_in_the_order_in_which_they_were_made() {
    let receiver = Receiver::start();
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.config(&receiver.hook("all")).admin()
    });

    // The entry can be found and changed long before its create hears that it exists.
    let delay = Fault::DelayReply(Duration::from_millis(700));
    site.proxy().fault(Operation::is_write, delay);
    at_once(5, |number| {
        if number == 0 {
            site.post("/Users", json!({ "userName": "ada" }))
                .expect(201);
            return;
        }
        let find = || site.find("/Users", r#"userName eq "ada""#);
        wait_until("the entry exists", || !find().is_empty());
        for round in 0..5 {
            let name = format!("{number}-{round}");
            site.set(&find()[0], "displayName", name).expect(200);
        }
    });

    let mut last = receiver.next("user.created");
    for _ in 0..20 {
        let event = receiver.next("user.updated");
        assert_eq!(event["previous"]["displayName"], last["displayName"]);
        last = event;
    }
    let entry = site.entry(last["id"].as_str().unwrap());
    assert_eq!(last["displayName"], entry.one("displayName").unwrap());
}

#[test]
fn the_brake_is_reported_once_and_an_undo_in_the_console_like_any_write() {
    let receiver = Receiver::start();
    let site = Site::with(Directory::new(Kind::OpenLdap), |builder| {
        builder
            .config(&receiver.hook("some"))
            .config("hooks.some.events = ['brake.*', 'user.enabled']")
            .config("brake.limit = 1\naudit.file = 'audit.log'")
            .admin()
    });
    let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));

    let disable = site.set(&ada, "active", false);
    site.set(&bob, "active", false).expect(503);
    site.set(&bob, "active", false).expect(503);
    let brake = receiver.next("brake.engaged");
    assert_eq!(brake["client"], "entra");
    assert_eq!(brake["kind"], "removals");
    assert_eq!(brake["limit"], 1);

    let request = disable.header("x-request-id").unwrap();
    let warning = site.run(&["undo", "--request", request]).expect(0).stderr;
    assert!(warning.contains("sends no events"), "{warning}");

    let job = || admin(&site, "GET", "/undo", Value::Null)["job"].clone();
    admin(
        &site,
        "POST",
        "/directories/corp/undo",
        json!({ "request": request }),
    );
    wait_until("the plan is made", || job()["running"] == false);
    let apply = format!("/undo/{}/apply", job()["id"].as_str().unwrap());
    admin(&site, "POST", &apply, json!({}));

    let enabled = receiver.next("user.enabled");
    assert_eq!(enabled["id"], ada);
    assert_eq!(enabled["client"], "(undo)");
    assert!(site.can_bind(&ada));
    assert_eq!(receiver.requests().len(), 2);
}

#[test]
fn other_ways_to_leave_and_a_group_that_a_role_makes_are_reported() {
    let receiver = Receiver::start();
    let directory = Directory::new(Kind::OpenLdap);
    let staff = directory.dn("cn=staff,ou=Groups");
    let mapping = format!(
        "[User]\non_delete = 'anonymize'\ncreate_role_groups = true\n\
         [User.roles]\nstaff = {staff:?}\n[Group]\non_delete = 'retire'"
    );
    let site = Site::with(directory, |builder| {
        builder
            .extends("openldap-posix")
            .mapping(&mapping)
            .config(&receiver.hook("all"))
            .config("hooks.all.events = ['group.*', 'user.retired']")
    });

    let more = json!({ "userName": "ada", "roles": [{ "value": "staff" }] });
    let ada = site.user_with("ada", more);
    assert_eq!(
        receiver.next("group.created")["id"],
        site.directory.id_of(&staff)
    );

    let ops = site.group("ops", &[&ada]);
    receiver.next("group.created");
    assert_eq!(
        receiver.next("group.members_changed")["members_added"],
        json!([{ "id": ada, "dn": null, "login": "ada" }])
    );
    site.delete(&format!("/Groups/{ops}")).expect(204);
    let emptied = receiver.next("group.members_changed");
    assert_eq!(emptied["members_removed"][0]["login"], "ada");
    assert_eq!(receiver.next("group.retired")["id"], ops);

    site.delete(&format!("/Users/{ada}")).expect(204);
    let retired = receiver.next("user.retired");
    assert_eq!(retired["previous"]["login"], "ada");
    assert_eq!(retired["login"], site.entry(&ada).one("uid").unwrap());
    assert_eq!(retired["groups_left"], json!([staff]));
}

#[test]
fn the_disable_of_an_account_that_was_locked_first_is_reported() {
    let receiver = Receiver::start();
    let site = start(Kind::OpenLdap, &receiver, "");
    let dn = site.directory.add_user("ada");
    site.directory
        .replace(&dn, "pwdAccountLockedTime", &["000001010000Z"]);

    site.set(&site.directory.id_of(&dn), "active", false)
        .expect(200);

    assert_eq!(receiver.next("user.disabled")["login"], "ada");
}
