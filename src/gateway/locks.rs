//! Finds the locks that have no effect.
//!
//! OpenLDAP stores a lock or an end time whether or not a password policy enforces it. The gateway
//! verifies its own flag when it writes it. For anything that someone else wrote, it asks the server.

use std::collections::HashSet;

use jiff::Timestamp;

use super::finder::{BATCH_SIZE, Finder};
use crate::ldap::profile::DisableCheck;
use crate::ldap::{AttributeName, Dn, Entry, Filter, ServerInfo};
use crate::mapping::ResourceMapping;
use crate::scim::Error;

/// Whether an entry of this type can look locked on this server, and still bind.
pub fn may_be_ineffective(resource_type: &ResourceMapping, server: &ServerInfo) -> bool {
    server.profile.disable_check == DisableCheck::AccountUsability
        && resource_type
            .active
            .as_ref()
            .is_some_and(|active| active.needs_verification())
}

/// Those of the entries that look locked by an administrator, and can bind all the same.
pub async fn ineffectively_locked(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    entries: &[Entry],
) -> Result<HashSet<Dn>, Error> {
    let mut can_bind = HashSet::new();
    let Some(active) = &resource_type.active else {
        return Ok(can_bind);
    };
    let now = Timestamp::now();
    let doubtful: Vec<&Entry> = entries
        .iter()
        .filter(|entry| !active.is_active(entry, now) && !active.has_own_flag(entry))
        .collect();
    if doubtful.is_empty() {
        return Ok(can_bind);
    }
    let server = finder.server_for(resource_type).await?;
    if !may_be_ineffective(resource_type, &server)
        || !server.supports(ServerInfo::ACCOUNT_USABILITY)
    {
        return Ok(can_bind);
    }

    // For an entry with a password, no answer means that no policy applies to it.
    let has_password = Filter::Present(AttributeName::known("userPassword"));
    for batch in doubtful.chunks(BATCH_SIZE) {
        let any_entry = Filter::any(batch.iter().map(|entry| server.finding(&entry.dn)));
        for search in resource_type.searches(any_entry.and(has_password.clone()), &[]) {
            for (dn, is_usable) in finder.searcher.usability(&search).await? {
                if is_usable != Some(false) {
                    can_bind.insert(dn);
                }
            }
        }
    }
    Ok(can_bind)
}
