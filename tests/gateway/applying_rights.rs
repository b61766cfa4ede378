//! What `doctor --rights` prints can be applied as it is, again and again, and is enough.

use serde_json::json;

use crate::harness::{Directory, Gateway, GatewayBuilder, Kind, PASSWORD, PrivateOpenLdap};

const DATABASE: &str = "olcDatabase={1}mdb,cn=config";
const MAPPING: &str = "[User]\ndisabled_container = 'ou=Disabled'";
const ANOTHER_ATTRIBUTE: &str = "[User.attributes]\nnickName = 'roomNumber'";
const SELF_WRITE_WARNING: &str = "users can write their own";

#[test]
fn openldap_takes_the_ldif_any_number_of_times() {
    let server = PrivateOpenLdap::start();
    let directory = server.directory();
    let own_rules = [
        "{0}to attrs=userPassword by anonymous auth by * none",
        "{1}to * by self write by * none",
    ];
    directory.replace(DATABASE, "olcAccess", &own_rules);
    let account = add_account(&directory);

    let ldif = rights(as_account(&directory, &account));
    for _ in 0..3 {
        directory.server().ldapmodify(&ldif);
    }
    provision_after_mapping_another_attribute(&directory, &account);

    let database = directory.read(DATABASE);
    let rules = database.all("olcAccess");
    assert!(
        rules
            .iter()
            .any(|rule| rule.ends_with("to * by self write by * none"))
    );
    assert!(!rules.iter().any(|rule| rule.contains("placeholder")));

    // The limit of 500 entries is lifted too.
    directory.add_users(501);
    as_account(&directory, &account)
        .output(&["doctor"])
        .expect(0);
}

#[test]
fn ds389_takes_the_ldif_any_number_of_times_and_keeps_one_copy() {
    let directory = Directory::new(Kind::Ds389);
    let people = directory.dn("ou=People");
    let own_aci =
        r#"(targetattr="*")(version 3.0; acl "own"; allow (write) userdn="ldap:///self";)"#;
    directory.add_values(&people, "aci", &[own_aci]);
    let account = add_account(&directory);

    let apply = || {
        let ldif = rights(as_account(&directory, &account));
        directory.server().ldapmodify(&ldif);
    };
    apply();
    let first = acis(&directory, &people);
    apply();
    assert_eq!(acis(&directory, &people), first);

    provision_after_mapping_another_attribute(&directory, &account);

    let last = acis(&directory, &people);
    assert_eq!(last.len(), first.len());
    assert!(last.iter().any(|aci| aci == own_aci));
    take_back_acis(&directory, &account);
}

/// Two ACIs are on the suffix, which all tests share, so they must be taken back.
pub fn take_back_acis(directory: &Directory, account: &str) {
    let suffix = &directory.server().suffix;
    for aci in acis(directory, suffix) {
        if aci.contains(account) {
            directory.delete_values(suffix, "aci", &[&aci]);
        }
    }
}

#[test]
fn on_samba_the_rights_reach_past_an_ou_that_is_protected_from_deletion() {
    let directory = Directory::new(Kind::Samba);
    let server = directory.server();
    let account = directory.add_user(&directory.name("least"));
    let leaver = directory.id_of(&directory.add_user(&directory.name("leaver")));
    let mover = directory.id_of(&directory.add_user(&directory.name("mover")));
    let group = directory.id_of(&directory.add_group(&directory.name("team"), &[]));
    let builder = || as_account(&directory, &account).mapping("on_delete = 'delete'");

    // Protecting a sub-OU from accidental deletion puts this ACE on its parent.
    for unit in ["ou=People", "ou=Groups"] {
        let dn = directory.dn(unit);
        server.samba_tool(&format!(
            "samba-tool dsacl set --objectdn={dn} --sddl='(D;;DC;;;WD)'"
        ));
    }
    let script = rights(builder());
    assert!(
        script.contains("SD;;user") && script.contains("SD;;group"),
        "{script}"
    );
    assert!(script.contains("WP;memberUid;group"), "{script}");
    for line in script.lines().filter(|line| line.starts_with("samba-tool")) {
        server.samba_tool(line);
    }

    let gateway = builder().start();
    let disable = json!([{ "op": "replace", "path": "active", "value": false }]);
    gateway
        .patch(&format!("/Users/{mover}"), disable)
        .expect(200);
    gateway.delete(&format!("/Users/{leaver}")).expect(204);
    gateway.delete(&format!("/Groups/{group}")).expect(204);

    assert!(directory.entry(&mover).dn.contains("=Disabled,"));
    assert!(directory.find(&leaver).is_none());
    assert!(directory.find(&group).is_none());
}

#[test]
fn the_report_stays_out_of_the_script_and_json_holds_both() {
    let directory = Directory::new(Kind::OpenLdap);

    let run = Gateway::builder(&directory).output(&["doctor", "--rights"]);
    assert!(run.stderr.contains("Passed: ") && !run.stderr.contains("olcAccess:"));
    assert!(!run.stdout.contains("Passed: "));

    let run = Gateway::builder(&directory).output(&["doctor", "--rights", "--json"]);
    let report: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
    assert!(
        report["rights"]["corp"]
            .as_str()
            .unwrap()
            .contains("olcAccess:")
    );
    assert!(report["findings"].is_array());
}

