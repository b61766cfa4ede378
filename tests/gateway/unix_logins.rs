//! SSSD, nslcd and kinit let a provisioned person in, and refuse them once they are disabled.

use serde_json::{Value, json};

use crate::harness::{Directory, Fault, Kind, Machine, Operation, PASSWORD, Site, sorted};

on_directories!([OpenLdap, Ds389]:
    enabling_restores_what_each_kind_of_account_had,
    an_administrators_date_is_respected,
    undo_takes_the_expiry_back_and_sets_it_again,
    accounts_that_were_disabled_earlier_are_caught_up,
);

/// What docs/joiners-and-leavers.md tells administrators to add.
const SSSD_SETTINGS: &str = "access_provider = ldap
ldap_access_order = expire
ldap_account_expire_policy = shadow
";

const MAPPING: &str = r#"
[User]
classes = ["inetOrgPerson", "posixAccount"]
filter = "(&(uid=*)(|(objectClass=inetOrgPerson)(objectClass=account)))"
extend_with = "extensibleObject"
keep_admin_disables = true
disabled_container = "ou=Disabled"
[User.attributes]
userName = { ldap = "businessCategory", prefix = "scim:userName:", fallback = "uid", required = true, unique = true }
active = { valid_until = "shadowExpire", expire_shadow = true }
[User.computed]
uid = { template = "{{ userName | local_part | login }}", unique = true, on = "create" }
homeDirectory = { template = "/home/{{ computed.uid }}", on = "create" }
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
[Group]
classes = ["posixGroup"]
marks = "description"
[Group.attributes]
externalId = { ldap = "description", prefix = "scim:externalId:" }
members = { ldap = "memberUid", refers_to = ["User"], by = "uid" }
[Group.computed]
gidNumber = { allocate = [10000, 59999] }
"#;

const AUDIT: &str = "audit.file = 'audit.log'";
const PERSON: [&str; 2] = ["inetOrgPerson", "posixAccount"];
const SHADOW_PERSON: [&str; 3] = ["inetOrgPerson", "posixAccount", "shadowAccount"];

#[test]
fn sssd_and_nslcd_follow_a_person_from_joining_to_leaving() {
    assert!(include_str!("../../docs/joiners-and-leavers.md").contains(SSSD_SETTINGS));
    let site = site(Kind::OpenLdap);
    let id = site.user("ada");
    site.group("staff", &[&id]);
    let login = site.directory.name("ada");
    let machines = machines(&site);
    let assert_admitted = |expected: bool| {
        for machine in &machines {
            assert_eq!(machine.admits(&login), expected);
        }
    };

    for machine in &machines {
        let user = machine.run("", &["getent", "passwd", &login]).unwrap();
        assert!(user.contains(&format!(":/home/{login}:")), "{user}");
        let groups = machine.run("", &["id", "-Gn", &login]).unwrap();
        assert!(groups.contains(&site.directory.name("staff")), "{groups}");
        assert!(machine.accepts_password(&login, PASSWORD));
    }
    assert_admitted(true);

    site.set(&id, "active", false).expect(200);
    assert_admitted(false);
    site.set(&id, "password", "Another-Passw0rd-3").expect(200);
    assert_admitted(false);
    for machine in &machines {
        assert!(!machine.accepts_password(&login, "Another-Passw0rd-3"));
    }

    site.set(&id, "active", true).expect(200);
    assert_admitted(true);
    site.delete(&format!("/Users/{id}")).expect(204);
    assert_admitted(false);
    assert_eq!(site.user("ada"), id);
    assert_admitted(true);

    site.user_with("bob", json!({ "active": false }));
    for machine in &machines {
        assert!(!machine.admits(&site.directory.name("bob")));
    }
}

#[test]
fn kinit_follows_a_person_from_joining_to_leaving() {
    let site = Site::new(Kind::Samba);
    let id = site.user("ada");
    let login = site.entry(&id).one("sAMAccountName").unwrap().to_owned();
    let machine = Machine::kerberos(&site.directory);
    let kinit = |password| machine.run(password, &["kinit", &login]);

    kinit(PASSWORD).unwrap();
    let tickets = machine.run("", &["klist"]).unwrap();
    assert!(tickets.contains("krbtgt/EXAMPLE.TEST"), "{tickets}");

    site.set(&id, "active", false).expect(200);
    assert!(kinit(PASSWORD).unwrap_err().contains("revoked"));
    site.set(&id, "password", "Another-Passw0rd-3").expect(200);
    assert!(kinit("Another-Passw0rd-3").unwrap_err().contains("revoked"));

    site.set(&id, "active", true).expect(200);
    kinit("Another-Passw0rd-3").unwrap();
    site.delete(&format!("/Users/{id}")).expect(204);
    kinit("Another-Passw0rd-3").unwrap_err();
}

