//! Primary groups, which the account names and the group does not list. So no change to the group
//! ends such a membership.

use super::logins::UID;
use crate::gateway::finder::Finder;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo, is_same_name};
use crate::mapping::{Draft, shadow};
use crate::scim::{Error, ScimType};

pub const GID_NUMBER: AttributeName = AttributeName::known("gidNumber");
const COMMON_NAME: AttributeName = AttributeName::known("cn");

/// No change to an Active Directory group takes out those whose primary group it is.
pub async fn refuse_retiring(finder: &mut Finder<'_>, group: &Entry) -> Result<(), Error> {
    let Some(rid) = ServerInfo::rid_of(group) else {
        return Ok(());
    };
    let server = finder.searcher.server().await?;
    let filter = Filter::equal(&ServerInfo::PRIMARY_GROUP, rid.to_string());

    match finder
        .searcher
        .any(&Search::subtree(&server.naming_context, filter, &[]))
        .await?
    {
        None => Ok(()),
        Some(_) => Err(ScimType::Mutability.error(
            "The group cannot be retired, because it is someone's primary group. Give them \
             another primary group in Active Directory first.",
        )),
    }
}

/// Finds the `posixGroup` that is this account's primary group.
pub fn posix_group_of(account: &Entry) -> Option<Filter> {
    account.text(&UID)?;
    let is_posix_group = Filter::equal(&AttributeName::OBJECT_CLASS, "posixGroup");
    Some(is_posix_group.and(Filter::equal(&GID_NUMBER, account.text(&GID_NUMBER)?)))
}

/// One of the POSIX accounts whose primary group this is.
pub async fn any_posix_member(finder: &mut Finder<'_>, group: &Entry) -> Result<Option<Dn>, Error> {
    any_posix_member_of(finder, group, Filter::Always).await
}

/// A warning if one of `leavers` keeps the POSIX group through their `gidNumber`.
///
/// The write still goes ahead, since the group's own list has to follow the client.
pub async fn posix_member_warning(
    finder: &mut Finder<'_>,
    group: &Entry,
    leavers: Filter,
) -> Result<Option<String>, Error> {
    let account = any_posix_member_of(finder, group, leavers).await?;
    Ok(account.map(|account| {
        format!(
            "{} is still the primary group of {account}, and perhaps of others. Change their \
             gidNumber to take that access away.",
            group.dn
        )
    }))
}

/// The POSIX primary group that the draft's account shares with others, unless every new account
/// gets it too.
pub async fn inherited_posix_group(
    finder: &mut Finder<'_>,
    draft: &Draft<'_>,
) -> Result<Option<Dn>, Error> {
    let account = &draft.original;
    let Some(filter) = posix_group_of(account) else {
        return Ok(None);
    };
    if draft.would_compute(&GID_NUMBER)?.as_deref() == account.text(&GID_NUMBER) {
        return Ok(None);
    }

    let is_private = |group: &Entry| {
        let mut names = group.values(&COMMON_NAME).iter();
        names.any(|name| {
            account
                .values(&UID)
                .iter()
                .any(|login| is_same_name(name, login))
        })
    };
    let attributes = [COMMON_NAME];
    let search = Search::subtree(finder.base_dn, filter, &attributes);
    let groups = finder.searcher.search(&search).await?;
    Ok(groups
        .into_iter()
        .find(|group| !is_private(group))
        .map(|group| group.dn))
}

async fn any_posix_member_of(
    finder: &mut Finder<'_>,
    group: &Entry,
    among: Filter,
) -> Result<Option<Dn>, Error> {
    let Some(number) = group.text(&GID_NUMBER) else {
        return Ok(None);
    };
    let filter = Filter::equal(&GID_NUMBER, number).and(shadow::accounts());
    let accounts = Search::subtree(finder.base_dn, filter.and(among), &[]);
    Ok(finder
        .searcher
        .any(&accounts)
        .await?
        .map(|account| account.dn))
}
