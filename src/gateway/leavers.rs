//! Finds the entries of leavers that an administrator's command has work on.

use jiff::Timestamp;
use uuid::Uuid;

use super::finder::Finder;
use super::locks::ineffectively_locked;
use super::plan::{PurgeRule, RetirementAge};
use crate::ldap::{AttributeName, Dn, Entry};
use crate::mapping::{Mark, ResourceMapping, Selection, shadow};
use crate::scim::Error;

/// What to do to the entries of leavers.
#[derive(Clone, Copy)]
pub enum Cleanup {
    /// Remove retired entries.
    Purge(PurgeRule),
    /// Expire the disabled POSIX accounts that Unix machines still let in.
    ExpireShadow,
}

/// An entry that a [`Cleanup`] may apply to. Its plan decides from a fresh read.
pub struct Leaver<'g> {
    pub resource_type: &'g ResourceMapping,
    pub id: Uuid,
    pub dn: Dn,
    /// The login, or else the value that names the entry.
    pub name: String,
    pub age: RetirementAge,
}

/// Accounts come first, since one may keep its primary group from being removed.
pub async fn find<'g>(finder: &mut Finder<'g>, cleanup: Cleanup) -> Result<Vec<Leaver<'g>>, Error> {
    let mut leavers = Vec::new();
    for resource_type in &finder.mapping.types {
        if resource_type.is_read_only {
            continue;
        }
        let login = finder.server_for(resource_type).await?.login_attribute();
        let mut selection = Selection::new(resource_type, |key| {
            ["active", "meta"].contains(&key.name.as_str())
        });
        selection.fetch(&login);
        selection.fetch(&AttributeName::OBJECT_CLASS);

        let entries = match cleanup {
            Cleanup::Purge(_) => retired(finder, &selection).await?,
            Cleanup::ExpireShadow => disabled_but_open(finder, &selection).await?,
        };
        for entry in entries {
            let own_name = entry.dn.rdn().first().map(|(_, value)| value.as_str());
            let name = entry.text(&login).or(own_name).unwrap_or_default();
            leavers.push(Leaver {
                resource_type,
                id: resource_type.id_of(&entry)?,
                name: name.to_owned(),
                age: RetirementAge::of(resource_type, &entry),
                dn: entry.dn,
            });
        }
    }

    leavers.sort_by_cached_key(|leaver| {
        let is_group = !leaver.resource_type.is_account();
        (is_group, leaver.name.to_lowercase())
    });
    Ok(leavers)
}

async fn retired(finder: &mut Finder<'_>, selection: &Selection<'_>) -> Result<Vec<Entry>, Error> {
    let resource_type = selection.resource_type;
    if resource_type.marks.0.is_none() {
        return Ok(Vec::new());
    }

    let is_retired = resource_type.marks.filter(&Mark::Retired);
    let filter = resource_type.filter.clone().and(is_retired);
    finder
        .search(resource_type, filter, &selection.attributes)
        .await
}

async fn disabled_but_open(
    finder: &mut Finder<'_>,
    selection: &Selection<'_>,
) -> Result<Vec<Entry>, Error> {
    let resource_type = selection.resource_type;
    let Some(active) = &resource_type.active else {
        return Ok(Vec::new());
    };
    if !active.expires_shadow {
        return Ok(Vec::new());
    }
    let server = finder.server_for(resource_type).await?;
    let now = Timestamp::now();

    let is_disabled = active.possibly_disabled(&server.schema, now);
    let is_posix = resource_type.filter.clone().and(shadow::accounts());
    let mut entries = finder
        .search(
            resource_type,
            is_posix.and(is_disabled),
            &selection.attributes,
        )
        .await?;
    entries.retain(|entry| active.is_disabled(entry, now) && shadow::is_open(entry, now));

    let can_bind = ineffectively_locked(finder, resource_type, &entries).await?;
    entries.retain(|entry| !can_bind.contains(&entry.dn));
    Ok(entries)
}