fn enabling_restores_what_each_kind_of_account_had(kind: Kind) {
    let site = site(kind);
    let bare = ["account", "posixAccount", "extensibleObject"];
    let logins = [
        add_account(&site, "plain", &PERSON, None),
        add_account(&site, "shadow", &SHADOW_PERSON, None),
        add_account(&site, "never", &SHADOW_PERSON, Some("-1")),
        add_account(&site, "dated", &SHADOW_PERSON, Some("40000")),
        add_account(&site, "classless", &bare, Some("40000")),
    ];
    let machines = machines(&site);

    for (id, login) in &logins {
        let before = shadow_state(&site, id);
        for is_active in [false, false, true] {
            site.set(id, "active", is_active).expect(200);
            for machine in &machines {
                assert_eq!(machine.admits(login), is_active, "{login}");
            }
        }
        assert_eq!(shadow_state(&site, id), before);
    }

    let no_unix = site.directory.add_user(&site.directory.name("mail-only"));
    let no_unix = site.directory.id_of(&no_unix);
    let classes = sorted(site.entry(&no_unix).all("objectClass"));
    site.set(&no_unix, "active", false).expect(200);
    assert_eq!(sorted(site.entry(&no_unix).all("objectClass")), classes);
    assert_eq!(site.entry(&no_unix).one("shadowExpire"), None);
}

fn an_administrators_date_is_respected(kind: Kind) {
    let site = site(kind);
    let directory = &site.directory;

    // To SSSD 0 means never, so it is replaced, and still counts as the administrator's.
    for (name, day, while_disabled) in [("past", "18000", "18000"), ("zero", "0", "1")] {
        let (id, _) = add_account(&site, name, &SHADOW_PERSON, Some(day));
        site.set(&id, "active", false).expect(200);
        site.without_writing(|| site.set(&id, "active", true).expect(409));
        assert_eq!(site.entry(&id).one("shadowExpire"), Some(while_disabled));
    }

    let (id, _) = add_account(&site, "extended", &PERSON, None);
    site.set(&id, "active", false).expect(200);
    directory.replace(&site.entry(&id).dn, "shadowExpire", &["41000"]);
    site.set(&id, "active", false).expect(200);
    assert_eq!(site.entry(&id).one("shadowExpire"), Some("1"));
    directory.replace(&site.entry(&id).dn, "shadowLastChange", &["20000"]);
    site.set(&id, "active", true).expect(200);

    let entry = site.entry(&id);
    assert_eq!(entry.one("shadowExpire"), Some("41000"));
    assert!(entry.all("objectClass").contains(&"shadowAccount"));
}

fn undo_takes_the_expiry_back_and_sets_it_again(kind: Kind) {
    let site = site(kind);
    let (id, _) = add_account(&site, "ada", &PERSON, None);
    let enabled = shadow_state(&site, &id);
    let undo = |request: &str| {
        let run = |flags: &[&str]| {
            let run = site.run(&[&["undo", "--json", "--request", request], flags].concat());
            serde_json::from_str::<Value>(&run.expect(0).stdout).unwrap()
        };
        let shown = site.without_writing(|| run(&[]));
        assert_eq!(run(&["--apply"])["writes"], shown["writes"]);
    };
    let set_active = |is_active: bool| {
        site.set(&id, "active", is_active).expect(200);
        let line: Value =
            serde_json::from_str(site.read("audit.log").lines().last().unwrap()).unwrap();
        line["request_id"].as_str().unwrap().to_owned()
    };

    let disable = set_active(false);
    let disabled = shadow_state(&site, &id);
    let enable = set_active(true);

    undo(&enable);
    assert_eq!(shadow_state(&site, &id), disabled);
    undo(&disable);
    assert_eq!(shadow_state(&site, &id), enabled);
    assert!(site.directory.can_bind(&id, Directory::USER_PASSWORD));
}

fn accounts_that_were_disabled_earlier_are_caught_up(kind: Kind) {
    let earlier = MAPPING.replace(", expire_shadow = true", "");
    let site = Site::with(Directory::new(kind), |builder| {
        builder.config(AUDIT).mapping(&earlier)
    });
    let [disabled, retired, staying] = ["dora", "rita", "stan"].map(|name| site.user(name));
    let enabled = shadow_state(&site, &disabled);
    site.set(&disabled, "active", false).expect(200);
    site.delete(&format!("/Users/{retired}")).expect(204);
    site.run(&["expire-disabled"]).expect(2);

    let mapping = site
        .read("mapping.toml")
        .replace("\"shadowExpire\"", "\"shadowExpire\", expire_shadow = true");
    site.write("mapping.toml", mapping);
    let shown = site.without_writing(|| site.run(&["expire-disabled"]).expect(0));
    assert!(shown.stdout.contains("2 to expire"), "{shown:?}");
    assert!(site.run(&["doctor"]).stdout.contains("expire-disabled"));

    site.run(&["expire-disabled", "--apply"]).expect(0);
    assert!(
        site.read("audit.log")
            .contains("Changed shadowExpire of dora")
    );
    for (id, day) in [
        (&disabled, Some("1")),
        (&retired, Some("1")),
        (&staying, None),
    ] {
        assert_eq!(site.entry(id).one("shadowExpire"), day);
    }
    site.without_writing(|| site.run(&["expire-disabled", "--apply"]).expect(0));

    // The disable knew nothing of the expiry, and taking it back still lifts that.
    let log = site.read("audit.log");
    let line = log.lines().find(|line| line.contains("Disabled dora"));
    let line: Value = serde_json::from_str(line.unwrap()).unwrap();
    site.run(&[
        "undo",
        "--apply",
        "--request",
        line["request_id"].as_str().unwrap(),
    ])
    .expect(0);
    assert_eq!(shadow_state(&site, &disabled), enabled);
}

