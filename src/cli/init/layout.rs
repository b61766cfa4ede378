//! Where a directory keeps its users and groups, and which mapping fits their classes.

use std::collections::HashMap;

use crate::ldap::{AttributeName, Dn, Entry};

/// What `init` needs to know to write a mapping.
pub struct Layout {
    /// The name of a built-in mapping.
    pub extends: String,
    pub base_dn: Dn,
    pub user_base: Dn,
    pub group_base: Dn,
    /// Whether the users have the classes that 389 DS's `dsidm` gives them, and not inetOrgPerson.
    pub has_ns_persons: bool,
    /// Whether the users are posixAccounts although `extends` does not expect that.
    pub adds_posix_accounts: bool,
    /// The class of the groups, if `extends` expects another.
    pub other_group_class: Option<GroupClass>,
}

/// The class that holds a group's members.
#[derive(Clone, Copy, PartialEq)]
pub enum GroupClass {
    Names,
    UniqueNames,
    Posix,
}

/// How many entries there are, and how many of them have each class.
#[derive(Default)]
pub struct ClassCounts {
    pub entries: usize,
    /// By the class's name in lower case.
    by_class: HashMap<String, usize>,
}

impl Layout {
    /// Adapts the mapping to the classes that most existing users and groups have.
    pub fn fit_classes(&mut self, users: &ClassCounts, groups: &ClassCounts) {
        let has_posix_accounts = users.of("posixAccount") * 2 > users.entries;
        let group_class = GroupClass::commonest(groups);
        let suits_posix_groups = matches!(group_class, None | Some(GroupClass::Posix));

        if self.extends == "openldap" && has_posix_accounts && suits_posix_groups {
            self.extends = "openldap-posix".to_owned();
            return;
        }
        // The mapping for nsPerson serves an inetOrgPerson too, so it wins a tie.
        let ns_persons = users.of("nsPerson");
        self.has_ns_persons = ns_persons > 0 && ns_persons >= users.of("inetOrgPerson");
        self.adds_posix_accounts = has_posix_accounts;
        self.other_group_class = group_class.filter(|class| *class != GroupClass::Names);
    }
}

impl GroupClass {
    fn commonest(groups: &ClassCounts) -> Option<Self> {
        // In a tie the later class wins, because a group of RFC 2307bis has posixGroup beside the
        // class that holds its members.
        [Self::Posix, Self::UniqueNames, Self::Names]
            .into_iter()
            .filter(|class| groups.of(class.name()) > 0)
            .max_by_key(|class| groups.of(class.name()))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Names => "groupOfNames",
            Self::UniqueNames => "groupOfUniqueNames",
            Self::Posix => "posixGroup",
        }
    }
}

impl ClassCounts {
    pub fn count(&mut self, entry: &Entry) {
        self.entries += 1;
        for class in entry.texts(&AttributeName::OBJECT_CLASS) {
            *self.by_class.entry(class.to_lowercase()).or_default() += 1;
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.entries += other.entries;
        for (class, count) in other.by_class {
            *self.by_class.entry(class).or_default() += count;
        }
    }

    pub fn of(&self, class: &str) -> usize {
        let count = self.by_class.get(&class.to_lowercase());
        count.copied().unwrap_or(0)
    }
}
