//! A directory with a past, and the model of who should have which access in it.

use std::collections::BTreeSet;
use std::thread;

use crate::harness::{Directory, Entry, GroupKind, Kind, Site};

/// The server and the mapping of one run.
#[derive(Clone, Copy, Debug)]
pub struct Setup {
    pub kind: Kind,
    pub is_posix: bool,
    pub has_disabled_container: bool,
}

/// A site and its model. If it is dropped by a failure, it prints the seed and the steps.
pub struct World {
    pub site: Site,
    pub setup: Setup,
    pub random: fastrand::Rng,
    pub people: Vec<Person>,
    /// The group of the role `admin` comes first.
    pub groups: Vec<Group>,
    /// The directory as the last step left it.
    pub entries: Vec<Entry>,
    pub steps: Vec<String>,
    seed: u64,
}

/// An account that clients can reach, or once could.
#[derive(Debug)]
pub struct Person {
    pub id: String,
    pub name: String,
    pub external_id: Option<String>,
    pub password: String,
    pub state: State,
    /// Positions in `World::groups`.
    pub groups: BTreeSet<usize>,
}

/// What clients should see of a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    Active,
    Disabled,
    Deleted,
}

/// A group of any kind.
pub struct Group {
    pub id: String,
    /// Whether clients can see and change it.
    pub is_served: bool,
    /// Whether it lies under the base of groups, where a retirement ends memberships.
    pub is_in_base: bool,
}

impl Setup {
    pub fn of(kind: Kind) -> Self {
        Self {
            kind,
            is_posix: false,
            has_disabled_container: false,
        }
    }

    /// Without a password policy nobody can be disabled, so DELETE removes the entry.
    pub fn can_disable(self) -> bool {
        self.kind != Kind::OpenLdapBare
    }

    fn served_kind(self) -> GroupKind {
        if self.is_posix {
            GroupKind::Posix
        } else {
            GroupKind::Names
        }
    }

    fn mapping(self, role_group: &str) -> String {
        let mut mapping = format!("[User]\nroles.admin = {role_group:?}\n");
        if !self.can_disable() {
            mapping += "on_delete = 'delete'\n";
        }
        if self.has_disabled_container {
            mapping += "disabled_container = 'ou=Disabled'\n";
        }
        mapping
    }
}

impl World {
    /// The names that requests choose from. They are few, so that they collide.
    pub const NAMES: [&str; 11] = [
        "ann", "ben", "cat", "dan", "eve", "old", "pat", "kim", "alias", "ghost", "outsider",
    ];

    pub fn new(setup: Setup, seed: u64) -> Self {
        let directory = Directory::new(setup.kind);
        directory.add_unit(&directory.dn("ou=Elsewhere"));
        let accounts = add_accounts(&directory, setup);
        let group_dns = add_groups(&directory, setup, &accounts);

        let mapping = setup.mapping(&group_dns[0].1);
        let extends = if setup.is_posix {
            "openldap-posix"
        } else {
            setup.kind.mapping()
        };
        let site = Site::with(directory, |builder| {
            builder.extends(extends).mapping(&mapping)
        });

        let mut groups = Vec::new();
        let mut group_entries = Vec::new();
        for (kind, dn) in &group_dns {
            let entry = site.directory.read(dn);
            let is_in_base = dn.contains("ou=Groups");
            groups.push(Group {
                id: entry.id().to_owned(),
                is_served: is_in_base && *kind == setup.served_kind(),
                is_in_base,
            });
            group_entries.push(entry);
        }

        let mut people = Vec::new();
        for (name, dn) in &accounts {
            let entry = site.directory.read(dn);
            people.push(Person {
                id: entry.id().to_owned(),
                name: (*name).to_owned(),
                external_id: None,
                password: Directory::USER_PASSWORD.to_owned(),
                state: State::Active,
                groups: (0..groups.len())
                    .filter(|group| group_entries[*group].lists(&entry))
                    .collect(),
            });
        }

        Self {
            entries: site.directory.snapshot(),
            site,
            setup,
            random: fastrand::Rng::with_seed(seed),
            people,
            groups,
            steps: Vec::new(),
            seed,
        }
    }

