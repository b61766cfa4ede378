//! The entries below `base_dn`, and which of them each type's filter lets through.

use std::collections::{HashMap, HashSet};

use crate::directory::Error;
use crate::doctor::needs;
use crate::doctor::server_check::ServerCheck;
use crate::ldap::{AttributeName, Dn, Entry, Filter, GroupKind, Search, ServerInfo};
use crate::mapping::{Mark, ResourceMapping};

pub const COMMON_NAME: AttributeName = AttributeName::known("cn");
pub const GROUP_NUMBER: AttributeName = AttributeName::known("gidNumber");
pub const ADMIN_COUNT: AttributeName = AttributeName::known("adminCount");
pub const ACI: AttributeName = AttributeName::known("aci");
const IS_SYSTEM_OBJECT: AttributeName = AttributeName::known("isCriticalSystemObject");

/// Classes whose entries can have a login name without being anyone's account.
const NOT_ACCOUNTS: [&str; 3] = ["group", "computer", "posixGroup"];

/// One reading of the directory, as far as the gateway's account may see it.
pub struct Inventory {
    pub base: Dn,
    pub entries: Vec<Entry>,
    login: AttributeName,
    /// For each type by name, the entries in its scope that match its filter, retired ones too.
    matched: HashMap<String, HashSet<Dn>>,
}

impl Inventory {
    pub async fn read(check: &mut ServerCheck<'_>) -> Result<Self, Error> {
        let base = check.gateway.directory().settings().base_dn.clone();
        let attributes = attributes(check);
        let search = Search::subtree(&base, Filter::Always, &attributes);
        let entries = check.searcher.search(&search).await?;

        // Only the server can evaluate every filter.
        let mut matched = HashMap::new();
        for resource_type in &check.mapping.types {
            let mut dns = HashSet::new();
            for search in resource_type.searches(resource_type.filter.clone(), &[]) {
                let found = check.searcher.search(&search).await?;
                dns.extend(found.into_iter().map(|entry| entry.dn));
            }
            matched.insert(resource_type.name().to_owned(), dns);
        }

        Ok(Self {
            base,
            entries,
            login: check.server.login_attribute(),
            matched,
        })
    }

    /// The entries that someone can sign in to, wherever they lie.
    pub fn accounts(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| {
            let is_other_kind = NOT_ACCOUNTS.iter().any(|class| has_class(entry, class));
            entry.text(&self.login).is_some() && !is_other_kind
        })
    }

    /// The groups of every kind, wherever they lie.
    pub fn groups(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| {
            let mut kinds = GroupKind::ALL.iter();
            kinds.any(|kind| kind.is_group && kind.is_class_of(entry)) || has_class(entry, "group")
        })
    }

    /// The entries that clients see as this type.
    pub fn served(&self, resource_type: &ResourceMapping) -> Vec<&Entry> {
        let Some(matched) = self.matched.get(resource_type.name()) else {
            return Vec::new();
        };
        let is_served =
            |entry: &&Entry| matched.contains(&entry.dn) && !resource_type.marks.is_hidden(entry);
        self.entries.iter().filter(is_served).collect()
    }

    /// Whether the entry belongs to any type of the mapping.
    pub fn is_mapped(&self, entry: &Entry) -> bool {
        self.matched.values().any(|dns| dns.contains(&entry.dn))
    }
}

pub fn has_class(entry: &Entry, class: &str) -> bool {
    let mut classes = entry.texts(&AttributeName::OBJECT_CLASS);
    classes.any(|own| own.eq_ignore_ascii_case(class))
}

/// Whether the entry is part of Active Directory itself, as Administrator is.
pub fn is_system_object(entry: &Entry) -> bool {
    entry.text(&IS_SYSTEM_OBJECT) == Some("TRUE")
}

/// Whether an identity provider has created or adopted the entry, or given it an `externalId`.
pub fn is_claimed(resource_type: &ResourceMapping, entry: &Entry) -> bool {
    resource_type.marks.has(entry, &Mark::Claimed)
        || resource_type.value_of("externalId", entry).is_some()
}

fn attributes(check: &ServerCheck<'_>) -> Vec<AttributeName> {
    let server = &check.server;
    let mut names = vec![AttributeName::OBJECT_CLASS, COMMON_NAME, GROUP_NUMBER];
    let logins = server.profile.login_attributes.iter().copied();
    names.extend(logins.map(AttributeName::known));
    names.extend(server.address_attributes().map(|(name, _)| name));
    names.extend(GroupKind::ALL.map(|kind| AttributeName::known(kind.attribute)));
    if server.profile.has_security_identifiers {
        names.extend([ServerInfo::SID, ADMIN_COUNT, IS_SYSTEM_OBJECT]);
    } else {
        names.push(ACI);
    }

    for resource_type in &check.mapping.types {
        names.extend(resource_type.ids.0.iter().cloned());
        names.extend(needs::written(resource_type));
        for line in resource_type.value_mappings() {
            names.extend(line.fallback.iter().cloned());
        }
    }
    needs::distinct(&names)
}
