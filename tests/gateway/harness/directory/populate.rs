//! Changes that an administrator makes behind the gateway's back.

use std::collections::HashSet;

use ldap3::{LdapResult, Mod, dn_escape};

use super::Directory;
use crate::harness::Kind;

impl Directory {
    /// Adds an entry. For `unicodePwd`, give the plain password.
    #[track_caller]
    pub fn add(&self, dn: &str, attributes: &[(&str, &[&str])]) {
        let attributes = attributes
            .iter()
            .map(|(name, values)| (name.as_bytes().to_vec(), encode(name, values)));
        succeed("add", dn, self.admin().add(dn, attributes.collect()));
    }

    #[track_caller]
    pub fn add_unit(&self, dn: &str) {
        let name = dn.split(['=', ',']).nth(1).unwrap();
        self.add(
            dn,
            &[("objectClass", &["organizationalUnit"]), ("ou", &[name])],
        );
    }

    /// Adds an enabled user with `USER_PASSWORD` to ou=People, and returns its DN.
    /// `Directory::name` or `Directory::user_name` makes a `name` that no other test uses.
    #[track_caller]
    pub fn add_user(&self, name: &str) -> String {
        self.add_person(name, Some(Self::USER_PASSWORD))
    }

    /// Adds users numbered from 1. They have no password, which makes them quicker to add.
    #[track_caller]
    pub fn add_users(&self, count: usize) -> Vec<String> {
        let names = (1..=count).map(|number| self.user_name(&format!("u{number:05}")));
        names.map(|name| self.add_person(&name, None)).collect()
    }

    /// Adds a group to ou=Groups, and returns its DN.
    /// `Directory::name` makes a `name` that no other test uses.
    #[track_caller]
    pub fn add_group(&self, name: &str, members: &[&str]) -> String {
        let dn = self.dn(&format!("cn={},ou=Groups", dn_escape(name)));
        let name = [name];

        let mut attributes: Vec<(&str, &[&str])> = vec![("cn", &name)];
        if self.kind.is_ad() {
            attributes.extend([("objectClass", &["group"][..]), ("sAMAccountName", &name)]);
        } else {
            attributes.push(("objectClass", &["groupOfNames"]));
        }
        if !members.is_empty() {
            attributes.push(("member", members));
        } else if !self.kind.is_ad() && self.kind != Kind::Ds389 {
            // OpenLDAP's groupOfNames needs a member.
            attributes.push(("member", &[""]));
        }

        self.add(&dn, &attributes);
        dn
    }

    /// Replaces an attribute's values. An empty list removes the attribute.
    #[track_caller]
    pub fn replace(&self, dn: &str, attribute: &str, values: &[&str]) {
        self.modify(
            dn,
            Mod::Replace(attribute.into(), encode(attribute, values)),
        );
    }

    #[track_caller]
    pub fn add_values(&self, dn: &str, attribute: &str, values: &[&str]) {
        self.modify(dn, Mod::Add(attribute.into(), encode(attribute, values)));
    }

    #[track_caller]
    pub fn delete_values(&self, dn: &str, attribute: &str, values: &[&str]) {
        self.modify(dn, Mod::Delete(attribute.into(), encode(attribute, values)));
    }

    /// Renames or moves an entry, and returns its new DN.
    #[track_caller]
    pub fn rename(&self, dn: &str, rdn: &str, parent: &str) -> String {
        let outcome = self.admin().modifydn(dn, rdn, true, Some(parent));
        succeed("rename", dn, outcome);
        format!("{rdn},{parent}")
    }

    /// Makes `group` the user's primary group. The membership then leaves `member` and `memberOf`.
    #[track_caller]
    pub fn make_primary(&self, group: &str, user: &str) {
        let sid = hex::decode(self.read(group).one("objectSid").unwrap()).unwrap();
        let rid = u32::from_le_bytes(*sid.last_chunk().unwrap());
        self.replace(user, "primaryGroupID", &[&rid.to_string()]);
    }

    #[track_caller]
    pub fn delete(&self, dn: &str) {
        succeed("delete", dn, self.admin().delete(dn));
    }

    #[track_caller]
    fn modify(&self, dn: &str, change: Mod<Vec<u8>>) {
        succeed("modify", dn, self.admin().modify(dn, vec![change]));
    }

    #[track_caller]
    fn add_person(&self, name: &str, password: Option<&str>) -> String {
        let (short, domain) = name.split_once('@').unwrap_or((name, "example.test"));
        let principal = format!("{short}@{domain}");

        let mut attributes = vec![("cn", short), ("sn", "Existing")];
        let rdn = if self.kind.is_ad() {
            // 512 is a normal account, and 544 is one that needs no password.
            let flags = if password.is_some() { "512" } else { "544" };
            attributes.extend([
                ("objectClass", "user"),
                ("sAMAccountName", short),
                ("userPrincipalName", &principal),
                ("userAccountControl", flags),
            ]);
            if let Some(password) = password {
                attributes.push(("unicodePwd", password));
            }
            format!("cn={}", dn_escape(short))
        } else {
            attributes.extend([("objectClass", "inetOrgPerson"), ("uid", name)]);
            if let Some(password) = password {
                attributes.push(("userPassword", password));
            }
            format!("uid={}", dn_escape(name))
        };

        let dn = self.dn(&format!("{rdn},ou=People"));
        let attributes: Vec<_> = attributes
            .iter()
            .map(|(name, value)| (*name, std::slice::from_ref(value)))
            .collect();
        self.add(&dn, &attributes);
        dn
    }
}

fn encode(attribute: &str, values: &[&str]) -> HashSet<Vec<u8>> {
    let bytes = |value: &&str| {
        if attribute.eq_ignore_ascii_case("unicodePwd") {
            format!("\"{value}\"")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        } else {
            value.as_bytes().to_vec()
        }
    };
    values.iter().map(bytes).collect()
}

#[track_caller]
fn succeed(verb: &str, dn: &str, outcome: ldap3::result::Result<LdapResult>) {
    if let Err(error) = outcome.and_then(LdapResult::success) {
        panic!("the administrator could not {verb} {dn}: {error}");
    }
}
