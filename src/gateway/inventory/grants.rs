//! Finds what many accounts are still granted, by one pass over each kind of group.
//!
//! A search for each account would take quadratic time, since few servers index every attribute that
//! lists members.

use std::collections::HashMap;

use serde::Serialize;

use crate::gateway::finder::{BATCH_SIZE, Finder};
use crate::gateway::plan::{memberships, reach};
use crate::ldap::{AttributeName, Bytes, Entry, Filter, GroupKind, Search, ServerInfo};
use crate::mapping::{CREDENTIALS, Reference, ResourceMapping};
use crate::scim::Error;

const GID_NUMBER: AttributeName = AttributeName::known("gidNumber");

/// One piece of access that an account has.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Grant {
    pub kind: GrantKind,
    /// The DN of the group or the rule, or the name of the credential's attribute.
    pub name: String,
}

/// How access is granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GrantKind {
    Group,
    PrimaryGroup,
    Role,
    SudoRule,
    /// A key or a certificate.
    Credential,
}

/// An account's comparable DN, with one of its grants.
type Held = (String, Grant);

/// What [`of_all`] needs of each account.
pub fn attributes<'g>(
    finder: &Finder<'g>,
    server: &ServerInfo,
    resource_type: &'g ResourceMapping,
) -> Vec<AttributeName> {
    let mut attributes = vec![ServerInfo::SID, ServerInfo::PRIMARY_GROUP, GID_NUMBER];
    for referrer in memberships(finder, server, resource_type) {
        attributes.extend(referrer.reference.by.clone());
    }
    attributes
}

/// The grants of each of these accounts that has any, by its comparable DN.
pub async fn of_all<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    accounts: &[&Entry],
) -> Result<HashMap<String, Vec<Grant>>, Error> {
    let mut grants: HashMap<String, Vec<Grant>> = HashMap::new();
    if accounts.is_empty() {
        return Ok(grants);
    }
    let server = finder.server_for(resource_type).await?;

    let mut all = Vec::new();
    for referrer in memberships(finder, &server, resource_type) {
        all.extend(listed_by(finder, &server, referrer.reference, accounts).await?);
    }
    all.extend(windows_primary_groups(finder, &server, accounts).await?);
    all.extend(posix_primary_groups(finder, &server, accounts).await?);
    all.extend(credentials(finder, &server, resource_type, accounts).await?);

    // A group of two kinds lists an account twice.
    all.sort_unstable();
    all.dedup();
    for (account, grant) in all {
        grants.entry(account).or_default().push(grant);
    }
    Ok(grants)
}

async fn listed_by(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    reference: &Reference,
    accounts: &[&Entry],
) -> Result<Vec<Held>, Error> {
    // `memberUid` is compared by case, but many machines turn a login into lower case.
    let comparable = |key: &Bytes| reference.comparable(key).to_ascii_lowercase();
    let mut by_key: HashMap<Bytes, Vec<&Entry>> = HashMap::new();
    for account in accounts {
        for key in reference.current_keys(account) {
            by_key.entry(comparable(&key)).or_default().push(account);
        }
    }

    let kind = match GroupKind::with_attribute(&reference.attribute) {
        Some(kind) if kind.class == "sudoRole" => GrantKind::SudoRule,
        Some(kind) if !kind.is_group => GrantKind::Role,
        _ => GrantKind::Group,
    };
    let gather = |found: &mut Vec<Held>, groups: Vec<Entry>| {
        for group in groups {
            let keys = group.values(&reference.attribute).iter();
            for account in keys
                .filter_map(|key| by_key.get(&comparable(key)))
                .flatten()
            {
                found.push(held(account, kind, &group.dn));
            }
        }
    };

    let base = reach(finder, server, reference);
    let is_kind = reference
        .group_kind
        .map_or(Filter::Always, GroupKind::filter);
    let filter = is_kind.and(Filter::Present(reference.attribute.clone()));
    let search = Search::subtree(&base, filter, std::slice::from_ref(&reference.attribute));
    Ok(finder.searcher.fold(&search, gather).await?)
}

/// Active Directory's primary groups, except Domain Users, which everyone has.
async fn windows_primary_groups(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    accounts: &[&Entry],
) -> Result<Vec<Held>, Error> {
    let mut by_rid: HashMap<u32, Vec<&Entry>> = HashMap::new();
    for account in accounts {
        if let Some(rid) = ServerInfo::primary_rid_of(account)
            && rid != ServerInfo::DOMAIN_USERS_RID
        {
            by_rid.entry(rid).or_default().push(account);
        }
    }
    let filters: Vec<Filter> = by_rid
        .values()
        .filter_map(|members| ServerInfo::primary_group_of(members.first()?))
        .collect();

    let mut found = Vec::new();
    let attributes = [ServerInfo::SID];
    for batch in filters.chunks(BATCH_SIZE) {
        let filter = Filter::any(batch.iter().cloned());
        let search = Search::subtree(&server.naming_context, filter, &attributes);
        for group in finder.searcher.search(&search).await? {
            let members = ServerInfo::rid_of(&group).and_then(|rid| by_rid.get(&rid));
            for account in members.into_iter().flatten() {
                found.push(held(account, GrantKind::PrimaryGroup, &group.dn));
            }
        }
    }
    Ok(found)
}

/// The groups that `gidNumber` names, except a private group that has the account's own name.
async fn posix_primary_groups(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    accounts: &[&Entry],
) -> Result<Vec<Held>, Error> {
    let mut by_number: HashMap<&str, Vec<&Entry>> = HashMap::new();
    for account in accounts {
        if let Some(number) = account.text(&GID_NUMBER) {
            by_number.entry(number).or_default().push(account);
        }
    }
    let mut found = Vec::new();
    if by_number.is_empty() {
        return Ok(found);
    }

    let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "posixGroup");
    let attributes = [GID_NUMBER];
    let search = Search::subtree(finder.base_dn, filter, &attributes);
    for group in finder.searcher.search(&search).await? {
        let name = group.dn.rdn().first().map(|(_, value)| value.as_str());
        let number = group.text(&GID_NUMBER).unwrap_or_default();
        for account in by_number.get(number).into_iter().flatten() {
            if account.text(&server.login_attribute()) != name {
                found.push(held(account, GrantKind::PrimaryGroup, &group.dn));
            }
        }
    }
    Ok(found)
}

async fn credentials(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    resource_type: &ResourceMapping,
    accounts: &[&Entry],
) -> Result<Vec<Held>, Error> {
    let mut names = CREDENTIALS.map(AttributeName::known).to_vec();
    names.retain(|name| !server.schema.lacks(name));

    let by_dn: HashMap<&str, &Entry> = accounts
        .iter()
        .map(|account| (account.dn.comparable(), *account))
        .collect();
    let gather = |found: &mut Vec<Held>, entries: Vec<Entry>| {
        for entry in entries {
            let Some(account) = by_dn.get(entry.dn.comparable()) else {
                continue;
            };
            for (name, _) in &entry.attributes {
                found.push(held(account, GrantKind::Credential, name.attribute_type()));
            }
        }
    };

    let mut found = Vec::new();
    let has_any = Filter::any(names.iter().cloned().map(Filter::Present));
    for search in resource_type.searches(has_any.and(resource_type.filter.clone()), &names) {
        found.extend(finder.searcher.fold(&search, &gather).await?);
    }
    Ok(found)
}

fn held(account: &Entry, kind: GrantKind, name: impl ToString) -> Held {
    let grant = Grant {
        kind,
        name: name.to_string(),
    };
    (account.dn.comparable().to_owned(), grant)
}