#[test]
fn the_probe_warns_where_users_can_write_their_own_marks_and_lock() {
    let directory = Directory::new(Kind::Ds389);
    let probe = || {
        Gateway::builder(&directory)
            .output(&["doctor", "--write"])
            .expect(0)
    };
    assert!(!probe().stdout.contains(SELF_WRITE_WARNING));

    let aci = r#"(targetattr="*")(version 3.0; acl "own"; allow (write) userdn="ldap:///self";)"#;
    directory.add_values(&directory.dn("ou=People"), "aci", &[aci]);

    let report = probe().stdout;
    let warning = format!("{SELF_WRITE_WARNING} businessCategory, nsAccountLock");
    assert!(report.contains(&warning), "{report}");
}

#[test]
fn the_probe_warns_about_marks_in_an_attribute_that_active_directory_leaves_to_users() {
    let directory = Directory::new(Kind::Samba);

    let report = Gateway::builder(&directory)
        .mapping("[User]\nmarks = 'otherPager'")
        .output(&["doctor", "--write"])
        .expect(0)
        .stdout;

    let warning = format!("{SELF_WRITE_WARNING} otherPager.");
    assert!(report.contains(&warning), "{report}");
}

/// The directory has to let users write their own entries, so that the denial can be seen to work.
fn provision_after_mapping_another_attribute(directory: &Directory, account: &str) {
    let builder = || as_account(directory, account).mapping(ANOTHER_ATTRIBUTE);
    let report = builder().output(&["doctor", "--write"]).expect(1).stdout;
    assert!(report.contains("may not write roomNumber"), "{report}");

    for _ in 0..2 {
        directory.server().ldapmodify(&rights(builder()));
    }

    let report = builder().output(&["doctor", "--write"]).expect(0).stdout;
    assert!(!report.contains(SELF_WRITE_WARNING), "{report}");
    assert!(!report.contains("skipped"), "{report}");

    let body = json!({
        "userName": directory.user_name("ada"),
        "nickName": "Countess",
        "password": PASSWORD,
    });
    let user = directory.entry(&builder().start().post("/Users", body).id(201));
    assert_eq!(user.one("roomNumber"), Some("Countess"));

    let as_user = |name, value| modify(directory, &user.dn, PASSWORD, &user.dn, name, value);
    assert_eq!(as_user("title", "Analyst"), 0);
    assert_eq!(as_user("businessCategory", "scim:pending"), 50);
    if directory.kind() == Kind::Ds389 {
        assert_eq!(as_user("nsAccountLock", "false"), 50);
    } else {
        assert_eq!(as_user("pwdEndTime", "20991231000000Z"), 50);
    }

    assert_reaches_other_kinds_of_group(directory, account);
}

/// The account can change a posixGroup in the group base, and find one anywhere.
fn assert_reaches_other_kinds_of_group(directory: &Directory, account: &str) {
    let inside = directory.dn("cn=unix,ou=Groups");
    let outside = directory.dn("cn=unix");
    for dn in [&inside, &outside] {
        let attributes: [(&str, &[&str]); 4] = [
            ("objectClass", &["posixGroup"]),
            ("cn", &["unix"]),
            ("gidNumber", &["7"]),
            ("memberUid", &["root"]),
        ];
        directory.add(dn, &attributes);
    }

    let password = Directory::USER_PASSWORD;
    let add_member = |dn| modify(directory, account, password, dn, "memberUid", "ada");
    assert_eq!(add_member(&inside), 0);
    assert_eq!(add_member(&outside), 50);

    let filter = "(&(memberUid=root)(gidNumber=7))";
    let found = bind(directory, account, password)
        .search(directory.base(), ldap3::Scope::Subtree, filter, ["1.1"])
        .unwrap();
    assert_eq!(found.0.len(), 2);
}

pub fn add_account(directory: &Directory) -> String {
    let dn = directory.dn("cn=least");
    let attributes: [(&str, &[&str]); 4] = [
        ("objectClass", &["person"]),
        ("cn", &["least"]),
        ("sn", &["-"]),
        ("userPassword", &[Directory::USER_PASSWORD]),
    ];
    directory.add(&dn, &attributes);
    dn
}

fn as_account<'d>(directory: &'d Directory, dn: &str) -> GatewayBuilder<'d> {
    Gateway::builder(directory)
        .directory_settings(&format!("bind_dn = {dn:?}"))
        .file("ldap-password", Directory::USER_PASSWORD)
        .mapping(MAPPING)
}

fn rights(builder: GatewayBuilder<'_>) -> String {
    builder.output(&["doctor", "--rights"]).stdout
}

fn acis(directory: &Directory, dn: &str) -> Vec<String> {
    let found = directory
        .admin()
        .search(dn, ldap3::Scope::Base, "(objectClass=*)", ["aci"]);
    let entry = ldap3::SearchEntry::construct(found.unwrap().0.remove(0));
    crate::harness::sorted(&entry.attrs["aci"])
}

/// Adds a value as `who`, and returns the result code.
fn modify(
    directory: &Directory,
    who: &str,
    password: &str,
    dn: &str,
    attribute: &str,
    value: &str,
) -> u32 {
    let change = ldap3::Mod::Add(attribute, [value].into());
    let result = bind(directory, who, password).modify(dn, vec![change]);
    result.unwrap().rc
}

fn bind(directory: &Directory, dn: &str, password: &str) -> ldap3::LdapConn {
    let mut connection = directory.server().connect(&directory.url()).unwrap();
    let result = connection.simple_bind(dn, password).unwrap();
    result.success().unwrap();
    connection
}
