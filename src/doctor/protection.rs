//! Privileged accounts that the mapping's `[protect]` leaves open to clients.

use std::sync::Arc;

use super::needs;
use super::report::listed;
use super::server_check::ServerCheck;
use crate::directory::Error;
use crate::gateway::{Caller, WriteTarget};
use crate::ldap::{AttributeName, Dn, Filter};
use crate::mapping::ResourceMapping;
use crate::scim::{BASE_PATH, ErrorKind};

const ADMIN_COUNT: AttributeName = AttributeName::known("adminCount");
const MAX_NAMED_ACCOUNTS: usize = 10;

/// Active Directory sets `adminCount` on an account that is privileged, and leaves it there.
pub async fn check_admin_count(check: &mut ServerCheck<'_>) -> Result<(), Error> {
    if !check.server.profile.has_security_identifiers {
        return Ok(());
    }

    let mut exposed = Vec::new();
    for resource_type in needs::writable_types(check.mapping) {
        if resource_type.password_method(&check.server).is_some() {
            exposed.extend(exposed_accounts(check, resource_type).await?);
        }
    }
    if exposed.is_empty() {
        return Ok(());
    }

    let mut names = listed(exposed.iter().take(MAX_NAMED_ACCOUNTS), "; ");
    if exposed.len() > MAX_NAMED_ACCOUNTS {
        names += &format!("; and {} more", exposed.len() - MAX_NAMED_ACCOUNTS);
    }
    let message = format!(
        "These accounts have adminCount: 1, so they are or were privileged, and [protect] does \
         not cover them: {names}."
    );
    let fix = "Add each, or its privileged group, to `entries` in the mapping's [protect]. For a \
               former administrator, clear adminCount and turn inheritance back on.";
    check.report.warn("protect", message, fix);
    Ok(())
}

async fn exposed_accounts(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
) -> Result<Vec<Dn>, Error> {
    let filter = resource_type
        .visible_filter()
        .and(Filter::equal(&ADMIN_COUNT, "1"));
    let mut exposed = Vec::new();
    for search in resource_type.searches(filter, &resource_type.ids.0) {
        for account in check.searcher.search(&search).await? {
            if let Some(id) = resource_type.ids.read(&account)
                && !is_protected(check, resource_type, &id.to_string()).await
            {
                exposed.push(account.dn);
            }
        }
    }
    Ok(exposed)
}

/// Asks the gateway's own rule, by a dry run of a DELETE.
pub async fn is_protected(
    check: &mut ServerCheck<'_>,
    resource_type: &ResourceMapping,
    id: &str,
) -> bool {
    // The gateway needs a connection, and the pool may have only the one that the check holds.
    check.searcher.release();
    let caller = Caller::default();
    let base_url: Arc<str> = BASE_PATH.into();
    let target = WriteTarget {
        resource_type,
        id,
        if_match: None,
    };

    let outcome = check
        .gateway
        .dry_run(&caller, &base_url)
        .delete(target)
        .await;
    outcome.is_err_and(|error| error.kind == ErrorKind::Forbidden)
}
