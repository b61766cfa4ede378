//! With only the printed rights, the directory itself keeps the gateway's account inside its scope.

use ldap3::Mod;

use crate::harness::{Directory, Gateway, Kind, PrivateOpenLdap};

const SUCCESS: u32 = 0;
const INSUFFICIENT_ACCESS: u32 = 50;
const MAPPING: &str = "[User]
base = ['ou=People', 'ou=Berlin']
exclude = ['ou=Services,ou=People']";

#[test]
fn openldap_refuses_writes_outside_the_scope() {
    let server = PrivateOpenLdap::start();
    let directory = server.directory();
    let own_rules = [
        "{0}to attrs=userPassword by anonymous auth by * none",
        "{1}to * by * none",
    ];
    directory.replace("olcDatabase={1}mdb,cn=config", "olcAccess", &own_rules);

    writes_outside_the_scope_are_refused(&directory);
}

#[test]
fn samba_refuses_writes_outside_the_scope() {
    writes_outside_the_scope_are_refused(&Directory::new(Kind::Samba));
}

#[test]
fn ds389_refuses_writes_outside_the_scope() {
    let directory = Directory::new(Kind::Ds389);
    let account = writes_outside_the_scope_are_refused(&directory);

    // Two ACIs are on the suffix, which all tests share, so they must be taken back.
    let suffix = &directory.server().suffix;
    let found = directory
        .admin()
        .search(suffix, ldap3::Scope::Base, "(objectClass=*)", ["aci"]);
    let entry = ldap3::SearchEntry::construct(found.unwrap().0.remove(0));
    for aci in &entry.attrs["aci"] {
        if aci.contains(&account) {
            directory.delete_values(suffix, "aci", &[aci]);
        }
    }
}

/// Returns the DN of the account that got the rights.
fn writes_outside_the_scope_are_refused(directory: &Directory) -> String {
    for unit in ["ou=Berlin", "ou=Paris", "ou=Services,ou=People"] {
        directory.add_unit(&directory.dn(unit));
    }
    let add_user = |name: &str, unit: &str| {
        let dn = directory.add_user(&directory.name(name));
        let (rdn, _) = dn.split_once(',').unwrap();
        directory.rename(&dn, rdn, &directory.dn(unit))
    };
    let account = add_user("least", "ou=Services,ou=People");
    let listed = add_user("listed", "ou=Berlin");
    let unlisted = add_user("unlisted", "ou=Paris");
    let excluded = add_user("excluded", "ou=Services,ou=People");

    let builder = || {
        Gateway::builder(directory)
            .directory_settings(&format!("bind_dn = {account:?}"))
            .file("ldap-password", Directory::USER_PASSWORD)
            .mapping(MAPPING)
    };
    let rights = builder().output(&["doctor", "--rights"]).stdout;
    if directory.kind() == Kind::Samba {
        for line in rights.lines().filter(|line| line.starts_with("samba-tool")) {
            directory.server().samba_tool(line);
        }
    } else {
        directory.server().ldapmodify(&rights);
    }
    builder().output(&["doctor", "--write"]).expect(0);

    let mut connection = directory.server().connect(&directory.url()).unwrap();
    let bind = connection.simple_bind(&account, Directory::USER_PASSWORD);
    bind.unwrap().success().unwrap();
    for (dn, expected) in [
        (&listed, SUCCESS),
        (&unlisted, INSUFFICIENT_ACCESS),
        (&excluded, INSUFFICIENT_ACCESS),
    ] {
        let change = Mod::Replace("title", ["Changed"].into());
        assert_eq!(
            connection.modify(dn, vec![change]).unwrap().rc,
            expected,
            "{dn}"
        );
        assert_eq!(connection.delete(dn).unwrap().rc, expected, "{dn}");
    }
    assert_eq!(directory.read(&excluded).one("title"), None);
    account
}
