//! `doctor` names password policies that get in the gateway's way, and gaps in `[protect]`.

use crate::harness::{Directory, Gateway, Kind, PrivateOpenLdap};

#[test]
fn each_setting_of_a_password_policy_that_gets_in_the_way_is_named() {
    let server = PrivateOpenLdap::start();
    let directory = server.directory();
    let policy = format!("cn=policy,{}", directory.server().suffix);
    let report = || {
        Gateway::builder(&directory)
            .output(&["doctor"])
            .expect(0)
            .stdout
    };

    directory.replace(&policy, "pwdMaxLength", &["55"]);
    directory.replace(&policy, "pwdMinAge", &["0"]);
    assert!(!report().contains("The password policy"));

    let settings = [
        ("pwdMinAge", "3600"),
        ("pwdSafeModify", "TRUE"),
        ("pwdMaxLength", "54"),
        ("pwdAllowUserChange", "FALSE"),
    ];
    for (name, value) in settings {
        directory.replace(&policy, name, &[value]);
    }
    directory.replace(&policy, "pwdLockout", &[]);

    let report = report();
    for (name, value) in settings {
        let warning = format!("warning The password policy {policy} has {name}: {value}");
        assert!(report.contains(&warning), "no {warning:?} in {report}");
    }
    assert!(report.contains("lacks pwdLockout: TRUE"), "{report}");
    assert!(report.contains("=mwsc"), "{report}");
}

#[test]
fn the_advised_manage_access_lets_the_probe_pass_under_such_a_policy() {
    let server = PrivateOpenLdap::start();
    let directory = server.directory();
    let policy = format!("cn=policy,{}", directory.server().suffix);
    directory.replace(&policy, "pwdMinAge", &["3600"]);
    directory.replace(&policy, "pwdSafeModify", &["TRUE"]);
    directory.replace(&policy, "pwdMaxLength", &["20"]);

    let run = Gateway::builder(&directory).output(&["doctor", "--rights"]);
    let ldif = run.stdout.replace("=wsc", "=mwsc");
    directory.server().ldapmodify(&ldif);

    Gateway::builder(&directory)
        .output(&["doctor", "--write"])
        .expect(0);
}

#[test]
fn an_account_with_admin_count_is_named_unless_it_is_protected() {
    let directory = Directory::new(Kind::Samba);
    let names = ["exposed", "listed", "member", "ordinary"].map(|name| directory.name(name));
    let [exposed, listed, member, _] = names.each_ref().map(|name| directory.add_user(name));
    for dn in [&exposed, &listed, &member] {
        directory.replace(dn, "adminCount", &["1"]);
    }
    let group = directory.add_group(&directory.name("admins"), &[&member]);

    let report = Gateway::builder(&directory)
        .mapping(&format!("[protect]\nentries = [{listed:?}, {group:?}]"))
        .output(&["doctor"])
        .expect(0)
        .stdout;

    let warning = report.lines().find(|line| line.contains("adminCount: 1"));
    let warning = warning.unwrap_or_else(|| panic!("no warning in {report}"));
    let is_named = names.each_ref().map(|name| warning.contains(name));
    assert_eq!(is_named, [true, false, false, false], "{warning}");
}

#[test]
fn a_protected_entry_that_does_not_exist_is_named() {
    let directory = Directory::new(Kind::OpenLdap);
    let missing = directory.dn("cn=admins,ou=Groups");

    let report = Gateway::builder(&directory)
        .mapping(&format!("[protect]\nentries = [{missing:?}]"))
        .output(&["doctor"])
        .expect(1)
        .stdout;

    let finding = format!("The protected entry {missing} does not exist");
    assert!(report.contains(&finding), "{report}");
}
