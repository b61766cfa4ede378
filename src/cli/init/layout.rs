//! Where a directory keeps its users and groups, and which mapping fits their classes.

use super::arguments::AdoptBy;
use super::census::Counts;
use crate::ldap::Dn;

/// What `init` needs to know to write a mapping.
pub struct Layout {
    /// The name of a built-in mapping.
    pub extends: String,
    pub base_dn: Dn,
    pub users: Scope,
    pub groups: Scope,
    pub adopt_by: Vec<AdoptBy>,
    /// How many people lie in the users' scope.
    pub people: usize,
    /// Whether the server knows posixAccount, shadowAccount and posixGroup.
    pub has_nis_schema: bool,
    /// Whether the users have the classes that 389 DS's `dsidm` gives them, and not inetOrgPerson.
    pub has_ns_persons: bool,
    /// Whether the users are posixAccounts although `extends` does not expect that.
    pub adds_posix_accounts: bool,
    /// The class of the groups, if `extends` expects another.
    pub other_group_class: Option<GroupClass>,
}

/// The branches of one resource type.
pub struct Scope {
    /// The first takes new entries.
    pub bases: Vec<Dn>,
    pub excluded: Vec<Dn>,
}

/// The class that holds a group's members.
#[derive(Clone, Copy, PartialEq)]
pub enum GroupClass {
    Names,
    UniqueNames,
    Posix,
}

impl Layout {
    pub fn adopts(&self) -> bool {
        !self.adopt_by.is_empty()
    }

    pub fn makes_posix_accounts(&self) -> bool {
        self.adds_posix_accounts || self.extends == "openldap-posix"
    }

    /// The class of new groups, outside Active Directory.
    pub fn group_class(&self) -> GroupClass {
        match self.other_group_class {
            Some(class) => class,
            None if self.extends == "openldap-posix" => GroupClass::Posix,
            None => GroupClass::Names,
        }
    }

    /// Adapts the mapping to the classes that most existing users and groups have.
    pub fn fit_classes(&mut self, users: &Counts, groups: &Counts) {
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

impl Scope {
    pub fn contains(&self, dn: &Dn) -> bool {
        self.is_below_base(dn) && !self.excluded.iter().any(|subtree| dn.is_within(subtree))
    }

    /// Whether the DN lies in one of the bases, excluded or not.
    pub fn is_below_base(&self, dn: &Dn) -> bool {
        self.bases.iter().any(|base| dn.is_within(base))
    }
}

impl GroupClass {
    fn commonest(groups: &Counts) -> Option<Self> {
        // In a tie the later class wins, because a group of RFC 2307bis has posixGroup beside the
        // class that holds its members.
        [Self::Posix, Self::UniqueNames, Self::Names]
            .into_iter()
            .filter(|class| groups.of(class.name()) > 0)
            .max_by_key(|class| groups.of(class.name()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Names => "groupOfNames",
            Self::UniqueNames => "groupOfUniqueNames",
            Self::Posix => "posixGroup",
        }
    }
}