#[test]
fn the_expiry_is_in_the_first_write_and_cannot_prevent_it() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.mapping(MAPPING)
    });
    let refuse = |attribute: &'static str, times: usize| {
        for _ in 0..times {
            let writes_it =
                move |operation: &Operation| operation.is_write() && operation.names(attribute);
            site.proxy()
                .fault(writes_it, Fault::Refuse(50, "no write access"));
        }
    };
    let [ada, bob, cy] = ["ada", "bob", "cy"].map(|name| site.user(name));

    site.proxy().clear();
    let with_mistake = json!([
        { "op": "replace", "path": "active", "value": false },
        { "op": "remove", "path": "userName" },
    ]);
    site.patch(&format!("/Users/{ada}"), with_mistake)
        .expect(400);
    let first = &site.proxy().writes()[0];
    assert!(first.names("pwdEndTime") && first.names("shadowExpire"));
    assert_eq!(site.entry(&ada).one("shadowExpire"), Some("1"));

    refuse("shadowExpire", 3);
    let reply = site.set(&bob, "active", false);
    assert!(
        reply.status >= 400 && reply.text.contains("SSH keys still work"),
        "{reply:?}"
    );
    assert!(!site.can_bind(&bob));
    site.set(&bob, "active", true).expect(200);

    refuse("businessCategory", 3);
    site.set(&cy, "active", false).expect(200);
    assert!(!site.can_bind(&cy));
    assert_eq!(site.entry(&cy).one("shadowExpire"), Some("1"));
    assert_eq!(site.proxy().pending_faults(), 0);
}

#[test]
fn a_revival_that_breaks_off_leaves_the_account_expired() {
    let site = Site::proxied(Directory::new(Kind::OpenLdap), |builder| {
        builder.mapping(MAPPING)
    });
    let id = site.user("ada");
    site.delete(&format!("/Users/{id}")).expect(204);

    let enables = |operation: &Operation| operation.is_write() && operation.names("pwdEndTime");
    site.proxy().fault(enables, Fault::CutBefore);
    site.post("/Users", site.user_body("ada", json!({})))
        .expect(503);

    assert!(!Machine::nslcd(&site.directory).admits(&site.directory.name("ada")));
}

fn site(kind: Kind) -> Site {
    Site::with(Directory::new(kind), |builder| {
        builder.config(AUDIT).mapping(MAPPING)
    })
}

fn machines(site: &Site) -> [Machine; 2] {
    [
        Machine::sssd(&site.directory, SSSD_SETTINGS),
        Machine::nslcd(&site.directory),
    ]
}

/// Adds an account as another tool would, and returns its id and its login.
fn add_account(
    site: &Site,
    name: &str,
    classes: &[&str],
    expiry: Option<&str>,
) -> (String, String) {
    let directory = &site.directory;
    let login = directory.name(name);
    let dn = directory.dn(&format!("uid={login},ou=People"));
    let number = (70_000 + directory.search("(uid=*)").len()).to_string();

    let mut values = vec![
        ("uid", [login.as_str()]),
        ("cn", [name]),
        ("sn", [name]),
        ("uidNumber", [number.as_str()]),
        ("gidNumber", ["100"]),
        ("homeDirectory", ["/home/old"]),
        ("userPassword", [Directory::USER_PASSWORD]),
    ];
    values.extend(expiry.map(|day| ("shadowExpire", [day])));
    let mut attributes = vec![("objectClass", classes)];
    attributes.extend(values.iter().map(|(name, value)| (*name, &value[..])));
    directory.add(&dn, &attributes);
    (directory.id_of(&dn), login)
}

/// All that an expiry may touch.
fn shadow_state(site: &Site, id: &str) -> [Vec<String>; 3] {
    let entry = site.entry(id);
    ["objectClass", "shadowExpire", "businessCategory"].map(|name| sorted(entry.all(name)))
}