    pub fn entry(&self, id: &str) -> Option<&Entry> {
        self.entries.iter().find(|entry| entry.id() == id)
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if !thread::panicking() {
            return;
        }
        eprintln!(
            "---- seed {} of {:?}, in {} ----",
            self.seed,
            self.setup,
            self.site.directory.base()
        );
        for (number, step) in self.steps.iter().enumerate() {
            eprintln!("{number:3}. {step}");
        }
    }
}

/// The names by which someone signs in to the entry, in lower case.
pub fn logins(entry: &Entry) -> BTreeSet<String> {
    let explicit = [entry.all("uid"), entry.all("userPrincipalName")].concat();
    let mut logins: BTreeSet<String> = explicit.iter().map(|login| login.to_lowercase()).collect();
    if let Some(name) = entry.one("sAMAccountName") {
        logins.insert(format!("{name}@example.test").to_lowercase());
    }
    logins
}

/// Adds an ordinary account, one named by `cn`, and one with a second login name, and returns the
/// name and the DN of each. Also adds an account outside the base.
fn add_accounts(directory: &Directory, setup: Setup) -> [(&'static str, String); 3] {
    let [old, pat, kim, outsider] = ["old", "pat", "kim", "outsider"]
        .map(|name| directory.add_user(&directory.user_name(name)));
    if setup.is_posix {
        for dn in [&old, &pat, &kim, &outsider] {
            let changes = [
                ("objectClass", "posixAccount"),
                ("uidNumber", "4000"),
                ("gidNumber", "100"),
                ("homeDirectory", "/home/old"),
            ];
            let changes = changes.map(|(name, value)| ldap3::Mod::Add(name, [value].into()));
            directory
                .admin()
                .modify(dn, changes.into())
                .unwrap()
                .success()
                .unwrap();
        }
    }

    let outsider_rdn = outsider.split(',').next().unwrap();
    directory.rename(&outsider, outsider_rdn, &directory.dn("ou=Elsewhere"));
    // The old name's value stays, so that the entry keeps its `uid`.
    let keeps_old_name = !setup.kind.is_ad();
    directory
        .admin()
        .modifydn(&pat, "cn=Pat Lee", !keeps_old_name, None)
        .unwrap()
        .success()
        .unwrap();
    if setup.kind.is_ad() {
        directory.replace(&kim, "sAMAccountName", &[&directory.name("alias")]);
    } else {
        directory.add_values(&kim, "uid", &[&directory.user_name("alias")]);
    }

    [
        ("old", old),
        ("pat", directory.dn("cn=Pat Lee,ou=People")),
        ("kim", kim),
    ]
}

/// Adds groups of each kind inside the base and outside it, and returns the kind and the DN of
/// each. Where the server allows it, they still list someone who is gone.
fn add_groups(
    directory: &Directory,
    setup: Setup,
    accounts: &[(&str, String); 3],
) -> Vec<(GroupKind, String)> {
    let [(_, old), (_, pat), (_, kim)] = accounts;
    let ghost = directory.dn(&format!("uid={},ou=People", directory.user_name("ghost")));
    let [old_login, pat_login, alias, ghost_login, outsider] =
        ["old", "pat", "alias", "ghost", "outsider"].map(|name| directory.user_name(name));
    let kinds = if setup.kind.is_ad() {
        &GroupKind::ALL[..1]
    } else {
        &GroupKind::ALL
    };

    let mut plans = vec![(setup.served_kind(), "admins".to_owned(), "Groups")];
    for kind in kinds {
        plans.push((*kind, format!("{kind:?}"), "Groups"));
        plans.push((*kind, format!("far{kind:?}"), "Elsewhere"));
    }

    let mut groups = Vec::new();
    for (kind, name, unit) in plans {
        let mut keys: Vec<&str> = match (kind, unit) {
            (GroupKind::Posix, "Groups") => {
                vec![&old_login, &pat_login, &alias, &outsider, &ghost_login]
            }
            (GroupKind::Posix, _) => vec![&old_login, &ghost_login],
            (_, "Groups") => vec![old, pat, kim, &ghost],
            (_, _) => vec![old, &ghost],
        };
        if setup.kind.is_ad() {
            keys.pop();
        }
        let relative = format!("cn={},ou={unit}", directory.name(&name));
        groups.push((kind, directory.add_group_of(kind, &relative, &keys)));
    }
    groups
}
