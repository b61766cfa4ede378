//! The three standard kinds of group, whether or not a mapping serves them.

use super::Directory;
use crate::harness::{Entry, sorted};

/// A way in which a group lists its members. Active Directory has only the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKind {
    Names,
    UniqueNames,
    Posix,
}

impl GroupKind {
    pub const ALL: [Self; 3] = [Self::Names, Self::UniqueNames, Self::Posix];

    pub fn attribute(self) -> &'static str {
        match self {
            Self::Names => "member",
            Self::UniqueNames => "uniqueMember",
            Self::Posix => "memberUid",
        }
    }

    /// The value by which a group of this kind lists the `uid` that names the DN.
    pub fn key_of(self, dn: &str) -> &str {
        match self {
            Self::Names | Self::UniqueNames => dn,
            Self::Posix => dn.split(['=', ',']).nth(1).unwrap(),
        }
    }
}

impl Directory {
    /// Adds a group such as `cn=ops,ou=Groups` with these DNs or login names, and returns its DN.
    #[track_caller]
    pub fn add_group_of(&self, kind: GroupKind, relative: &str, keys: &[&str]) -> String {
        let dn = self.dn(relative);
        let name = [relative.split(['=', ',']).nth(1).unwrap()];
        let mut attributes: Vec<(&str, &[&str])> = vec![("cn", &name)];
        match kind {
            GroupKind::Names if self.kind.is_ad() => {
                attributes.extend([("objectClass", &["group"][..]), ("sAMAccountName", &name)]);
            }
            GroupKind::Names => attributes.push(("objectClass", &["groupOfNames"])),
            GroupKind::UniqueNames => attributes.push(("objectClass", &["groupOfUniqueNames"])),
            GroupKind::Posix => {
                attributes.push(("objectClass", &["posixGroup"]));
                attributes.push(("gidNumber", &["4000"]));
            }
        }
        if !keys.is_empty() {
            attributes.push((kind.attribute(), keys));
        }

        self.add(&dn, &attributes);
        dn
    }

    /// The sorted names of the groups of any kind that list the entry with this id.
    #[track_caller]
    pub fn groups_of(&self, id: &str) -> Vec<String> {
        let member = self.entry(id);
        let entries = self.snapshot();
        let groups = entries.iter().filter(|group| group.lists(&member));
        sorted(groups.map(|group| group.one("cn").unwrap()))
    }
}

impl Entry {
    /// Whether this entry lists the other as a member, by its DN or by any of its login names.
    pub fn lists(&self, member: &Entry) -> bool {
        let dns = [self.all("member"), self.all("uniqueMember")].concat();
        let logins = member.all("uid");
        let is_login = |key: &&str| logins.iter().any(|login| login.eq_ignore_ascii_case(key));

        dns.iter().any(|dn| dn.eq_ignore_ascii_case(&member.dn))
            || self.all("memberUid").iter().any(is_login)
    }
}
