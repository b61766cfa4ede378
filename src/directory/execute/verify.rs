//! The steps of a plan that check what the others achieved.

use std::collections::HashSet;

use crate::directory::{Error, Searcher};
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

const PASSWORD_POLICY: &str = "1.3.6.1.4.1.42.2.27.8.5.1";
const USER_PASSWORD: AttributeName = AttributeName::known("userPassword");
const OWN_POLICY: AttributeName = AttributeName::known("pwdPolicySubentry");

const NO_OVERLAY: &str = "the server has no ppolicy overlay. Load it, and set a default policy";
const TOO_OLD: &str =
    "the server is too old to say whether an account can bind. Use OpenLDAP 2.5 or later";
const STILL_USABLE: &str = "the server says that it can still bind";
const NO_POLICY: &str = "no password policy applies to it, or the gateway may not compare its \
    userPassword. Set ppolicy_default, and grant the gateway write access to userPassword";

/// Checks that the flag keeps the entry from binding. OpenLDAP stores its lock attributes whether
/// or not a policy gives them effect.
pub async fn disabled(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    flag: &AttributeName,
) -> Result<(), Error> {
    let server = searcher.server().await?;
    if server.profile.disable_check == DisableCheck::None {
        return Ok(());
    }

    match why_not_disabled(searcher, &server, dn).await? {
        None => Ok(()),
        Some(reason) => Err(Error::DisableUnverified {
            flag: flag.clone(),
            reason,
        }),
    }
}

pub async fn unique(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    base: &Dn,
    filter: &Filter,
) -> Result<(), Error> {
    let found = searcher
        .search(&Search::subtree(base, filter.clone(), &[]))
        .await?;
    if found.iter().all(|entry| entry.dn == *dn) {
        Ok(())
    } else {
        Err(Error::Raced)
    }
}

pub async fn unmoved(
    searcher: &mut Searcher<'_>,
    dns: &[Dn],
    base: &Dn,
    filter: &Filter,
) -> Result<(), Error> {
    let found = searcher
        .search(&Search::subtree(base, filter.clone(), &[]))
        .await?;
    let found: HashSet<&Dn> = found.iter().map(|entry| &entry.dn).collect();
    if dns.iter().all(|dn| found.contains(dn)) {
        Ok(())
    } else {
        Err(Error::Raced)
    }
}

pub async fn unprotected(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    filter: &Filter,
) -> Result<(), Error> {
    match searcher.entry(dn, filter.clone(), &[]).await? {
        None => Ok(()),
        Some(_) => Err(Error::Protected),
    }
}

pub async fn read_back(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    filter: &Filter,
    attributes: &[AttributeName],
) -> Result<Entry, Error> {
    if let Some(entry) = searcher.entry(dn, filter.clone(), attributes).await? {
        return Ok(entry);
    }
    match searcher.entry(dn, Filter::Always, &[]).await? {
        Some(_) => Err(Error::FilterNotMatched),
        None => Err(Error::NotReadable(dn.clone())),
    }
}

async fn why_not_disabled(
    searcher: &mut Searcher<'_>,
    server: &ServerInfo,
    dn: &Dn,
) -> Result<Option<&'static str>, Error> {
    if !server.supports(PASSWORD_POLICY) {
        return Ok(Some(NO_OVERLAY));
    }
    if !server.supports(ServerInfo::ACCOUNT_USABILITY) {
        return Ok(Some(TOO_OLD));
    }
    match searcher.is_usable(dn).await? {
        Some(false) => return Ok(None),
        Some(true) => return Ok(Some(STILL_USABLE)),
        None => {}
    }

    // The server did not answer, so the entry has either no password or no policy.
    let has_password = Filter::Present(USER_PASSWORD);
    let passwordless = searcher
        .entry(dn, has_password.clone().negated(), &[OWN_POLICY])
        .await?;
    let Some(passwordless) = passwordless else {
        return match searcher.entry(dn, Filter::Always, &[]).await? {
            Some(_) => Ok(Some(NO_POLICY)),
            None => Err(Error::Raced),
        };
    };

    // The entry cannot bind now. Whether that outlasts a new password depends on a default policy,
    // and the gateway's own account shows whether there is one.
    if passwordless.values(&OWN_POLICY).is_empty()
        && let Some(own) = &server.own_dn
        && own.is_within(&server.naming_context)
        && searcher.is_usable(own).await?.is_none()
        && searcher.entry(own, has_password, &[]).await?.is_some()
    {
        return Ok(Some(NO_POLICY));
    }
    Ok(None)
}
