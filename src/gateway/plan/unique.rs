//! Checks that no other entry has a value that must be unique.

use uuid::Uuid;

use crate::gateway::finder::Finder;
use crate::ldap::profile::UniqueScope;
use crate::ldap::{Dn, Entry, Filter, Search, ServerInfo};
use crate::mapping::{Draft, ResourceMapping, UniqueValue, Uniqueness};
use crate::scim::{Error, ScimType};

/// The id of the retired or unfinished entry that has the draft's name. Any other entry that has
/// one of the values is an error.
pub async fn hidden_namesake(
    finder: &mut Finder<'_>,
    draft: &Draft<'_>,
    unique_values: &[UniqueValue<'_>],
) -> Result<Option<Uuid>, Error> {
    let resource_type = draft.resource_type;
    // The name comes first, since the other values may be taken by the same entry.
    let (names, others): (Vec<&UniqueValue<'_>>, Vec<&UniqueValue<'_>>) = unique_values
        .iter()
        .partition(|value| value.value_mapping.is_required);

    let mut namesake = None;
    for unique_value in names.into_iter().chain(others) {
        for holder in other_holders(finder, draft, unique_value).await? {
            let is_hidden =
                resource_type.contains(&holder.dn) && resource_type.marks.is_hidden(&holder);
            let id = resource_type.ids.read(&holder);
            let is_namesake = match namesake {
                Some(_) => id == namesake,
                None => id.is_some() && unique_value.value_mapping.is_required,
            };
            if !is_hidden || !is_namesake {
                return Err(taken(resource_type, unique_value, &holder));
            }
            namesake = id;
        }
    }
    Ok(namesake)
}

pub async fn refuse_taken(
    finder: &mut Finder<'_>,
    draft: &Draft<'_>,
    unique_values: &[UniqueValue<'_>],
) -> Result<(), Error> {
    for unique_value in unique_values {
        if let Some(holder) = other_holders(finder, draft, unique_value).await?.first() {
            return Err(taken(draft.resource_type, unique_value, holder));
        }
    }
    Ok(())
}

/// The bases and filters that find every entry with which the value would clash.
pub fn searches_for(
    finder: &Finder<'_>,
    server: &ServerInfo,
    resource_type: &ResourceMapping,
    unique_value: &UniqueValue<'_>,
) -> Vec<(Dn, Filter)> {
    let filter = unique_value.value_mapping.equal(&unique_value.value);
    let line = unique_value.value_mapping;
    let is_login = server
        .profile
        .login_attributes
        .iter()
        .any(|name| line.attribute.is(name));
    if is_login || line.uniqueness == Some(Uniqueness::Directory) {
        return vec![(whole_directory(finder, server), filter)];
    }

    // An excluded entry counts too, since it may share a container or a client with ours.
    let filter = filter.and(resource_type.filter.clone());
    resource_type
        .bases()
        .map(|base| (base.clone(), filter.clone()))
        .collect()
}

/// The subtree in which `unique = "directory"` holds.
pub fn whole_directory(finder: &Finder<'_>, server: &ServerInfo) -> Dn {
    match server.profile.unique_scope {
        UniqueScope::NamingContext => server.naming_context.clone(),
        UniqueScope::BaseDn => finder.base_dn.clone(),
    }
}

async fn other_holders(
    finder: &mut Finder<'_>,
    draft: &Draft<'_>,
    unique_value: &UniqueValue<'_>,
) -> Result<Vec<Entry>, Error> {
    let resource_type = draft.resource_type;
    let server = finder.server_for(resource_type).await?;
    let mut attributes = resource_type.ids.0.clone();
    attributes.extend(resource_type.marks.0.clone());

    let mut holders = Vec::new();
    for (base, filter) in searches_for(finder, &server, resource_type, unique_value) {
        let search = Search::subtree(&base, filter, &attributes);
        holders.extend(finder.searcher.search(&search).await?);
    }

    // The entry itself is known by its id, since another writer may have renamed it to this name.
    if let Some(own_id) = resource_type.ids.read(&draft.original) {
        holders.retain(|holder| resource_type.ids.read(holder) != Some(own_id));
    }
    Ok(holders)
}

/// The error names the other entry only where the client could have seen it.
fn taken(resource_type: &ResourceMapping, unique_value: &UniqueValue<'_>, holder: &Entry) -> Error {
    let path = &unique_value.value_mapping.path;
    let value = match unique_value.value.as_str() {
        Some(text) => Error::quote(text),
        None => unique_value.value.to_string(),
    };

    let detail = if !resource_type.contains(&holder.dn) {
        format!("An entry outside the gateway's scope already has the {path} {value}.")
    } else if resource_type.marks.is_hidden(holder) {
        format!(
            "The {path} {value} belongs to the retired entry {}. Choose another, or rename or \
             remove that entry.",
            holder.dn
        )
    } else {
        format!(
            "Another {} already has the {path} {value}.",
            resource_type.name()
        )
    };
    ScimType::Uniqueness.error(detail)
}
