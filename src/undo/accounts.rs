//! Finds the accounts that have a name today. The audit log may know them only by another.

use uuid::Uuid;

use super::selection::NAME_ATTRIBUTES;
use crate::directory;
use crate::gateway::Gateway;
use crate::ldap::{AttributeName, Dn, Filter, identifier};

/// An account within the mapping's scope.
pub struct Account {
    pub id: Uuid,
    pub dn: Dn,
    pub login: Option<String>,
}

/// `name` is a login, a `userName` or an id.
pub async fn find_accounts(
    gateway: &Gateway,
    name: &str,
) -> Result<Vec<Account>, directory::Error> {
    let mut accounts = Vec::new();
    let Some(users) = gateway.mapping().named("User") else {
        return Ok(accounts);
    };

    let by_login =
        NAME_ATTRIBUTES.map(|attribute| Filter::equal(&AttributeName::known(attribute), name));
    let lines = users
        .field("userName")
        .into_iter()
        .flat_map(|field| field.value_mappings());
    let by_user_name = lines.map(|line| line.equal(&serde_json::Value::from(name)));
    let by_id = identifier::parse(name).map(|id| users.ids.filter(id));
    let filter = Filter::any(by_login.into_iter().chain(by_user_name).chain(by_id));

    let attributes = users.label_attributes();
    let mut searcher = gateway.directory().searcher();
    for search in users.searches(filter, &attributes) {
        for entry in searcher.search(&search).await? {
            if let Some(id) = users.ids.read(&entry) {
                let login = users.label(&entry);
                accounts.push(Account {
                    id,
                    dn: entry.dn,
                    login,
                });
            }
        }
    }
    Ok(accounts)
}
