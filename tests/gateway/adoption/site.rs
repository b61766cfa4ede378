//! A site that adopts, and the accounts that were there before it.

use serde_json::{Value, json};

use crate::harness::{Directory, Kind, Site};

pub const ALL_RULES: &str = r#"["employee-number", "email", "user-name", "implicit-upn"]"#;
pub const BY_EMAIL: &str = r#"["email"]"#;

const ACTIVE_DIRECTORY: &str = r#"
[User.attributes]
userName = { ldap = "extensionName", prefix = "scim:userName:", fallback = ["userPrincipalName", "sAMAccountName"], required = true, unique = true }
externalId = { ldap = "extensionName", prefix = "scim:externalId:" }
[User.computed]
userPrincipalName = "{{ userName }}"
[Group]
on_delete = "retire"
reuse_names = true
"#;

const LDAP: &str = r#"
classes = ["inetOrgPerson", "posixAccount"]
filter = "(&(uid=*)(|(objectClass=inetOrgPerson)(objectClass=posixAccount)))"
extend_with = "extensibleObject"
[User.attributes]
userName = { ldap = "businessCategory", prefix = "scim:userName:", fallback = "uid", required = true, unique = true }
active = { valid_until = "shadowExpire" }
[User.computed]
uid = { template = "{{ userName | local_part | login }}", max = 32, unique = true, on = "create" }
homeDirectory = { template = "/home/{{ computed.uid }}", unique = true, on = "create" }
uidNumber = { allocate = [10000, 59999] }
gidNumber = "100"
[Group]
filter = "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=posixGroup))"
marks = "description"
on_delete = "retire"
reuse_names = true
keep_existing = true
[Group.attributes]
externalId = { ldap = "description", prefix = "scim:externalId:" }
members = { all_kinds = true }
"#;

/// A site whose users lie in ou=People and ou=Contractors, but not in ou=Services or ou=Disabled.
pub fn adopting(kind: Kind, rules: &str) -> Site {
    let directory = Directory::new(kind);
    directory.add_unit(&directory.dn("ou=Contractors"));
    directory.add_unit(&directory.dn("ou=Services,ou=People"));
    let admins = directory.add_group(&directory.name("admins"), &[]);

    let rest = if kind.is_ad() { ACTIVE_DIRECTORY } else { LDAP };
    let mapping = format!(
        r#"
        [protect]
        entries = ["{admins}"]
        [User]
        base = ["ou=People", "ou=Contractors"]
        exclude = ["ou=Services,ou=People"]
        adopt_by = {rules}
        keep_admin_disables = true
        reuse_names = true
        {rest}"#
    );
    Site::with(directory, |builder| builder.mapping(&mapping))
}

/// Adds an account that signs in by a short login alone, and returns its DN.
pub fn account(site: &Site, name: &str, container: &str, more: &[(&str, &str)]) -> String {
    let directory = &site.directory;
    let mut dn = directory.add_user(&directory.name(name));
    if directory.kind().is_ad() {
        directory.delete_values(&dn, "userPrincipalName", &[&directory.user_name(name)]);
    }
    for (attribute, value) in more {
        directory.add_values(&dn, attribute, &[value]);
    }

    if container != "ou=People" {
        let (rdn, _) = dn.split_once(',').unwrap();
        dn = directory.rename(&dn, rdn, &directory.dn(container));
    }
    dn
}

/// Adds an account in ou=People that has the address of `person(site, name)`.
pub fn account_of(site: &Site, name: &str) -> String {
    let address = site.directory.user_name(name);
    account(
        site,
        &format!("x{name}"),
        "ou=People",
        &[("mail", &address)],
    )
}

/// A POST's body, whose userName is also the work address.
pub fn person(site: &Site, name: &str, more: Value) -> Value {
    let mut body = site.user_body(name, more);
    body["emails"] = json!([{ "type": "work", "value": body["userName"] }]);
    if body["externalId"].is_null() {
        body["externalId"] = json!(site.directory.name(name));
    }
    body
}

/// Gives the account a further address, in the attribute that its directory has for them.
pub fn add_alias(site: &Site, dn: &str, address: &str) {
    if site.directory.kind().is_ad() {
        let proxy = format!("smtp:{address}");
        site.directory.add_values(dn, "proxyAddresses", &[&proxy]);
    } else {
        site.directory.add_values(dn, "mail", &[address]);
    }
}

pub fn add_posix_group(site: &Site, name: &str, members: &[&str]) -> String {
    let dn = site.directory.dn(&format!("cn={name},ou=Groups"));
    let attributes: [(&str, &[&str]); 4] = [
        ("objectClass", &["posixGroup"]),
        ("cn", &[name]),
        ("gidNumber", &["5000"]),
        ("memberUid", members),
    ];
    site.directory.add(&dn, &attributes);
    site.directory.id_of(&dn)
}

#[track_caller]
pub fn assert_adopts(site: &Site, body: &Value, dn: &str) -> String {
    let count = site.directory.snapshot().len();
    let id = site.post("/Users", body).id(201);
    assert_eq!(id, site.directory.id_of(dn));
    assert_eq!(site.directory.snapshot().len(), count);
    id
}

/// Returns the refusal's detail.
#[track_caller]
pub fn assert_refused(site: &Site, body: &Value, status: u16) -> String {
    let error = site.without_writing(|| site.post("/Users", body).expect(status));
    error["detail"].as_str().unwrap().to_owned()
}
