//! Lists every account in scope with its state, and with the access that those who left still have.

mod grants;

use std::collections::HashSet;

use jiff::Timestamp;
use serde::Serialize;
use uuid::Uuid;

pub use grants::{Grant, GrantKind};

use super::finder::{BATCH_SIZE, Finder};
use super::locks::ineffectively_locked;
use super::plan::is_claimed;
use crate::ldap::{Dn, Entry, Filter, Search, ServerInfo, time};
use crate::mapping::{Mark, ResourceMapping, Selection};
use crate::scim::Error;

/// One account as the directory has it now.
pub struct Account {
    pub id: Uuid,
    pub dn: Dn,
    /// The login, or else the value that names the entry.
    pub name: String,
    pub state: AccountState,
    /// Whether its bind would succeed. That can hold for a retired account that someone has enabled.
    pub can_sign_in: bool,
    pub is_claimed: bool,
    pub is_in_scope: bool,
    pub modified: Option<Timestamp>,
    /// Filled only for an account in scope that is disabled or retired.
    pub grants: Vec<Grant>,
}

/// Where an account stands.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum AccountState {
    Active,
    Disabled,
    Retired,
    /// Its create has not finished.
    Pending,
}

impl AccountState {
    pub fn has_left(self) -> bool {
        matches!(self, Self::Disabled | Self::Retired)
    }
}

/// The accounts in scope, and those with one of the ids in `also` that lie elsewhere below the base
/// DN.
pub async fn accounts(finder: &mut Finder<'_>, also: &[Uuid]) -> Result<Vec<Account>, Error> {
    let mut types: Vec<&ResourceMapping> = finder.mapping.types.iter().collect();
    types.retain(|resource_type| resource_type.is_account());

    let mut accounts = Vec::new();
    for resource_type in &types {
        accounts.extend(in_scope(finder, resource_type).await?);
    }
    for resource_type in &types {
        let found: HashSet<Uuid> = accounts.iter().map(|account| account.id).collect();
        let mut missing = also.to_vec();
        missing.retain(|id| !found.contains(id));
        accounts.extend(outside_scope(finder, resource_type, &missing).await?);
    }
    Ok(accounts)
}

async fn in_scope<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
) -> Result<Vec<Account>, Error> {
    let server = finder.server_for(resource_type).await?;
    let selection = selection(finder, &server, resource_type);

    let mut entries = Vec::new();
    for search in resource_type.searches(resource_type.filter.clone(), &selection.attributes) {
        entries.extend(finder.searcher.search(&search).await?);
    }
    let mut accounts = describe(finder, resource_type, &entries).await?;

    let mut leavers = Vec::new();
    for (account, entry) in accounts.iter().zip(&entries) {
        if account.state.has_left() {
            leavers.push(entry);
        }
    }
    let mut grants = grants::of_all(finder, resource_type, &leavers).await?;
    for account in &mut accounts {
        account.grants = grants.remove(account.dn.comparable()).unwrap_or_default();
    }
    Ok(accounts)
}

/// An account that was moved out of the scope answers a disable with 404, and stays enabled.
async fn outside_scope<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    ids: &[Uuid],
) -> Result<Vec<Account>, Error> {
    let server = finder.server_for(resource_type).await?;
    let selection = selection(finder, &server, resource_type);

    let mut entries = Vec::new();
    for batch in ids.chunks(BATCH_SIZE) {
        let any_id = Filter::any(batch.iter().map(|id| resource_type.ids.filter(*id)));
        let filter = any_id.and(resource_type.filter.clone());
        let search = Search::subtree(finder.base_dn, filter, &selection.attributes);
        entries.extend(finder.searcher.search(&search).await?);
    }
    describe(finder, resource_type, &entries).await
}

fn selection<'g>(
    finder: &Finder<'g>,
    server: &ServerInfo,
    resource_type: &'g ResourceMapping,
) -> Selection<'g> {
    let names = ["active", "externalId", "meta"];
    let mut selection = Selection::new(resource_type, |key| names.contains(&key.name.as_str()));
    selection.fetch(&server.login_attribute());
    for attribute in grants::attributes(finder, server, resource_type) {
        selection.fetch(&attribute);
    }
    selection
}

/// One account for each entry, in their order.
async fn describe(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    entries: &[Entry],
) -> Result<Vec<Account>, Error> {
    let server = finder.server_for(resource_type).await?;
    let can_bind = ineffectively_locked(finder, resource_type, entries).await?;
    let now = Timestamp::now();

    let mut accounts = Vec::new();
    for entry in entries {
        let active = resource_type.active.as_ref();
        let can_sign_in = active.is_none_or(|active| active.is_active(entry, now))
            || can_bind.contains(&entry.dn);
        let state = if resource_type.marks.has(entry, &Mark::Retired) {
            AccountState::Retired
        } else if can_sign_in {
            AccountState::Active
        } else if resource_type.marks.has(entry, &Mark::Pending) {
            AccountState::Pending
        } else {
            AccountState::Disabled
        };

        let own_name = entry.dn.rdn().first().map(|(_, value)| value.as_str());
        let name = entry.text(&server.login_attribute()).or(own_name);
        let modified = resource_type.modified.as_ref();
        accounts.push(Account {
            id: resource_type.id_of(entry)?,
            dn: entry.dn.clone(),
            name: name.unwrap_or_default().to_owned(),
            state,
            can_sign_in,
            is_claimed: is_claimed(resource_type, entry),
            is_in_scope: resource_type.contains(&entry.dn),
            modified: modified.and_then(|attribute| time::parse(entry.text(attribute)?)),
            grants: Vec::new(),
        });
    }
    Ok(accounts)
}
